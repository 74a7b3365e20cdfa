"""Noise from row to row that survives in monthly zonal means."""

from collections.abc import Iterator

import numpy as np

from reanalysis.diagnostics.faults.fault import Fault, ranked
from reanalysis.diagnostics.faults.regions import Box
from transport.grid import EARTH_RADIUS, Grid
from transport.times import DAY, date_of

_LIMIT = 3.0  # DU, for a second difference
_FINE = 4.0  # degrees. In wider rows the true curvature shows, as the square of their width.
_TEETH = 4  # The vortex's edge and the collar of ozone around it make up to three.


class Sawtooth:
    """A fault's `value` is its largest second difference, and its `reference` the `limit`."""

    def __init__(self, grid: Grid, model: Grid) -> None:
        self._grid, self.limit = grid, _LIMIT * max(180 / grid.nlat / _FINE, 1) ** 2
        self._apart = -(-grid.nlat // model.nlat)  # the most rows from tooth to tooth: a model cell
        self._months: dict[tuple[int, int], tuple[list[int], np.ndarray]] = {}

    def add(self, day: int, fields: np.ndarray) -> None:
        """`fields` are (time, lat, lon), in DU."""
        date = date_of(day * DAY)
        days, total = self._months.setdefault(
            (date.year, date.month), ([], np.zeros(self._grid.nlat))
        )
        days.append(day)
        total += fields.mean(axis=(0, 2), dtype=float)

    def ranked(self) -> list[Fault]:
        return ranked(
            fault
            for days, total in self._months.values()
            for fault in self._faults(days, total / len(days))
        )

    def _faults(self, days: list[int], zonal: np.ndarray) -> Iterator[Fault]:
        bends = np.r_[0, np.diff(zonal, 2), 0]
        rows = np.flatnonzero(abs(bends) > self.limit)
        for chain in self._chains(rows, np.sign(bends)):
            if np.count_nonzero(np.diff(np.sign(bends[chain]))) + 1 >= _TEETH:
                south, north = chain[0] - 1, chain[-1] + 2
                area = 2 * np.pi * EARTH_RADIUS**2 * np.ptp(self._grid.sin_edges[[south, north]])
                box, most = Box(*self._grid.lat_edges[[south, north]]), abs(bends[chain]).max()
                yield Fault(days[0], days[-1], box, most, self.limit, area, size=most)

    def _chains(self, rows: np.ndarray, sign: np.ndarray) -> Iterator[list[int]]:
        """Runs of the `rows` in which the sign never stays the same for over a model cell."""
        chain: list[int] = []
        turn = 0  # the row at which the present sign began
        for row in rows:
            turns = not chain or sign[row] != sign[chain[-1]]
            if chain and (row - chain[-1] > self._apart if turns else row - turn >= self._apart):
                yield chain
                chain, turns = [], True
            chain.append(row)
            turn = row if turns else turn
        yield chain
