"""Patches: neighbouring observations that were rejected as far from the forecast, to one side."""

from collections.abc import Iterator

import numpy as np

from obsops.status import Status
from reanalysis.diagnostics.faults.days import Day
from reanalysis.diagnostics.faults.fault import Fault
from reanalysis.diagnostics.faults.regions import Box, areas, regions
from transport.grid import Grid

# The area in km² times OmF over the forecast. Rejecting the furthest 1 % of real daily grids, in
# standard deviations, leaves clusters of up to a third of this.
LEAST_SIZE = 1e5
_FEWEST = 5  # observations
_LEAST_SHARE = 0.25  # of a cell's observations. Below it, they are outliers among good ones.


def find(day: Day, grid: Grid, instruments: list[str]) -> Iterator[Fault]:
    """A fault's `value` is its mean OmF, and its `reference` the mean forecast."""
    for number in np.unique(day["instrument"][day["status"] == Status.FAR_FROM_FORECAST]):
        tested = np.isin(day["status"], (Status.ASSIMILATED, Status.FAR_FROM_FORECAST))
        own = day.where(tested & (day["instrument"] == number))
        omf = own["observed"] - own["forecast"]
        for sign in -1, 1:
            far = own["count"] * ((own["status"] == Status.FAR_FROM_FORECAST) & (sign * omf > 0))
            total, count, *sums = own.mapped(
                grid, own["count"], far, far * omf, far * own["forecast"]
            )
            share = count / total.clip(1)
            for cells in regions(share >= _LEAST_SHARE):
                area, rejected = areas(grid, cells) @ share[cells], count[cells].sum()
                mean, forecast = (each[cells].sum() / rejected for each in sums)
                if (size := area * abs(mean) / forecast) >= LEAST_SIZE and rejected >= _FEWEST:
                    box, name = Box.around(grid, cells), instruments[number]
                    yield Fault(day.number, day.number, box, mean, forecast, area, size, sign, name)
