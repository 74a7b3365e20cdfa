"""What the formats of ground-based total ozone share."""

import math
from collections.abc import Iterable, Iterator

from obsops.ground.series import Station, identifier
from obsops.readers.formats._cell import Cell, split, with_point
from transport.errors import InputError

HEADER_WITHIN = 30  # lines; people put titles above it

Lines = Iterator[tuple[int, str]]  # with their numbers


def station(number: Cell, name: Cell, lat: float, lon: float) -> Station:
    if not (number.text or name.text):
        number.refuse("is empty, and so is the station's name")
    east = round(lon - 360, 6) if lon >= 180 else lon
    return Station(identifier(number.text or name.text), name.text or number.text, lat, east)


def total(cell: Cell) -> float:
    """Total ozone in DU, or NaN. Zero, negative numbers and 999 or more stand for "missing"."""
    return value if 0 < (value := cell.number()) < 999 else math.nan


class Header:
    """The names of a table's columns, which blanks, tabs, semicolons or commas separate."""

    def __init__(self, number: int, line: str) -> None:
        self.line = number
        self._delimiter = next((mark for mark in "\t;," if mark in line.strip()), None)
        self.names = self._fields(number, line)
        while self.names and not self.names[-1]:
            self.names.pop()

    def index(self, name: str) -> int:
        found = [at for at, own in enumerate(self.names) if own.lower() == name.lower()]
        if len(found) != 1:
            cause = "more than one" if found else "no"
            raise InputError(f"line {self.line}: the header has {cause} column {name}")
        return found[0]

    def rows(self, lines: Lines, columns: Iterable[int]) -> Iterator[list[Cell]]:
        """The cells of some `columns` in each line that is not blank."""
        width, found = len(self.names), False
        wanted = [(at, self.names[at]) for at in columns]
        for number, line in lines:
            if not any(fields := self._fields(number, line)):
                continue
            if len(fields) < width or any(fields[width:]):
                raise InputError(
                    f"line {number}: cut off or damaged: {len(fields)} fields for {width} columns"
                )
            found = True
            yield [Cell(number, name, with_point(fields[at])) for at, name in wanted]
        if not found:
            raise InputError(f"line {self.line}: cut off, or there are no rows")

    def _fields(self, number: int, line: str) -> list[str]:
        if self._delimiter is None:
            return [field.strip('"') for field in line.split()]
        return split(number, line, self._delimiter)
