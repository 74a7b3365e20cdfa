"""Finding winds, temperature and surface pressure in a file, whatever their names and layout."""

import dataclasses
import warnings
from dataclasses import dataclass
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr
from netCDF4 import date2num, num2date

from transport.errors import InputError, reading
from transport.levels import Levels
from transport.netcdf import horizontal_axes, open_unchecked, require_global
from transport.times import STEP

U, V, T, PS = "eastward wind", "northward wind", "temperature", "surface pressure"
NAMES = {
    U: ("u", "uwnd", "ua", "u_component_of_wind", "eastward_wind"),
    V: ("v", "vwnd", "va", "v_component_of_wind", "northward_wind"),
    T: ("t", "air", "ta", "temperature", "air_temperature"),
    PS: ("sp", "ps", "lnsp", "pres", "surface_pressure", "surface_air_pressure"),
}
_LEVEL_AXES = (
    "level",
    "lev",
    "plev",
    "pressure_level",
    "isobaricInhPa",
    "isobaricInPa",
    "pressure",
)
_MODEL_AXES = ("model_level", "hybrid")
_PASCALS = {"pa": 1, "hpa": 100, "mb": 100, "mbar": 100, "millibar": 100, "millibars": 100}
_PASCALS |= {"hectopascal": 100, "hectopascal(hpa)": 100}  # the second is ARCO's
_SPEEDS = ("ms-1", "m/s", "metersecond-1", "meterspersecond")
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


@dataclass(frozen=True, order=True)
class Opened:
    """A dataset that is no file here, with its times as numbers. It can stand in for a path."""

    name: str
    dataset: xr.Dataset = dataclasses.field(compare=False)

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Field:
    """One variable of one file. Its levels, from the top down, lie at p = a + b ps."""

    path: Path | Opened
    part: int  # of the file, which GRIB may split into several datasets
    name: str
    quantity: str
    times: np.ndarray  # on the model's steps; the shape of the file's time coordinate
    time_axes: tuple[str, ...]
    axes: tuple[str, ...]  # level (except for surface pressure), latitude and longitude
    order: np.ndarray  # of the levels
    a: np.ndarray
    b: np.ndarray
    lat: np.ndarray
    lon: np.ndarray

    def read(self, index: int) -> np.ndarray:
        """The values at `times.flat[index]` along `axes`, in m/s, K or Pa; NaN where missing."""
        with reading(self.path):
            variable = datasets(self.path)[self.part][self.name]
            where = dict(
                zip(self.time_axes, np.unravel_index(index, self.times.shape), strict=True)
            )
            if self.quantity == PS:
                where |= dict.fromkeys(_LEVEL_AXES + _MODEL_AXES, np.intp(0))
            variable = variable.isel(where, missing_dims="ignore").load()
            if (
                "expver" in variable.dims
            ):  # final and preliminary data, each missing where the other is
                variable = variable.max("expver")
            values = variable.squeeze().transpose(*self.axes).to_numpy().astype(np.float32)
        if self.quantity != PS:
            return values[self.order]
        if self.name.lower() == "lnsp":
            return np.exp(values)
        return values * 100 if np.nanmax(values, initial=0) < 2000 else values


@lru_cache(4)
def _opened(path: Path, _changed: int) -> list[xr.Dataset]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # these libraries warn about their own future
        if path.is_dir():
            return [xr.open_zarr(path, chunks=None, decode_times=False, decode_timedelta=False)]
        with path.open("rb") as file:
            if file.read(4) != b"GRIB":
                return [open_unchecked(path)]
        return _grib_datasets(path)


def _grib_datasets(path: Path) -> list[xr.Dataset]:
    """A dataset for each field that is wanted; cfgrib is slow to sort out all that a file holds."""
    if not find_spec("cfgrib"):
        raise InputError("GRIB needs the extra: pip install 'ozone-reanalysis[grib]'")
    wanted = [(name, kind) for name in "uvt" for kind in ("isobaricInhPa", "hybrid")]
    wanted += [("sp", "surface"), ("lnsp", "hybrid")]
    with TemporaryDirectory() as scratch:  # for the index, which would litter the user's folder
        options = {"indexpath": f"{scratch}/index", "read_keys": ["pv"], "errors": "raise"}
        try:
            return [
                xr.open_dataset(
                    path,
                    engine="cfgrib",
                    decode_times=False,
                    decode_timedelta=False,
                    backend_kwargs=options | {"filter_by_keys": {"shortName": n, "typeOfLevel": k}},
                )
                for n, k in wanted
            ]
        except Exception as error:  # ecCodes has an exception of its own for each kind of damage
            raise InputError(f"cut off or damaged GRIB ({error})") from None


