"""Columns that change what another means: hemispheres, AM or PM, and loosely named time zones.

Their titles alone prove little ("NS" may count samples, and "offset" be in DU), so their cells
decide. One is read if title and cells agree, and refused if only the cells suggest it.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

from obsops.readers.csv import dates as dates
from obsops.readers.csv.cells import BLANK, SIDES
from obsops.readers.csv.header import Column, Header
from obsops.readers.csv.times import NAME_THE_ZONE, Times
from transport.exceptions import InputError

SAMPLE = 1000  # rows

# Titles are matched by their letters alone, in lower case.
_SIDE = "hemisphere|hemi?|dir|direction|ref|side|sign"
_TITLES = {
    "lat_side": re.compile(rf"(lat|latitude)?(ns|northsouth)({_SIDE}|indicator)?|hemi?(sphere)?"
                           rf"|(lat|latitude)({_SIDE})"),
    "lon_side": re.compile(rf"(long?|longitude)?(ew|eastwest)({_SIDE}|indicator)?|hemi?(sphere)?"
                           rf"|(long?|longitude)({_SIDE})"),
    "am_pm": re.compile(r"(time)?(am(or)?pm|meridie[mn])"),
    "zone": re.compile(r"(station|site|local)?(time)?(zone|tz|offset)(name)?"),
}  # fmt: skip
_MAYBE_AN_OFFSET = re.compile(
    r"(?=.*(zone|tz|offset|diff|shift|fromut|tout))(zone|tz|offset|diff(erence)?|shift|utc?|gmt"
    r"|time|local|lt|station|site|from|to|in|hours?|hrs?|h|minutes|mins?|seconds|sec|s|mm)+"
)
# Their codes can be any letters: S for suspect, W for winter, EST for a station.
_CODES = re.compile(
    r"(?!.*(lat(?!form)|lon|hemi|^ns|^ew|time|zone|ampm))"
    r".*(flag|qual|^q[ac]|status|wind|season|instrument|station|site|country)"
)
_OFFSET = re.compile(r"[+−-]\d\d?:\d\d(:00)?|(utc?|gmt) ?[+−-].+", re.I)
_WORDS = "WEST", "WET", "Z"  # zones, but also names of regions


def with_qualifiers(header: Header, rows: Sequence[Sequence[str]]) -> Header:
    """`header`, with a role for each column whose title and first `rows` agree on one."""
    columns = list(header.columns)
    for place, title in _others(header):
        for role in (role for role, name in _TITLES.items() if name.fullmatch(_letters(title))):
            cells = _filled_cells(rows, place)
            if role == "zone":
                fits = any(_is_zone(cell) and cell not in _WORDS for cell in cells)
                fits &= all(column.role != role for column in columns)
            else:
                fits = any(_is_of(role, cell) for cell in cells)
            if fits:
                columns.append(Column(place, title, role, ()))
    return replace(header, columns=sorted(columns, key=lambda column: column.place))


@dataclass
class _Suspect:
    place: int
    title: str
    role: str  # or "offset", for numbers that may be one
    evidence: dict[str, tuple[int, str]] = field(default_factory=dict)  # first line and cell


class Suspects:
    """The columns without a role, for as long as all their cells look like a qualifier's."""

    def __init__(self, header: Header, columns: Mapping[str, Column], units: Sequence[str]) -> None:
        """`units` is the row of units under the header, or empty."""
        self._columns = columns
        self._suspects = []
        for place, title in _others(header):
            name = _letters(title + (units[place] if units else ""))
            roles = ["offset"] if _MAYBE_AN_OFFSET.fullmatch(name) else []
            roles += [] if _CODES.match(name) else _TITLES
            self._suspects += [_Suspect(place, title, r) for r in roles if r not in columns]

    def watching(self, rows: Iterator[list]) -> Iterator[list]:
        while self._suspects and (some := list(islice(rows, SAMPLE))):
            self._suspects = [each for each in self._suspects if self._remains(each, some)]
            yield from some
        yield from rows

    def _remains(self, suspect: _Suspect, rows: list[list]) -> bool:
        cells = _filled_cells(rows, suspect.place)
        if not all(_is_of(suspect.role, cell) for cell in cells):
            return False
        for row in rows if cells else ():
            if (cell := row[suspect.place].strip()) in cells and (
                effect := self._effect(suspect.role, cell, row)
            ):
                suspect.evidence.setdefault(effect, (row[-1], cell))
        return True

    def _effect(self, role: str, cell: str, row: list) -> str | None:
        """What the cell would change in its row, if anything."""
        if role == "am_pm":
            return dates.half_of_day(cell)
        if role in ("zone", "offset"):
            is_utc = cell.upper() in ("Z", "UT", "UTC", "GMT") or not cell.strip("UTCGM+-−0:., ")
            return None if is_utc else "zone"
        name = role.removesuffix("_side")
        unsigned = re.fullmatch(r"(?=.*[1-9])[\d.,° ]+", row[self._columns[name].place])
        return name if unsigned and SIDES[name][cell.lower()] < 0 else None

    def finish(self, times: Times) -> None:
        """Refuse a column that would have changed a row, now that all rows have been seen."""
        twelve_hours = bool(times.hours) and times.hours <= set(range(1, 13))
        matters = {
            "lat": True,
            "lon": True,
            "zone": times.assumed_utc,
            "am": twelve_hours and 12 in times.hours,
            "pm": twelve_hours,
        }
        for suspect in self._suspects:
            for effect, (line, cell) in suspect.evidence.items():
                if matters[effect]:
                    raise InputError(
                        f"line {line}: column {suspect.title or suspect.place + 1!r} holds "
                        f"{cell!r}; {_ADVICE[effect]}"
                    )


