"""Finding winds, temperature and surface pressure in a file, whatever their names and layout."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from transport.cf import calendars, clock
from transport.cf.packed import File, files_in
from transport.exceptions import InputError, reading
from transport.levels import Levels
from transport.meteorology.files.datasets import Opened, datasets
from transport.meteorology.files.names import KEYS, NAMES, PS, Chosen, U, V, matches
from transport.netcdf import horizontal_axes, require_global
from transport.times import STEP

__all__ = ["Field", "Opened", "fields_in", "why_missing"]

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
_SEARCHED = 8  # files, for what to say about a missing variable


@dataclass(frozen=True)
class Field:
    """One variable of one file. Its levels, from the top down, lie at p = a + b ps."""

    file: File | Opened
    part: int  # of the file, which GRIB may split into several datasets
    name: str
    quantity: str
    times: np.ndarray  # on the model's steps; the shape of the file's time coordinate
    leads: np.ndarray  # for each time, s since its forecast began
    calendar: str
    time_axes: tuple[str, ...]
    axes: tuple[str, ...]  # level (except for surface pressure), latitude and longitude
    order: np.ndarray  # of the levels
    a: np.ndarray
    b: np.ndarray
    lat: np.ndarray
    lon: np.ndarray

    @property
    def path(self) -> Path | Opened:
        """What the user named: for a member, its archive."""
        return self.file.path if isinstance(self.file, File) else self.file

    def read(self, index: int) -> np.ndarray:
        """The values at `times.flat[index]` along `axes`, in m/s, K or Pa; NaN where missing."""
        with reading(self.file):
            variable = datasets(self.file)[self.part][self.name]
            where = dict(
                zip(self.time_axes, np.unravel_index(index, self.times.shape), strict=True)
            )
            # What is left has one value, or is the padding of lnsp.
            kept = *self.axes, *where, clock.VERSION
            where |= {str(dim): np.intp(0) for dim in variable.dims if dim not in kept}
            variable = variable.isel(where, missing_dims="ignore")
            values = clock.one_version(variable, self.axes).astype(np.float32)
        if self.quantity != PS:
            return values[self.order]
        if self.name.lower() == "lnsp":
            return np.exp(values)
        return values * 100 if np.nanmax(values, initial=0) < 2000 else values


def fields_in(path: Path | Opened, chosen: Chosen | None = None) -> list[Field]:
    """The fields that the model can use. Raises InputError if one is regional or unintelligible."""
    found = []
    for file in _files(path):
        with reading(file):
            for part, dataset in enumerate(datasets(file)):
                for quantity in NAMES:
                    names = _usable(dataset, quantity, chosen or {})
                    found += [_field(file, part, dataset, name, quantity) for name in names]
    return found


def why_missing(paths: Sequence[Path | Opened], quantities: list[str], chosen: Chosen) -> str:
    """What the first files have in place of the `quantities`."""
    held: dict[str, None] = {}
    for file, dataset in _first_datasets(paths):
        held |= {str(name): None for name, each in dataset.data_vars.items() if each.ndim > 2}
        for quantity in quantities:
            for name in (name for names in matches(dataset, quantity, chosen) for name in names):
                need = "no levels" if quantity == PS else "several pressures or model levels"
                axes = ", ".join(f"{dim} ({size})" for dim, size in dataset[name].sizes.items())
                return f"{name} in {file} lies along {axes}, but needs {need}"
    names = ", ".join(list(held)[:12]) + " and more" * (len(held) > 12)
    keys = ", ".join(KEYS[quantity] for quantity in quantities)
    return f"The files have {names or 'no such fields'}; meteorology.variables can name {keys}"


def _first_datasets(paths: Sequence[Path | Opened]) -> Iterator[tuple[File | Opened, xr.Dataset]]:
    for file in [file for path in paths[:_SEARCHED] for file in _files(path)][:_SEARCHED]:
        with reading(file):
            found = datasets(file)
        yield from ((file, dataset) for dataset in found)


def _files(path: Path | Opened) -> Sequence[File | Opened]:
    return [path] if isinstance(path, Opened) else files_in(path)


def _usable(dataset: xr.Dataset, quantity: str, chosen: Chosen) -> list[str]:
    """Winds near the ground have the same names, but no levels."""
    named, standard = (
        [name for name in names if _is_layered(dataset[name]) == (quantity != PS)]
        for names in matches(dataset, quantity, chosen)
    )
    if not named and len(standard) > 1:
        raise InputError(
            f"either {standard[0]} or {standard[1]} could be the {quantity}; choose with "
            f"meteorology.variables.{KEYS[quantity]}"
        )
    return named or standard


def _level(variable: xr.DataArray) -> str | None:
    for dim in map(str, variable.dims):
        if dim in _LEVEL_AXES + _MODEL_AXES:
            return dim
        attrs = variable[dim].attrs
        in_pascals = str(attrs.get("units")).lower() in _PASCALS
        if in_pascals and attrs.get("standard_name", "air_pressure") == "air_pressure":
            return dim
    return None


def _is_layered(variable: xr.DataArray) -> bool:
    """The old CDS pads lnsp, which exists on level 1 only, to the levels of the other fields."""
    level = _level(variable)
    return level is not None and variable.sizes[level] > 1 and str(variable.name).lower() != "lnsp"


def _field(file: File | Opened, part: int, dataset: xr.Dataset, name: str, quantity: str) -> Field:
    variable = dataset[name]
    level, layered = _level(variable), quantity != PS
    lat, lon = horizontal_axes(variable)
    require_global(variable[lat].to_numpy(), variable[lon].to_numpy())
    units = str(variable.attrs.get("units", "m/s"))
    if quantity in (U, V) and units.lower().translate(str.maketrans("", "", " *^.")) not in _SPEEDS:
        raise InputError(f"{name} is in {units!r}, not m/s")

    axes = (level, lat, lon) if level and layered else (lat, lon)
    time = _time(dataset, variable, (lat, lon, level or lat))
    a, b = _levels(variable, variable[level]) if level and layered else (np.empty(0),) * 2
    order = np.argsort(a + 1e5 * b)
    where = variable[lat].to_numpy().astype(float), variable[lon].to_numpy().astype(float)
    leads, calendar = clock.leads(dataset, variable, time), calendars.calendar_of(time.attrs)
    times = _seconds(time, dataset.attrs), leads.to_numpy(), calendar, tuple(map(str, time.dims))
    return Field(file, part, name, quantity, *times, axes, order, a[order], b[order], *where)


def _time(dataset: xr.Dataset, variable: xr.DataArray, axes: tuple[str, ...]) -> xr.DataArray:
    """A field that does not change has its file's times, and an analysis its reference time."""
    try:
        return clock.valid_time(dataset, variable, axes)
    except InputError:
        spread = {dim for dim, size in variable.sizes.items() if size > 1} - {*axes, clock.VERSION}
        for time in (dataset[key] for key in ("valid_time", "time") if key in dataset.variables):
            if " since " in str(time.attrs.get("units")) and spread <= set(time.dims):
                return time
        raise


def _seconds(time: xr.DataArray, attrs: dict) -> np.ndarray:
    """Since 1970; -1 for dates that do not exist, and for the padding around ARCO's valid range."""
    if not time.size:
        raise InputError("the time axis is empty")
    calendars.unit_of(time)  # which refuses months, since they name no moment
    exact = calendars.seconds(time.to_numpy(), time.attrs)
    real = exact != calendars.UNREAL
    times = np.where(real, np.rint(exact * real / STEP).astype(np.int64) * STEP, -1)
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
