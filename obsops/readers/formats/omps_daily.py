"""NMTO3 L3: NASA's daily grids of total ozone from the OMPS nadir mapper, in HDF5."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from obsops.columns import Columns
from obsops.readers.formats._hdf_grids import Cells
from obsops.readers.formats._pixels import labels
from obsops.readers.hdf import Hdf
from obsops.units import in_du
from transport.exceptions import InputError
from transport.times import HOUR, midnight

NAME, STORAGE = "omps-daily", "hdf"
PRODUCT = "OMPS TO3"  # as the title of the same grid in text has it

_OZONE, _AXES = "ColumnAmountO3", ("Latitude", "Longitude")
_CROSSING = 13.4  # hours of local time: the 1:24 pm in that title


def recognises(file: Hdf) -> bool:
    return all(name in file for name in (_OZONE, *_AXES)) and "OMPS" in labels(file)


def read(file: Hdf) -> Iterator[Columns]:
    yield cells(file).columns(file, "")


def cells(file: Hdf) -> Cells:
    product = str(file.attribute("/", "ShortName", default=""))
    if product and not ("NMTO3" in product.upper() and "DAILY" in product.upper()):
        raise InputError(f"the OMPS product {product}, not the daily total ozone NMTO3_L3_DAILY")
    try:
        day = date.fromisoformat(str(file.attribute("/", "Date"))[:10])
    except ValueError:
        raise InputError("no date such as 2018-01-31 in the attribute Date") from None
    ozone, (lat, lon) = file.converted(_OZONE, in_du, default="DU"), map(file.values, _AXES)
    if ozone.ndim != 2 or ozone.shape != lat.shape + lon.shape:
        raise InputError(
            f"{_OZONE} has the shape {ozone.shape}, not that of Latitude by Longitude, "
            f"{lat.shape + lon.shape}"
        )
    if not ((abs(lat) <= 90).all() and ((lon >= -180) & (lon <= 360)).all()):
        raise InputError("Latitude or Longitude has values that are no place on Earth")
    ozone[ozone <= 0] = np.nan
    return Cells(midnight(day) + round(_CROSSING * HOUR), lat, lon - 360 * (lon >= 180), ozone)
