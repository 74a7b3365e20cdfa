"""SIMULATED heating that only a twin's truth has: smooth, random, and set by the time alone."""

import numpy as np

from transport.grid import Grid
from transport.levels import Levels
from transport.meteorology.stirred import smooth_noise
from transport.times import DAY

_WAVES = 24
_SEEDS = range(1000, 1000 + _WAVES)  # beyond those of the weather
_LIFE = 6 * DAY  # after which a wave's amplitude and phase have been drawn afresh
_WAVENUMBER, _PER_SCALE_HEIGHT = 2.0, 1.2  # typical ones, in radians: across the globe, and upward
_HPA, _SIZE = (1, 10, 100, 250), (0.6, 0.3, 0.15, 0.0)  # the RMS in K a day, for T' of 1 to 2 K


class RandomHeating:
    """A sum of plane waves in the space of the globe and log pressure."""

    def __init__(self, grid: Grid, levels: Levels) -> None:
        height = np.log(levels.middles / 100)
        # The noise long before 1900 serves as fixed Gaussian numbers.
        drawn = np.array([[smooth_noise(n, -1e6 - axis) for axis in range(4)] for n in _SEEDS])
        numbers = np.sqrt(2) * drawn.real
        self._across = np.exp(1j * _WAVENUMBER * numbers[:, :3] @ grid.centres.reshape(-1, 3).T)
        size = np.interp(height, np.log(_HPA), _SIZE) / DAY * np.sqrt(2 / _WAVES)
        self._upward = size[:, None] * np.exp(
            1j * _PER_SCALE_HEIGHT * np.outer(height, numbers[:, 3])
        )
        self._shape = len(levels), *grid.shape

    def __call__(self, time: int) -> np.ndarray:
        """K/s: (level, lat, lon)."""
        amplitude = np.array([smooth_noise(n, time / _LIFE + n / _WAVES) for n in _SEEDS])
        return (self._upward * amplitude @ self._across).real.reshape(self._shape)
