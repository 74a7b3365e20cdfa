"""Monthly proxies in their providers' formats. A series is indexed by months since January 1970."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from obsops import catalogue
from obsops.readers import text
from obsops.readers.containers import members, naming
from reanalysis.climate.record import month_name
from transport.errors import InputError

ROLES = "qbo", "enso", "solar", "aerosol"
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_QBO_LEVELS = "50hPa", "20hPa"  # about a quarter of a cycle apart

Lines = list[tuple[int, str]]  # with their numbers; none is blank
Rows = Iterator[tuple[int, float, float, Sequence[float]]]  # line, year, month and values

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Proxy:
    role: str
    name: str  # for messages
    values: pd.DataFrame  # one column; two for the QBO. Months without a value are left out


def read_all(patterns: Sequence[str]) -> dict[str, Proxy]:
    """By role. Of a folder's two indices of ENSO, the SOI is taken, which goes further back."""
    found: dict[str, Proxy] = {}
    proxies = [p for path in catalogue.find("proxies", patterns) for p in _read(path)]
    for proxy in sorted(proxies, key=lambda each: not each.name.startswith("SOI")):
        other = found.setdefault(proxy.role, proxy)
        if other.name.split(" in ")[0] != proxy.name.split(" in ")[0]:
            log.warning("The %s is used, and not the %s.", other.name, proxy.name)
        elif other is not proxy:
            raise InputError(f"proxies: both the {other.name} and the {proxy.name}; give one")
    return found


def _read(path: Path) -> Iterator[Proxy]:
    for member, stream in members(path):
        with naming(member):
            plain = (
                line.replace("\xa0", " ").replace("−", "-").rstrip("\x1a\n ")
                for line in text.lines(stream)
            )
            lines = [(number, line) for number, line in enumerate(plain, 1) if line.strip()]
            words = " ".join(" ".join(line.split()) for _, line in lines[:30] + lines[-8:]).lower()
            if "eesc" in words:
                log.warning("%s is not used: the regression has linear trends instead.", member)
                continue
            kind = next((k for k, (_, sign, _) in _FORMATS.items() if re.search(sign, words)), None)
            if kind is None:
                raise InputError(f"not a proxy in a known format: {', '.join(_FORMATS)}")
            role, _, rows = _FORMATS[kind]
            yield Proxy(role, f"{kind} in {member}", _table(rows(lines)))


def _table(rows: Rows) -> pd.DataFrame:
    table: dict[int, Sequence[float]] = {}
    for number, year, month, values in rows:
        if not (1700 < year < 2200 and year % 1 == 0 and month in range(1, 13)):
            raise InputError(f"line {number}: year {year:g} and month {month:g} are no date")
        if (index := int(12 * (year - 1970) + month - 1)) in table:
            raise InputError(f"line {number}: {month_name(index)} is given twice")
        table[index] = values
    frame = pd.DataFrame.from_dict(table, "index").dropna().sort_index()
    if frame.empty:
        raise InputError("it has no values")
    return frame


def _numbers(lines: Lines, counts: Sequence[int]) -> Iterator[tuple[int, list[float]]]:
    """The lines that begin with a year, each of which has one of the `counts` of numbers."""
    for number, line in lines:
        if re.match(r"\s*\d{4}\b", line):
            try:
                values = [float(word) for word in re.sub(r"(?<=\d)-", " -", line).split()]
            except ValueError:
                values = []
            if len(values) not in counts:
                raise InputError(f"line {number}: cut off or damaged: expected {counts[0]} numbers")
            yield number, values


def _by_year(lines: Lines) -> Rows:
    """NOAA's tables of a year to a line. CPC's holds the index twice: the first one is taken."""
    headings = [n for n, (_, line) in enumerate(lines) if _MONTHS in " ".join(line.lower().split())]
    lines = lines[: headings[1]] if len(headings) > 1 else lines
    lines = [each for each in lines if not re.fullmatch(r"\s*\d{4}\s+\d{4}", each[1])]  # its span
    for number, (year, *values) in _numbers(lines, [13]):
        for month, value in enumerate(values, 1):
            yield number, year, month, [value if abs(value) < 90 else np.nan]


def _solar(lines: Lines) -> Rows:
    """Year, month and the observed flux. NRC's own file adds the adjusted and absolute ones."""
    for number, (year, month, flux, *_) in _numbers(lines, [3, 5]):
        yield number, year, month, [flux if 0 < flux < 900 else np.nan]


def _aerosol(lines: Lines) -> Rows:
    """The middle of the month in years, then the global, northern and southern means."""
    for number, (time, depth, _, _) in _numbers(lines, [4]):
        yield number, time // 1, time % 1 * 12 // 1 + 1, [depth if 0 <= depth < 9 else np.nan]


def _qbo(lines: Lines) -> Rows:
    """Station, YYMM, then for each level a wind in 0.1 m/s and a flag, which may be blank."""
    top = next(n for n, (_, line) in enumerate(lines) if re.match(r"\s*IIIII\s+YYMM", line))
    if not all(level in lines[top][1] for level in _QBO_LEVELS):
        raise InputError(f"line {lines[top][0]}: no {' or no '.join(_QBO_LEVELS)}")
    ends = [lines[top][1].index(level) + 4 for level in _QBO_LEVELS]  # of a wind, before its flag
    for number, line in lines[top + 1 :]:
        date = re.match(r"\s*\d{5} (\d\d)(\d\d) ", line)
        cells = [line[end - 5 : end + 1] for end in ends]
        if not (date and all(re.fullmatch(r" +-?\d+ ?", c) and c[4:5].isdigit() for c in cells)):
            raise InputError(f"line {number}: cut off, or its columns are not under their headings")
        year = int(date[1]) + (1900 if int(date[1]) >= 53 else 2000)  # it began in 1953
        winds = [int(cell) / 10 if abs(int(cell)) < 900 else np.nan for cell in cells]
        yield number, year, int(date[2]), winds


_FORMATS: dict[str, tuple[str, str, Callable[[Lines], Rows]]] = {
    "Singapore wind": ("qbo", "iiiii yymm", _qbo),
    "MEI": ("enso", r"multivariate enso|\bmei\b", _by_year),
    "solar flux": ("solar", r"10\.7 ?cm|obsflux", _solar),
    "aerosol optical depth": ("aerosol", "optical depth.*year/mon global", _aerosol),
    "SOI": ("enso", f"year {_MONTHS}", _by_year),
}
