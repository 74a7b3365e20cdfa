"""Getting the observations and the meteorology that a run file names."""
