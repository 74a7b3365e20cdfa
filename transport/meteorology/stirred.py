"""The SIMULATED weather of the 3D twin: jets, random waves, and an overturning.

Each wave is a northward displacement η of the air, which travels east at the speed c. In the mean
wind U, that takes the stream function (U - c) η. So waves come and go without a trace, except that
they break where U is close to c. Every column keeps its mass by construction.
"""

import math
from functools import lru_cache

import numpy as np

from transport.chemistry.linear import chlorine
from transport.chemistry.table import between_months
from transport.grid import EARTH_RADIUS, Grid
from transport.levels import ATMOSPHERE, MEAN_SURFACE_PRESSURE, Levels
from transport.meteorology import overturning
from transport.meteorology.calm import Calm
from transport.meteorology.layered import Snapshot
from transport.times import DAY, STEP, season

_PER_STEP = STEP / (1000 * EARTH_RADIUS)  # from m/s to radians a step
# Each row begins with a bell: its latitude and width in degrees, and its hPa and depth in scale
# heights. Then come its mean size, that of its annual cycle, and the day of the year of its peak.
_JETS = np.array(  # m/s
    [
        (62, 16, 5, 2.6, 8, 26, 10),  # the northern vortex
        (38, 22, 180, 1.4, 20, 7, 25),
        (-42, 22, 180, 1.4, 23, 4, 205),
        (-56, 14, 5, 2.0, 14, 40, 190),
        (-58, 12, 45, 1.5, 15, 16, 260),
    ]
)
# In degrees of displacement. Then the zonal wavenumber, c in degrees a day, and the days that it
# takes for the amplitude and phase to be drawn afresh.
_WAVES = np.array(
    [
        (70, 30, 25, 2.6, 4.5, 4, 25, 1, 2, 14),  # those that disturb the northern vortex
        (56, 18, 40, 2.2, 3, 2.5, 25, 2, 1, 10),
        (-70, 28, 40, 2.4, 3.5, 2, 285, 1, 2, 14),
        (-54, 16, 40, 2.0, 1.8, 1, 270, 2, 8, 10),
        (0, 24, 60, 1.8, 2, 0, 0, 3, -8, 8),
        (62, 16, 150, 1.5, 1.9, 0.4, 45, 3, 7, 6),  # the storm tracks
        (53, 17, 150, 1.4, 2.0, 0.4, 45, 4, 9, 5),
        (46, 16, 160, 1.3, 1.9, 0.4, 45, 5, 11, 4),
        (41, 15, 170, 1.2, 1.8, 0.4, 45, 6, 12, 4),
        (-54, 12, 150, 1.5, 2.4, 0.2, 225, 3, 9, 6),
        (-49, 13, 150, 1.4, 2.8, 0.2, 225, 4, 11, 5),
        (-46, 15, 160, 1.3, 2.8, 0.2, 225, 5, 12, 4),
        (-42, 14, 170, 1.2, 2.5, 0.2, 225, 6, 13, 4),
    ]
)
_DISTURBING, _STORMS = slice(2), slice(5, None)
# Lows and highs that stand and fade over the poles, where no wave breaks. The columns are those of
# the waves, but the sizes are m/s of northward wind.
_EDDIES = np.array(
    [
        (90, 20, 120, 2.0, 1.6, 0.5, 200, 1, 0, 5),
        (74, 12, 120, 2.0, 1.6, 0.5, 200, 2, 0, 4),
        (-90, 16, 90, 2.0, 1.6, 0.7, 0, 1, 0, 5),
        (-79, 9, 90, 2.0, 1.4, 0.7, 0, 2, 0, 4),
    ]
)
_BREAKING = 2.0  # m/s, added to U - c a quarter of a wavelength away
# In a storm's trough the lowest stratosphere is deeper, and the troposphere makes room.
_STRETCH, _STRETCHED = 0.06, (140, 0.8)  # for a degree of η; and the hPa and depth of its bell
_VORTICES = np.array([(-90, 46, 60, 2.8), (90, 28, 20, 2.4)])
# K in the southern one for a unit of chlorine², by month: without ozone, the spring sun warms less.
_COOLING = np.array([0, 0, 0, 0, 0, 4, 6, 16, 28, 34, 18, 0])
_UNCOOLED = 0.45  # the chlorine² of the middle 1980s, for which the built-in temperature stands
# The northern one's disturbance is random, with a variance of 1 in midwinter. A unit of it warms
# the pole, and changes the jet, its waves and the overturning by these shares.
_SPELL, _WARMING, _JET, _WAVE, _SINKING = 25, 7.0, -0.45, 0.25, 0.3  # days, K, and the shares


