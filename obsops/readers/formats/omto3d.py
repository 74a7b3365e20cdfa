"""OMI's daily grids of total ozone in HDF-EOS5 (OMTO3d), from the south and the date line."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from obsops import units
from obsops.columns import Columns
from obsops.readers.formats._hdf_grids import Cells, passing
from obsops.readers.hdf import Hdf
from transport.exceptions import InputError
from transport.times import HOUR, midnight

NAME, STORAGE = "omto3d", "hdf"
PRODUCT = "OMI TO3"  # as the title of the same grid in text has it

_FILE, _GRID = "HDFEOS/ADDITIONAL/FILE_ATTRIBUTES", "HDFEOS/GRIDS/OMI Column Amount O3"
_DATA = _GRID + "/Data Fields/"
_OZONE = _DATA + "ColumnAmountO3"
_CROSSING = round(13.75 * HOUR)  # local time


def recognises(file: Hdf) -> bool:
    gridded = "HDFEOS/GRIDS" in file and "HDFEOS/SWATHS" not in file and _FILE in file
    return _OZONE in file or (gridded and file.attribute(_FILE, "InstrumentName") == "OMI")


def read(file: Hdf) -> Iterator[Columns]:
    yield cells(file).columns(file, _DATA)


def cells(file: Hdf) -> Cells:
    if _OZONE not in file or len(file.shape(_OZONE)) != 2:
        raise InputError("an OMI grid, but not OMTO3d's daily total ozone")
    period = file.attribute(_FILE, "Period", default="Daily")
    if period != "Daily":
        raise InputError(f"an OMI grid whose period is {period!r}, not a day")
    ozone = file.converted(_OZONE, units.in_du)
    nlat, nlon = ozone.shape
    # A subset keeps the attributes of the whole grid, so nothing tells where its cells lie.
    whole = tuple(file.attribute(_GRID, f"NumberOf{x}itudesInGrid") for x in ("Lat", "Long"))
    span = "".join(str(file.attribute(_GRID, "GridSpan")).replace(".0", "").split())
    if ozone.shape != whole or span != "(-180,180,-90,90)":
        raise InputError(f"{nlat} by {nlon} cells with the span {span} are not the global grid")
    day = [file.attribute(_FILE, f"Granule{part}") for part in ("Year", "Month", "Day")]
    if None in day:
        raise InputError("no date: GranuleYear, GranuleMonth or GranuleDay is missing")

    lat = (np.arange(nlat) + 0.5) * 180 / nlat - 90
    lon = (np.arange(nlon) + 0.5) * 360 / nlon - 180
    return Cells(midnight(date(*map(int, day))) + _CROSSING, lat, lon, ozone)


def overpass(day: int | np.ndarray, lon: np.ndarray) -> np.ndarray:
    """When Aura passes `lon` on the local date of the midnight `day`: at 13:45 local time."""
    return passing(day + _CROSSING, lon)
