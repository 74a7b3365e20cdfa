"""Ozonesondes in WOUDC's Extended CSV. The format fixes the units: hPa, and mPa of ozone."""

import io
from collections.abc import Iterator

import numpy as np

from obsops.profiles import Profiles
from obsops.readers.formats import _woudc
from obsops.readers.formats._sonde import Ascent
from transport.errors import InputError

NAME, STORAGE = "woudc-sonde", "text"

_FILL = -99  # and anything below; the format itself leaves missing values empty


def recognises(head: bytes) -> bool:
    """Also the categories that nothing reads, so that they are refused by name."""
    return _woudc.category(head) not in (None, *_woudc.TOTALS)


def read(stream: io.BufferedReader) -> Iterator[Profiles]:
    file = _woudc.File(stream)
    if (category := file.category()).text.lower() != "ozonesonde":
        category.refuse("cannot be read: only OzoneSonde, TotalOzone and TotalOzoneObs can")
    for name in "CONTENT", "PROFILE":
        if again := file.all(name)[1:]:
            raise InputError(f"line {again[0].line}: a second #{name}; a file holds one flight")
    stamp, samples = file.first("TIMESTAMP"), file.first("PROFILE")
    time = file.midnight(stamp.cell("Date")) + stamp.cell("Time").seconds() - file.utc_offset()
    hpa, mpa = (_numbers(samples, name) for name in ("Pressure", "O3PartialPressure"))
    ascent = Ascent(list(samples.rows), hpa * 100, mpa / 1000)

    # Nothing counts the rows, so only the stated integral shows a cut between two of them.
    for summary in file.all("FLIGHT_SUMMARY"):
        if summary.rows and "integratedo3" in summary.header:
            stated = _numbers(summary, "IntegratedO3")[0]
            if ascent.column() < 0.9 * stated < 800:  # more is a fill value
                raise InputError(
                    f"line {max(samples.rows)}: cut off or damaged: the profile ends with "
                    f"{ascent.column():.0f} DU, but IntegratedO3 is {stated:g}"
                )
    yield ascent.profile(time, *file.place())


def _numbers(table: _woudc.Table, name: str) -> np.ndarray:
    values = np.array([cell.number() for cell in table.column(name)])
    return np.where(values > _FILL, values, np.nan)
