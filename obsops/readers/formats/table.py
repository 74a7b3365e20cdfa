"""Columns in a CSV table: `time`, `lat`, `lon`, `total_ozone`, and any of the other SCALARS."""

import csv
import io
import pickle
import re
import tempfile
from collections import deque
from collections.abc import Iterator
from itertools import chain, islice
from operator import itemgetter

import numpy as np

from obsops.columns import Columns
from obsops.readers import text
from obsops.readers.formats import _table_header as headers
from obsops.readers.formats import _table_units as units
from obsops.readers.formats._table_cells import BLANK, Cells
from obsops.readers.formats._table_header import REQUIRED, TIME_PARTS, Column, Header
from obsops.readers.formats._table_times import Times, UnsettledOrder
from transport.errors import InputError

NAME, STORAGE = "csv", "text"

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
_PLAUSIBLE = 5, 5000  # DU; a whole table outside this is in another unit
_NINES = [10**n - rest for n in range(3, 10) for rest in (1, 0.1, 0.01, 0.001, 0.0001)]
_FILLS = np.array([*_NINES, 32767, 65535, 1e20])
_SMALL_FILLS = np.array([-1, -9, -9.9, -9.99, -99, -99.9, -99.99, 99, 99.9, 99.99])
_ROWS_AT_ONCE = 50_000
_WOUDC = re.compile(r"\W*Class\W+Category\W+Level", re.I)  # its tables have titles like ours

_Chunk = dict[str, Cells]  # by role


def recognises(head: bytes) -> bool:
    lines = text.decode(head).splitlines()[: headers.MAX_LINES]
    return not any(map(_WOUDC.match, lines)) and headers.find(lines) is not None


def read(stream: io.BufferedReader, date_order: str | None = None) -> Iterator[Columns]:
    """The rows that have a value of total ozone."""
    lines = text.lines(stream)
    top = list(islice(lines, headers.MAX_LINES))
    header = headers.find(top)
    if header is None:
        raise InputError("no header line")
    rows = _rows(_watching_the_end(chain(top[header.line :], lines), header), header)
    first = list(islice(rows, 1))
    stray_clock = header.stray_clock(first[0] if first else header.cells)
    if first and (with_units := header.with_units(first[0][:-1])):
        header, first = with_units, []
    columns = header.chosen()
    scales = {role: _unit(header, columns[role]) for role in _RANGES if role in columns}
    times = _times(header, columns, date_order, stray_clock)

    yield Columns.of([])  # a table without rows is a day without data
    chunks = _chunks(chain(first, rows), columns)
    example, plausible = None, False
    while chunk := next(chunks, None):
        known, present = _values(chunk, scales)
        try:
            seconds = times.seconds(chunk, present)
        except UnsettledOrder as error:
            chunks = _once_settled(chain([chunk], chunks), times, error)
            continue
        if len(ozone := known["total_ozone"]):
            example = ozone[0]
            plausible |= bool(((ozone > _PLAUSIBLE[0]) & (ozone < _PLAUSIBLE[1])).any())
        yield Columns.of(seconds, **known)
    if example is not None and not plausible:
        raise InputError(
            f"line {header.line}: {columns['total_ozone'].title!r} has only values such as "
            f"{example:.4g} DU; give the right unit in the header, as in 'total_ozone (mol/m2)'"
        )


def _unit(header: Header, column: Column) -> units.Unit:
    try:
        found = {units.unit(column.role.removeprefix("relative_"), r) for r in column.remarks}
        if len(found) > 1:
            raise ValueError(f"the units {' and '.join(column.remarks)} differ")
        unit = found.pop() if found else units.Unit()
        if column.role == "relative_error" and not unit.relative:
            raise ValueError("add (%) or (fraction)")
    except ValueError as error:
        raise InputError(f"line {header.line}: column {column.title!r}: {error}") from None
    return unit


def _times(
    header: Header, columns: dict[str, Column], order: str | None, stray_clock: str | None
) -> Times:
    notations = {}
    for role, column in sorted(columns.items(), key=lambda item: item[1].place):
        try:
            if role in TIME_PARTS:
                notations[role] = units.notation_of(column.remarks)
            elif role == "zone":
                notations[role] = units.Notation()
        except ValueError as error:
            raise InputError(f"line {header.line}: column {column.title!r}: {error}") from None
    try:
        return Times(notations, order, stray_clock)
    except ValueError as error:
        raise InputError(f"line {header.line}: the header says that {error}") from None


def _watching_the_end(lines: Iterator[str], header: Header) -> Iterator[str]:
    """`lines`, refusing a last one that lacks its line end and stops in the middle of a value.

    Hand-written files often lack the line end, so a number must also lack the decimals that the
    ten before it have, and a time their length.
    """
    recent: deque[str] = deque(maxlen=11)
    number = header.line
    for line in lines:
        number += 1
        recent.append(line)
        yield line
    column = header.columns[-1]
    if len(recent) > 2 and not recent[-1].endswith("\n") and column.place == len(header.cells) - 1:
        cells = (line.rsplit(header.delimiter, 1)[-1].strip().replace(",", ".") for line in recent)
        *others, last = cells
        if column.role in ("time", "date"):
            cut = len(set(map(len, others))) == 1 and len(last) < len(others[0])
        else:
            cut = column.role in _RANGES and "." not in last and all("." in c for c in others)
        if cut and recent[-1].strip(f"{header.delimiter} `\x1a"):
            raise InputError(
                f"line {number}: seems cut off at {last!r}; if it is whole, add a line break"
            )


