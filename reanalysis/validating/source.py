"""What every kind of reference data provides."""

from collections.abc import Iterator, Sequence

import numpy as np

from obsops.columns import Columns
from obsops.profiles import Profiles
from obsops.screening import check_limits
from obsops.status import Status
from reanalysis.diagnostics.selection import Selection
from reanalysis.store.analysis import AnalysisReader
from reanalysis.validating.scores import Pairs
from transport.grid import Grid

SITES = Grid.spaced(2, 3)  # for data that come from no station


class Source:
    unit = "DU"
    stations: Sequence[str] = ()  # the names of the sites, if they are stations
    layers: Sequence[object] = ()  # the names of the layers, if it gives profiles

    def __init__(self, runs: list[AnalysisReader], selection: Selection) -> None:
        self.runs, self.selection = runs, selection
        self.times: list[int] = []  # some that span all the data, for saying why none is paired

    def __iter__(self) -> Iterator[Pairs]:
        """Values that are NaN, or outside the selection, are left out later."""
        raise NotImplementedError

    def wanted(self, time: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """Which of these points are selected."""
        self.times += [time.min(), time.max()] if len(time) else []
        return self.selection.during(time) & self.selection.inside(lat, lon)

    def within_limits(self, scenes: Columns | Profiles) -> np.ndarray:
        """Which of them pass the first run's screening by their own values."""
        limits = self.runs[0].settings.screening
        return check_limits(scenes, limits.max_sza, limits.max_cloud_fraction) == Status.ASSIMILATED

    def total_ozone(self, time: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """(run, n), in DU."""
        return np.array([run.at("total_ozone", time, lat, lon) for run in self.runs])


def cell(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    places = SITES.locate(lat, lon)
    return places.row * SITES.nlon + places.column
