"""KIT's monthly winds over Singapore, as `qbo.dat` or as netCDF, in m/s at the two LEVELS."""

import math
import re
from collections.abc import Iterator

import numpy as np
from netCDF4 import num2date

from obsops.readers.hdf import Hdf
from obsops.units import in_pa
from reanalysis.climate.trends.proxy_tables import Line, Row
from transport.exceptions import InputError

LEVELS = 50, 20  # hPa; about a quarter of a cycle apart
HEADING = re.compile(r"\W*IIIII\W+YYMM", re.I)
_WIDTH = 7  # characters of a level: five for the wind, a blank and the flag


def from_text(lines: list[Line]) -> Iterator[Row]:
    """Station, YYMM, then for each level a wind in 0.1 m/s and a flag, which may be blank."""
    top = next(line for line in lines if HEADING.match(line.text))
    levels = [int(level) for level in re.findall(r"(\d+) ?hPa", top.text, re.I)]
    if lacking := [level for level in LEVELS if level not in levels]:
        raise top.error(f"expected a column for {lacking[0]} hPa")
    rows = [line for line in lines if line.number > top.number and _is_row(line)]
    counts = {len(row.cells) - 2 for row in rows}
    for row in rows:
        if not (date := re.match(r"\W*\d{5}\W+(\d\d)(\d\d)\b", row.text)):
            raise row.error(f"expected a station and YYMM, found {row.text.strip()[:12]!r}")
        winds = _by_column(row.text[date.end() :], len(levels))
        winds = _by_count(row, len(levels), counts) if winds is None else winds
        year = int(date[1]) + (1900 if int(date[1]) >= 53 else 2000)  # it began in 1953
        chosen = [winds[levels.index(level)] / 10 for level in LEVELS]
        yield Row(f"line {row.number}", year, int(date[2]), chosen)


def from_netcdf(file: Hdf) -> Iterator[Row]:
    """The variable u by time and pressure."""
    if "u" not in file or sorted(axes := file.dimensions("u")) != ["pressure", "time"]:
        raise InputError("expected the wind u by time and pressure, as in KIT's netCDF of the QBO")
    if (unit := file.units("u")) not in ("m/s", "m s-1"):
        raise InputError(f"u: expected m/s, found {unit!r}")
    levels = np.round(file.converted("pressure", in_pa) / 100, 2).tolist()
    if lacking := [level for level in LEVELS if level not in levels]:
        raise InputError(f"pressure: expected a level at {lacking[0]} hPa")
    winds = np.moveaxis(file.values("u"), axes.index("time"), 0)
    for dated, wind in zip(_dates(file), winds, strict=True):
        chosen = [wind[levels.index(level)] for level in LEVELS]
        yield Row("u", dated.year, dated.month, chosen)


def _is_row(line: Line) -> bool:
    """Any line below the heading but a remark, or the heading again."""
    return not HEADING.match(line.text) and not re.match(r"\s*(#|[^\W\d]{2})", line.text)


def _by_column(text: str, count: int) -> list[float] | None:
    """The winds in what follows the date, or None if they are not in KIT's fixed columns."""
    text = text[1:].rstrip()
    cells = [text[n * _WIDTH : (n + 1) * _WIDTH].ljust(_WIDTH) for n in range(count)]
    regular = all(re.fullmatch(r"( *-?\d+| +) [\d ]", cell) for cell in cells)
    if not regular or len(text) > count * _WIDTH:
        return None
    return [int(cell[:5]) if cell[:5].strip() else math.nan for cell in cells]


def _by_count(row: Line, count: int, counts: set[int]) -> list[float]:
    """Out of their columns, winds and flags can be told apart only if all or none have flags."""
    numbers = row.numbers()[2:]
    if len(numbers) == 2 * count and all(flag in range(10) for flag in numbers[1::2]):
        return numbers[::2]
    if counts == {count} and not any(number % 1 > 0 for number in numbers):
        return numbers
    raise row.error(
        f"expected {count} whole winds in columns {_WIDTH} characters wide, or each with its flag; "
        f"found {len(numbers)} numbers"
    )


def _dates(file: Hdf) -> np.ndarray:
    """As cftime's objects, which serve every calendar."""
    values, units = file.values("time"), file.units("time")
    if not np.isfinite(values).all():
        raise InputError("time: some values are missing")
    try:
        return np.asarray(
            num2date(values, units, file.attribute("time", "calendar", default="standard"))
        )
    except (ValueError, OverflowError) as error:
        raise InputError(f"time: no dates in the units {units!r} ({error})") from None
