"""NASA's daily grids as whole maps, whether they come as text or as HDF."""

import io
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import ModuleType

import numpy as np

from obsops.readers import hdf
from obsops.readers.containers import HEAD, members
from obsops.readers.formats import daily_grid, omps_daily, omto3d
from transport.exceptions import InputError

HDF_FORMATS = omps_daily, omto3d
# The time at longitude 0, latitudes, longitudes, DU (lat, lon) with 0 for missing, and the product.
DailyMap = tuple[int, np.ndarray, np.ndarray, np.ndarray, str]


def is_hdf_grid(path: Path) -> bool:
    """Whether a file, or an archive's first, is one. Its own reader reports any other's faults."""
    with suppress(InputError, OSError):
        for _, stream in members(path):
            # Not `is_hdf`: a netCDF-3 file would be read whole, only to be turned down.
            if not stream.peek(HEAD).startswith(b"\x89HDF"):
                return False
            with hdf.opened(stream) as file:
                return _format(file) is not None
    return False


def maps(stream: io.BufferedReader) -> Iterator[DailyMap]:
    """Each day of a file."""
    head = stream.peek(HEAD)
    if daily_grid.recognises(head):
        yield from ((*day, daily_grid.product(head)) for day in daily_grid.maps(stream))
        return
    if hdf.is_hdf(head):
        with hdf.opened(stream) as file:
            if reader := _format(file):
                time, lat, lon, ozone = reader.cells(file)
                yield time, lat, lon, np.nan_to_num(ozone), reader.PRODUCT
                return
    raise InputError("not one of NASA's daily grids, as the other files are")


def _format(file: hdf.Hdf) -> ModuleType | None:
    return next((reader for reader in HDF_FORMATS if reader.recognises(file)), None)
