"""What the formats of stations' records share."""

import math
from collections.abc import Iterable, Iterator

from obsops.ground.series import Station, identifier
from obsops.readers.formats._cell import Cell, refuse_end, split, with_point
from obsops.readers.summaries import is_summary
from transport.exceptions import InputError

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

    def has(self, name: str) -> bool:
        return name.lower() in map(str.lower, self.names)

    def index(self, name: str) -> int:
        found = [at for at, own in enumerate(self.names) if own.lower() == name.lower()]
        if len(found) != 1:
            cause = "more than one" if found else "no"
            raise InputError(f"line {self.line}: the header has {cause} column {name}")
        return found[0]

    def rows(self, lines: Lines, columns: Iterable[int]) -> Iterator[list[Cell]]:
        """The cells of some `columns` in each line that is not blank, a header or a summary."""
        width, found, decimals = len(self.names), False, 0
        wanted = [(at, self.names[at]) for at in columns]
        last_is_wanted = any(at == width - 1 for at, _ in wanted)
        for number, line in lines:
            fields = self._fields(number, line.rstrip("\x1a"))  # Ctrl-Z ends some files from DOS
            if not any(fields) or fields[:width] == self.names:
                continue
            # A station may have such a name too, but then its row is mostly filled.
            if is_summary(fields) and (len(fields) < width or 2 * sum(map(bool, fields)) <= width):
                continue
            if len(fields) < width or any(fields[width:]):
                raise InputError(
                    f"line {number}: expected {width} fields, one for each column, "
                    f"but found {len(fields)}"
                )
            if last_is_wanted:
                own = len(with_point(fields[width - 1]).partition(".")[2])
                if own < decimals and not line.endswith("\n"):
                    refuse_end(number, f"{fields[width - 1]!r} is shorter than the numbers above")
                decimals = own or decimals
            found = True
            yield [Cell(number, name, with_point(fields[at])) for at, name in wanted]
        if not found:
            raise InputError(f"line {self.line}: expected rows under the header, but found none")

    def _fields(self, number: int, line: str) -> list[str]:
        if self._delimiter is None:
            return [field.strip('"') for field in line.split()]
        return split(number, line, self._delimiter)
