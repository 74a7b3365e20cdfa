"""The time that each map of another provider stands for.

A mean that is taken for a snapshot, or the reverse, gives a scatter many times too large. So where
the files leave that in doubt, the user has to say.
"""

import logging
import re
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import xarray as xr

from transport.errors import InputError
from transport.netcdf import horizontal_axes
from transport.times import DAY, HOUR, iso

KINDS = {"monthly": "M", "daily": "D", "snapshots": "s"}
_MONTHS = re.compile(r"\s*months? since\s+(\d{1,4})-(\d\d?)", re.I)
_DURATIONS = {"P1M": "monthly", "P0000-01-00T00:00:00": "monthly"}
_DURATIONS |= {"P1D": "daily", "P0000-00-01T00:00:00": "daily"}
_ASK = "say what they are with --maps monthly, daily or snapshots"

log = logging.getLogger(__name__)


@dataclass(frozen=True, order=True)
class Map:
    start: int  # s since 1970
    end: int  # excluded; the same as `start` for a snapshot
    path: Path
    index: int
    doubt: str = ""  # "mean" or "anything", if `start` is only a time stamp

    def taken_as(self, kind: str) -> "Map":
        first = np.datetime64((self.start + self.end) // 2, "s").astype(f"M8[{KINDS[kind]}]")
        start, end = np.array([first, first + (kind != "snapshots")], "M8[s]").astype(int).tolist()
        return replace(self, start=start, end=end, doubt="")


def in_file(path: Path, dataset: xr.Dataset, field: xr.DataArray) -> list[Map]:
    axis = _axis(dataset, field)
    time = _decoded(axis.to_numpy(), axis.attrs)
    method = re.search(r"time:\s*(\w+)", str(field.attrs.get("cell_methods")))
    stamps = [Map(t, t, path, n) for n, t in enumerate(time.tolist())]
    if "climatology" in axis.attrs:
        raise InputError("a climatology, which belongs to no one year")
    if method and method[1] == "point":
        return stamps
    if _MONTHS.match(axis.attrs["units"]):
        return [each.taken_as("monthly") for each in stamps]
    if axis.attrs.get("bounds") in dataset:
        bounds = dataset[axis.attrs["bounds"]].transpose(*axis.dims, ...)
        ends = np.sort(_decoded(bounds.to_numpy(), axis.attrs | bounds.attrs).reshape(-1, 2))
        if len(ends) != len(time) or ((time < ends[:, 0]) | (time > ends[:, 1])).any():
            raise InputError(f"its times do not lie within their bounds, {bounds.name}")
        return [Map(start, end, path, n) for n, (start, end) in enumerate(ends.tolist())]
    for key in ["resolution"] + ["duration"] * (len(stamps) == 1):
        if kind := _DURATIONS.get(str(dataset.attrs.get(f"time_coverage_{key}"))):
            return [each.taken_as(kind) for each in stamps]
    return [replace(each, doubt="mean" if method else "anything") for each in stamps]


def settled(maps: list[Map], kind: str | None) -> list[Map]:
    """All in order, and of the `kind` given. Those in doubt are judged by their spacing."""
    if kind is not None:
        if kind not in KINDS:
            raise InputError(f"maps: {kind!r} should be monthly, daily or snapshots")
        maps = [each.taken_as(kind) for each in maps]
    elif unclear := [each for each in maps if each.doubt]:
        steps = np.diff(np.unique([each.start for each in unclear]))
        closest = steps.min() if len(steps) else np.inf
        if 27 * DAY < closest < 32 * DAY or abs(closest - DAY) < HOUR:
            kind = "monthly" if closest > 2 * DAY else "daily"
        elif closest < DAY and all(each.doubt == "anything" for each in unclear):
            kind = "snapshots"
        else:
            raise InputError(f"{unclear[0].path}: its maps have no time bounds; {_ASK}")
        meaning = kind if kind == "snapshots" else f"{kind} means"
        log.warning("Maps without time bounds are taken as %s. If not, %s.", meaning, _ASK)
        maps = [each.taken_as(kind) if each.doubt else each for each in maps]
    maps.sort()
    for one, other in pairwise(maps):
        if one.start == other.start:
            raise InputError(
                f"{other.path}: has a map of the same time as {one.path}"
                if one.path != other.path
                else f"{one.path}: has two maps for {iso(one.start)}"
            )
    return maps


def _axis(dataset: xr.Dataset, field: xr.DataArray) -> xr.DataArray:
    """The time at which the maps are valid, among any others such as that of a forecast's start."""
    extra = [d for d in field.dims if d not in horizontal_axes(field) and field.sizes[d] > 1]
    ranked = []
    for name in dataset.variables:
        axis, meaning = dataset[name], dataset[name].attrs.get("standard_name", "time")
        dated = " since " in str(axis.attrs.get("units")) and meaning == "time"
        if dated and [dim for dim in axis.dims if axis.sizes[dim] > 1] == extra:
            signs = name == "valid_time", "standard_name" in axis.attrs, name in field.dims
            ranked.append(((*signs, name == "time"), str(name)))
    ranked.sort(reverse=True)
    if len(extra) > 1 or not ranked:
        raise InputError(
            f"{field.name} needs a time with CF units, and no other axis but latitude and longitude"
        )
    if len(ranked) > 1 and ranked[0][0] == ranked[1][0]:
        raise InputError(f"either {ranked[0][1]} or {ranked[1][1]} could be the time of its maps")
    return dataset[ranked[0][1]]


def _decoded(values: np.ndarray, attrs: dict) -> np.ndarray:
    """In s since 1970, flattened."""
    if not np.isfinite(values := values.ravel()).all():
        raise InputError("some of its times are missing")
    if found := _MONTHS.match(attrs["units"]):  # which CF leaves undefined
        months = 12 * (int(found[1]) - 1970) + int(found[2]) - 1 + np.floor(values + 0.01)
        return months.astype(int).astype("M8[M]").astype("M8[s]").astype(np.int64)
    keys = {key: attrs[key] for key in ("units", "calendar") if key in attrs}
    try:
        time = xr.decode_cf(xr.Dataset({"time": ("n", values, keys)})).time.to_numpy()
    except (ValueError, OverflowError):
        time = values
    if time.dtype.kind != "M":
        raise InputError(f"times in {' of '.join(map(repr, keys.values()))} are not understood")
    return time.astype("M8[s]").astype(np.int64)
