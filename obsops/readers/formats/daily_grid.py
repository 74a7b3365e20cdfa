"""NASA's daily ASCII grids of total ozone: TOMS, OMI and OMPS.

Three header lines, then one band of latitude after another from the south. A band is lines of one
blank and up to 25 three-character integers, the last followed by "lat = -89.5". 0 is missing.
"""

import io
import re
from collections.abc import Iterator
from datetime import date

import numpy as np

from obsops.columns import Columns
from obsops.readers import text
from obsops.readers.skipping import FileFilter
from transport.exceptions import InputError
from transport.sun import solar_zenith_angle
from transport.times import DAY, HOUR, midnight

NAME, STORAGE, OPTIONS = "nasa-daily-grid", "text", ("wanted",)

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = re.compile(r"\s*Day:\s*(\d{1,3})\s+([a-z]{3})\s+(\d\d?),\s*(\d{4})", re.I | re.A)
_CROSSING = re.compile(r"LECT:\s*(\d\d?):([0-5]\d)\s*([ap])m", re.I | re.A)
_DEGREES = r"(\d{1,3}(?:\.\d*)?)\s*([NSEW])"
_AXIS = re.compile(rf"(?<!\d)(\d{{1,12}}) bins centered on\s*{_DEGREES}\s+to\s+{_DEGREES}", re.A)
_LABEL = re.compile(r"lat\s*=", re.I)
_PER_LINE = 25
_OVERHANG = 7 * HOUR  # by which daylight at the date line can lie outside the UTC day
_MAX_BINS = {"longitudes": 3600, "latitudes": 1800}

_Lines = Iterator[tuple[int, str]]


def recognises(head: bytes) -> bool:
    return text.decode(head).lstrip()[:4].lower() == "day:"


def product(head: bytes) -> str:
    """The title's words between the date and OZONE, such as "EP/TOMS CORRECTED"."""
    title = _DATE.sub("", text.decode(head).replace("\xa0", " "), 1).upper()
    return " ".join(title.partition("OZONE")[0].split())


def read(stream: io.BufferedReader, wanted: FileFilter) -> Iterator[Columns]:
    """A table for each day; a file may hold several, one after another."""
    for at_greenwich, lat, lon, ozone in maps(stream, wanted):
        # The satellite passes at the same local time everywhere, so earlier in UTC to the east.
        time = np.round(at_greenwich - lon / 15 * HOUR)
        sza = solar_zenith_angle(time, lat[:, None], lon)
        j, i = np.nonzero(ozone)
        yield Columns.of(time[i], lat=lat[j], lon=lon[i], total_ozone=ozone[j, i], sza=sza[j, i])


def maps(
    stream: io.BufferedReader, wanted: FileFilter | None = None
) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
    """For each day: the time at longitude 0, the axes, and DU (lat, lon) with 0 for missing."""
    # No-break spaces come with text from a web page, and Ctrl-Z ends some files from DOS.
    plain = (line.replace("\xa0", " ").rstrip().rstrip("\x1a") for line in text.lines(stream))
    lines = ((number, line) for number, line in enumerate(plain, 1) if line)
    skipping = False
    for number, title in lines:
        if skipping and "day:" not in title.lower():
            continue
        start = _date(number, title)
        span = start - _OVERHANG, start + DAY + _OVERHANG
        if skipping := wanted is not None and wanted.excludes(*span):
            continue
        at_greenwich = _crossing_time(number, title, start)
        lon = _axis(lines, "longitudes", 360)
        lon -= 360 * (lon >= 180)
        lat = _axis(lines, "latitudes", 180)
        yield at_greenwich, lat, lon, _values(lines, lat, len(lon))


def _date(number: int, title: str) -> int:
    """When the title's day begins."""
    dated = _DATE.match(title)
    try:
        if not dated:
            raise ValueError
        day = date(int(dated[4]), _MONTHS.index(dated[2].lower()) + 1, int(dated[3]))
    except ValueError:
        raise InputError(f"line {number}: no date in {title.strip()[:40]!r}") from None
    if day.timetuple().tm_yday != int(dated[1]):
        raise InputError(f"line {number}: {day} is not day {dated[1]} of its year")
    return midnight(day)


