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

from obsops.columns import Columns
from obsops.readers import text
from obsops.readers.csv import header as headers
from obsops.readers.csv import qualifiers as qualifiers
from obsops.readers.csv import titles as title_lines
from obsops.readers.csv import units as units
from obsops.readers.csv.cells import Cells
from obsops.readers.csv.header import TIME_PARTS, Column, Header
from obsops.readers.csv.summaries import without_summaries
from obsops.readers.csv.times import NAME_THE_ZONE, Times, UnsettledOrder
from obsops.readers.csv.values import RANGES, Values
from obsops.readers.formats._cell import refuse_end
from obsops.readers.summaries import is_summary
from transport.exceptions import InputError

NAME, STORAGE, OPTIONS = "csv", "text", ("name", "date_order")
FALLBACK = True

_ROWS_AT_ONCE = 50_000
_WOUDC = re.compile(r"\W*Class\W+Category\W+Level", re.I)  # its tables have titles like ours

_Chunk = dict[str, Cells]  # by role


def recognises(head: bytes) -> bool:
    lines = text.decode(head).splitlines()[: headers.MAX_LINES]
    return not any(map(_WOUDC.match, lines)) and headers.find(lines) is not None


def read(stream: io.BufferedReader, name: str, date_order: str | None) -> Iterator[Columns]:
    """The rows that have a value of total ozone."""
    lines = text.lines(stream)
    top = list(islice(lines, headers.MAX_LINES))
    header = headers.find(top)
    if header is None:
        raise InputError("no header line")
    rows = _rows(_watching_the_end(chain(top[header.line :], lines), header), header)
    rows = without_summaries(rows, header, name)
    first = list(islice(rows, qualifiers.SAMPLE))
    top_row = first[0] if first else header.cells
    unit_row = []
    if first and (with_units := header.with_units(first[0][:-1])):
        header, unit_row = with_units, first.pop(0)
    header = qualifiers.with_qualifiers(header, first)
    columns = header.chosen()
    suspects = qualifiers.Suspects(header, columns, unit_row)
    values = Values(columns, header.line)
    times = _times(header, columns, date_order, header.stray_clock(top_row))

    yield Columns.of([])  # a table without rows is a day without data
    chunks = _chunks(suspects.watching(chain(first, rows)), columns)
    while chunk := next(chunks, None):
        numbers, present = values.read(chunk)
        try:
            seconds = times.seconds(chunk, present)
        except UnsettledOrder as error:
            chunks = _once_settled(chain([chunk], chunks), times, error)
        else:
            yield Columns.of(seconds, **values.checked(chunk, numbers, present))
    values.finish()
    suspects.finish(times)
    if times.assumed_utc and (title := title_lines.not_utc(top[: header.line - 1])):
        raise InputError(
            f"line {title[0]}: {title[1][:80]!r} suggests that the times are not UTC; "
            + NAME_THE_ZONE
        )


def _times(
    header: Header, columns: dict[str, Column], order: str | None, stray_clock: str | None
) -> Times:
    notations = {}
    for role, column in sorted(columns.items(), key=lambda item: item[1].place):
        try:
            if role in TIME_PARTS:
                notations[role] = units.notation_of(column.remarks)
            elif role == "zone":
                notations[role] = units.offset_notation(column.remarks)
            elif role == "am_pm":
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
            cut = column.role in RANGES and "." not in last and all("." in c for c in others)
        if (
            cut
            and recent[-1].strip(f"{header.delimiter} `\x1a")
            and not is_summary(recent[-1].split(header.delimiter))
        ):
            refuse_end(number, f"{last!r} is shorter than the values above")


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
                if (len(row) < least or "".join(row[width:]).strip()) and not is_summary(row):
                    raise csv.Error(f"{len(row)} fields where the header has {width}")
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