def _rows(lines: Iterator[str], header: Header) -> Iterator[list]:
    """The cells of each row that holds something, followed by its line number."""
    titles, above, width = header.cells, header.line, len(header.cells)
    least = max(place for place, title in enumerate(titles, 1) if title.strip())
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            if len(row) != width or not row[0].strip():
                # Ctrl-Z ends some files from DOS, and a code fence some pasted ones.
                if not "".join(row).strip().strip("`\x1a") or _is_comment(row[0]):
                    continue
                if len(row) < least or "".join(row[width:]).strip():
                    cause = "cut off: " if len(row) < width else ""
                    raise csv.Error(f"{cause}{len(row)} fields where the header has {width}")
                row = (row + [""] * width)[:width]
            if row != titles:  # joined files repeat them
                yield [*row, above + reader.line_num]
    except csv.Error as error:
        raise InputError(f"line {above + reader.line_num}: {error}") from None


def _is_comment(cell: str) -> bool:
    return cell == "#" or cell.startswith("# ")  # unlike "#N/A", or a station "#12"


def _chunks(rows: Iterator[list], columns: dict[str, Column]) -> Iterator[_Chunk]:
    used = map(itemgetter(*(column.place for column in columns.values()), -1), rows)
    while chunk := list(islice(used, _ROWS_AT_ONCE)):
        *cells, lines = zip(*chunk, strict=True)
        yield {role: Cells(role, each, lines) for role, each in zip(columns, cells, strict=True)}


def _once_settled(chunks: Iterator[_Chunk], times: Times, error: InputError) -> Iterator[_Chunk]:
    """`chunks`, held back until one of them shows whether day or month comes first.

    They wait on disk: a packed file cannot be read twice without unpacking it twice.
    """
    with tempfile.TemporaryFile() as held:
        for chunk in chunks:
            pickle.dump(chunk, held)
            if times.settle(chunk):
                break
        else:
            raise error
        held.seek(0)
        while held.peek(1):
            yield pickle.load(held)
    yield from chunks


def _values(chunk: _Chunk, scales: dict[str, units.Unit]) -> tuple[dict, np.ndarray]:
    """The quantities, in our units, of the rows that are present; and which rows those are."""
    values, fills = {}, {}
    for name, unit in scales.items():
        numbers = chunk[name].numbers(_endings(name, unit))
        huge = (numbers >= 1e30) & (numbers < np.inf)
        fills[name] = (numbers <= -999) | huge | np.isin(numbers, _FILLS)
        if name not in REQUIRED:
            low, high = _RANGES[name] if not unit.relative else (0, np.inf)
            outside = (numbers < low / unit.size) | (numbers > high / unit.size)
            fills[name] |= np.isnan(numbers) | (outside & np.isin(numbers, _SMALL_FILLS))
        with np.errstate(over="ignore"):
            # Adding 0 turns -0 into 0, so that the same rows have the same checksum.
            values[name] = np.where(fills[name], np.nan, numbers) * unit.size + 0.0
    present = (values["total_ozone"] > 0) & ~fills["lat"] & ~fills["lon"]
    if "unit" in chunk:
        _check_units(chunk["unit"], scales["total_ozone"], present)
    if "error" in values:
        if scales["error"].relative:
            with np.errstate(over="ignore", invalid="ignore"):
                values["error"] *= values["total_ozone"]
        fills["error"] |= values["error"] <= 0
        values["error"][fills["error"]] = np.nan
    if scales["lon"].size < 0:  # degrees west may run to 360 too
        values["lon"] += 360 * (values["lon"] < -180)

    for name, numbers in values.items():
        low, high = _RANGES[name]
        good = ((numbers >= low) & (numbers <= high)) | fills[name] | ~present
        scaled = "" if scales[name] == units.Unit() else " once converted"
        hint = "; if it is in percent, add (%) to the header" * (high == 1 and not scaled)
        chunk[name].require(good, f"is not between {low:g} and {high:g}{scaled}{hint}")
    known = {name: numbers[present] for name, numbers in values.items()}
    lon = np.where(known["lon"] >= 180, known["lon"] - 360, known["lon"]).astype(np.float32)
    known["lon"] = np.where(lon == 180, -lon, lon)  # rounding may have reached 180 again
    return known, present


def _endings(name: str, unit: units.Unit) -> dict[str, float]:
    """The signs that may follow a number, and their size in the header's unit."""
    if name == "cloud_fraction" or unit.relative:
        return {"%": 0.01 / unit.size}
    if name not in ("lat", "lon", "sza", "vza") or abs(unit.size) != 1:
        return {}
    sides = {"lat": {"n": 1, "s": -1}, "lon": {"e": 1, "w": -1}}.get(name, {})
    return {"°": 1.0} | {side: sign * unit.size for side, sign in sides.items()}


def _check_units(column: Cells, ozone: units.Unit, present: np.ndarray) -> None:
    """A column of units must agree with the header."""
    agrees = {}
    for cell in set(column.cells):
        try:
            agrees[cell] = cell.strip().lower() in BLANK or units.unit("total_ozone", cell) == ozone
        except ValueError:
            agrees[cell] = False
    column.require(
        np.array([agrees[cell] for cell in column.cells]) | ~present,
        "is not the header's unit of total ozone; give it there, as in 'total_ozone (mol/m2)'",
    )
