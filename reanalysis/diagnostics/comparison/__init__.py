"""Comparing runs with independent data, for `reanalysis validate`."""
