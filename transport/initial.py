"""A map of total ozone to start from, out of a CF netCDF file."""

from pathlib import Path

import numpy as np
import xarray as xr

from transport.errors import InputError
from transport.grid import Grid
from transport.netcdf import horizontal_axes, open_netcdf, require_global, sorted_map, total_ozone
from transport.regrid import means_of_map


def read_map(path: Path, grid: Grid) -> np.ndarray:
    """The file's total ozone as cell means on `grid`, in DU."""
    with open_netcdf(path) as dataset:
        field, in_du = total_ozone(dataset)
        return _regridded(field.astype(np.float64) * in_du, grid)


def _regridded(field: xr.DataArray, grid: Grid) -> np.ndarray:
    axes = horizontal_axes(field)
    field = field.squeeze()
    if extra := [dim for dim in field.dims if dim not in axes]:
        raise InputError(f"holds {field.sizes[extra[0]]} maps along {extra[0]}; keep just one")
    values, lat, lon = sorted_map(field)
    require_global(lat, lon)
    if missing := int(np.isnan(values).sum()):
        raise InputError(f"the map has gaps: {missing} of its values are missing")
    if values.min() < 0 or not 1 < values.max() < 2000:
        raise InputError(f"values from {values.min():g} to {values.max():g} DU are not total ozone")
    return means_of_map(values, lat, lon, grid)
