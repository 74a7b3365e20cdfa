"""OMTO3: NASA's total ozone from OMI by the TOMS version 8 retrieval, an orbit in HDF-EOS5."""

from collections.abc import Iterator

import numpy as np

from obsops.columns import Columns
from obsops.readers.formats import _toms
from obsops.readers.formats._pixels import table
from obsops.readers.hdf import Hdf

NAME, STORAGE = "omto3", "hdf"

_SWATH = "HDFEOS/SWATHS/OMI Column Amount O3"
_DATA, _GEO = f"{_SWATH}/Data Fields", f"{_SWATH}/Geolocation Fields"
_SKIPPED, _C_PAIR = 0, 3  # of AlgorithmFlags, which adds 10 over snow and ice


def recognises(file: Hdf) -> bool:
    return _SWATH in file


def read(file: Hdf) -> Iterator[Columns]:
    for block, fields in _toms.scans(file, _DATA, _GEO):
        algorithm = block.expected_flags(f"{_DATA}/AlgorithmFlags", 1)
        good = (
            (block.flags(f"{_DATA}/QualityFlags") & _toms.BAD_FLAGS == 0)
            & ~np.isin(algorithm % 10, (_SKIPPED, _C_PAIR))
            & _toms.unobstructed(block, _DATA, _GEO, fields["time"])
            & _toms.in_range(fields["total_ozone"])
        )
        yield table(good, **fields, **_toms.layers(block, _DATA, _DATA))
