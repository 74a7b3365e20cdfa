"""Observations: readers, streams, screening, super-observations. Internal: use `reanalysis`."""
