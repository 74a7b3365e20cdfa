"""The error of one cell of NASA's daily grids, whose files give none.

The values were tuned with the column model on Nimbus-7 in 1984 and OMI in 2005. Earth Probe takes
those of the TOMS before it, and OMPS those of OMI.
"""

from obsops.catalogue import Entry

_BY_TITLE = {"TOMS": 2.8, "OMI": 1.6, "OMPS": 1.6}  # DU


def error_of(entry: Entry) -> float | None:
    """None unless the file holds such grids."""
    title = "OMI" if entry.format == "omto3d" else entry.product
    return next((error for word, error in _BY_TITLE.items() if word in title), None)
