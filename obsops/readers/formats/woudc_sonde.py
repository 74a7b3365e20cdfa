"""Ozonesondes in WOUDC's Extended CSV. The format fixes the units: hPa, and mPa of ozone."""

import io
import logging
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from obsops.profiles import Profiles
from obsops.readers.formats import _woudc
from obsops.readers.formats._sonde import Ascent
from obsops.readers.skipping import FileFilter
from transport.exceptions import InputError
from transport.times import DAY

NAME, STORAGE, OPTIONS = "woudc-sonde", "text", ("name", "wanted")

_FILL = -99  # and anything below; the format itself leaves missing values empty
# The least share of IntegratedO3 that a profile must hold. One that reaches the usual height of
# a burst can hardly lack rows, and real ones hold as little as 0.87 because the header is wrong.
_LEAST, _LEAST_IF_HIGH, _HIGH = 0.9, 0.8, 1500.0  # the last in Pa

_log = logging.getLogger(__name__)


def recognises(head: bytes) -> bool:
    """Also the categories that nothing reads, so that they are refused by name."""
    return _woudc.category(head) not in (None, *_woudc.TOTALS)


def read(stream: io.BufferedReader, name: str, wanted: FileFilter) -> Iterator[Profiles]:
    file = _woudc.File(stream, name)
    file.read(until="PROFILE")
    with suppress(InputError):  # what is wrong here is said below
        day = file.midnight(file.first("TIMESTAMP").cell("Date"))
        span = day - DAY, day + 2 * DAY
        with suppress(InputError):
            span = _launch(file), _launch(file)
        if wanted.excludes(*span):
            return
    file.read()
    if (category := file.category()).text.lower() != "ozonesonde":
        category.refuse("cannot be read: only OzoneSonde, TotalOzone and TotalOzoneObs can")
    for once in "CONTENT", "PROFILE":
        if again := file.all(once)[1:]:
            raise InputError(f"line {again[0].line}: a second #{once}; a file holds one flight")
    time, samples = _launch(file), file.first("PROFILE")
    hpa, mpa = (_numbers(samples, column) for column in ("Pressure", "O3PartialPressure"))
    ascent = Ascent(list(samples.rows), hpa * 100, mpa / 1000)

    # Nothing counts the rows, so only the stated integral shows that some are missing.
    for summary in file.all("FLIGHT_SUMMARY"):
        if summary.rows and "integratedo3" in summary.header:
            stated = _numbers(summary, "IntegratedO3")[0]
            if ascent.column() < _LEAST * stated < 800:  # more is a fill value
                found = (
                    f"the profile holds {ascent.column():.0f} DU up to {ascent.burst / 100:g} hPa, "
                    f"but IntegratedO3 is {stated:g}"
                )
                if ascent.burst > _HIGH or ascent.column() < _LEAST_IF_HIGH * stated:
                    raise InputError(f"line {max(samples.rows)}: {found}")
                _log.warning("%s: %s. The profile is used as it is.", name, found)
    yield ascent.profile(time, *file.place())


def _launch(file: _woudc.File) -> int:
    stamp = file.first("TIMESTAMP")
    return file.midnight(stamp.cell("Date")) + stamp.cell("Time").seconds() - file.utc_offset()


def _numbers(table: _woudc.WoudcTable, name: str) -> np.ndarray:
    values = np.array([cell.number() for cell in table.column(name)])
    return np.where(values > _FILL, values, np.nan)
