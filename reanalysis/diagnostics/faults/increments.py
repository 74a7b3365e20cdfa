"""Increments that are far larger than is usual for their latitude and season."""

from collections.abc import Iterator

import numpy as np

from obsops.status import Status
from reanalysis.diagnostics.faults.days import Day
from reanalysis.diagnostics.faults.fault import Fault
from reanalysis.diagnostics.faults.regions import Box, areas, regions
from reanalysis.diagnostics.faults.usual import Usual
from transport.grid import Grid

TIMES = 8.0  # the usual increment
LEAST = 20.0  # DU
_LEAST_AREA = 1e6  # km². Real weather brings smaller regions over the limit.
_GROSS = 2.5  # times the limit, at which a region counts however small it is


def find(day: Day, grid: Grid, instruments: list[str], usual: Usual) -> Iterator[Fault]:
    """A fault's `value` is its largest increment, and its `reference` the usual size there."""
    day = day.where(day["status"] == Status.ASSIMILATED)
    increment, scale = day["analysis"] - day["forecast"], usual.increment(day.number, day["lat"])
    ratio = increment / np.maximum(TIMES * scale, LEAST)
    for sign in -1, 1:
        if not len(large := np.flatnonzero(sign * ratio > 1)):
            continue
        places = grid.locate(day["lat"][large], day["lon"][large])
        worst = np.full(grid.shape, -1)  # of each cell, the row with the largest ratio
        for n in abs(ratio[large]).argsort():
            worst[places.j[n], places.i[n]] = large[n]
        for cells in regions(worst >= 0):
            rows, area = worst[cells], areas(grid, cells)
            if area.sum() < _LEAST_AREA and abs(ratio[rows]).max() < _GROSS:
                continue
            row = rows[abs(increment[rows]).argmax()]
            name, size = instruments[day["instrument"][row]], area @ ratio[rows] ** 2
            box = Box.around(grid, cells)
            yield Fault(
                day.number,
                day.number,
                box,
                increment[row],
                scale[row],
                area.sum(),
                size,
                sign,
                name,
            )