def datasets(path: Path | Opened) -> list[xr.Dataset]:
    return [path.dataset] if isinstance(path, Opened) else _opened(path, path.stat().st_mtime_ns)


def fields_in(path: Path | Opened) -> list[Field]:
    """The fields that the model can use. Raises InputError if one is regional or unintelligible."""
    with reading(path):
        found = (
            _field(path, part, dataset, str(name))
            for part, dataset in enumerate(datasets(path))
            for name in dataset.data_vars
        )
        return [field for field in found if field]


def _field(path: Path | Opened, part: int, dataset: xr.Dataset, name: str) -> Field | None:
    variable = dataset[name]
    quantity = next((key for key, names in NAMES.items() if name.lower() in names), None)
    level = next((str(d) for d in variable.dims if d in _LEVEL_AXES + _MODEL_AXES), None)
    # The old CDS pads lnsp, which exists on level 1 only, to the levels of the other fields.
    layered = level is not None and variable.sizes[level] > 1 and name.lower() != "lnsp"
    if not quantity or layered == (quantity == PS):  # winds near the ground have the same names
        return None
    lat, lon = horizontal_axes(variable)
    require_global(variable[lat].to_numpy(), variable[lon].to_numpy())
    units = str(variable.attrs.get("units", "m/s"))
    if quantity in (U, V) and units.lower().translate(str.maketrans("", "", " *^.")) not in _SPEEDS:
        raise InputError(f"{name} is in {units!r}, not m/s")

    clock = next((dataset[key] for key in ("valid_time", "time") if key in dataset.variables), None)
    if clock is None:
        raise InputError(f"{name} has no time")
    axes = (level, lat, lon) if level and layered else (lat, lon)
    for dim, size in variable.sizes.items():
        if size > 1 and dim not in (*axes, *clock.dims, "expver", level):
            raise InputError(f"{name} has {size} values along {dim}; keep just one")
    a, b = _levels(variable, variable[level]) if level and layered else (np.empty(0),) * 2
    order = np.argsort(a + 1e5 * b)
    where = variable[lat].to_numpy().astype(float), variable[lon].to_numpy().astype(float)
    times = _seconds(clock, dataset.attrs), tuple(map(str, clock.dims))
    return Field(path, part, name, quantity, *times, axes, order, a[order], b[order], *where)


def _seconds(clock: xr.DataArray, attrs: dict) -> np.ndarray:
    """Times since 1970, and -1 for the padding around ARCO's valid range."""
    units, calendar = clock.attrs.get("units", ""), clock.attrs.get("calendar", "standard").lower()
    if " since " not in units or calendar not in _CALENDARS:
        raise InputError(f"times in {units!r} of the {calendar} calendar cannot be read")
    values = clock.to_numpy().astype(np.float64)
    if not values.size or not np.isfinite(values).all():
        raise InputError("the time axis is empty or has missing values")
    first = values.min()
    anchors = num2date([first, first + 1], units, calendar)
    origin, following = np.array(date2num(anchors, "seconds since 1970-01-01", calendar))
    times = (
        np.rint((origin + (values - first) * (following - origin)) / STEP).astype(np.int64) * STEP
    )
    if "valid_time_start" in attrs and "valid_time_stop" in attrs:
        days = times.astype("M8[s]").astype("M8[D]")
        start, stop = (np.datetime64(attrs[f"valid_time_{end}"][:10]) for end in ("start", "stop"))
        return np.where((days >= start) & (days <= stop), times, -1)
    return np.asarray(times)


def _levels(variable: xr.DataArray, axis: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """a and b at the variable's levels."""
    values = axis.to_numpy().astype(np.float64)
    units = str(axis.attrs.get("units", "")).lower()
    if not (values > 0).all() or len(set(values)) < len(values):
        raise InputError(f"the axis {axis.name} has missing or repeated values")
    named = axis.name in _MODEL_AXES or "model" in str(axis.attrs.get("long_name", "")).lower()
    numbered = named or (abs(np.diff(values)) == 1).all()
    if units in _PASCALS or (not numbered and not units and values.max() >= 300):
        return values * _PASCALS.get(units, 100 if values.max() <= 1100 else 1), 0 * values
    if not numbered:
        raise InputError(f"the levels ({units or 'no units'}) are not pressures or model levels")
    try:
        if np.size(coefficients := variable.attrs.get("GRIB_pv", [])) > 2:
            a, b = np.reshape(coefficients, (2, -1))
        else:
            levels = Levels.published(int(values.max()))
            a, b = np.array(levels.a), np.array(levels.b)
    except KeyError:
        raise InputError(
            f"model levels that end at {values.max():g} belong to no known set: "
            "include the lowest of 60, 72, 91 or 137"
        ) from None
    below = values.astype(int)
    return (a[below - 1] + a[below]) / 2, (b[below - 1] + b[below]) / 2
