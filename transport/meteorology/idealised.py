"""3D atmospheres made of formulas: a calm one, and the simulated one of twin experiments."""

import numpy as np

from transport.chemistry import builtin
from transport.chemistry.table import TEMPERATURE, between_months
from transport.grid import EARTH_RADIUS, Grid
from transport.levels import ATMOSPHERE, MEAN_SURFACE_PRESSURE, Levels
from transport.meteorology.layered import Snapshot
from transport.times import DAY, HOUR, STEP, season

_PER_STEP = STEP / (1000 * EARTH_RADIUS)  # from m/s to radians a step
_KG = ATMOSPHERE / 9.81 * (1000 * EARTH_RADIUS) ** 2  # of air in the model's unit
_OVERTURNING = 2.8e9  # kg/s in each hemisphere's Brewer-Dobson cell at 70 hPa
_VORTEX = -90, 32, 60, 2.8  # latitude, width (degrees), hPa and depth (scale heights)
_VORTEX_COOLING = np.array([0, 0, 0, 0, 0, 2, 6, 16, 28, 28, 12, 0])  # K, by month
# Latitude, width (degrees), hPa, depth (scale heights), and m/s: the mean, and winter's extra.
_JETS = np.array(
    [
        (38, 16, 200, 1.2, 20, 8),
        (-42, 16, 200, 1.2, 23, 5),
        (62, 16, 5, 2.4, 5, 24),
        (-60, 14, 5, 2.6, 18, 38),
    ]
)
# As the jets, with the northward wind; then the zonal wavenumber, the eastward phase speed
# (degrees a day), and the days in which the wave swells and fades.
_WAVES = np.array(
    [
        (64, 22, 25, 2.4, 6, 4.5, 1, 4, 23),
        (52, 20, 50, 2.0, 6, 3, 2, -3, 17),
        (48, 16, 200, 1.3, 8, 2, 4, 8, 11),
        (38, 14, 200, 1.1, 7, 2, 6, 10, 7.3),
        (0, 24, 60, 1.8, 2, 0, 3, -5, 13),
        (-38, 14, 200, 1.1, 7, 1, 6, 11, 6.1),
        (-46, 15, 200, 1.2, 8, 1, 4, 9, 9.7),
        (-46, 18, 40, 2.0, 5, 1, 2, 6, 19),
        (-60, 20, 40, 2.4, 3.5, -1.5, 1, 3, 29),
    ]
)


class Calm:
    """No wind, no mountains, and the climatology's temperature."""

    def __init__(self, grid: Grid, levels: Levels, start: int, end: int) -> None:
        self.times = range(start, end + 2 * DAY, 12 * HOUR)
        self._grid, self._levels = grid, levels
        self._temperature = builtin.table().at(levels.middles, grid.lat)[TEMPERATURE]

    def snapshot(self, index: int) -> Snapshot:
        time, shape = self.times[index], (len(self._levels), *self._grid.shape)
        temperature = np.broadcast_to(between_months(self._temperature, time)[..., None], shape)
        return Snapshot(*self._flow(time), np.full(shape[1:], MEAN_SURFACE_PRESSURE), temperature)

    def _flow(self, time: int) -> tuple[np.ndarray, np.ndarray]:
        count, (nlat, nlon) = len(self._levels), self._grid.shape
        return np.zeros((count, nlat, nlon + 1)), np.zeros((count, nlat + 1, nlon))


class Stirred(Calm):
    """Seasonal jets, travelling waves and a Brewer-Dobson circulation, balanced by construction.

    Unless this is the `truth`, the jets are 15 % too weak, the waves 20 % too weak and a
    sixteenth of a wavelength too far west, and the overturning 30 % too strong.
    """

    def __init__(self, grid: Grid, levels: Levels, start: int, end: int, *, truth: bool) -> None:
        super().__init__(grid, levels, start, end)
        jets, waves, overturning = (1, 1, 1) if truth else (0.85, 0.8, 1.3)
        self._lag = 0.0 if truth else np.pi / 8
        mass = np.diff(levels.edges())[:, None, None] / ATMOSPHERE
        self._jets = jets * _PER_STEP * np.pi / grid.nlat * mass * self._shapes(_JETS, grid.lat)
        cosine = np.sqrt(1 - grid.sin_edges[:, None] ** 2)
        self._waves = waves * _PER_STEP * mass * cosine * self._shapes(_WAVES, grid.lat_edges)
        self._waves /= _WAVES[:, 6]
        # The air that goes poleward above each edge; it returns through the lower troposphere.
        hpa = levels.edges() / 100
        above = (hpa / 70) ** 0.85 / (1 + (hpa / 160) ** 2) ** 0.425 * (1 - (hpa / hpa[-1]) ** 2)
        self._poleward = overturning * _OVERTURNING * STEP / _KG / grid.nlon * np.diff(above)
        # A vortex that stays cold into the spring, in the lower stratosphere.
        vortex = self._shapes(np.array([_VORTEX]), grid.lat)[..., 0]
        self._temperature -= _VORTEX_COOLING[:, None, None] * vortex

    def _shapes(self, table: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """Each row's Gaussian in height and latitude, shape (level, lat, row)."""
        centre, width, hpa, depth = table.T[:4]
        height = np.log(self._levels.middles[:, None, None] / (100 * hpa)) / depth
        return np.exp(-(height**2) - ((lat[:, None] - centre) / width) ** 2)

    def _flow(self, time: int) -> tuple[np.ndarray, np.ndarray]:
        grid, days = self._grid, time / DAY
        northern_winter = np.cos(season(time - 25 * DAY))

        def wind(table: np.ndarray) -> np.ndarray:
            return table[:, 4] + table[:, 5] * np.sign(table[:, 0]) * northern_winter

        number, speed, life = _WAVES.T[6:, :, None]
        phase = number * np.radians(grid.lon_edges[:-1] - speed * days) + self._lag
        strength = wind(_WAVES)[:, None] * (0.7 + 0.3 * np.sin(2 * np.pi * days / life))
        pattern = strength * np.cos(phase)
        psi = self._waves @ np.append(pattern, pattern[:, :1], axis=1)

        sine = grid.sin_edges
        # The southern cell is the weaker, and hardly reaches into the vortex.
        taper = (1 - sine**2) ** np.where(sine > 0, 1.4, 4)
        cells = taper * (3 * sine + 1.4 * northern_winter * sine**2)
        east = (self._jets @ wind(_JETS))[..., None] - np.diff(psi, axis=1)
        return east, np.diff(psi, axis=2) + np.outer(self._poleward, cells)[..., None]
