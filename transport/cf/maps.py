"""The time that each map in a file stands for, as far as the file says."""

import logging
import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from transport.cf import clock
from transport.cf.calendars import MONTHS, UNREAL, calendar_of, seconds, unit_of
from transport.cf.packed import File
from transport.exceptions import InputError
from transport.times import DAY, HOUR

KINDS = {"monthly": "M", "daily": "D", "snapshots": "s"}
_DURATIONS = {"P1M": "monthly", "P0000-01-00T00:00:00": "monthly"}
_DURATIONS |= {"P1D": "daily", "P0000-00-01T00:00:00": "daily"}

log = logging.getLogger(__name__)


@dataclass(frozen=True, order=True)
class Map:
    start: int  # s since 1970
    end: int  # excluded; the same as `start` for a snapshot
    file: File
    index: int  # for `clock.maps_at`
    doubt: str = ""  # "mean" or "anything", if `start` is only a time stamp
    lead: float = 0.0  # s since its forecast began

    def taken_as(self, kind: str) -> "Map":
        first = np.datetime64((self.start + self.end) // 2, "s").astype(f"M8[{KINDS[kind]}]")
        start, end = np.array([first, first + (kind != "snapshots")], "M8[s]").astype(int).tolist()
        return replace(self, start=start, end=end, doubt="")


def in_file(
    file: File, dataset: xr.Dataset, field: xr.DataArray, axes: Collection[str]
) -> list[Map]:
    """Those of `field`, whose `axes` are latitude and, unless it holds zonal means, longitude."""
    if not field.size:
        return []
    time = clock.valid_time(dataset, field, axes)
    if "climatology" in time.attrs:
        raise InputError("a climatology, which belongs to no one year")
    method, kind, doubt = method_of(field), None, ""
    starts = ends = seconds(clock.in_order(time), time.attrs)
    if method == "point":
        pass
    elif MONTHS.match(time.attrs["units"]):
        kind = "monthly"
    elif time.attrs.get("bounds") in dataset:
        starts, ends = bounds_of(dataset, time)
    elif not (kind := stated_kind(dataset, len(starts))):
        doubt = "mean" if method else "anything"
    if (starts == UNREAL).any():
        calendar = calendar_of(time.attrs)
        log.warning("Dates that only the %s calendar has are left out.", calendar)
    leads = clock.in_order(clock.leads(dataset, field, time))
    rows = enumerate(zip(starts.tolist(), ends.tolist(), leads.tolist(), strict=True))
    maps = [Map(a, b, file, n, doubt, lead) for n, (a, b, lead) in rows if a != UNREAL]
    return [each.taken_as(kind) for each in maps] if kind else maps


def method_of(field: xr.DataArray) -> str:
    """What its `cell_methods` say of time, such as "point" or "mean"; or else nothing."""
    found = re.search(r"time:(?:\s*\w+:)*\s*(\w+)", str(field.attrs.get("cell_methods")))
    return found[1] if found else ""


def bounds_of(dataset: xr.Dataset, time: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """When each `time` begins and ends, in s since 1970, as `clock.in_order` lists them."""
    bounds = dataset[time.attrs["bounds"]].transpose(*sorted(time.dims, key=str), ...)
    bounds = bounds.assign_attrs(time.attrs | bounds.attrs)
    stored = np.sort(bounds.to_numpy().astype(float).reshape(-1, 2))
    (starts, ends), stamps = seconds(stored, bounds.attrs).T, clock.in_order(time)
    stamps = seconds(stamps, time.attrs)
    if len(starts) != len(stamps) or (
        (stamps != UNREAL) & ((stamps < starts) | ((stamps > ends) & (ends != UNREAL)))
    ).any():  # fmt: skip
        raise InputError(f"its times do not lie within their bounds, {bounds.name}")
    if MONTHS.match(bounds.attrs["units"]):
        return starts, ends
    # A model's 28 February ends on 1 March, but is one day long in a leap year too.
    length = np.rint((stored[:, 1] - stored[:, 0]) * unit_of(bounds)).astype(np.int64)
    return starts, np.where((length < 27 * DAY) | (ends == UNREAL), starts + length, ends)


def stated_kind(dataset: xr.Dataset, count: int) -> str | None:
    """Monthly or daily, if the attributes of a file with `count` times say so."""
    for key in ["resolution"] + ["duration"] * (count == 1):
        if kind := _DURATIONS.get(str(dataset.attrs.get(f"time_coverage_{key}"))):
            return kind
    ends = [str(dataset.attrs.get(f"time_coverage_{key}", "")) for key in ("start", "end")]
    start, end = pd.to_datetime(ends, errors="coerce", utc=True, format="ISO8601")
    days = (end - start).total_seconds() / DAY if count == 1 else np.nan
    return "daily" if 0.9 < days < 1.1 else "monthly" if 27 <= days < 32 else None


def kind_by_spacing(times: np.ndarray, means: bool) -> str | None:
    """What values at `times` (s) seem to be, which may be known to be `means`."""
    steps = np.diff(np.unique(times))
    closest = steps.min() if len(steps) else np.inf
    if 27 * DAY < closest < 32 * DAY:
        return "monthly"
    if abs(closest - DAY) < HOUR:
        return "daily"
    return "snapshots" if closest < DAY and not means else None


def freshest(maps: list[Map]) -> list[Map]:
    """Of forecasts for the same time, the shortest."""
    least: dict[int, float] = {}
    for each in maps:
        least[each.start] = min(each.lead, least.get(each.start, np.inf))
    kept = [each for each in maps if not each.lead > least[each.start]]
    if len(kept) < len(maps):
        log.warning("Where forecasts overlap, the shortest is used.")
    return kept
