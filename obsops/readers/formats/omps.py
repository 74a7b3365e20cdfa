"""NMTO3 L2: NASA's total ozone from the OMPS nadir mapper by the TOMS version 8 retrieval."""

import logging
from collections.abc import Iterator

from obsops.columns import Columns
from obsops.readers.formats import _toms
from obsops.readers.formats._pixels import table
from obsops.readers.hdf import Hdf

NAME, STORAGE = "omps-nmto3", "hdf"

log = logging.getLogger(__name__)

_DATA, _GEO, _LEVELS = "ScienceData", "GeolocationData", "DimPressureLevel"
# The products of SO2 and of ozone profiles may carry a total column too.
_OF_OTHERS = "ColumnAmountSO2", "ColumnAmountSO2_PBL", "O3MixingRatio", "AveragingKernel"


def recognises(file: Hdf) -> bool:
    other = any(f"{_DATA}/{name}" in file for name in _OF_OTHERS)
    return f"{_DATA}/ColumnAmountO3" in file and _GEO in file and not other


def read(file: Hdf) -> Iterator[Columns]:
    log.warning("OMPS: QualityFlags and Time are read as in OMTO3; the other flags are not used")
    levels = file.values(_LEVELS) if _LEVELS in file else [0]
    top_first = levels[-1] > max(levels[0], 100)  # pressures, not just the numbers of the layers
    for block, fields in _toms.scans(file, _DATA, _GEO):
        good = block.flags(f"{_DATA}/QualityFlags") & _toms.BAD_FLAGS == 0
        layers = _toms.layers(block, _DATA, "AncillaryData", -1 if top_first else 1)
        yield table(good & _toms.in_range(fields["total_ozone"]), **fields, **layers)