_ADVICE = {
    "lat": "if that is the side of the equator, name the column 'NS', and otherwise remove it",
    "lon": "if that is the side of Greenwich, name the column 'EW', and otherwise remove it",
    "zone": f"if that is the times' zone, name the column 'utc_offset'; otherwise {NAME_THE_ZONE}",
    **dict.fromkeys(
        ("am", "pm"), "if that is part of the time, name the column 'ampm', and otherwise remove it"
    ),
}


def _others(header: Header) -> list[tuple[int, str]]:
    known = {column.place for column in header.columns}
    return [(n, title.strip()) for n, title in enumerate(header.cells) if n not in known]


def _filled_cells(rows: Sequence[Sequence[str]], place: int) -> set[str]:
    cells = {row[place].strip() for row in rows}
    return {cell for cell in cells if cell.lower() not in BLANK}


def _letters(title: str) -> str:
    return re.sub("[^a-z%°]", "", title[:60].lower())


def _is_of(role: str, cell: str) -> bool:
    if role == "am_pm":
        return dates.half_of_day(cell) is not None
    if role == "zone":
        return _is_zone(cell)
    if role == "offset":
        return _is_zone(cell) or _may_be_an_offset(cell)
    return cell.lower() in SIDES[role.removesuffix("_side")]


def _is_zone(cell: str) -> bool:
    """Whether the cell names a time zone, and could hardly be anything else."""
    if cell in dates.UNCLEAR_ZONES:
        return True
    try:
        dates.zone(cell)
    except ValueError:
        return False
    return bool(_OFFSET.fullmatch(cell)) or "/" in cell or (cell.isalpha() and cell.isupper())


def _may_be_an_offset(cell: str) -> bool:
    """In hours, minutes or seconds, zones are whole quarters of an hour from UTC."""
    if re.fullmatch(r"[+−-]?(0?\d|1[0-4]):?(00|30|45)(:00)?", cell):
        return True
    try:
        size = abs(float(cell.replace(",", ".").replace("−", "-").removesuffix("h")))
    except ValueError:
        return False
    return any(size <= 14 * hour and size % (hour / 4) == 0 for hour in (1, 60, 3600))
