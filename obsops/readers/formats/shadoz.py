"""Ozonesondes in SHADOZ's versions 5 and 6.

The first line counts the header's lines. They hold "key : value", then the columns' names and
their units.
"""

import io
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from obsops.profiles import Profiles
from obsops.readers import text
from obsops.readers.formats._cell import NUMBER, Cell
from obsops.readers.formats._sonde import Ascent, in_pa, require_whole
from obsops.readers.skipping import FileFilter
from obsops.readers.summaries import is_summary
from transport.exceptions import InputError

NAME, STORAGE, OPTIONS = "shadoz", "text", ("wanted",)

_START = re.compile(r"\s*\d{1,3}[ \t]*[\r\n]\s*[^\r\n]*SHADOZ[^\r\n]*:", re.I | re.A)
_COLUMN = re.compile(r"(?:(?:[WTI]|GPS) )?\S+")  # version 5 has names such as "W Dir"


def recognises(head: bytes) -> bool:
    return _START.match(text.decode(head)) is not None


def read(stream: io.BufferedReader, wanted: FileFilter) -> Iterator[Profiles]:
    lines = enumerate(text.lines(stream), 1)
    number, line = next((n, line) for n, line in lines if line.strip())
    size = int(Cell(number, "the header's length", line.strip()).within(4, 999))
    header = list(islice(lines, size - 1))
    if len(header) < size - 1:
        raise InputError(f"expected a header of {size} lines, but the file has {len(header) + 1}")
    *pairs, (names_line, names), (number, units) = header
    facts = [Cell(n, *map(str.strip, line.split(":", 1))) for n, line in pairs if ":" in line]

    def fact(key: str) -> Cell:
        for cell in facts:
            if " ".join(cell.name.lower().split()).startswith(key.lower()):
                return cell
        raise InputError(f"the header has no line {key!r}")

    time = fact("Launch Date").midnight() + fact("Launch Time (UT").seconds()
    if wanted.excludes(time, time):
        return
    if not re.match(r"0?[56]\b", (version := fact("SHADOZ Version")).text):
        version.refuse("cannot be read: only 5 and 6 can")
    lat, lon = fact("Latitude").within(-90, 90), fact("Longitude").within(-180, 360)
    missing = fact("Missing or bad values").number()

    width = len(units.split())
    columns = _COLUMN.findall(names)[:width]
    places = [_place(names_line, columns, name) for name in ("Press", "O3")]
    scales = [in_pa(Cell(number, f"the unit of {columns[k]}", units.split()[k])) for k in places]
    samples, previous = {}, ""
    for number, line in lines:
        if (cells := line.split()) and not is_summary(cells):
            if len(cells) != width:
                raise InputError(f"line {number}: expected {width} values, but found {len(cells)}")
            require_whole(number, line, previous)
            samples[number] = [Cell(number, columns[k], cells[k]).number() for k in places]
            previous = line
    values = np.reshape(list(samples.values()), (-1, 2))
    ascent = Ascent(list(samples), *np.where(values == missing, np.nan, values * scales).T)

    # Nothing counts the rows, so only the stated top shows a cut between two of them.
    for cell in facts:
        is_top = re.match(r"(highest level|burst pressure).*\(hPa\)", cell.name, re.I)
        if is_top and NUMBER.fullmatch(cell.text) and 0 < cell.number() < ascent.burst / 110:
            raise InputError(
                f"line {number}: the samples end at {ascent.burst / 100:g} hPa, but "
                f"the header says that the flight reached {cell.text} hPa"
            )
    yield ascent.profile(time, lat, lon)


def _place(line: int, columns: list[str], start: str) -> int:
    """The first column whose name begins with `start`."""
    for place, name in enumerate(columns):
        if name.lower().startswith(start.lower()):
            return place
    raise InputError(f"line {line}: expected the columns' names, with {start} among them")
