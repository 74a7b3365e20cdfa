"""The tables of WOUDC's Extended CSV: "#NAME", a header, then rows. "*" begins a comment.

The package woudc-extcsv is not used. It keeps no line numbers for rows, evens out rows of the wrong
length, and never returns from some stray lines that hold a brace.
"""

import io
import re
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

from obsops.readers import text
from obsops.readers.formats import _table_dates as dates
from obsops.readers.formats._cell import NUMBER, Cell, split, with_point
from transport.errors import InputError

_START = re.compile(r'^[ \t"]*# *CONTENT[ \t",;]*$', re.I | re.M)
_NAME = re.compile(r"# *\w+")  # unlike a spreadsheet's "#N/A" or "#REF!"
_HEADER = re.compile(r'^[ \t"]*Class[ "]*([,;\t])[ "]*Category', re.I | re.M)
_CATEGORY = re.compile(r'^[ \t"]*\w*[ "]*[,;\t][ "]*(\w+)', re.M)

TOTALS = "totalozone", "totalozoneobs"  # the categories that hold total ozone


@dataclass
class Table:
    name: str
    line: int
    header: list[str] = field(default_factory=list)  # in lower case
    rows: dict[int, list[str]] = field(default_factory=dict)  # by line; they may stop short

    def column(self, name: str) -> list[Cell]:
        if (count := self.header.count(name.lower())) != 1:
            cause = "more than one" if count else "no"
            raise InputError(f"line {self.line}: #{self.name} has {cause} column {name}")
        at = self.header.index(name.lower())
        return [Cell(n, name, row[at] if at < len(row) else "") for n, row in self.rows.items()]

    def cell(self, name: str) -> Cell:
        """The value in the first row."""
        if not self.rows:
            raise InputError(f"line {self.line}: cut off, or #{self.name} has no rows")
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

    def __init__(self, stream: io.BufferedReader) -> None:
        header = _content_header(stream.peek())
        delimiter = header[1] if header else ","
        self.tables: list[Table] = []
        width = 0
        for number, line in enumerate(text.lines(stream), 1):
            if line.lstrip(' \t"').startswith("*"):
                continue
            cells = _cells(number, line, delimiter)
            if not any(cells):
                continue
            if _NAME.fullmatch(cells[0]):
                self.tables.append(Table(cells[0][1:].strip().upper(), number))
            elif self.tables:
                table = self.tables[-1]
                if not table.header:
                    if NUMBER.fullmatch(cells[0]):
                        raise InputError(f"line {number}: damaged: #{table.name} has no header")
                    table.header = [cell.lower() for cell in cells]
                elif len(cells) < width and not line.endswith("\n"):
                    raise InputError(f"line {number}: cut off after {len(cells)} of {width} fields")
                else:
                    table.rows[number] = cells
            width = len(cells)

    def all(self, name: str) -> list[Table]:
        return [table for table in self.tables if table.name == name]

    def first(self, name: str) -> Table:
        """The first table of this name. Only the tables asked for have to be well formed."""
        if not (found := self.all(name)):
            raise InputError(f"cut off, or there is no table #{name}")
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
        if not re.search(r"\d{4}", cell.text):  # the archive goes back to the 1920s
            cell.refuse("has a year of two digits; write it year first, as in 2005-01-23")
        if len(set(days.values())) == 1:
            return next(iter(days.values()))
        if len(self._orders) != 1:
            cell.refuse(
                "could be day first or month first, and the file's other dates do not settle "
                "which; write it year first, as in 2005-01-23"
            )
        return days[self._orders[0]]

    @cached_property
    def _orders(self) -> list[str]:
        """The orders of day and month in which all dates of the file make sense."""
        orders = list(dates.ORDERS)
        for table in (table for table in self.tables if table.header.count("date") == 1):
            for cell in table.column("Date"):
                with suppress(ValueError):
                    days = dates.readings(cell.text)
                    if not days.keys() & {dates.ANY_ORDER, dates.YEAR_FIRST}:
                        orders = [order for order in orders if order in days]
        return orders

    def utc_offset(self) -> int:
        """The seconds by which the file's dates and times are ahead of UTC."""
        cell = self.first("TIMESTAMP").cell("UTCOffset")
        size = cell._replace(text=cell.text.removeprefix("+").removeprefix("-")).seconds()
        return -size if "-" in cell.text else size


def _cells(number: int, line: str, delimiter: str) -> list[str]:
    cells = split(number, line, delimiter)
    # Spreadsheets that separate with semicolons write decimal commas.
    return cells if delimiter == "," else [with_point(cell) for cell in cells]
