"""CF times as seconds since 1970. A date of a model's calendar is the real date of that name."""

import re
import warnings
from collections.abc import Mapping
from datetime import timedelta

import cftime
import numpy as np
import xarray as xr

from transport.exceptions import InputError
from transport.times import DAY, HOUR, date_of

UNREAL = np.iinfo(np.int64).min  # stands for a date such as 30 February
MONTHS = re.compile(r"\s*months? since\s+(\d{1,4})-(\d\d?)", re.I)
_SECONDS = dict.fromkeys(("day", "d"), DAY) | dict.fromkeys(("hour", "hr", "h"), HOUR)
_SECONDS |= {"minute": 60, "min": 60, "second": 1, "sec": 1, "": 1}
_FRACTIONS = {"millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9}


def calendar_of(attrs: Mapping) -> str:
    return str(attrs.get("calendar", "standard")).lower()


def unit_of(variable: xr.DataArray) -> float:
    """The seconds in one unit of a time or a duration."""
    units = str(variable.attrs.get("units", ""))
    word = units.lower().partition(" since ")[0].strip()
    if word and (size := (_SECONDS | _FRACTIONS).get(word.removesuffix("s"))):
        return size
    raise InputError(f"{variable.name} is in {units!r}, not in days, hours, minutes or seconds")


def seconds(values: np.ndarray, attrs: Mapping) -> np.ndarray:
    """In the shape of `values`. Months, which CF leaves undefined, give the month's start."""
    values = np.asarray(values, np.float64)
    if not np.isfinite(values).all():
        raise InputError("some of its times are missing")
    if found := MONTHS.match(attrs["units"]):
        months = 12 * (int(found[1]) - 1970) + int(found[2]) - 1 + np.floor(values + 0.01)
        return np.asarray(months).astype(int).astype("M8[M]").astype("M8[s]").astype(np.int64)
    distinct, where = np.unique(values, return_inverse=True)
    dates = _dates(distinct, attrs) if values.size else np.empty(0, "M8[s]")
    if dates.dtype.kind == "M":
        times = (dates.astype("M8[ms]").astype(np.int64) + 500) // 1000
    else:
        times = np.array([_namesake(date) for date in dates], np.int64)
    return times[where.ravel()].reshape(values.shape)


def lacking_days(calendar: str, start: int, end: int) -> int:
    """How many real days between those of two times the `calendar` does not have."""
    count = 0
    for day in map(date_of, range(start + DAY, end // DAY * DAY + start % DAY, DAY)):
        try:
            cftime.datetime(day.year, day.month, day.day, calendar=calendar)
        except ValueError:
            count += 1
    return count


def _dates(values: np.ndarray, attrs: Mapping) -> np.ndarray:
    """numpy's dates, or else cftime's."""
    keys = {"units": attrs["units"], "calendar": calendar_of(attrs)}
    # The libraries pass over a zone's name, and read UTC+2 as two hours behind UTC.
    if zone := re.search(
        r"\d\s*((UTC|GMT)\s*[+-]\s*[0:]*[1-9].*|(?!UTC?\b|GMT)[A-Z]{2,})\s*$", keys["units"]
    ):
        raise InputError(f"the time zone {zone[1]!r} is not understood; write it as in +02:00")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about origins such as the year 1
            dates = xr.decode_cf(xr.Dataset({"time": ("n", values, keys)})).time.to_numpy()
        if dates.dtype.kind in "MO":
            return dates
    except (ValueError, OverflowError):
        pass
    raise InputError(f"times in {' of '.join(map(repr, keys.values()))} are not understood")


def _namesake(date: cftime.datetime) -> int:
    date += timedelta(seconds=0.5)
    month = np.datetime64(12 * (date.year - 1970) + date.month - 1, "M")
    day = month.astype("M8[D]") + date.day - 1
    if day.astype("M8[M]") != month:
        return UNREAL
    return int(day.astype(int)) * DAY + date.hour * HOUR + date.minute * 60 + date.second
