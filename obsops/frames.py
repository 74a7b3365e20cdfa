"""Observations that are handed over in memory, as a pandas DataFrame or an xarray Dataset.

docs/how-to/python.md gives the names and units. Nothing else is guessed.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from obsops import units
from obsops.columns import Columns
from obsops.profiles import Profiles
from obsops.readers.amounts import Amounts
from obsops.readers.csv.header import TIME_PARTS, role_of
from obsops.scenes import Scenes
from obsops.sought import OF_OZONE, Sought
from obsops.weighted import Weighted
from transport.exceptions import InputError
from transport.species import key_of
from transport.species.builtin import named

_RANGES = {"lat": (-90, 90), "lon": (-180, 360), "sza": (0, 180), "vza": (-90, 90)}
_RANGES |= {"pixel": (0, 10_000), "cloud_fraction": (0, 1)}
_USUAL_TOTAL = 10, 2000  # DU, for the median; single bad values are left to the screening
_AMOUNTS = "column", "mixing ratio", "number density"
_NO_GASES = "ozone", "total_ozone", "error", "prior", "kernel", "covariance", "systematic"


def scenes_of(data: Any, now: int | None = None, gas: Sought = OF_OZONE) -> Scenes:
    """The rows of `data` that have a value of the `gas`, copied.

    Without times of their own, they get `now`.
    """
    data = _dataset(data)
    if "weights" in data and gas.name and not gas.is_ozone:
        raise InputError(f"values with weights are only of ozone; {gas.name} needs profiles")
    gas = gas.among(gases_in(data, gas))
    if not gas.is_ozone:
        return _of_another_gas(data, now, gas)
    layered = "ozone" in data and _has_pressure(data)
    data = _with_our_names(data, totals=not (layered or "weights" in data))
    for name in "weights", "kernel", *["ozone"] * layered:
        if name in data and not data[name].ndim:
            raise InputError(f"{name} needs a last dimension for the layers")
    if "weights" in data:
        return _weighted(_Rows(data, data.weights.dims[:-1], now))
    if layered:
        return _profiles(_Rows(data, data.ozone.dims[:-1], now), "ozone", gas)
    if "total_ozone" in data:
        gas.check_stated("total_ozone", str(data.total_ozone.attrs.get("units", "DU")))
        return _columns(_Rows(data, data.total_ozone.dims, now))
    raise InputError(
        "needs total_ozone, or ozone with its pressure, or a value with its weights; it has "
        + (", ".join(map(str, data.variables)) or "nothing")
    )


def gases_in(data: Any, sought: Sought = OF_OZONE) -> list[str]:
    """The gases that `data` has values of.

    A name that is neither built in nor `sought` counts if its variable looks like a profile.
    """
    data = _dataset(data)
    names = [str(name) for name in data.data_vars]
    keys = {key_of(name) for name in names}
    ozone = {"ozone", "weights"} & keys or any(
        (role_of(name) or [""])[0] == "total_ozone" for name in map(str, data.variables)
    )
    others = []
    for name in names:
        if (key := key_of(name)) in (*_NO_GASES, *_RANGES) or key.endswith("_error"):
            continue
        with_error = f"{key}_error" in keys or ("covariance" in keys and not ozone)
        if (species := named(name)) and species.is_gas:
            others.append(species.name)
        elif species and species.is_temperature:
            continue
        elif key == sought.key or (with_error and _has_pressure(data) and _is_amount(data[name])):
            others.append(name)
    # A temperature often only accompanies a gas. A measured one has an error.
    is_measured = "temperature" in keys and (sought.is_temperature or "temperature_error" in keys)
    return ["O3"] * bool(ozone) + others + ["temperature"] * is_measured


def _is_amount(variable: xr.DataArray) -> bool:
    try:
        units.factor(str(variable.attrs.get("units", "?")), *_AMOUNTS)
    except InputError:
        return False
    return variable.ndim > 0


def _has_pressure(data: xr.Dataset) -> bool:
    return "pressure" in data or "pressure_bounds" in data


def _of_another_gas(data: xr.Dataset, now: int | None, gas: Sought) -> Profiles:
    if not (name := _spelt(data, gas.key)):
        found = ", ".join(map(str, data.variables)) or "nothing"
        raise InputError(f"needs {gas.key} with its pressure; it has {found}")
    if not _has_pressure(data):
        unit = data[name].attrs.get("units")
        raise gas.unfit(f"{name}{f' in {unit!r}' * bool(unit)} has no pressure, as profiles need")
    data = _with_our_names(data, totals=False)
    for each in name, "kernel":
        if each in data and not data[each].ndim:
            raise InputError(f"{each} needs a last dimension for the layers")
    return _profiles(_Rows(data, data[name].dims[:-1], now), name, gas)


def _spelt(data: xr.Dataset, key: str) -> str:
    """The variable that is called `key` in any case; empty if there is none."""
    names = [name for name in map(str, data.variables) if key_of(name) == key]
    if len(names) > 1:
        raise InputError(f"both {names[0]} and {names[1]} could be its {key}; keep one")
    return names[0] if names else ""


def _dataset(data: Any) -> xr.Dataset:
    if isinstance(data, pd.DataFrame):
        if not data.columns.is_unique:
            raise InputError("two columns have the same name")
        data = _as_dataset(data)
    if not isinstance(data, xr.Dataset):
        raise InputError(f"should be a pandas DataFrame or an xarray Dataset, not {type(data)}")
    return data


def _as_dataset(table: pd.DataFrame) -> xr.Dataset:
    """The levels of its index count as columns. One of times needs no name."""
    columns = {str(name): table[name] for name in table}
    for level in map(table.index.get_level_values, range(table.index.nlevels)):
        if name := level.name or "time" * isinstance(level, pd.DatetimeIndex):
            columns.setdefault(str(name), level.to_series())
    return xr.Dataset({name: ("obs", _plain(column)) for name, column in columns.items()})


def _with_our_names(data: xr.Dataset, totals: bool) -> xr.Dataset:
    """A CSV table's other names do too. Those that imply a conversion are refused."""
    wanted = {*_RANGES, "time", *("total_ozone", "error") * totals} - set(data.variables)
    for name in map(str, list(data.variables)):
        role, remarks = role_of(name) or ("time" * (data[name].dtype.kind == "M"), ("",))
        meant = "time" if role in TIME_PARTS else "error" if role == "relative_error" else role
        if meant in wanted and meant in data.variables:
            raise InputError(f"two variables could be its {meant}; keep one")
        if meant in wanted and (remarks or meant != role):
            raise InputError(f"{name} is not understood; give it as {meant}")
        if meant in wanted:
            data = data.rename_vars({name: meant})
    return data


