"""Finding a table's header, and which column holds what."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

from obsops.readers.csv import units as units
from obsops.readers.csv.cells import BLANK
from obsops.scenes import SCALARS
from transport.exceptions import InputError

MAX_LINES = 50  # the header is among the first
REQUIRED = SCALARS[:4]
TIME_PARTS = "time", "date", "year", "month", "day", "day_of_year", "hour", "minute", "second"

_OZONE = (
    "totalozone totalo3 ozone o3 ozon toz to3 tco tco3 toc columnozone columno3 ozonecolumn "
    "o3column totalozonecolumn totalcolumnozone totalcolumno3 totalo3column ozonetotalcolumn "
    "ozonetotal o3total columnamounto3 ozonetotalverticalcolumn o3columnnumberdensity"
)
_ERROR = "error err uncertainty unc sigma precision"
_SPREAD = "std stddev stdev sd standarddeviation"


def _joined(first: str, second: str) -> str:
    return " ".join(a + b for a in ("", *first.split()) for b in second.split())


# In lower case, without what separates their words.
_SYNONYMS = {
    "time": _joined("obs observation measurement", "time datetime timestamp")
    + " dateandtime timeofday utc ut gmt",
    "date": _joined("obs observation measurement", "date") + " datum",
    "year": "year yr yyyy",
    "month": "month mon",
    "day": "day dayofmonth",
    "day_of_year": "dayofyear doy",
    "hour": "hour hours hr hh",
    "minute": "minute minutes min",
    "second": "second seconds sec ss",
    "zone": "timezone tz utcoffset utoffset gmtoffset tzoffset timezoneoffset zoneoffset "
    "offsetfromutc offsetfromgmt hoursfromutc hoursfromgmt",
    "lat": "lat latitude",
    "lon": "lon long lng longitude",
    "total_ozone": _OZONE,
    "error": _joined(f"{_OZONE} obs observation standard std", _ERROR)
    + " errorozone erroro3 sigmao3",
    "spread": " ".join(f"{a}{b} {b}{a}" for a in _OZONE.split() for b in _SPREAD.split()),
    "bare_spread": _SPREAD,
    "relative_error": "relativeerror relerror relerr errorrel errorrelative relativeuncertainty",
    "sza": "sza solarzenith solarzenithangle sunzenith sunzenithangle solzen solzenang "
    "solzenangle solarzen solarzenang solarzenithang sunzen",
    "vza": "vza viewingzenith viewingzenithangle viewzenith viewzenithangle sensorzenithangle "
    "satellitezenithangle satellitezenith sensorzenith satzen satzenang viewzen viewzenang",
    "pixel": "pixel pixelnumber groundpixel scanposition crosstrackposition",
    "cloud_fraction": "cloudfraction cloudfrac cldfrac cloudcover cloud effectivecloudfraction",
    "unit": "unit units",
}
_ROLES = {name: role for role, names in _SYNONYMS.items() for name in names.split()}
# Without these, "min" or "day" is something else, or of no use.
_COMPANIONS = {
    "month": {"year", "day"},
    "day": {"year", "month"},
    "day_of_year": {"year"},
    "minute": {"hour"},
    "second": {"hour", "minute"},
}
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_ZONE_FIRST = re.compile(r"(utc|ut|gmt|local)[ _-]?(?=date|time|hour)", re.I)
_BEFORE_A_UNIT = re.compile(r"\s*[/,]\s*|[ _]in[ _]", re.I)
_POWERS = re.compile("(?<=10)(?=[⁰¹²³⁴-⁹⁻])")
_DATA = re.compile(
    r"[-+.]?\d(?!e\d+ ?[a-z]|0\^)|(?!.*since|iso).*\d{4}", re.I
)  # not 1e18 molec/cm2
_A_COUNT = re.compile(r"n|(n|num)[ _]?obs|count", re.I)
_A_CLOCK = re.compile(r"time|hour|utc|zeit|heure|hora", re.I)


@dataclass(frozen=True)
class Column:
    place: int
    title: str  # as written
    role: str
    remarks: tuple[str, ...]  # units, time zones and the like


@dataclass(frozen=True)
class Header:
    line: int
    delimiter: str
    cells: list[str]
    columns: list[Column]  # those that have a role

    @property
    def missing(self) -> list[str]:
        roles = {column.role for column in self.columns}
        dated = {"year", "month", "day"} <= roles or {"year", "day_of_year"} <= roles
        roles |= {"time"} if dated or "date" in roles else set()
        return [name for name in REQUIRED if name not in roles]

    def stray_clock(self, row: Sequence[str]) -> str | None:
        """The title of a column without a role that seems to hold the time of day."""
        known = {column.place for column in self.columns}
        for place, (title, cell) in enumerate(zip(self.cells, row, strict=False)):
            if place not in known and (_A_CLOCK.search(title) or re.match(r"\d\d?:\d\d", cell)):
                return title
        return None

    def with_units(self, row: Sequence[str]) -> "Header | None":
        """The header together with the `row` under it, if that is one of units."""
        said = {
            column: text
            for column in self.columns
            if column.place < len(row)
            and (text := _plain(row[column.place]).strip("#()[] ")).lower() not in BLANK
        }
        needed = [text for column, text in said.items() if column.role in (*REQUIRED, *TIME_PARTS)]
        if not needed or any(map(_DATA.match, needed)):
            return None
        columns = [
            replace(column, remarks=(*column.remarks, said[column])) if column in said else column
            for column in self.columns
        ]
        return replace(self, columns=columns)

    def chosen(self) -> dict[str, Column]:
        """The one column of each role."""
        if self.missing:
            raise InputError(
                f"line {self.line}: the header has no column {' or '.join(self.missing)}"
            )
        chosen: dict[str, Column] = {}
        roles = {column.role for column in self.columns}
        useful = (each for each in self.columns if _COMPANIONS.get(each.role, set()) <= roles)
        for column in sorted(self._with_one_error(list(useful)), key=_is_local):
            role = column.role.removeprefix("relative_")
            first = chosen.setdefault(role, column)
            if first is not column and _is_local(first) == _is_local(column):
                raise InputError(
                    f"line {self.line}: the header has {role} twice, as {first.title!r} and "
                    f"{column.title!r}; remove or rename one"
                )
        return chosen

    def _with_one_error(self, columns: list[Column]) -> list[Column]:
        """A standard deviation of the ozone serves as its error, if no column is named so."""
        others = [each for each in columns if not each.role.endswith("spread")]
        if any(each.role.endswith("error") for each in others):
            return others
        after = next(each.place for each in columns if each.role == "total_ozone") + 1
        after += any(_A_COUNT.fullmatch(cell.strip()) for cell in self.cells[after : after + 1])
        # Further from the ozone, a bare "std" may be that of anything.
        spreads = [each for each in columns if each.role == "spread"] or [
            each for each in columns if each.role == "bare_spread" and each.place == after
        ]
        return others + [
            replace(each, role="error")
            for each in spreads
            if all(_is_remark("error", text) for text in each.remarks)
        ]


def find(lines: Sequence[str]) -> Header | None:
    """The first line that names all required columns, or else the one that comes nearest."""
    nearest = None
    for header in _candidates(lines):
        if not header.missing:
            return header
        exact = {cell.strip().lower() for cell in header.cells} & set(REQUIRED)
        is_close = len(header.missing) == 1 or len(exact) >= 2
        if is_close and (nearest is None or len(header.missing) < len(nearest.missing)):
            nearest = header
    return nearest


def _candidates(lines: Sequence[str]) -> Iterator[Header]:
    numbered = [(number, line.strip("\r\n")) for number, line in enumerate(lines[:MAX_LINES], 1)]
    plain = [(n, line) for n, line in numbered if not line.startswith(("#", "%"))]
    for number, line in plain:
        yield from _split(number, line, ",;\t")
    # Prose can look like these two, so they must be complete, and come last.
    top = next((n for n, line in plain if line.strip()), len(numbered) + 1) - 1
    comments = [(n, line[1:]) for n, line in numbered[:top] if line.strip()]
    for some, delimiters in (comments[-1:], ",;\t "), (plain, " "):
        for number, line in some:
            yield from (header for header in _split(number, line, delimiters) if not header.missing)


def _split(number: int, line: str, delimiters: str) -> Iterator[Header]:
    for delimiter in (each for each in delimiters if each in line):
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            continue
        named = ((place, cell, role_of(cell[:200])) for place, cell in enumerate(cells))
        columns = [Column(place, cell.strip(), *what) for place, cell, what in named if what]
        yield Header(number, delimiter, cells, columns)


def _plain(text: str) -> str:
    """Without superscripts, no-break spaces and the like."""
    text = unicodedata.normalize("NFKC", _POWERS.sub("^", text.replace("º", "°")))
    return " ".join(text.replace("−", "-").replace("μ", "u").replace("\ufeff", "").split())


@lru_cache(maxsize=1024)
def role_of(title: str) -> tuple[str, tuple[str, ...]] | None:
    """The role and the remarks of a title such as "Total ozone (DU)" or "time_utc"."""
    title = _plain(title)
    remarks = [text.strip() for text in _BRACKETS.findall(title)]
    name = _BRACKETS.sub(" ", title).strip()
    if prefix := _ZONE_FIRST.match(name):
        remarks.append(prefix[1])
        name = name[prefix.end() :]
    for word in reversed(list(re.finditer(r"[A-Z]?[a-z]+\d*|[A-Z]+\d*(?![a-z])|\d+", name))):
        known = re.sub(r"[\s_./&-]", "", name[: word.end()].lower())
        if (role := _ROLES.get(known)) is None:
            continue
        rest = name[word.end() :]
        if known in ("utc", "ut", "gmt"):
            rest = name
        if stated := _BEFORE_A_UNIT.match(rest):
            rest = rest[stated.end() :]
        rest = rest.strip(" _-.:*")
        # Unless the rest is a unit, this is another column, such as ozone_flag.
        if stated or not rest or _is_remark(role, rest):
            return role, tuple(text for text in (*remarks, rest) if text.lower() not in BLANK)
    return None


def _is_remark(role: str, text: str) -> bool:
    with suppress(ValueError, KeyError):
        if role in TIME_PARTS:
            units.notation_of([text])
        elif role == "zone":
            return units.offset_notation([text]) != units.Notation()
        elif role.endswith("spread"):
            units.unit("error", text)
        elif not units.is_ratio_or_density(text):
            units.unit(role.removeprefix("relative_"), text)
        return not text.isdigit()
    return False


def _is_local(column: Column) -> bool:
    """Local time gives way to a column of the same role that is not."""
    return column.role in TIME_PARTS and any(
        text.lower() in ("local", "lt", "lst") for text in column.remarks
    )
