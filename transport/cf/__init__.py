"""Other providers' netCDF and Zarr: their packing, their wholeness and their times."""
