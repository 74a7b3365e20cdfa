"""NOAA GML's ozonesondes as means over 100 m, in files named .l100.

Lines of "key : value" are followed by the columns' names, their units, and a level a line.
"""

import io
import re
from collections.abc import Iterator

import numpy as np

from obsops.profiles import Profiles
from obsops.readers import text
from obsops.readers.formats import _ground
from obsops.readers.formats._cell import Cell, with_point
from obsops.readers.formats._sonde import Ascent
from obsops.readers.skipping import FileFilter
from transport.exceptions import InputError

NAME, STORAGE, OPTIONS = "gml-sonde", "text", ("wanted",)

_NAMES = re.compile(r'[\s"]*Level[\s",;]+Press[\s",;]+Alt\b', re.I)
_NAMES_WITHIN = 100  # lines
_NO_PRESSURE, _NO_OZONE = 9999.0, 99.0  # the files have 9999.9 hPa and 99.90 mPa


def recognises(head: bytes) -> bool:
    return any(map(_NAMES.match, text.decode(head).splitlines()[:_NAMES_WITHIN]))


def read(stream: io.BufferedReader, wanted: FileFilter) -> Iterator[Profiles]:
    lines = ((n, line) for n, line in enumerate(text.lines(stream), 1) if line.strip())
    facts = []
    for number, line in lines:
        if _NAMES.match(line):
            break
        key, _, value = (" ".join(part.split()).strip('" ') for part in line.partition(":"))
        facts.append(Cell(number, key, with_point(value)))

    def fact(key: str) -> Cell:
        found = [cell for cell in facts if cell.name.lower() == key.lower()]
        if len(found) != 1:
            raise InputError(f"expected one line '{key}:' in the header, but found {len(found)}")
        return found[0]

    time = fact("Launch Date").midnight() + fact("Launch Time").seconds()
    if wanted.excludes(time, time):
        return
    lat, lon = fact("Latitude").within(-90, 90), fact("Longitude").within(-180, 360)

    # Three columns are named Ozone and some names hold blanks, so the units tell them apart.
    units = _ground.Header(*next(lines, (number + 1, "")))
    rows = list(units.rows(lines, map(units.index, ("hPa", "mPa"))))
    hpa, mpa = np.reshape([[cell.number() for cell in row] for row in rows], (-1, 2)).T
    hpa[hpa >= _NO_PRESSURE], mpa[mpa >= _NO_OZONE] = np.nan, np.nan
    yield Ascent([row[0].line for row in rows], hpa * 100, mpa / 1000).profile(time, lat, lon)
