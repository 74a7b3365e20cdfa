"""OMI's total ozone over a station, as NASA's Aura Validation Data Center lists it.

A line about the station and a description of the columns are followed by a header and a pixel a
line. The place of an observation is its pixel's, not the station's.
"""

import io
import math
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from obsops.columns import Columns
from obsops.readers import text
from obsops.readers.formats import _ground
from obsops.readers.formats._cell import Cell
from transport.exceptions import InputError

NAME, STORAGE = "avdc-overpass", "text"

_HEADER = re.compile(r'[\s"]*Datetime[\s",;]+MJD2000\b', re.I)
_BLANK_IN_A_NAME = re.compile(r"(?:(?<=sec\.)|(?<=Cld\.)|(?<=Surf\.)) (?=\S)", re.I)
_HEADER_WITHIN = 100  # lines
_ROWS_AT_ONCE = 50_000
# The column, its largest value, and ours.
_OPTIONAL = {
    "sza": (180, "sza"),
    "vza": (90, "vza"),
    "ctp": (999, "pixel"),
    "cld._f.": (1, "cloud_fraction"),
}


def recognises(head: bytes) -> bool:
    return any(map(_HEADER.match, text.decode(head).splitlines()[:_HEADER_WITHIN]))


def read(stream: io.BufferedReader) -> Iterator[Columns]:
    lines = enumerate(text.lines(stream), 1)
    number, line = next(((n, line) for n, line in lines if _HEADER.match(line)), (0, ""))
    if not line:
        raise InputError("expected a header that begins with Datetime and MJD2000")
    header = _ground.Header(number, _BLANK_IN_A_NAME.sub("_", line))
    optional = [name for name in _OPTIONAL if header.has(name)]
    names = ["lat", "lon", "total_ozone", *(_OPTIONAL[name][1] for name in optional)]
    rows = header.rows(lines, map(header.index, ("Datetime", "Lat.", "Lon.", "Ozone", *optional)))
    while some := list(islice(rows, _ROWS_AT_ONCE)):
        times, values = [], []
        for moment, lat, lon, ozone, *others in some:
            if (total := _ground.total(ozone)) > 0:
                times.append(moment.moment())
                place = lat.within(-90, 90), lon.within(-180, 360)
                values.append([*place, total, *map(_optional, others)])
        columns = np.reshape(values, (-1, len(names))).T
        yield Columns.of(times, **dict(zip(names, columns, strict=True)))


def _optional(cell: Cell) -> float:
    """Negative numbers are fill values."""
    return cell.within(0, _OPTIONAL[cell.name.lower()][0]) if cell.number() >= 0 else math.nan
