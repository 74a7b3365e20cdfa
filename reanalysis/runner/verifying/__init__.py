"""Finding and mending damage in a run directory."""