def _crossing_time(number: int, title: str, start: int) -> int:
    """When the satellite crosses the sunlit side of the equator at longitude 0."""
    crossing = _CROSSING.search(title)
    if not re.search(r"\bOZONE\b", title, re.I) or "TROP" in title.upper():
        raise InputError(f"line {number}: a daily grid, not of total ozone: {title.strip()[:80]!r}")
    if not crossing or int(crossing[1]) > 12:
        raise InputError(f"line {number}: no equator-crossing time, such as 'LECT: 01:45 pm'")
    # The title gives the northward crossing. The southward one is twelve hours from it, and these
    # instruments need sunlight, so the sun decides between them and AM or PM says nothing. The
    # crossing with the higher sun at the equator has the higher sun at every latitude.
    morning = start + int(crossing[1]) % 12 * HOUR + int(crossing[2]) * 60
    return min(morning, morning + DAY // 2, key=lambda time: float(solar_zenith_angle(time, 0, 0)))


def _axis(lines: _Lines, name: str, span: int) -> np.ndarray:
    number, line = next(lines, (0, ""))
    if not line:
        raise InputError(f"expected a description of the {name}, but the file ends")
    if line.lstrip().lower().startswith(name) and (found := _AXIS.search(line)):
        first, last = (float(found[n]) * (-1 if found[n + 1] in "SW" else 1) for n in (2, 4))
        if (count := int(found[1])) > _MAX_BINS[name]:
            raise InputError(f"line {number}: {count} {name}, but the limit is {_MAX_BINS[name]}")
        start = 0 if name == "longitudes" and first >= 0 else -span / 2
        if start <= first < last < start + span and count > 1:
            return np.linspace(first, last, count)
    raise InputError(
        f"line {number}: expected a description of the {name}, but found {line.strip()[:80]!r}"
    )


def _values(lines: _Lines, lat: np.ndarray, nlon: int) -> np.ndarray:
    """The integers of all bands, shape (lat, lon)."""
    full, rest = divmod(nlon - 1, _PER_LINE)
    widths = [1 + 3 * _PER_LINE] * full + [1 + 3 * (rest + 1)]
    numbers, fields = [], []
    for band, centre in enumerate(lat):
        for place, width in enumerate(widths):
            number, line = next(lines, (0, ""))
            if not line:
                raise InputError(f"cut off after {band} of the header's {len(lat)} latitude bands")
            values, *label = _LABEL.split(line, 1) if place == full else [line]
            if len(values.rstrip()) != width or values[0] != " ":
                raise InputError(
                    f"line {number}: expected a blank and {width // 3} three-character values, "
                    f"but found {len(values.rstrip())} characters that begin {values[:10]!r}"
                )
            numbers.append(number)
            fields.append(values[1:width])
        if not label or not _is_near(label[0], centre):
            found = line[width:].strip()[:20]
            raise InputError(f"line {number}: expected 'lat = {centre:g}', but found {found!r}")

    codes = np.frombuffer("".join(fields).encode("ascii", "replace"), np.uint8).reshape(-1, 3).T
    blank, digit = codes == ord(" "), (codes >= ord("0")) & (codes <= ord("9"))
    valid = digit[2] & ((digit[1] & (digit[0] | blank[0])) | (blank[1] & blank[0]))
    if not valid.all():
        first = int(np.argmin(valid))
        number = numbers[first // nlon * len(widths) + first % nlon // _PER_LINE]
        field = codes[:, first].tobytes().decode()
        raise InputError(f"line {number}: {field!r} is not a whole number of DU")
    hundreds, tens, units = (codes & 0x0F).astype(np.int16)  # a blank counts as 0
    return (100 * hundreds + 10 * tens + units).reshape(len(lat), nlon)


def _is_near(label: str, latitude: float) -> bool:
    try:
        return abs(float(label) - latitude) < 0.06
    except ValueError:
        return False
