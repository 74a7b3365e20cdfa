"""Estimating error statistics from a run, for `reanalysis tune`."""
