"""The tables of WOUDC's Extended CSV: "#NAME", a header, then rows. "*" begins a comment.

The package woudc-extcsv is not used. It keeps no line numbers for rows, evens out rows of the wrong
length, and never returns from some stray lines that hold a brace.
"""

import io
import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date

from obsops.readers import text
from obsops.readers.csv import dates as dates
from obsops.readers.formats._cell import NUMBER, Cell, refuse_end, split, with_point
from obsops.readers.skipping import date_in_name
from obsops.readers.summaries import is_summary
from transport.exceptions import InputError
from transport.times import DAY, HOUR, date_of, midnight

_START = re.compile(r'^[ \t"]*# *CONTENT[ \t",;]*$', re.I | re.M)
_NAME = re.compile(r"# *\w+")  # unlike a spreadsheet's "#N/A" or "#REF!"
_HEADER = re.compile(r'^[ \t"]*Class[ "]*([,;\t])[ "]*Category', re.I | re.M)
_CATEGORY = re.compile(r'^[ \t"]*\w*[ "]*[,;\t][ "]*(\w+)', re.M)
_FULL_YEAR = re.compile(r"\d{4}")
_FIRST_YEAR = 1924  # of Dobson's measurements
_YEAR = 366 * DAY
_LONGEST_DELAY = 50 * _YEAR  # beyond it, the century of a date is a guess
_MEASUREMENTS = "DAILY", "OBSERVATIONS", "PROFILE"

TOTALS = "totalozone", "totalozoneobs"  # the categories that hold total ozone


@dataclass
class WoudcTable:
    name: str
    line: int
    header: list[str] = field(default_factory=list)  # in lower case
    rows: dict[int, list[str]] = field(default_factory=dict)  # by line; they may stop short
    short_end: bool = False  # the file ends in it, with a short row and without a line break

    def column(self, name: str) -> list[Cell]:
        if (count := self.header.count(name.lower())) != 1:
            cause = "more than one" if count else "no"
            raise InputError(f"line {self.line}: #{self.name} has {cause} column {name}")
        at = self.header.index(name.lower())
        return [Cell(n, name, row[at] if at < len(row) else "") for n, row in self.rows.items()]

    def cell(self, name: str) -> Cell:
        """The value in the first row."""
        if not self.rows:
            raise InputError(f"line {self.line}: #{self.name} has no rows")
        return self.column(name)[0]


def category(head: bytes) -> str | None:
    """The category in lower case; empty if it is missing, and None if this is no Extended CSV."""
    if not (header := _content_header(head)):
        return None
    row = _CATEGORY.search(header.string, header.end())
    return row[1].lower() if row else ""


def _content_header(head: bytes) -> re.Match[str] | None:
    content = text.decode(head).replace("\r", "\n")
    start = _START.search(content)
    return _HEADER.search(content, start.end()) if start else None


