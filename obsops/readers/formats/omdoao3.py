"""OMDOAO3: KNMI's total ozone from OMI by DOAS, an orbit of version 003 in HDF-EOS5."""

import logging
import re
from collections.abc import Iterator

import numpy as np

from obsops.columns import Columns
from obsops.readers.formats import _toms
from obsops.readers.formats._pixels import labels, table
from obsops.readers.hdf import Hdf
from transport.exceptions import InputError

NAME, STORAGE = "omdoao3", "hdf"

log = logging.getLogger(__name__)

_SWATH = "HDFEOS/SWATHS/ColumnAmountO3"
_DATA, _GEO = f"{_SWATH}/Data Fields", f"{_SWATH}/Geolocation Fields"
_ERROR = f"{_DATA}/ColumnAmountO3Precision"
# From van der A et al. (2010, appendix A8). The mask is bits 0-4, 7, 9, 11 and 13.
_BAD_FLAGS, _LARGEST_ERROR = 10911, 10.0


def recognises(file: Hdf) -> bool:
    """Also the netCDF-4 files of version 004, so that they cannot pass for Sentinel-5P's."""
    said = labels(file)
    named = re.search("OMDOAO3(?![A-Z])", said)  # OMDOAO3e and OMDOAO3G are grids
    like_s5p = "PRODUCT/ozone_total_vertical_column" in file and re.search(r"\bOMI\b", said)
    return _SWATH in file or bool(named or like_s5p)


def read(file: Hdf) -> Iterator[Columns]:
    if _SWATH not in file:
        raise InputError(
            "OMDOAO3 in netCDF, as version 004 is, cannot be read; use version 003 (.he5)"
        )
    if _ERROR not in file:
        log.warning("A file has no %s, so it is not screened by it", _ERROR)
    for block, fields in _toms.scans(file, _DATA, _GEO):
        error = block.error(_ERROR, "DU")
        good = passing(block.flags(f"{_DATA}/ProcessingQualityFlags"), error)
        good &= _toms.unobstructed(block, _DATA, _GEO, fields["time"])
        yield table(good, **fields, error=error)


def passing(flags: np.ndarray, error: np.ndarray | float) -> np.ndarray:
    """Which pixels to keep, by ProcessingQualityFlags and the error in DU, which may be NaN."""
    return (flags & _BAD_FLAGS == 0) & ~np.greater(error, _LARGEST_ERROR)
