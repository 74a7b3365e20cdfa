"""Meteorology from the files of ERA5, ERA-Interim, MERRA-2, JRA, NCEP and other CF providers."""