class Stirred(Calm):
    """The weather depends on the time alone, and never repeats.

    Unless this is the `truth`, the jets are 15 % too weak, the waves 20 % too weak and a
    sixteenth of a wavelength too far west, and the overturning 30 % too strong.
    """

    def __init__(self, grid: Grid, levels: Levels, start: int, end: int, *, truth: bool) -> None:
        super().__init__(grid, levels, start, end)
        self._shares = (1, 1, 1) if truth else (0.85, 0.8 * np.exp(1j * np.pi / 8), 1.3)
        self._overturning = overturning.Overturning(grid, levels)
        self.coefficients = overturning.fitted()
        self._mass = np.diff(levels.edges())[:, None, None] / ATMOSPHERE
        self._jets, self._waves, self._eddies = (
            self._bells(rows, grid.lat_edges) for rows in (_JETS, _WAVES, _EDDIES)
        )
        self._jets[:, [0, -1]] = 0
        self._cosine = np.sqrt(1 - grid.sin_edges[:, None] ** 2)
        layer = self._bells(np.array([(0, np.inf, *_STRETCHED)]), grid.lat)
        self._stretch = -_STRETCH * np.sign(_WAVES[_STORMS, 0]) * layer
        low = self._mass * (levels.middles[:, None, None] >= min(30_000, levels.middles[-1]))
        self._troposphere = low / low.sum()
        self._vortices = self._bells(_VORTICES, grid.lat)

    def snapshot(self, index: int) -> Snapshot:
        grid, time, dlat = self._grid, self.times[index], np.pi / self._grid.nlat
        winter = (1 + np.cos(season(time - 30 * DAY))) ** 2 / 4
        disturbance = winter * smooth_noise(len(_WAVES), time / DAY / _SPELL).real * np.sqrt(2)
        jets, waves = _sizes(_JETS, time), _sizes(_WAVES, time)
        jets[0] *= 1 + _JET * disturbance
        waves[_DISTURBING] *= np.exp(_WAVE * disturbance)
        wind = self._shares[0] * _PER_STEP * (self._jets @ jets)[..., None]
        relative = wind - np.radians(_WAVES[:, 8]) * STEP / DAY * self._cosine
        eta, phases = self._waves * waves, self._phases(_WAVES, 0, time)  # degrees

        breaking = 1j * _BREAKING * _PER_STEP * self._cosine
        psi = (self._mass * np.radians(eta) * (relative + breaking) @ phases).real
        eddies = self._eddies * self._cosine * _PER_STEP * _sizes(_EDDIES, time) / _EDDIES[:, 7]
        psi += (self._mass * eddies @ self._phases(_EDDIES, len(_WAVES) + 1, time)).real
        deeper = self._stretch * _between(eta * relative)[..., _STORMS]
        divergent = -dlat * self._mass * (deeper @ phases[_STORMS]).real
        east = dlat * self._mass * _between(wind) - np.diff(psi, axis=1)
        east += divergent - self._troposphere * divergent.sum(axis=0)
        cells = self._overturning(time, self.coefficients, np.exp(_SINKING * disturbance))
        north = np.diff(psi, axis=2) + self._shares[2] * np.diff(cells, axis=0)[..., None]

        cooling = between_months(_COOLING, time) * (chlorine(time) ** 2 - _UNCOOLED)
        poles = -cooling, _WARMING * disturbance
        kelvin = between_months(self._temperature, time) + self._vortices @ poles
        slope = np.zeros((len(kelvin), grid.nlat + 1))
        slope[:, 1:-1] = np.diff(kelvin) / np.degrees(dlat)
        warmer = -(_between(eta * slope[..., None]) @ phases).real
        kelvin = kelvin[..., None] + (warmer[..., 1:] + warmer[..., :-1]) / 2
        return Snapshot(east, north, np.full(grid.shape, MEAN_SURFACE_PRESSURE), kelvin)

    def _phases(self, rows: np.ndarray, first_seed: int, time: int) -> np.ndarray:
        """Each row's complex amplitude at the cells' edges: (row, lon + 1)."""
        days, (number, speed, life) = time / DAY, rows.T[7:]
        amplitude = np.array(
            [smooth_noise(n, x) for n, x in enumerate((days / life).tolist(), first_seed)]
        )
        lon = np.radians(self._grid.lon_edges[:-1] - speed[:, None] * days)
        phases = self._shares[1] * amplitude[:, None] * np.exp(1j * number[:, None] * lon)
        return np.append(phases, phases[:, :1], axis=1)

    def _bells(self, rows: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """Each row's Gaussian in height and latitude, shape (level, lat, row)."""
        centre, width, hpa, depth = rows.T[:4]
        height = np.log(self._levels.middles[:, None, None] / (100 * hpa)) / depth
        return np.exp(-(height**2) - ((lat[:, None] - centre) / width) ** 2)


def _sizes(rows: np.ndarray, time: int) -> np.ndarray:
    mean, yearly, peak = rows.T[4:7]
    return mean + yearly * np.cos(season(time) - 2 * np.pi * peak / 365.25)


def _between(at_edges: np.ndarray) -> np.ndarray:
    """From the edges in latitude to the cells."""
    return (at_edges[:, 1:] + at_edges[:, :-1]) / 2


def smooth_noise(seed: int, position: float) -> complex:
    """A smooth complex noise of unit variance, which is independent at whole positions."""
    knot, part = divmod(position, 1)
    angle = math.pi / 2 * math.sin(math.pi / 2 * part) ** 2
    return math.cos(angle) * _drawn(seed, int(knot)) + math.sin(angle) * _drawn(seed, int(knot) + 1)


@lru_cache(256)
def _drawn(seed: int, knot: int) -> complex:
    """By Box and Muller from raw bits, which unlike numpy's distributions never change."""
    first, second = (np.random.PCG64([seed, knot % 2**32]).random_raw(2) + 0.5) / 2**64
    return complex(np.sqrt(-np.log(first)) * np.exp(2j * np.pi * second))
