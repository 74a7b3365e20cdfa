"""The error of one cell of NASA's daily grids, whose files give none."""

from collections.abc import Sequence

import numpy as np

from obsops.catalogue import Entry
from obsops.readers.daily_maps import HDF_FORMATS
from obsops.scenes import Scenes

# Per cent at these solar zenith angles. The random part is from Desroziers' diagnostic with the
# column model, on Nimbus-7 in 1984 and OMI in 2005. Earth Probe takes those of the TOMS before it,
# and OMPS those of OMI.
_SZA = 45.0, 60.0, 70.0, 80.0, 85.0
_OF_TOMS, _OF_OMI = (0.95, 0.95, 1.0, 1.1, 1.3), (0.55, 0.6, 0.7, 0.85, 1.1)
_RANDOM = {"TOMS": _OF_TOMS, "OMI": _OF_OMI, "OMPS": _OF_OMI}
# What is left in a month's zonal mean: the RMS difference from SBUV's in the same two years, less
# each instrument's overall bias.
_SYSTEMATIC = 0.55, 0.9, 1.6, 2.4, 2.8
# In DU and as a share, from Bodeker et al. (2021, table 2).
_PUBLISHED = {"METEOR": (0, 0.03), "TOMS": (0, 0.02), "OMI": (0, 0.02), "OMPS": (1.12, 0.0064)}


def tuned(entry: Entry, scenes: Scenes) -> np.ndarray:
    """What the filter should assume for each value, in DU. NaN unless the file holds such grids."""
    found = (percent for word, percent in _RANDOM.items() if word in _title(entry))
    return _in_du(next(found, [np.nan] * len(_SZA)), scenes)


def systematic(entry: Entry, scenes: Scenes) -> np.ndarray | float:
    """What repeated looks cannot average away, in DU. 0 unless the file holds such grids."""
    return _in_du(_SYSTEMATIC, scenes) if any(word in _title(entry) for word in _RANDOM) else 0.0


def published(entry: Entry, ozone: np.ndarray) -> np.ndarray:
    """The providers' own, which include what whole regions have in common."""
    found = (error for word, error in _PUBLISHED.items() if word in _title(entry))
    fixed, share = next(found, (np.nan, 0))
    return fixed + share * ozone


def _in_du(percent: Sequence[float], scenes: Scenes) -> np.ndarray:
    return np.interp(np.nan_to_num(scenes.sza), _SZA, percent) / 100 * scenes.total_ozone


def _title(entry: Entry) -> str:
    return next((each.PRODUCT for each in HDF_FORMATS if entry.format == each.NAME), entry.product)
