"""The column model's polar night, which no observation of sunlight reaches.

Its ozone relaxes toward the climatology, plus what the last sunlit row's departure from the
climatology tells of it. Otherwise whatever was last seen in autumn would stay until spring.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from transport.grid import Grid
from transport.sun import subsolar_point
from transport.times import DAY, STEP, YEAR

TWILIGHT = 83.0, 87.0  # noon zenith angles between which the night sets in
WAVE_MEMORY = 5 * DAY  # in which departures from the zonal mean give way to those of the edge
_OCTOBER_AND_JANUARY = 0.29, 0.54  # in years from 1 July
_WAVES = np.array([0, 1, 1, 2, 2, 3, 3])  # that reach into the night, as cosines and sines


@dataclass(frozen=True)
class Pole:
    """`studies/fitting/climatology.py` prints the regressions that these are rounded from."""

    side: int
    follows: tuple[float, float]  # the pole's departure over the edge's, in October and January
    zone: float  # degrees over which the edge's own departure gives way to that
    memory: int  # s


# The Arctic is stirred, so it shares its edge's departure. In autumn that is small, and much of it
# is the instrument's error. The Antarctic vortex is closed, so its edge says little, and what it
# held in one month is still there in the next.
POLES = Pole(1, (0.6, 1.05), 14.0, 4 * DAY), Pole(-1, (0.2, 0.2), 5.0, 30 * DAY)


@dataclass(frozen=True)
class _Cap:
    """One pole's night on one day."""

    rows: np.ndarray
    edge: int  # the sunlit row beside them
    darkness: np.ndarray  # (row, 1), from 0 to 1
    reach: np.ndarray  # (row, wave): how much of each wave at the edge is found in each row
    memory: int


class Night:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        phase = np.outer(_WAVES[1::2], np.radians(grid.lon))
        waves = np.array([np.ones(grid.nlon), *(f(row) for row in phase for f in (np.cos, np.sin))])
        self._waves = waves * (grid.nlon > 2 * _WAVES[:, None])  # those that the grid resolves
        self._analysis = self._waves * np.where(_WAVES, 2, 1)[:, None] / grid.nlon

    def change(self, departure: np.ndarray, time: int, seconds: int = STEP) -> np.ndarray:
        """In a step of `seconds`, of the `departure` from the climatology: (lat, lon), DU."""
        change = np.zeros_like(departure)
        for cap in _caps(self._grid, time // DAY):
            at_edge = self._analysis @ departure[cap.edge]
            lacking = cap.reach * at_edge @ self._waves - departure[cap.rows]
            zonal = lacking.mean(axis=1, keepdims=True)
            relaxed = zonal * (seconds / cap.memory) + (lacking - zonal) * (seconds / WAVE_MEMORY)
            change[cap.rows] = cap.darkness * relaxed
        return change


def darkness(time: float, lat: np.ndarray) -> np.ndarray:
    """From 0 where noon is bright enough to observe, to 1 in the polar night."""
    return np.interp(abs(lat - np.degrees(subsolar_point(time)[0])), TWILIGHT, (0, 1))


@lru_cache(2)
def _caps(grid: Grid, day: int) -> list[_Cap]:
    dark, caps = darkness((day + 0.5) * DAY, grid.lat), []
    for pole in POLES:
        rows = np.flatnonzero(pole.side * grid.lat * dark > 0)[:: pole.side]
        if not len(rows):
            continue
        lat, edge = grid.lat[rows, None], rows[0] - pole.side
        inward = np.cos(np.radians(lat)) / np.cos(np.radians(grid.lat[edge]))
        # Waves fade as they would by diffusion. The first is the vortex lying off the pole, and
        # keeps its size further in.
        reach = np.where(_WAVES == 1, np.sin(np.pi / 2 * inward), inward**_WAVES)
        near_edge = np.exp(-(((lat - grid.lat[edge]) / pole.zone) ** 2))
        follows = np.interp((day * DAY / YEAR + 0.5) % 1, _OCTOBER_AND_JANUARY, pole.follows)
        reach *= follows + (1 - follows) * near_edge
        caps.append(_Cap(rows, edge, dark[rows, None], reach, pole.memory))
    return caps
