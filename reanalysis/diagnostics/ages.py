"""The age of a forecast: the time since an observation was last assimilated near its place.

The place's own cell would not do. A daily grid sees each cell once in 24 hours, but the strip
beside it was analysed in the window before, and the increments reach across.
"""

import heapq
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from obsops.status import Status
from reanalysis.diagnostics.periods import periods
from reanalysis.store.feedback import FeedbackReader
from transport.grid import Grid, chord
from transport.jit import kernel
from transport.times import HOUR

REACH = 700.0  # km between the centres of model cells: about as far as an increment reaches


class Ages:
    """It reads the columns and profiles for itself, so no selection of rows can change an age."""

    def __init__(self, directory: Path) -> None:
        kinds = [FeedbackReader(directory, profiles=profiles) for profiles in (False, True)]
        self._grid, self._window = kinds[0].settings.grid.horizontal, kinds[0].settings.window
        self._widths = _widths(self._grid)
        self._last = np.full(self._grid.shape, np.nan)  # the window in which each cell was seen
        self._visits = heapq.merge(*map(self._assimilated, kinds), key=lambda visit: visit[0])
        self._next = next(self._visits, None)

    def at(self, time: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """Hours (n,) since the last earlier window that saw each place; NaN if none did.

        The points come in the order of their windows, also from one call to the next.
        """
        places, windows = self._grid.locate(lat, lon), np.empty(len(time))
        for window, rows in periods(time, self._window):
            while self._next is not None and self._next[0] < window:
                _mark(self._last, self._widths, *self._next)
                self._next = next(self._visits, None)
            windows[rows] = window - self._last[places.j[rows], places.i[rows]]
        return windows * (self._window / HOUR)

    def _assimilated(
        self, feedback: FeedbackReader
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each window, with the rows and columns of the cells that it observed."""
        for piece in feedback.pieces():
            piece = piece.where(piece["status"] == Status.ASSIMILATED)
            places = self._grid.locate(piece["lat"], piece["lon"])
            for window, rows in periods(piece["time"], self._window):
                yield window, places.j[rows], places.i[rows]


def _widths(grid: Grid) -> np.ndarray:
    """(row, other row): the other's cells in reach of a cell, from its own column eastward."""
    eastward, rows = grid.centres[:, : grid.nlon // 2 + 1], np.arange(grid.nlat)
    reach = chord(REACH)
    near = [(np.linalg.norm(eastward - row[0], axis=2) <= reach).sum(axis=1) for row in eastward]
    # Adjoining cells always count: however large they are, their observations may lie side by side.
    adjoining = min(2, grid.nlon) * (abs(rows - rows[:, None]) <= 1)
    return np.maximum(near, adjoining)


@kernel
def _mark(
    last: np.ndarray, widths: np.ndarray, window: int, rows: np.ndarray, columns: np.ndarray
) -> None:
    """Set `last` (lat, lon) to the `window` within reach of these cells."""
    nlat, nlon = last.shape
    for n in range(len(rows)):
        for row in range(nlat):
            width = widths[rows[n], row]
            if width > 0:
                west, east = columns[n] - width + 1, columns[n] + width
                last[row, max(west, 0) : east] = window
                if west < 0:
                    last[row, west + nlon :] = window
                if east > nlon:
                    last[row, : east - nlon] = window
