"""Opening netCDF files so that a damaged one is noticed, and finding what they hold."""

import gc
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.io import netcdf_file

from transport.errors import InputError, reading
from transport.levels import KG_PER_DU

_NAMES = ("total_ozone", "total_ozone_column", "tco3", "gtco3", "to3", "toz", "tco")
_STANDARD_NAMES = (
    "atmosphere_mole_content_of_ozone",
    "atmosphere_mass_content_of_ozone",
    "equivalent_thickness_at_stp_of_atmosphere_ozone_content",
)
_DU_PER = {
    **dict.fromkeys(("du", "dobson", "dobsons", "dobsonunit", "dobsonunits", "1e-5m"), 1.0),
    **dict.fromkeys(("molm-2", "mol/m2"), 1 / 4.4615e-4),
    **dict.fromkeys(("kgm-2", "kg/m2"), 1 / KG_PER_DU),
    "m": 1e5,
}


@contextmanager
def open_netcdf(path: Path) -> Iterator[xr.Dataset]:
    """The file's dataset, unpacked and masked, with its times as plain numbers."""
    with reading(path), open_unchecked(path) as dataset:
        yield dataset


def open_unchecked(path: Path) -> xr.Dataset:
    """As `open_netcdf`, for callers that are already `reading`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about two fill values, or scipy's files left open
        if _is_cut_off_classic(path):
            raise InputError("cut off or damaged")
        return xr.open_dataset(path, engine="netcdf4", decode_times=False, decode_timedelta=False)


def _is_cut_off_classic(path: Path) -> bool:
    """The netCDF library reads the lost end of a classic file as zeros; scipy's reader notices."""
    with path.open("rb") as file:
        if file.read(4) not in (b"CDF\x01", b"CDF\x02"):
            return False
        file.seek(0)
        with suppress(ValueError, IndexError, TypeError, KeyError), netcdf_file(file, mmap=True):
            return False
    gc.collect()  # the half-made reader warns as it goes
    return True


def total_ozone(dataset: xr.Dataset, check_units: bool = True) -> tuple[xr.DataArray, float]:
    """The variable that holds it, not yet read, and the size of its unit in DU."""
    named = {str(name).lower(): variable for name, variable in dataset.data_vars.items()}
    found = [named[name] for name in _NAMES if name in named]
    found += [v for v in named.values() if v.attrs.get("standard_name") in _STANDARD_NAMES]
    if not found:
        raise InputError("no variable is named total_ozone or has its CF standard name")
    return found[0], in_du(found[0]) if check_units else np.nan


def in_du(column: xr.DataArray) -> float:
    """The size of a variable's unit."""
    units = str(column.attrs.get("units", "DU"))
    if scale := _DU_PER.get(units.lower().translate(str.maketrans("", "", " *^._"))):
        return scale
    raise InputError(f"{column.name} is in {units!r}; use DU, mol m-2, kg m-2 or m")


def horizontal_axes(field: xr.DataArray) -> tuple[str, str]:
    """The names of the latitude and longitude dimensions."""
    return axis_of(field, "latitude", "north"), axis_of(field, "longitude", "east")


def axis_of(field: xr.DataArray, name: str, toward: str) -> str:
    for key, coordinate in field.coords.items():
        units = str(coordinate.attrs.get("units", "")).replace("degrees", "degree")
        named = str(key).lower() in (name, name[:3]) or units == f"degree_{toward}"
        if named and key in field.dims and coordinate.size > 1:
            return str(key)
    raise InputError(f"{field.name} has no {name} axis")


def sorted_map(field: xr.DataArray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One map's values (lat, lon) and its axes, which ascend from the south and from 0°E."""
    axes = horizontal_axes(field)
    lat, rows = np.unique(field[axes[0]].to_numpy().astype(float), return_index=True)
    lon, columns = np.unique(field[axes[1]].to_numpy().astype(float) % 360, return_index=True)
    return field.transpose(*axes).to_numpy()[np.ix_(rows, columns)], lat, lon


def require_global(lat: np.ndarray, lon: np.ndarray) -> None:
    """`lat` and `lon` are degrees, in any order."""
    extent = f"{lat.min():g} to {lat.max():g}°N and {lon.min():g} to {lon.max():g}°E"
    lat, lon = np.unique(lat), np.unique(lon % 360)
    reaches_poles = all(0 <= 90.001 - end <= np.diff(lat).max() for end in (-lat[0], lat[-1]))
    gaps = np.diff(lon, append=lon[0] + 360)
    has_hole = np.diff(lat).max() > 3 * np.median(np.diff(lat))
    if not reaches_poles or has_hole or gaps.max() > 1.9 * np.median(gaps):
        raise InputError(f"regional: it does not cover the globe, only {extent}")
