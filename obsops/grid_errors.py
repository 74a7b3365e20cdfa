"""The error of one cell of NASA's daily grids, whose files give none."""

import numpy as np

from obsops.catalogue import Entry

# In DU. Tuned with the column model on Nimbus-7 in 1984 and OMI in 2005. Earth Probe takes those of
# the TOMS before it, and OMPS those of OMI.
_TUNED = {"TOMS": 2.8, "OMI": 1.6, "OMPS": 1.6}
# In DU and as a share, from Bodeker et al. (2021, table 2).
_PUBLISHED = {"METEOR": (0, 0.03), "TOMS": (0, 0.02), "OMI": (0, 0.02), "OMPS": (1.12, 0.0064)}


def tuned(entry: Entry, ozone: np.ndarray) -> np.ndarray:
    """What the filter should assume for each value. NaN unless the file holds such grids."""
    return np.full_like(ozone, next((e for k, e in _TUNED.items() if k in _title(entry)), np.nan))


def published(entry: Entry, ozone: np.ndarray) -> np.ndarray:
    """The providers' own, which include what whole regions have in common."""
    found = (error for word, error in _PUBLISHED.items() if word in _title(entry))
    fixed, share = next(found, (np.nan, 0))
    return fixed + share * ozone


def _title(entry: Entry) -> str:
    return "OMI" if entry.format == "omto3d" else entry.product
