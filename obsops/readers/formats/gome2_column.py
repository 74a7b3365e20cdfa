"""O3MOTO and O3MNTO: the AC SAF's total ozone from GOME-2, offline and near real time, in HDF5."""

import logging
from collections.abc import Iterator
from datetime import date
from typing import Any

import numpy as np

from obsops.columns import Columns
from obsops.readers.formats._pixels import BLOCK, Block, table
from obsops.readers.hdf import Hdf
from obsops.readers.swath import blocks
from transport.exceptions import InputError
from transport.times import DAY, midnight

NAME, STORAGE = "gome2-column", "hdf"

log = logging.getLogger(__name__)

_OZONE, _ERROR, _GEO = "TOTAL_COLUMNS/O3", "TOTAL_COLUMNS/O3_Error", "GEOLOCATION"
_DETAILS = "DETAILED_RESULTS"
_EPOCH = midnight(date(1950, 1, 1))


def recognises(file: Hdf) -> bool:
    return _OZONE in file


def read(file: Hdf) -> Iterator[Columns]:
    species = [name.strip() for name in file.stored("META_DATA/MainSpecies").astype("S").ravel()]
    if b"O3" not in species:
        raise InputError("O3 is not among META_DATA/MainSpecies, so its quality flags are unknown")
    # The first revision counts from the last pixel of the scan before.
    shift = file.attribute("META_DATA", "Revision") == "00"
    for rows in blocks(file.shape(_OZONE)[0], BLOCK):
        block = Block(file, rows)
        ozone, time = block.converted(_OZONE, "DU"), file.stored(f"{_GEO}/Time", rows)
        day, milliseconds = time["Day"].astype(float), time["MillisecondOfDay"]
        pixel = block.optional(f"{_GEO}/SubpixelInScan", f"{_GEO}/SubPixelInScan")
        back = block.expected_flags(f"{_GEO}/IndexInScan", 0) == 3  # it sees the same air again
        good = (
            (block.flags(f"{_DETAILS}/QualityFlags")[:, species.index(b"O3")] & 15 == 0)
            & (block.flags(f"{_DETAILS}/O3/O3_Volcano_Flag", 0) & 1 == 0)
            & ~back
        )
        yield table(
            good & (day > 0) & (milliseconds >= 0),
            time=_EPOCH + day * DAY + milliseconds / 1000,
            lat=block.values(f"{_GEO}/LatitudeCentre"),
            lon=block.values(f"{_GEO}/LongitudeCentre"),
            total_ozone=ozone,
            error=_error(block, ozone) if _ERROR in file else np.nan,
            sza=block.optional(f"{_GEO}/SolarZenithAngleCentre"),
            vza=block.optional(f"{_GEO}/LineOfSightZenithAngleCentre"),
            pixel=(pixel - shift) % 32,
            cloud_fraction=block.optional(
                "CLOUD_PROPERTIES/CloudFraction", f"{_DETAILS}/CloudFraction"
            ),
        )


def _error(block: Block, ozone: np.ndarray) -> Any:
    """In DU. It is stored in per cent before format version 3."""
    version = str(block.file.attribute("META_DATA", "ProductFormatVersion"))[:1]
    unit = block.file.units(_ERROR, {"1": "%", "2": "%", "3": "DU"}.get(version, ""))
    if not unit:
        log.warning("GOME-2: O3_Error is not used: it has no unit, nor the file a known version")
        return np.nan
    if unit.lower() in ("%", "percent"):
        return block.values(_ERROR) / 100 * ozone
    return block.converted(_ERROR, unit)
