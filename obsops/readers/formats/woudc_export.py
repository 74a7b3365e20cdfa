"""WOUDC's daily total ozone as one table of many stations: its snapshots and search results."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice

import numpy as np

from obsops.columns import Columns
from obsops.ground.dates import local_noon
from obsops.ground.series import StationSeries, identifier
from obsops.readers import text
from obsops.readers.formats import _ground, woudc_total
from obsops.readers.formats._cell import Cell
from transport.exceptions import InputError
from transport.times import DAY

NAME, STORAGE = "woudc-export", "text"

# The exports of other data sets have the first, and are refused by name.
_HEADER = re.compile(r"(^|[,;\t])[ \"]*(data_payload_id|daily_columno3)[ \"]*([,;\t]|$)", re.I)
_ROWS_AT_ONCE = 50_000
# Each column by its older name, and then by its newer one.
_INSTRUMENT = (
    ("platform_id", "station_id"),
    ("platform_name", "station_name"),
    ("Y",),
    ("X",),
    ("instrument_name",),
    ("instrument_number", "instrument_serial"),
)
_DAY = ("daily_date",), ("daily_columno3",), ("daily_obscode",), ("daily_utc_mean",)


def recognises(head: bytes) -> bool:
    lines = text.decode(head).splitlines()[: _ground.HEADER_WITHIN]
    # A table that was cut down to a few columns may still be a plain one.
    return any(_HEADER.search(line) and "instrument_name" in line.lower() for line in lines)


def read(stream: io.BufferedReader) -> Iterator[Columns]:
    yield Columns.of([])  # in case no row has a value
    yield from (each.columns() for each in series(stream))


def series(stream: io.BufferedReader) -> Iterator[StationSeries]:
    """One or more for each instrument and place."""
    lines = enumerate(text.lines(stream), 1)
    header = _ground.Header(*next((each for each in lines if _HEADER.search(each[1])), (1, "")))
    if not header.has("daily_columno3"):
        raise InputError(
            f"line {header.line}: an export from WOUDC without the column daily_columno3. "
            "Sondes and single observations can be read from WOUDC's Extended CSV files"
        )
    places = [header.index(next(filter(header.has, own), own[0])) for own in _INSTRUMENT + _DAY]
    rows, split = header.rows(_records(lines), places), len(_INSTRUMENT)
    while some := list(islice(rows, _ROWS_AT_ONCE)):
        instruments = defaultdict(list)
        for row in some:
            if _ground.total(row[split + 1]) > 0:
                instruments[tuple(cell.text for cell in row[:split])].append(row)
        for own in instruments.values():
            yield _series(own[0][:split], [row[split:] for row in own])


def _records(lines: _ground.Lines) -> _ground.Lines:
    """The `lines`, joined where a quoted name or remark runs over several."""
    for number, line in lines:
        record = line
        while record.count('"') % 2:
            _, more = next(lines, (0, ""))
            if not more or len(record) > text.MAX_LINE:
                raise InputError(f"line {number}: a quotation mark is not closed")
            record += more
        yield number, record


def _series(instrument: list[Cell], days: list[list[Cell]]) -> StationSeries:
    code, name, lat, lon, kind, serial = instrument
    station = _ground.station(code, name, lat.within(-90, 90), lon.within(-180, 360))
    dates, totals, codes, means = zip(*days, strict=True)
    noon = local_noon([cell.midnight() // DAY for cell in dates], station.lat, station.lon)
    return StationSeries(
        station,
        woudc_total.kind_of(kind),
        woudc_total.mean_times(noon, means),
        np.array([cell.number() for cell in totals]),
        np.array([woudc_total.is_direct_sun(cell) for cell in codes]),
        np.full(len(days), identifier(serial.text), object),
        daily=True,
    )
