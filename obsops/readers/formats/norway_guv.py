"""The Norwegian UV network's GUV filter radiometers: a mean around noon for each day."""

import calendar
import io
import re
from collections.abc import Iterator
from datetime import date
from itertools import islice

import numpy as np

from obsops.columns import Columns
from obsops.ground.dates import local_noon
from obsops.ground.series import Station, StationSeries, identifier
from obsops.readers import text
from obsops.readers.formats import _ground
from obsops.readers.formats._cell import Cell
from transport.exceptions import InputError
from transport.times import DAY, midnight

NAME, STORAGE = "norway-guv", "text"

_HEADER = re.compile(r'[\s"%]*Year\W+Daynum\W.*\bGUV_Ozone\b', re.I)
_TITLE = re.compile(r"\snoon\sdaily\smean\b", re.I)
_DEGREES = r"(?<![\w.-])(\d{1,3}(?:[.,]\d{1,9})?)\s?"
_PLACE = re.compile(rf"{_DEGREES}([NS])\W{{1,9}}{_DEGREES}([EW])\b", re.I)


def recognises(head: bytes) -> bool:
    return any(map(_HEADER.match, text.decode(head).splitlines()[: _ground.HEADER_WITHIN]))


def read(stream: io.BufferedReader) -> Iterator[Columns]:
    return (each.columns() for each in series(stream))


def series(stream: io.BufferedReader) -> Iterator[StationSeries]:
    """The radiometer's own values. The satellite's, in the same file, are not read."""
    lines = enumerate(text.lines(stream), 1)
    station, header = _top(lines)
    wanted = map(header.index, ("Year", "Daynum", "GUV_Ozone", "GUV-Serialnumber"))
    dates, totals, instruments = [], [], []
    for year, day, ozone, serial in header.rows(lines, wanted):
        if (total := _ground.total(ozone)) > 0:
            dates.append(_date(year, day))
            totals.append(total)
            instruments.append(identifier(serial.text))
    yield StationSeries(
        station,
        "other",
        local_noon(dates, station.lat, station.lon),
        np.array(totals, float),
        np.zeros(len(dates), bool),  # they measure global irradiance
        np.array(instruments, object),
        daily=True,
    )


def _top(lines: _ground.Lines) -> tuple[Station, _ground.Header]:
    station = None
    for number, line in islice(lines, _ground.HEADER_WITHIN):
        if (title := _TITLE.search(line)) and (place := _PLACE.search(line, title.end())):
            name = Cell(number, "the station's name", line[: title.start()].strip(' \t"%'))
            lat = Cell(number, "the latitude", place[1].replace(",", ".")).within(0, 90)
            lon = Cell(number, "the longitude", place[3].replace(",", ".")).within(0, 360)
            if place[4] in "Ww":
                lon = -lon if lon <= 180 else 360 - lon
            station = _ground.station(name, name, -lat if place[2] in "Ss" else lat, lon)
        elif _HEADER.match(line):
            if not station:
                raise InputError(
                    f"line {number}: no title above the header, such as "
                    "'%Oslo noon daily mean, 59.94 N 10.72 E'"
                )
            # The one name with a blank in it would count as two where blanks separate.
            names = re.sub(r"(?i) (?=TOMS)", "_", line.replace("%", ""))
            return station, _ground.Header(number, names)
    raise InputError("no header line")


def _date(year: Cell, day: Cell) -> int:
    number = _whole(year, 1900, 2199)
    since_new_year = _whole(day, 1, 365 + calendar.isleap(number)) - 1
    return midnight(date(number, 1, 1)) // DAY + since_new_year


def _whole(cell: Cell, low: int, high: int) -> int:
    if not (value := cell.within(low, high)).is_integer():
        cell.refuse("is not a whole number")
    return int(value)
