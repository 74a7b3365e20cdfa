"""NOAA GML's Dobson records: a line about the station, a header, and an observation a line."""

import io
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from obsops.columns import Columns
from obsops.ground.series import Station, StationSeries, identifier
from obsops.readers import text
from obsops.readers.formats import _ground
from obsops.readers.formats._cell import Cell
from transport.exceptions import InputError
from transport.times import date_of

NAME, STORAGE = "noaa-dobson", "text"

_PRODUCT = "DOBSON_TOTAL_OZONE"
_HEADER = re.compile(r'[\s"]*Local_Date\b', re.I)
_KINDS = "direct_sun", "direct_moon", "zenith_blue", "zenith_cloud"


def recognises(head: bytes) -> bool:
    first = text.decode(head).splitlines()[: _ground.HEADER_WITHIN]
    return any(_PRODUCT in line.upper() for line in first) and any(map(_HEADER.match, first))


def read(stream: io.BufferedReader) -> Iterator[Columns]:
    return (each.columns() for each in series(stream))


def series(stream: io.BufferedReader) -> Iterator[StationSeries]:
    lines = enumerate(text.lines(stream), 1)
    station, header = _top(lines)
    at = header.index("UTC_Date")
    # The local date has a Time and a DOY too.
    if [name.lower() for name in header.names[at + 1 : at + 3]] != ["time", "doy"]:
        raise InputError(f"line {header.line}: expected Time and DOY after UTC_Date")
    others = map(header.index, ("Total_Ozone", "INS", "Kind_of_Obs."))
    times, totals, direct, instruments = [], [], [], []
    for date, clock, day, ozone, serial, kind in header.rows(lines, [at, at + 1, at + 2, *others]):
        how = kind.text.lower()
        if how not in _KINDS and any(known.startswith(how) for known in _KINDS):
            kind.refuse("is only the start of a kind such as Direct_Sun")
        if (total := _ground.total(ozone)) > 0:
            times.append(_midnight(date, day) + clock.seconds())
            totals.append(total)
            direct.append(how == "direct_sun")
            instruments.append(identifier(serial.text))
    yield StationSeries(
        station,
        "dobson",
        np.array(times, np.int64),
        np.array(totals, float),
        np.array(direct, bool),
        np.array(instruments, object),
        daily=False,
    )


def _top(lines: _ground.Lines) -> tuple[Station, _ground.Header]:
    station = None
    for number, line in islice(lines, _ground.HEADER_WITHIN):
        if _PRODUCT in line.upper():
            station = _station(number, line)
        elif station and _HEADER.match(line):
            return station, _ground.Header(number, line)
    raise InputError(f"no header under the line that says {_PRODUCT}")


def _station(number: int, line: str) -> Station:
    """From "name, product, id, latitude, longitude"."""
    delimiter = next((mark for mark in ";\t" if mark in line.strip(" \t\n;")), ",")
    fields = [field.strip(' \t"') for field in line.strip(" \t\n;,").split(delimiter)]
    if len(fields) != 5 or _PRODUCT not in fields[1].upper():
        raise InputError(f"line {number}: expected a name, {_PRODUCT}, id, latitude and longitude")
    name, _, code, lat, lon = fields
    return _ground.station(
        Cell(number, "the station's id", code),
        Cell(number, "the station's name", name),
        Cell(number, "the latitude", lat.replace(",", ".")).within(-90, 90),
        Cell(number, "the longitude", lon.replace(",", ".")).within(-180, 360),
    )


def _midnight(date: Cell, day_of_year: Cell) -> int:
    time = date.midnight()
    if day_of_year.number() != date_of(time).timetuple().tm_yday:
        day_of_year.refuse(f"is not that of {date.text}")
    return time
