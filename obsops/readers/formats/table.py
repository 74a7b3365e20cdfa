"""Columns in a CSV table: `time`, `lat`, `lon`, `total_ozone`, and any of the other SCALARS."""

import csv
import io
import re
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NoReturn

import numpy as np
import pandas as pd

from obsops.columns import Columns
from obsops.readers import text
from obsops.scenes import SCALARS
from transport.errors import InputError

NAME, STORAGE = "csv", "text"

_REQUIRED = SCALARS[:4]
_RANGES = {
    "lat": (-90, 90),
    "lon": (-180, 360),
    "total_ozone": (0, 1e30),
    "error": (0, 1e4),
    "sza": (0, 180),
    "vza": (-90, 90),
    "pixel": (0, 1e6),
    "cloud_fraction": (0, 1),
}
_BLANK = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
_FILL = -999  # and anything below
_ROWS_AT_ONCE = 50_000


def recognises(head: bytes) -> bool:
    return _header(iter(text.decode(head).splitlines())) is not None


def read(stream: io.BufferedReader) -> Iterator[Columns]:
    """The rows that have a value of total ozone."""
    lines = text.lines(stream)
    header = _header(lines)
    if header is None:
        raise InputError("no header line")
    above, delimiter, names = header
    if missing := [name for name in _REQUIRED if name not in names]:
        raise InputError(f"the header has no column {' or '.join(missing)}")
    if twice := [name for name in SCALARS if names.count(name) > 1]:
        raise InputError(f"the header has the column {twice[0]} twice")

    if names[-1] in _RANGES:
        lines = _watching_the_end(lines, delimiter, above)
    rows = _rows(lines, delimiter, len(names), above)
    yield Columns.of([])  # a table without rows is a day without data
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        *cells, numbers = zip(*chunk, strict=True)
        by_name = dict(zip(names, cells, strict=True))
        yield _parse({k: _Cells(k, by_name[k], numbers) for k in SCALARS if k in names}, delimiter)


def _header(lines: Iterator[str]) -> tuple[int, str, list[str]] | None:
    """The line number, delimiter and names of the first line that names two required columns."""
    for number, line in enumerate(islice(lines, 50), 1):
        for delimiter in ",;\t":
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            except csv.Error:
                return None
            names = [re.sub(r"[\s-]+", "_", cell.strip().lower()) for cell in cells]
            names = ["error" if name == "total_ozone_error" else name for name in names]
            if len(set(names) & set(_REQUIRED)) >= 2 and not line.startswith("#"):
                return number, delimiter, names
    return None


def _watching_the_end(lines: Iterator[str], delimiter: str, above: int) -> Iterator[str]:
    """`lines`, refusing a last one that lacks its line end and stops in the middle of a number.

    Hand-written files often lack the line end, so the number must also lack the decimals that
    the ten before it have.
    """
    recent: deque[str] = deque(maxlen=11)
    number = above
    for line in lines:
        number += 1
        recent.append(line)
        yield line
    if len(recent) > 2 and not recent[-1].endswith("\n"):
        *others, last = (line.rsplit(delimiter, 1)[-1].replace(",", ".") for line in recent)
        if "." not in last and all("." in other for other in others):
            raise InputError(
                f"line {number}: seems cut off at {last!r}; if it is whole, add a line break"
            )


def _rows(lines: Iterator[str], delimiter: str, width: int, above: int) -> Iterator[list]:
    """The cells of each row that is not empty, followed by its line number."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            if not "".join(row).strip():
                continue
            if len(row) < width or (len(row) > width and "".join(row[width:]).strip()):
                cause = "cut off: " if len(row) < width else ""
                raise csv.Error(f"{cause}{len(row)} fields where the header has {width}")
            yield [*row[:width], above + reader.line_num]
    except csv.Error as error:
        raise InputError(f"line {above + reader.line_num}: {error}") from None


class _Cells:
    """The text of one column, and the lines it came from."""

    def __init__(self, name: str, cells: Sequence[str], lines: Sequence[int]) -> None:
        self.name, self.cells, self.lines = name, cells, lines

    def refuse(self, row: int, cause: str) -> NoReturn:
        raise InputError(f"line {self.lines[row]}: {self.name} {self.cells[row][:40]!r} {cause}")

    def require(self, good: np.ndarray, cause: str) -> None:
        if not good.all():
            self.refuse(int(np.argmin(good)), cause)

    def numbers(self, decimal_comma: bool) -> np.ndarray:
        try:
            return np.array(self.cells, np.float64)
        except ValueError:
            return np.array([self._number(row, decimal_comma) for row in range(len(self.cells))])

    def _number(self, row: int, decimal_comma: bool) -> float:
        cell = self.cells[row].strip().lower()
        try:
            plain = cell.replace(",", ".") if decimal_comma else cell
            return np.nan if cell in _BLANK else float(plain)
        except ValueError:
            self.refuse(row, "is not a number")

    def seconds(self, needed: np.ndarray) -> np.ndarray:
        cells = [cell.strip().replace("23:59:60", "23:59:59") for cell in self.cells]  # leap second
        times = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
        whole = np.array([len(cell) >= 8 for cell in cells])  # pandas also takes "2005" and "now"
        good = whole & (times.year >= 1900) & (times.year < 2200)
        self.require(good | ~needed, "is not an ISO time such as 2005-01-23T13:45:00")
        return times.tz_localize(None).to_numpy().astype("datetime64[s]").astype(np.int64)


def _parse(columns: dict[str, _Cells], delimiter: str) -> Columns:
    values = {k: cells.numbers(delimiter != ",") for k, cells in columns.items() if k != "time"}
    present = values["total_ozone"] > 0
    for name, numbers in values.items():
        low, high = _RANGES[name]
        good = (numbers >= low) & (numbers <= high)
        if name not in _REQUIRED:
            numbers[numbers <= (0 if name == "error" else _FILL)] = np.nan
            good |= np.isnan(numbers)
        columns[name].require(good | ~present, f"is not between {low:g} and {high:g}")
    known = {name: numbers[present] for name, numbers in values.items()}
    lon = np.where(known["lon"] >= 180, known["lon"] - 360, known["lon"]).astype(np.float32)
    known["lon"] = np.where(lon == 180, -lon, lon)  # rounding may have reached 180 again
    return Columns.of(columns["time"].seconds(present)[present], **known)
