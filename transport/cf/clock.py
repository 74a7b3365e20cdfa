"""Finding when a variable's values are valid, and picking the values of one time."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from transport.cf.calendars import unit_of
from transport.exceptions import InputError
from transport.times import DAY

VERSION = "expver"  # ERA5's final and preliminary data, each missing where the other is not
_START, _PERIOD = "forecast_reference_time", "forecast_period"
_STARTS = re.compile(rf"{_START}|reftime|initial_time\d+_hours")
_PERIODS = re.compile(rf"{_PERIOD}|step|lead_?time|forecast_hour|forecast_time\d+")


def valid_time(dataset: xr.Dataset, field: xr.DataArray, axes: Collection[str]) -> xr.DataArray:
    """The time, in CF units, that spans every axis of `field` except its `axes` of space."""
    extra = {d for d in field.dims if d not in (*axes, VERSION) and field.sizes[d] > 1}
    dated = [time for each in _along(dataset, field) if (time := _dated(each)) is not None]
    starts = [time for time in dated if _is_start(time)]
    times = [t for t in dated if t.attrs.get("standard_name", "time") == "time"]
    period = _period(dataset, field)
    found = [t for t in times if _spread(t) == extra and (period is None or not _is_start(t))]
    if not found and period is not None:
        sums = (_later(start, period) for start in starts or times)
        found = [time for time in sums if _spread(time) == extra]
    if not found:
        timed = {dim for time in (*dated, period) if time is not None for dim in time.dims}
        if stray := sorted(extra - timed, key=str):
            raise InputError(
                f"{field.name} has {field.sizes[stray[0]]} values along {stray[0]}, which is no "
                "time with CF units; keep just one"
            )
        along = f" along {' and '.join(sorted(map(str, extra)))}" * bool(extra)
        raise InputError(f"{field.name} needs a time with CF units{along}")
    return likeliest(found, field)


def likeliest(times: list[xr.DataArray], field: xr.DataArray) -> xr.DataArray:
    """The one of several `times` that is most plainly that of `field`."""

    def signs(time: xr.DataArray) -> tuple[bool, ...]:
        named = time.name == "valid_time", "standard_name" in time.attrs
        return *named, time.name in field.dims, time.name == "time", time.name in field.coords

    first, *others = sorted(times, key=signs, reverse=True)
    if others and signs(first) == signs(others[0]):
        raise InputError(f"either {first.name} or {others[0].name} could be its time")
    return first


def leads(dataset: xr.Dataset, field: xr.DataArray, time: xr.DataArray) -> xr.DataArray:
    """For each `time`, the seconds since its forecast began; 0 unless the file tells."""
    period = _period(dataset, field)
    lead = xr.Variable(time.dims, np.zeros(time.shape))
    if period is not None and _spread(period) <= set(time.dims):
        lead = lead + xr.Variable(period.dims, _in_seconds(period)).squeeze()
    return xr.DataArray(lead)


def in_order(values: xr.DataArray) -> np.ndarray:
    """What is given for each time, flattened as `maps_at` counts the times."""
    return values.transpose(*sorted(values.dims, key=str)).to_numpy().ravel()


def maps_at(field: xr.DataArray, axes: Sequence[str], indices: Sequence[int]) -> np.ndarray:
    """The values (index, *axes) at some of the times that `in_order` lists."""
    others = sorted((dim for dim in field.dims if dim not in (*axes, VERSION)), key=str)
    field = field.isel({dim: 0 for dim in others if field.sizes[dim] == 1})
    others = [dim for dim in others if dim in field.dims]
    if len(others) == 1:  # in one read, which is quicker
        return one_version(field.isel({others[0]: list(indices)}), [others[0], *axes])
    shape = [field.sizes[dim] for dim in others]
    places = (dict(zip(others, np.unravel_index(n, shape), strict=True)) for n in indices)
    return np.array([one_version(field.isel(place), axes) for place in places])


def one_version(field: xr.DataArray, dims: Sequence) -> np.ndarray:
    """The values along `dims`. Preliminary ones count only where the final ones are missing."""
    if VERSION not in field.dims:
        return field.load().transpose(*dims).to_numpy()
    versions = field.load().transpose(VERSION, *dims).to_numpy()
    values, *others = versions[np.argsort(field[VERSION].to_numpy())]
    for other in others:
        values = np.where(np.isnan(values), other, values)
    return values


def _along(dataset: xr.Dataset, field: xr.DataArray) -> list[xr.DataArray]:
    """The variables that vary along no other axes than those of `field`."""
    return [
        dataset[name]
        for name, variable in dataset.variables.items()
        if all(dim in field.dims or size == 1 for dim, size in variable.sizes.items())
    ]


def _spread(variable: xr.DataArray) -> set:
    return {dim for dim, size in variable.sizes.items() if size > 1}


def _is_start(time: xr.DataArray) -> bool:
    return time.attrs.get("standard_name") == _START or bool(_STARTS.fullmatch(str(time.name)))


def _dated(variable: xr.DataArray) -> xr.DataArray | None:
    """With CF units, also if it holds numbers such as 20050123; None if it is no time."""
    units = str(variable.attrs.get("units"))
    if " since " in units:
        return variable
    is_axis = variable.name == "date" and variable.name in variable.coords
    if not (is_axis or units.startswith("day as %Y%m%d")) or variable.dtype.kind not in "iuf":
        return None
    number, share = np.divmod(variable.to_numpy().ravel(), 1)
    days = pd.to_datetime([f"{n:.0f}" for n in number], format="%Y%m%d", errors="coerce")
    if days.isna().any() or (number < 1e7).any():
        return None
    values = days.to_numpy().astype("M8[D]").astype(int) + share
    attrs = {"units": "seconds since 1970-01-01"}
    time = DAY * values.reshape(variable.shape)
    return xr.DataArray(time, dims=variable.dims, name=variable.name, attrs=attrs)


def _period(dataset: xr.Dataset, field: xr.DataArray) -> xr.DataArray | None:
    for each in _along(dataset, field):
        timed = "units" in each.attrs or each.dtype.kind == "m"
        named = _PERIODS.fullmatch(str(each.name)) and " since " not in str(each.attrs.get("units"))
        if timed and (named or each.attrs.get("standard_name") == _PERIOD):
            return each
    return None


def _in_seconds(period: xr.DataArray) -> np.ndarray:
    if period.dtype.kind == "m":
        return period.to_numpy() / np.timedelta64(1, "s")
    return period.to_numpy().astype(float) * unit_of(period)


def _later(start: xr.DataArray, period: xr.DataArray) -> xr.DataArray:
    steps = xr.Variable(period.dims, _in_seconds(period) / unit_of(start))
    time = xr.Variable(start.dims, start.to_numpy().astype(float)) + steps
    attrs = {key: start.attrs[key] for key in ("units", "calendar") if key in start.attrs}
    return xr.DataArray(time.to_numpy(), dims=time.dims, name=start.name, attrs=attrs)