def _plain(column: pd.Series) -> np.ndarray:
    """Without the types that only pandas has."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return column.dt.tz_convert(None).to_numpy()
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float, na_value=np.nan)
    return column.to_numpy()


class _Rows:
    """A Dataset's variables, flattened along the dimensions `along` that count observations."""

    def __init__(self, data: xr.Dataset, along: tuple, now: int | None) -> None:
        self.data, self._sizes, self._now = data, {dim: data.sizes[dim] for dim in along}, now

    def values(self, name: str, *shape: int) -> np.ndarray:
        """Numbers (n, *shape). Axes beyond those of the rows keep their order."""
        try:
            return self._flat(name, shape).astype(float)
        except (TypeError, ValueError):
            raise InputError(f"{name} should be numbers") from None

    def in_unit(self, name: str, default: str | None, kind: str, *shape: int) -> np.ndarray:
        """In DU or Pa. Without a `default`, the variable has to state its unit."""
        return self.values(name, *shape) * units.factor(self.unit(name, default), kind)[1]

    def unit(self, name: str, default: str | None = None) -> str:
        if (unit := self.data[name].attrs.get("units", default)) is None:
            raise InputError(f"{name} needs the attribute units")
        return str(unit)

    def scalars(self, keep: np.ndarray) -> dict[str, Any]:
        """The times and places, and what else is known, of the rows to `keep`."""
        names = [name for name in _RANGES if name in self.data or name in ("lat", "lon")]
        found = {name: self.values(name)[keep] for name in names}
        for name, values in found.items():
            (low, high), gap = _RANGES[name], np.isnan(values) & (name not in ("lat", "lon"))
            if "rad" in self.unit(name, ""):
                raise InputError(f"{name} should be in degrees")
            if (wrong := values[~(gap | (values >= low) & (values <= high))]).size:
                raise InputError(f"{name} has the value {wrong[0]:g}, outside {low} to {high}")
        return found | {"time": self._times(keep)}

    def _times(self, keep: np.ndarray) -> np.ndarray:
        if "time" not in self.data and self._now is not None:
            return np.full(keep.sum(), self._now)
        if (given := self._flat("time", ())[keep]).dtype.kind in "biuf" and given.size:
            raise InputError("time should be dates and times, not numbers")
        try:
            times = pd.to_datetime(given, utc=True, format="ISO8601").tz_convert(None)
        except (TypeError, ValueError):
            raise InputError("time should be dates and times, or text in ISO 8601") from None
        if times.hasnans:
            raise InputError("time is missing in some rows")
        return times.round("s").to_numpy("M8[s]").astype(np.int64)

    def _flat(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        if name not in self.data:
            raise InputError(f"{name} is missing")
        variable = self.data[name].variable
        own = {dim: size for dim, size in variable.sizes.items() if dim not in self._sizes}
        if (found := tuple(own.values())) != shape:
            raise InputError(f"{name} has the shape {found} for each observation, not {shape}")
        return variable.set_dims(self._sizes | own).to_numpy().reshape(-1, *shape)


def _columns(rows: _Rows) -> Columns:
    unit = rows.unit("total_ozone", "DU")
    total = rows.in_unit("total_ozone", unit, "column")
    keep = ~np.isnan(total)
    if keep.any() and not _USUAL_TOTAL[0] < (usual := np.median(total[keep])) < _USUAL_TOTAL[1]:
        raise InputError(f"total_ozone has the median {usual:g} DU, so it is not in {unit}")
    known = rows.scalars(keep) | {"total_ozone": total[keep]}
    if "error" in rows.data:
        known["error"] = _positive("error", rows.in_unit("error", unit, "column")[keep])
    if "kernel" in rows.data:
        size = rows.data.kernel.shape[-1]
        known["kernel"] = rows.values("kernel", size)[keep]
        known["bounds"] = rows.in_unit("pressure_bounds", None, "pressure", size, 2)[keep]
        known["prior"] = rows.in_unit("prior", unit, "column", size)[keep]
    columns = Columns.of(**known)
    if "systematic" in rows.data:
        return columns.with_systematic(
            np.nan_to_num(rows.in_unit("systematic", unit, "column")[keep])
        )
    return columns


def _profiles(rows: _Rows, name: str, gas: Sought) -> Profiles:
    data, size, unit = rows.data, rows.data[name].shape[-1], rows.unit(name)
    error = "ozone_error" if gas.is_ozone else _spelt(data, f"{gas.key}_error") or f"{name}_error"
    by_mass = _by_its_mass(name, unit, gas, layers="pressure_bounds" in data)
    gas.check_stated(name, unit)
    value = by_mass * rows.values(name, size)
    keep, log = np.isfinite(value).any(axis=1), bool(data.attrs.get("logarithmic"))
    if not (error in data or "covariance" in data):
        raise InputError(f"profiles need {error} or covariance")
    for other in "prior", *[error] * (not log):
        if other in data and rows.unit(other, unit) != unit:
            raise InputError(f"{other} is in {rows.unit(other)}, but {name} is in {unit}")
    given: dict[str, Any] = {"log": log, "limb": bool(data.attrs.get("limb"))}
    of_errors = 1.0 if log else by_mass
    if error in data:
        given["precision"] = of_errors * rows.values(error, size)[keep]
    if "covariance" in data:
        given["covariance"] = of_errors**2 * rows.values("covariance", size, size)[keep]
    if "kernel" in data:
        given["kernel"] = rows.values("kernel", size, size)[keep]
        given["prior"] = by_mass * rows.values("prior", size)[keep]
    if "pressure_bounds" in data:
        given["bounds"] = rows.in_unit("pressure_bounds", None, "pressure", size, 2)[keep]
    else:
        given["pressure"] = rows.in_unit("pressure", None, "pressure", size)[keep]
    profiles = Profiles.of(value=value[keep], unit=unit, **given, **rows.scalars(keep))
    known = profiles.value[np.isfinite(profiles.value)]
    if gas.is_ozone and known.size and not 1e-3 < (usual := np.median(abs(known))) < 50:
        raise InputError(f"ozone has the median {usual:g} ppm, so it is not in {unit}")
    amounts = Amounts(gas, name, unit)
    amounts.add(profiles)
    amounts.check()
    return profiles


def _by_its_mass(name: str, unit: str, gas: Sought, *, layers: bool) -> float:
    """What to multiply values by, since `Profiles.of` takes a mass to be of ozone."""
    kinds = ("temperature",) if gas.is_temperature else _AMOUNTS
    try:
        kind, size = units.factor(unit, *kinds, molar_mass=gas.molar_mass)
    except InputError as error:
        raise gas.unfit(f"{name}: {error}") from None
    if kind == "column" and not layers:
        raise gas.unfit(f"partial columns in {unit} need the pressure bounds of their layers")
    return size / units.factor(unit, *kinds)[1]


def _weighted(rows: _Rows) -> Weighted:
    value = rows.values("value")
    keep = ~np.isnan(value)
    weights = rows.values("weights", rows.data.weights.shape[-1])[keep]
    if (axis := rows.data.weights.dims[-1]) == "level" and axis in rows.data.coords:
        weights = weights[:, np.argsort(rows.data.level.to_numpy())]  # from the top down
    error = _positive("error", rows.values("error")[keep])
    for name, values in ("value", value[keep]), ("weights", weights), ("error", error):
        if not np.isfinite(values).all():
            raise InputError(f"{name} is not finite in some rows")
    return Weighted.of(value=value[keep], weights=weights, error=error, **rows.scalars(keep))


def _positive(name: str, values: np.ndarray) -> np.ndarray:
    if (wrong := values[(values <= 0) | np.isinf(values)]).size:
        raise InputError(f"{name} has the value {wrong[0]:g}, but should be positive")
    return values
