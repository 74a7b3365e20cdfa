"""A map of total ozone to start from, out of a CF netCDF file."""

from pathlib import Path

import numpy as np
import xarray as xr

from transport.errors import InputError
from transport.grid import Grid
from transport.netcdf import horizontal_axes, open_netcdf, require_global
from transport.regrid import means_of_map

_NAMES = ("total_ozone", "total_ozone_column", "tco3", "gtco3", "to3", "toz", "tco")
_STANDARD_NAMES = (
    "atmosphere_mole_content_of_ozone",
    "atmosphere_mass_content_of_ozone",
    "equivalent_thickness_at_stp_of_atmosphere_ozone_content",
)
_DU_PER = {
    **dict.fromkeys(("du", "dobson", "dobsons", "dobsonunit", "dobsonunits", "1e-5m"), 1.0),
    **dict.fromkeys(("molm-2", "mol/m2"), 1 / 4.4615e-4),
    **dict.fromkeys(("kgm-2", "kg/m2"), 1 / 2.1415e-5),
    "m": 1e5,
}


def read_map(path: Path, grid: Grid) -> np.ndarray:
    """The file's total ozone as cell means on `grid`, in DU."""
    with open_netcdf(path) as dataset:
        return _regridded(_total_ozone(dataset), grid)


def _total_ozone(dataset: xr.Dataset) -> xr.DataArray:
    named = {str(name).lower(): variable for name, variable in dataset.data_vars.items()}
    found = [named[name] for name in _NAMES if name in named]
    found += [v for v in named.values() if v.attrs.get("standard_name") in _STANDARD_NAMES]
    if not found:
        raise InputError("no variable is named total_ozone or has its CF standard name")
    units = str(found[0].attrs.get("units", "DU"))
    scale = _DU_PER.get(units.lower().translate(str.maketrans("", "", " *^._")))
    if scale is None:
        raise InputError(f"{found[0].name} is in {units!r}; use DU, mol m-2, kg m-2 or m")
    return found[0].astype(np.float64) * scale


def _regridded(field: xr.DataArray, grid: Grid) -> np.ndarray:
    axes = horizontal_axes(field)
    field = field.squeeze()
    if extra := [dim for dim in field.dims if dim not in axes]:
        raise InputError(f"holds {field.sizes[extra[0]]} maps along {extra[0]}; keep just one")
    lat, rows = np.unique(field[axes[0]].to_numpy().astype(float), return_index=True)
    lon, columns = np.unique(field[axes[1]].to_numpy().astype(float) % 360, return_index=True)
    values = field.transpose(*axes).to_numpy()[np.ix_(rows, columns)]

    require_global(lat, lon)
    if missing := int(np.isnan(values).sum()):
        raise InputError(f"the map has gaps: {missing} of its values are missing")
    if values.min() < 0 or not 1 < values.max() < 2000:
        raise InputError(f"values from {values.min():g} to {values.max():g} DU are not total ozone")
    return means_of_map(values, lat, lon, grid)
