"""What a table's header says about a column: its unit, or how its times are written.

What is not understood raises ValueError.
"""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, tzinfo

from obsops import units
from obsops.readers.csv import dates as dates
from transport.exceptions import InputError
from transport.times import DAY, HOUR

_DEGREES = {"°": 1.0, "º": 1, "deg": 1, "degree": 1, "degrees": 1, "decimaldegrees": 1, "dd": 1}
_ANGLES = _DEGREES | dict.fromkeys(("rad", "radian", "radians"), 180 / math.pi)
_PERCENT = dict.fromkeys(("%", "percent", "pct"), 0.01)
_THICKNESS = dict.fromkeys(("atm-cm", "atmcm", "cm-atm", "cmatm"), 1e3) | {"matmcm": 1, "m": 1e5}
_PER = re.compile(r"[ _]per[ _]|_(?=c?m2$)", re.I)  # as in error_mol_m2
_POWER = re.compile(r"[x×*]? ?(?:1e|10\^|10\*\*)([+-]?\d\d?) ?(.+)", re.I)


def _toward(positive: str, negative: str) -> dict[str, float]:
    return {
        degrees + name: sign
        for degrees in (*_DEGREES, "")
        for way, sign in ((positive, 1), (negative, -1))
        for name in (way, way[0])
    }


_SIZES = {
    "lat": _ANGLES | _toward("north", "south") | {"wgs84": 1},
    "lon": _ANGLES | _toward("east", "west") | {"wgs84": 1, "0-360": 1},
    "total_ozone": _THICKNESS,
    "error": _THICKNESS,
    "sza": _ANGLES,
    "vza": _ANGLES,
    "pixel": {"1": 1.0, "#": 1, "index": 1},
    "cloud_fraction": _PERCENT | {"1": 1, "0-1": 1, "fraction": 1, "okta": 1 / 8, "oktas": 1 / 8},
}


@dataclass(frozen=True)
class Unit:
    size: float = 1.0  # in degrees, DU or as a fraction
    relative: bool = False  # an error as a fraction of the ozone


def unit(quantity: str, text: str) -> Unit:
    plain = re.sub(r"[\s_.]", "", text.lower())
    if plain in _SIZES[quantity]:
        return Unit(_SIZES[quantity][plain])
    if quantity == "error" and plain in _PERCENT | {"fraction": 1}:
        return Unit(_PERCENT.get(plain, 1), relative=True)
    if quantity in ("total_ozone", "error"):
        power, rest = found.groups() if (found := _POWER.fullmatch(text)) else (0, text)
        with suppress(InputError):
            return Unit(10.0 ** int(power) * units.in_du(_PER.sub("/", rest)))
    known = {
        "total_ozone": "DU, mol/m2, molec/cm2, atm-cm or kg/m2",
        "error": "a unit of total ozone, or %",
        "pixel": "none",
        "cloud_fraction": "% or none",
    }
    raise ValueError(f"{text!r} is not a known unit; use {known.get(quantity, 'degrees')}")


def is_ratio_or_density(text: str) -> bool:
    try:
        units.factor(text, "mixing ratio", "number density")
    except InputError:
        return False
    return not text.isdigit()


@dataclass(frozen=True)
class Notation:
    """How the times in a column are written. None means that the header does not say."""

    zone: tzinfo | None = None
    local: bool | None = None
    order: str | None = None
    tick: float | None = None  # s: what a bare number counts
    epoch: int | None = None  # what it counts from, if not from midnight
    anchored: bool | None = None  # the epoch is an instant, whatever the zone of the table
    digits: int | None = None  # 4 for hhmm, 6 for hhmmss


_TICKS = (
    dict.fromkeys(("d", "day", "days"), float(DAY))
    | dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "decimal hours"), HOUR)
    | dict.fromkeys(("min", "minute", "minutes"), 60)
    | dict.fromkeys(("s", "sec", "second", "seconds"), 1)
    | dict.fromkeys(("ms", "milliseconds"), 1e-3)
)
_EPOCHS = {"unix": (1, 0), "mjd": (DAY, -40_587 * DAY), "excel": (DAY, -25_569 * DAY)}
_PATTERNS: list[tuple[re.Pattern[str], dict]] = [
    (re.compile(rf"(?<![a-z0-9])(?:{pattern})(?![a-z])", re.I), meaning)
    for pattern, meaning in (
        (r"yyyy\W?mm\W?dd(t?hh:?mm(:?ss)?)?|dd?\W?mmm\W?yy(yy)?|iso\W?(8601)?", {}),
        (r"dd?\W?mm?\W?yy(yy)?", {"order": dates.DAY_FIRST}),
        (r"mm?\W?dd?\W?yy(yy)?", {"order": dates.MONTH_FIRST}),
        (r"hh?:mm(:ss(\.[sf]+)?)?|24 ?h", {}),
        (r"hhmmss", {"digits": 6}),
        (r"hhmm", {"digits": 4}),
        (r"local( time)?|lt|lst", {"local": True}),
    )
]


def notation_of(remarks: Sequence[str]) -> Notation:
    said: dict = {}
    for key, value in (item for text in remarks for item in _said(text).items()):
        if said.setdefault(key, value) != value:
            raise ValueError(f"{' and '.join(remarks)} contradict each other")
    if "epoch" in said and said.get("zone", UTC) != UTC:
        raise ValueError("put the zone after the epoch, as in 'hours since 2005-01-01 00:00 +01'")
    return Notation(**said)


def offset_notation(remarks: Sequence[str]) -> Notation:
    """How the numbers in a column of time zones are written."""
    try:
        said = notation_of([r.strip("+-±/") for r in remarks if r.lower() not in ("iana", "name")])
    except ValueError:
        raise ValueError("give offsets from UTC in (h), (min), (s) or (hhmm)") from None
    return Notation(tick=said.tick, digits=said.digits)


def _said(text: str) -> dict:
    """The fields of a Notation that a remark such as "dd/mm/yyyy" or "UTC+1" gives."""
    tick, since, origin = text.lower().replace("_", " ").partition(" since ")
    if since and tick in _TICKS:
        epoch = _epoch(origin)
        anchored = epoch == 0 or origin.endswith(" utc") or dates.split(origin).zone is not None
        return {"tick": _TICKS[tick], "epoch": epoch, "anchored": anchored}
    said: dict = {}
    rest = text
    for pattern, meaning in _PATTERNS:
        rest, count = pattern.subn("", rest)
        said |= meaning if count else {}
    rest = rest.strip(" ,;_")
    if rest.lower() in _TICKS:
        said["tick"] = _TICKS[rest.lower()]
    elif rest.lower() in _EPOCHS:
        said["tick"], said["epoch"] = _EPOCHS[rest.lower()]
        said["anchored"] = rest.lower() != "excel"
    elif rest:
        try:
            said["zone"] = dates.zone(rest)
        except ValueError:
            raise ValueError(
                f"{text!r} is not a known time zone or way to write times; use one such as UTC, "
                "UTC+1, Europe/Oslo, dd/mm/yyyy or days since 1970-01-01"
            ) from None
    return said


def _epoch(origin: str) -> int:
    if origin.startswith("1899-12-30") and not origin[10:].strip(" t0:"):
        return _EPOCHS["excel"][1]
    with suppress(ValueError, KeyError):
        start = dates.split(origin.removesuffix(" utc"))
        day = dates.readings(start.date)[dates.ANY_ORDER]
        return dates.to_utc(day + (start.clock or 0), start.zone or UTC)
    raise ValueError(f"{origin!r} is not a date such as 1970-01-01")
