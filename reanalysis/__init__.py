"""Ozone reanalysis."""
