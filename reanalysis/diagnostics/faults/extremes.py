"""Ozone outside what was observed near that latitude and time, or outside what is plausible."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from reanalysis.diagnostics.faults.fault import Fault
from reanalysis.diagnostics.faults.regions import Box, areas, regions
from reanalysis.diagnostics.faults.usual import ZONES, Usual
from transport.grid import Grid

DAYS = 3  # to each side
_MARGIN, _MARGIN_SHARE = 20.0, 0.3  # in DU, or of the range observed, whichever is more
_LEAST_AREA = 2e5  # km², unless the ozone is implausible, or beyond the margin by _MARGIN again
_ROWS = 5  # of ZONES, around a latitude
_FEWEST_CELLS = 20  # of the 60 in those rows. Stations or one region do not span the true range.
_POLAR = 55.0  # degrees. From an edge of the observations beyond this, the range goes to the pole,
_WIDENING = 1.0  # and widens by this many DU for each degree.
# Latitude, and round limits in DU that the daily grids of TOMS and OMI stay within.
_PLAUSIBLE = np.transpose(
    [(-55, 80, 600), (-40, 150, 550), (-15, 170, 400), (15, 170, 400), (45, 150, 700)]
)


def find(day: int, fields: np.ndarray, grid: Grid, usual: Usual) -> Iterator[Fault]:
    """In a day's `fields` (time, lat, lon). A fault's `value` is the ozone that is furthest out.

    Its `reference` is the nearest value observed, or NaN if it is only plausibility that it fails.
    """
    *observed, margin = _observed(day, grid.lat, usual)
    for sign, field, seen, plausible in zip(
        (-1, 1), (fields.min(axis=0), fields.max(axis=0)), observed, _PLAUSIBLE[1:], strict=True
    ):
        unseen = sign * (field - seen[:, None]) - margin[:, None]
        implausible = sign * (field - np.interp(grid.lat, _PLAUSIBLE[0], plausible)[:, None])
        excess = np.fmax(unseen, implausible)
        for cells in regions(excess > 0):
            j, i = (index[excess[cells].argmax()] for index in cells)
            area, most = areas(grid, cells).sum(), excess[j, i]
            if area >= _LEAST_AREA or most > _MARGIN or implausible[cells].max() > 0:
                reference = seen[j] if unseen[j, i] > 0 else np.nan
                yield Fault(
                    day, day, Box.around(grid, cells), field[j, i], reference, area, most, sign
                )


def _observed(day: int, lat: np.ndarray, usual: Usual) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The least and most ozone observed near each latitude, or NaN, and the margin. In DU."""
    low, high, seen = usual.observed(day, DAYS)
    low, high = ndimage.minimum_filter1d(low, _ROWS), ndimage.maximum_filter1d(high, _ROWS)
    cells = ndimage.convolve1d(seen.sum(axis=1), np.ones(_ROWS, int))
    known = (cells >= _FEWEST_CELLS) & seen.any(axis=1)
    row = own = ZONES.locate(lat, 0 * lat).j
    if known.any():
        # Only the sunlit edge can speak for the polar night. The collar further out would hide
        # a false maximum inside the vortex.
        edge = own.clip(*np.flatnonzero(known)[[0, -1]])
        row = np.where(np.sign(own - edge) * ZONES.lat[edge] >= _POLAR, edge, own)
    low, high = (np.where(known, end, np.nan)[row] for end in (low, high))
    margin = np.maximum(_MARGIN, _MARGIN_SHARE * (high - low))
    return low, high, margin + _WIDENING * abs(ZONES.lat[own] - ZONES.lat[row])
