"""Total ozone in WOUDC's Extended CSV: daily values, or one day's single observations.

The layout and the codes are those of WOUDC's contributor guide, sections 3.3.5 and 3.3.6.
"""

import io
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import compress

import numpy as np

from obsops.columns import Columns
from obsops.ground.dates import local_noon
from obsops.ground.series import Kind, Station, StationSeries, identifier
from obsops.readers.formats import _ground, _woudc
from obsops.readers.formats._cell import Cell
from obsops.readers.skipping import FileFilter
from transport.exceptions import InputError
from transport.times import DAY, HOUR

NAME, STORAGE, OPTIONS = "woudc-total", "text", ("name", "wanted")


def recognises(head: bytes) -> bool:
    return _woudc.category(head) in _woudc.TOTALS


def read(stream: io.BufferedReader, name: str, wanted: FileFilter) -> Iterator[Columns]:
    return (each.columns() for each in series(stream, name, wanted))


def series(stream: io.BufferedReader, name: str, wanted: FileFilter) -> Iterator[StationSeries]:
    """The dates are in the rows, so all is read. Only a faulty file is left out for its dates."""
    file = _woudc.File(stream, name)
    file.read()
    try:
        yield _series(file)
    except InputError:
        days = []
        for table in file.all("TIMESTAMP") + file.all("DAILY"):
            with suppress(InputError):
                for cell in table.column("Date"):
                    with suppress(InputError):
                        days.append(file.midnight(cell))
        if not (days and wanted.excludes(min(days) - DAY, max(days) + 2 * DAY)):
            raise


def _series(file: _woudc.File) -> StationSeries:
    daily = file.category().text.lower() == "totalozone"
    name = "DAILY" if daily else "OBSERVATIONS"
    for once in "CONTENT", name:
        if again := file.all(once)[1:]:
            raise InputError(f"line {again[0].line}: a second #{once}; give each its own file")
    platform, instrument, table = map(file.first, ("PLATFORM", "INSTRUMENT", name))
    station = _ground.station(platform.cell("ID"), platform.cell("Name"), *file.place())
    _require_one_place(file)

    totals = _totals(table)
    known = totals > 0
    if daily:
        time = _daily_times(file, table, known, station)
    else:
        start = file.midnight(file.first("TIMESTAMP").cell("Date")) - file.utc_offset()
        clocks = compress(table.column("Time"), known)
        time = np.array([start + clock.seconds() for clock in clocks], np.int64)
    direct = [is_direct_sun(code) for code in compress(table.column("ObsCode"), known)]
    return StationSeries(
        station,
        kind_of(instrument.cell("Name")),
        time,
        totals[known],
        np.array(direct, bool),
        np.full(len(time), identifier(instrument.cell("Number").text), object),
        daily,
        _issued(file),
    )


def _require_one_place(file: _woudc.File) -> None:
    for name in "Latitude", "Longitude":
        first, *others = (cell for table in file.all("LOCATION") for cell in table.column(name))
        for cell in others:
            if cell.number() != first.number():
                cell.refuse(f"differs from line {first.line}; give each place its own file")


def _totals(table: _woudc.WoudcTable) -> np.ndarray:
    table.cell("ColumnO3")  # refuses a table without rows
    at = table.header.index("columno3")
    for number, row in table.rows.items():
        # Rows often end in empty fields, so a shift by one need not push a value past the end.
        if len(row) > len(table.header) and row[at].isdigit() and row[at + 1].isdigit():
            raise InputError(
                f"line {number}: {len(row)} fields where #{table.name} has {len(table.header)}; "
                f"is {row[at]},{row[at + 1]} a number with a decimal comma?"
            )
    return np.array([_ground.total(cell) for cell in table.column("ColumnO3")])


def _daily_times(
    file: _woudc.File, table: _woudc.WoudcTable, known: np.ndarray, station: Station
) -> np.ndarray:
    """The mean time of each day's measurements, or else local noon.

    Date is the station's own, also where UTCOffset is zero, while UTC_Mean wraps at midnight UTC.
    """
    dates = np.array([file.midnight(cell) // DAY for cell in compress(table.column("Date"), known)])
    # Samoa and its like keep the calendar of the other side of the 180th meridian.
    if file.utc_offset() >= 12 * HOUR and station.lon < -140:
        dates = dates - 1
    noon = local_noon(dates, station.lat, station.lon)
    if "utc_mean" not in table.header:
        return noon
    return mean_times(noon, compress(table.column("UTC_Mean"), known))


def mean_times(noon: np.ndarray, utc_mean: Iterable[Cell]) -> np.ndarray:
    """The time within 12 hours of each local `noon` at which UTC shows the hour of `utc_mean`."""
    mean = np.array([_time_of_day(cell) for cell in utc_mean])
    return noon + np.nan_to_num((mean - noon + DAY // 2) % DAY - DAY // 2).astype(np.int64)


def _time_of_day(cell: Cell) -> float:
    """In whole seconds, from decimal hours; NaN for a fill value."""
    if ":" in cell.text:
        return cell.seconds()
    return round(hours * HOUR) if 0 <= (hours := cell.number()) < 48 else math.nan


def is_direct_sun(code: Cell) -> bool:
    return code.text.upper() in ("DS", "0", "00", "0.0")


def kind_of(name: Cell) -> Kind:
    """By name alone: some Brewer files carry a Dobson's WLCode."""
    if not name.text:
        name.refuse("should say what the instrument is, such as Brewer or Dobson")
    word = name.text.lower()
    return "dobson" if "dobson" in word else "brewer" if "brewer" in word else "other"


def _issued(file: _woudc.File) -> int:
    with suppress(InputError):  # it only settles which of two versions is used
        return file.midnight(file.first("DATA_GENERATION").cell("Date"))
    return 0
