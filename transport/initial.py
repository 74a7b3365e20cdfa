"""A map of total ozone to start from, out of a CF netCDF file."""

import io
from pathlib import Path

import numpy as np
import xarray as xr

from transport.errors import InputError
from transport.grid import Grid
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
    try:
        with _open(path) as dataset:
            return _regridded(_total_ozone(dataset), grid)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, RuntimeError, ValueError, IndexError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: empty, cut off or not a netCDF file ({cause})") from None


def _open(path: Path) -> xr.Dataset:
    with path.open("rb") as file:
        classic = file.read(4) in (b"CDF\x01", b"CDF\x02")
    # The netCDF library reads the lost end of a classic file as zeros; scipy's reader notices.
    source = io.BytesIO(path.read_bytes()) if classic else path
    engine = "scipy" if classic else "netcdf4"
    return xr.open_dataset(source, engine=engine, decode_times=False, decode_timedelta=False)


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


def _axis(field: xr.DataArray, name: str, toward: str) -> str:
    for key, coordinate in field.coords.items():
        units = str(coordinate.attrs.get("units", "")).replace("degrees", "degree")
        named = str(key).lower() in (name, name[:3]) or units == f"degree_{toward}"
        if named and key in field.dims and coordinate.size > 1:
            return str(key)
    raise InputError(f"the total ozone has no {name} axis")


def _regridded(field: xr.DataArray, grid: Grid) -> np.ndarray:
    axes = _axis(field, "latitude", "north"), _axis(field, "longitude", "east")
    field = field.squeeze()
    if extra := [dim for dim in field.dims if dim not in axes]:
        raise InputError(f"holds {field.sizes[extra[0]]} maps along {extra[0]}; keep just one")
    lat, rows = np.unique(field[axes[0]].to_numpy().astype(float), return_index=True)
    lon, columns = np.unique(field[axes[1]].to_numpy().astype(float) % 360, return_index=True)
    values = field.transpose(*axes).to_numpy()[np.ix_(rows, columns)]

    reaches_poles = all(0 <= 90 - end <= np.diff(lat).max() for end in (-lat[0], lat[-1]))
    gaps = np.diff(lon, append=lon[0] + 360)
    if not reaches_poles or gaps.max() > 2 * np.median(gaps):
        raise InputError("the map does not cover the globe")
    if missing := int(np.isnan(values).sum()):
        raise InputError(f"the map has gaps: {missing} of its values are missing")
    if values.min() < 0 or not 1 < values.max() < 2000:
        raise InputError(f"values from {values.min():g} to {values.max():g} DU are not total ozone")
    return means_of_map(values, lat, lon, grid)
