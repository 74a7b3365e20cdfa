"""Pandora spectrometers' total ozone: the Pandonia Global Network's level 2, and its forerunner.

Lines about the instrument are followed by one "Column N: ..." for each column, and then by a
measurement a line. The columns' order differs between versions, so their descriptions are read.
"""

import io
import math
import re
from collections.abc import Iterator
from itertools import chain

import numpy as np

from obsops import units
from obsops.columns import Columns
from obsops.ground.series import Station, StationSeries, identifier
from obsops.readers import text
from obsops.readers.formats import _ground
from obsops.readers.formats._cell import Cell, with_point
from transport.exceptions import InputError

NAME, STORAGE = "pandora", "text"

_FIRST_COLUMN = re.compile(r'^[ \t"]*Column 1: *UT date and time', re.I | re.M)
_COLUMN = re.compile(r"Column (\d{1,4}): *(.*)", re.I | re.A)
_AMOUNT = r"ozone (total )?vertical column amount"
_UNITS = {"dobson units": 1.0, "moles per square meter": units.factor("mol m-2", "column")[1]}
# Of each quantity's descriptions, the first that a file has is used.
_ERRORS = [rf"{kind}uncertainty of {_AMOUNT}" for kind in ("total ", "", "independent ")]
_GOOD = {
    "L2 data quality flag for ozone": (0, 10),  # high quality, assured or not yet
    "fitting result index": (0, 1, 2),
}
_DEGREES = r"(?: \[deg\]:|:| )\s*([^\s°;\"]+?)(?:[^\w.,+-]|,?$|,[ ,])"


def recognises(head: bytes) -> bool:
    return _FIRST_COLUMN.search(text.decode(head).replace("\r", "\n")) is not None


def read(stream: io.BufferedReader) -> Iterator[Columns]:
    return (each.columns() for each in series(stream))


def series(stream: io.BufferedReader) -> Iterator[StationSeries]:
    title, described, lines = _top(enumerate(text.lines(stream), 1))
    station, serial = _station(title)
    ozone = _find(described, _AMOUNT)
    if ozone is None:
        raise InputError("a Pandora file without a column 'Ozone total vertical column amount'")
    error = next((at for words in _ERRORS if (at := _find(described, words))), ozone)
    flags = {at: good for words, good in _GOOD.items() if (at := _find(described, words))}
    ozone_unit, error_unit = _in_du(described[ozone]), _in_du(described[error])

    header = _ground.Header(described[-1].line, " ".join(["column"] * len(described)))
    header.names = [cell.name for cell in described]
    times, totals, errors = [], [], []
    for moment, amount, spread, *marks in header.rows(lines, [0, ozone, error, *flags]):
        time, total = moment.moment(), amount.number() * ozone_unit
        passes = [mark.number() in good for mark, good in zip(marks, flags.values(), strict=True)]
        if 0 < total < 999 and all(passes):
            times.append(time)
            totals.append(total)
            stated = spread.number() * error_unit
            errors.append(stated if error != ozone and 0 < stated < 1e4 else math.nan)
    yield StationSeries(
        station,
        "other",
        np.array(times, np.int64),
        np.array(totals, float),
        np.ones(len(times), bool),
        np.full(len(times), serial, object),
        daily=False,
        error=np.array(errors, float),
    )


def _top(lines: _ground.Lines) -> tuple[list[Cell], list[Cell], _ground.Lines]:
    """The lines about the instrument, the columns' descriptions, and the lines after those."""
    title: list[Cell] = []
    described: list[Cell] = []
    for number, line in lines:
        plain = " ".join(line.split()).strip('"')
        if found := _COLUMN.match(plain):
            if int(found[1]) != len(described) + 1:
                raise InputError(
                    f"line {number}: expected column {len(described) + 1}, but found {found[1]}"
                )
            described.append(Cell(number, f"column {found[1]}", found[2]))
        elif not described:
            title.append(Cell(number, "", plain))
        elif plain.strip("-"):
            return title, described, chain([(number, line)], lines)
    if not described:
        raise InputError("expected lines such as 'Column 1: UT date and time'")
    return title, described, lines


def _station(title: list[Cell]) -> tuple[Station, str]:
    """The station, and the instrument's number."""

    def stated(name: str, *patterns: str) -> Cell | None:
        for pattern in patterns:
            for line in title:
                if found := re.search(pattern, line.text, re.I):
                    return Cell(line.line, name, with_point(found[1].strip()))
        return None

    lat = stated("the latitude", rf"^location latitude{_DEGREES}", rf", lat{_DEGREES}")
    lon = stated("the longitude", rf"^location longitude{_DEGREES}", rf", long?{_DEGREES}")
    if not (lat and lon):
        raise InputError(
            "expected 'Location latitude [deg]:' and 'Location longitude [deg]:' above the columns"
        )
    for cell in lat, lon:
        if stated("", rf"{re.escape(cell.text)}\W*([SW])\b"):
            cell.refuse("is followed by a hemisphere; give degrees north or east, with a sign")
    number = stated("", r"^instrument number: *(\d+)", r"pandora *#?(\d+)")
    serial = identifier(number.text) if number else ""
    name = stated(
        "the station's name",
        r"^short location name:(.+)",
        r"^file name: *pandora\d+s\d_([^_]+)_",
        r"^at ([^,]+),",
    ) or Cell(lat.line, "the station's name", f"Pandora {serial}".strip())
    return _ground.station(name, name, lat.within(-90, 90), lon.within(-180, 360)), serial


def _find(described: list[Cell], words: str) -> int | None:
    """The place of the one column whose description begins with the `words`."""
    found = [at for at, cell in enumerate(described) if re.match(words, cell.text, re.I)]
    if len(found) > 1:
        described[found[1]].refuse(f"repeats {described[found[0]].name}")
    return found[0] if found else None


def _in_du(description: Cell) -> float:
    unit = re.search(r"\[(.*?)\]", description.text)
    if not unit or unit[1].lower() not in _UNITS:
        description.refuse("is in neither [Dobson Units] nor [moles per square meter]")
    return _UNITS[unit[1].lower()]
