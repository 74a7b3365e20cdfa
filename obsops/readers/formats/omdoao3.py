"""OMDOAO3: KNMI's total ozone from OMI by DOAS, an orbit in HDF-EOS5."""

import logging
from collections.abc import Iterator

from obsops.columns import Columns
from obsops.readers.formats import _toms
from obsops.readers.formats._pixels import table
from obsops.readers.hdf import Hdf

NAME, STORAGE = "omdoao3", "hdf"

log = logging.getLogger(__name__)

_SWATH = "HDFEOS/SWATHS/ColumnAmountO3"
_DATA, _GEO = f"{_SWATH}/Data Fields", f"{_SWATH}/Geolocation Fields"


def recognises(file: Hdf) -> bool:
    return _SWATH in file


def read(file: Hdf) -> Iterator[Columns]:
    for block, fields in _toms.scans(file, _DATA, _GEO):
        flagged = block.flags(f"{_DATA}/ProcessingQualityFlags") != 0
        if (flagged & (fields["total_ozone"] > 0)).any():
            log.warning(
                "OMDOAO3: pixels with any of ProcessingQualityFlags are left out, "
                "though some of these may only be warnings"
            )
        good = ~flagged & _toms.unobstructed(block, _DATA, _GEO, fields["time"])
        yield table(good, **fields, error=block.error(f"{_DATA}/ColumnAmountO3Precision", "DU"))