class File:
    """The tables of a file, in order. A name may come more than once."""

    def __init__(self, stream: io.BufferedReader, name: str) -> None:
        """Nothing is read before `read` is called."""
        header = _content_header(stream.peek())
        self._delimiter = header[1] if header else ","
        self._lines, self._named_day = enumerate(text.lines(stream), 1), date_in_name(name)
        self.tables: list[WoudcTable] = []
        self._read_dates: list[tuple[dict[str, int], bool]] | None = None

    def read(self, until: str | None = None) -> None:
        """Go on to the end, or to the name of a table."""
        width, self._read_dates = 0, None
        for number, line in self._lines:
            if line.lstrip(' \t"').startswith("*"):
                continue
            cells = _cells(number, line, self._delimiter)
            if not any(cells):
                continue
            if _NAME.fullmatch(cells[0]):
                self.tables.append(WoudcTable(cells[0][1:].strip().upper(), number))
                if self.tables[-1].name == until:
                    return
            elif self.tables:
                table = self.tables[-1]
                if not table.header:
                    if NUMBER.fullmatch(cells[0]):
                        raise InputError(f"line {number}: damaged: #{table.name} has no header")
                    table.header = [cell.lower() for cell in cells]
                elif not (table.name in _MEASUREMENTS and is_summary(cells)):
                    table.rows[number] = cells
                    table.short_end = len(cells) < width and not line.endswith("\n")
            width = len(cells)

    def all(self, name: str) -> list[WoudcTable]:
        return [table for table in self.tables if table.name == name]

    def first(self, name: str) -> WoudcTable:
        """The first table of this name. Only the tables asked for have to be well formed."""
        if not (found := self.all(name)):
            raise InputError(f"expected a table #{name}, but found none")
        if found[0].short_end:
            refuse_end(max(found[0].rows), "the last row has fewer fields than the one above")
        width = len(found[0].header)
        for number, row in found[0].rows.items():
            if any(row[width:]):
                raise InputError(f"line {number}: {len(row)} fields where #{name} has {width}")
        return found[0]

    def category(self) -> Cell:
        return self.first("CONTENT").cell("Category")

    def place(self) -> tuple[float, float]:
        """Latitude and longitude."""
        table = self.first("LOCATION")
        return table.cell("Latitude").within(-90, 90), table.cell("Longitude").within(-180, 360)

    def midnight(self, cell: Cell) -> int:
        """The time at which a date begins, also as a spreadsheet has rewritten it."""
        try:
            days = dates.readings(cell.text)
        except ValueError:
            cell.refuse("is not a date such as 2005-01-23")
        if _FULL_YEAR.search(cell.text):
            candidates = set(days.values())
            if len(candidates) > 1:
                candidates = {days[order] for order in self._possible_orders() if order in days}
            doubt = "could be day first or month first, and the file's other dates do not settle"
        else:
            candidates = self._with_century(days)
            doubt = "has a year of two digits, and the file's name and other dates do not settle"
        if len(candidates) != 1:
            cell.refuse(f"{doubt} which day it is; write it year first, as in 2005-01-23")
        return candidates.pop()

    def _with_century(self, days: dict[str, int]) -> set[int]:
        """What a date with a year of two digits may be, given its reading in each order."""
        candidates = set()
        for order in days.keys() & {dates.ANY_ORDER, *self._possible_orders()}:
            day = date_of(days[order])
            for year in (century + day.year % 100 for century in (1900, 2000)):
                if year >= _FIRST_YEAR:
                    candidates.add(midnight(date(year, day.month, day.day)))
        if (named := self._named_day) is not None:
            # The name has the day of a flight, or the first of a month.
            last = named + (DAY if self.all("PROFILE") else 31 * DAY)
            if near := {day for day in candidates if named - DAY <= day <= last}:
                return near
        # A file is written after its measurements, though some keep the date of their first.
        written = max((max(own.values()) for own, full in self._dates() if full), default=None)
        if written is None:
            return set()
        return {day for day in candidates if -_YEAR <= written - day <= _LONGEST_DELAY}

    def _dates(self) -> list[tuple[dict[str, int], bool]]:
        """The readings of each date in the file, and whether its year has four digits."""
        if self._read_dates is None:
            self._read_dates = []
            for table in (table for table in self.tables if table.header.count("date") == 1):
                for cell in table.column("Date"):
                    with suppress(ValueError):
                        full = bool(_FULL_YEAR.search(cell.text))
                        self._read_dates.append((dates.readings(cell.text), full))
        return self._read_dates

    def _possible_orders(self) -> set[str]:
        """The orders of year, month and day in which all dates of the file make sense."""
        ordered = (days for days, _ in self._dates() if dates.ANY_ORDER not in days)
        return {*dates.ORDERS, dates.YEAR_FIRST}.intersection(*ordered)

    def utc_offset(self) -> int:
        """The seconds by which the file's dates and times are ahead of UTC."""
        cell = self.first("TIMESTAMP").cell("UTCOffset")
        if NUMBER.fullmatch(cell.text):
            # Zones are whole quarters of an hour apart, so 5.30 and 0530 are not in hours.
            if abs(hours := cell.number()) > 14 or hours % 0.25 or re.search(r"\d{3}", cell.text):
                cell.refuse("is neither hours, such as -3 or 5.5, nor a time such as +05:30:00")
            return round(hours * HOUR)
        size = cell._replace(text=cell.text.removeprefix("+").removeprefix("-")).seconds()
        return -size if "-" in cell.text else size


def _cells(number: int, line: str, delimiter: str) -> list[str]:
    cells = split(number, line, delimiter)
    # Spreadsheets that separate with semicolons write decimal commas.
    return cells if delimiter == "," else [with_point(cell) for cell in cells]
