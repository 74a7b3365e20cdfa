"""Dates, times of day and time zones as people write them. What is not one raises ValueError."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from transport.times import DAY, HOUR, midnight

DAY_FIRST, MONTH_FIRST = ORDERS = "day-first", "month-first"
YEAR_FIRST = "year-first"  # a third way to read 05/01/23, which no setting allows
ANY_ORDER = ""
NOT_A_TIME = "is not a date and time such as 2005-01-23T13:45:00"

# Not calendar.month_name, which follows the locale.
_MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
# These mean several zones, or just local time.
UNCLEAR_ZONES = "ACST", "ADT", "AST", "BST", "CDT", "CST", "IST", "LST", "LT"
# Hours ahead of UTC.
ZONES = {
    "z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "mez": 1, "cest": 2,
    "mesz": 2, "eet": 2, "eest": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12,
    "nzdt": 13, "edt": -4, "est": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8, "hst": -10,
}  # fmt: skip
_OFFSET = re.compile(r"(?:utc?|gmt)? ?([+-]) ?(\d\d?)(?::?([0-5]\d)(?::00)?|(\.\d+))? ?h?")
_CLOCK = re.compile(
    r"(?<![^ t_,])(\d\d?):([0-5]\d)(?::([0-5]\d|60)(?:[.,]\d+)?)? ?(?:([ap])\.?m\b\.?)?", re.I
)
_PACKED = re.compile(r"(?<=^\d{8})[ t_]?(\d\d)([0-5]\d)([0-5]\d)?()(?![\d:.])", re.I)
_DECORATION = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+|(?<=\d)(st|nd|rd|th)\b")
_YEAR_FIRST = re.compile(r"(\d{4})([-/. ]?)(\d\d?)\2(\d\d?)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_DAY_OF_YEAR = re.compile(r"(\d{4})-(\d{3})")
_NAMED = [
    re.compile(pattern.replace("MONTH", r"(?P<month>[a-z]{3,9})").replace("_", "[-/., ]"))
    for pattern in (
        r"(?P<day>\d\d?)_*MONTH_*(?P<year>\d{4}|\d\d)",
        r"MONTH_*(?P<day>\d\d?)_+(?P<year>\d{4}|\d\d)",
        r"(?P<year>\d{4})_*MONTH_*(?P<day>\d\d?)",
    )
]


class Written(NamedTuple):
    """The parts of a time. Any may be absent."""

    date: str = ""
    clock: int | None = None  # s since midnight
    zone: tzinfo | None = None


def split(text: str) -> Written:
    text = " ".join(text.split())
    found = _CLOCK.search(text) or _PACKED.search(text)
    if not found:
        return Written(text)
    hour, minute, second = int(found[1]), int(found[2]), int(found[3] or 0)
    if found[4]:
        if hour > 12:
            raise ValueError(NOT_A_TIME)
        hour = hour % 12 + 12 * (found[4].lower() == "p")
    clock = hour * HOUR + minute * 60 + min(second, 59)  # a leap second
    if clock > DAY:
        raise ValueError(NOT_A_TIME)
    after = text[found.end() :].strip(" ()")
    return Written(text[: found.start()].rstrip(" Tt_,"), clock, zone(after) if after else None)


@lru_cache(maxsize=4096)
def readings(text: str) -> dict[str, int]:
    """The midnight that a date means in each order in which it makes sense, or in ANY_ORDER."""
    text = _DECORATION.sub("", text.lower())
    ways: dict[str, tuple[str, str | int, str]] = {}
    # Without separators, only eight digits say where the month ends.
    if (found := _YEAR_FIRST.fullmatch(text)) and (found[2] or len(text) == 8):
        ways[ANY_ORDER] = found[1], found[3], found[4]
    elif found := _YEAR_LAST.fullmatch(text):
        a, _, b, c = found.groups()
        ways = {DAY_FIRST: (c, b, a), MONTH_FIRST: (c, a, b)}
        if len(a) == len(c) == 2:
            ways[YEAR_FIRST] = a, b, c
    elif (found := _DAY_OF_YEAR.fullmatch(text)) and 1900 <= int(found[1]) < 2200:
        day = date(int(found[1]), 1, 1) + timedelta(int(found[2]) - 1)
        ways[ANY_ORDER] = found[1], day.month, str(day.day if day.year == int(found[1]) else 0)
    elif found := next(filter(None, (pattern.fullmatch(text) for pattern in _NAMED)), None):
        month = next((n for n, name in enumerate(_MONTHS, 1) if name.startswith(found["month"])), 0)
        ways[ANY_ORDER] = found["year"], month, found["day"]

    days = {}
    for order, (year, month_number, day_number) in ways.items():
        full = int(year) if len(year) == 4 else 1950 + (int(year) - 50) % 100
        with suppress(ValueError):
            if 1900 <= full < 2200:
                days[order] = midnight(date(full, int(month_number), int(day_number)))
    if not days.keys() - {YEAR_FIRST}:
        raise ValueError(NOT_A_TIME)
    return days


@lru_cache(maxsize=256)
def zone(text: str) -> tzinfo:
    """The zone that "UTC", "+01:00", "UTC-3", "CET" or "Europe/Oslo" names."""
    if text.lower() in ZONES:
        return timezone(timedelta(hours=ZONES[text.lower()]))
    if found := _OFFSET.fullmatch(text.lower().replace("−", "-")):
        hours = int(found[2]) + int(found[3] or 0) / 60 + float(found[4] or 0)
        if hours <= 14:
            return timezone(timedelta(hours=-hours if found[1] == "-" else hours))
    elif "/" in text:
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(text)
    raise ValueError(
        f"has {text[:40]!r} where a time zone such as UTC, UTC+1 or Europe/Oslo should be"
    )


def half_of_day(text: str) -> str | None:
    """Either "am" or "pm", if the text is one of them."""
    plain = text.lower().replace(".", "").replace(" ", "")
    return plain if plain in ("am", "pm") else None


def to_utc(local: int, where: tzinfo) -> int:
    """The time at which clocks in the zone `where` show `local`."""
    offset = where.utcoffset(None)
    if offset is None:
        shown = datetime.fromtimestamp(local, UTC).replace(tzinfo=where)
        offset = shown.utcoffset()
        if offset is None or offset != shown.replace(fold=1).utcoffset():
            raise ValueError(
                f"is in the hour that clocks in {where} skip or repeat; add its offset from UTC"
            )
    return local - int(offset.total_seconds())
