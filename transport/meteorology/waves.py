"""How patterns of total ozone travel, spread and fade, for each zonal wavenumber.

A pattern is the sum of two modes. One is a planetary wave, which stands or drifts west. The other
moves east with the weather. Each mode's Fourier coefficient a, for wavenumber m, follows

    ∂a/∂t = -(κ + i ω) a + ∇·(D ∇a)

on the sphere. The decay κ, the frequency ω and the diffusivity D depend on m and latitude. Neither
mode can grow. A new increment is split between the two by a complex share, which lets the forecast
carry on the tendency that the increment reveals. `studies/fitting/waves.py` fits waves.toml.
"""

import tomllib
from collections.abc import Mapping
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from transport.grid import EARTH_RADIUS, Grid
from transport.jit import kernel
from transport.times import DAY, STEP

LATITUDES = -78, -60, -45, -28, 0, 28, 45, 60, 78
WAVENUMBERS = 0, 1, 2, 4, 7, 12, 19
RUNNING_MEAN = 15 * DAY  # in which both modes pass into the standing pattern
_RADIUS = EARTH_RADIUS / 1000  # D is in (1000 km)² a day


def coefficients(table: Mapping[str, Any], grid: Grid, count: int) -> tuple[Any, Any, Any, Any]:
    """Those of the first `count` wavenumbers on the grid, each of shape (mode, lat, m).

    They are the complex rate of a row on its own, the rates of its exchange with the rows south and
    north of it, all per day, and the mode's share of an increment. The `table` has (mode, latitude,
    wavenumber) arrays. This uses plain arithmetic only, so that the fit can differentiate it.
    """
    m, cosine = np.arange(count), np.cos(np.radians(grid.lat))[:, None]

    def at(lat: np.ndarray, name: str) -> Any:
        return _hats(lat, LATITUDES) @ table[name] @ _hats(m, WAVENUMBERS).T

    along = at(grid.lat, "diffusivity") * (m / (_RADIUS * cosine)) ** 2
    rate = -(at(grid.lat, "decay") + DAY / RUNNING_MEAN + along + 1j * at(grid.lat, "frequency"))
    faces = np.sqrt(1 - grid.sin_edges**2)[:, None] * (grid.nlat / np.pi / _RADIUS) ** 2
    across = at(grid.lat_edges, "diffusivity") * faces
    of_first = at(grid.lat, "share") + 1j * at(grid.lat, "share_imaginary")
    share = np.reshape([0, 1], (2, 1, 1)) + np.reshape([1, -1], (2, 1, 1)) * of_first
    return rate, across[:, :-1] / cosine, across[:, 1:] / cosine, share


class Waves:
    """Spectra are (lat, m) and modes are (mode, lat, m), complex and in DU."""

    def __init__(self, grid: Grid, **factors: float) -> None:
        """`factors` scale the entries of waves.toml that they name."""
        table = {name: values * factors.get(name, 1) for name, values in _fitted().items()}
        self.rate, south, north, self.share = coefficients(table, grid, grid.nlon // 2 + 1)
        self._nlon = grid.nlon
        # With these substeps, no row gives away more than half of what it has.
        self._substeps = max(int(np.ceil(2 * (south + north).max() * STEP / DAY)), 1)
        self._exchange = np.repeat([south, north], 2, axis=3) * (STEP / DAY / self._substeps)

    def spectrum(self, field: np.ndarray) -> np.ndarray:
        return np.fft.rfft(field, norm="forward")

    def field(self, spectrum: np.ndarray) -> np.ndarray:
        return np.fft.irfft(spectrum, self._nlon, norm="forward")

    def turn(self, extra: np.ndarray | float = 0) -> np.ndarray:
        """What a step multiplies the modes by, with an `extra` complex rate (lat, m), per day.

        That may take their own decay away, but it cannot make them grow.
        """
        rate = self.rate + extra
        return np.exp((np.minimum(rate.real, -DAY / RUNNING_MEAN) + 1j * rate.imag) * (STEP / DAY))

    def step(self, modes: np.ndarray, turn: np.ndarray, count: int = 1) -> None:
        """`count` steps, in place."""
        _step(modes.view(float), turn.view(float), self._exchange, self._substeps, count)


@cache
def _fitted() -> dict[str, np.ndarray]:
    text = (resources.files("transport.meteorology") / "waves.toml").read_text("utf-8")
    return {name: np.array(values, float) for name, values in tomllib.loads(text).items()}


def _hats(x: np.ndarray, knots: tuple[int, ...]) -> np.ndarray:
    """The matrix (x, knot) of linear interpolation, which is constant beyond the ends."""
    return np.transpose([np.interp(x, knots, unit) for unit in np.eye(len(knots))])


@kernel
def _step(
    modes: np.ndarray, turn: np.ndarray, exchange: np.ndarray, substeps: int, count: int
) -> None:
    """The last axis has real and imaginary parts in turn, so that the exchange vectorises."""
    _, nlat, width = modes.shape
    old = np.empty((nlat, width))
    for mode in range(len(modes)):
        for n in range(1, count * substeps + 1):
            for j in range(nlat):
                for m in range(width):
                    old[j, m] = modes[mode, j, m]
            for j in range(nlat):
                below, above = max(j - 1, 0), min(j + 1, nlat - 1)
                for m in range(width):
                    south = exchange[0, mode, j, m] * (old[below, m] - old[j, m])
                    north = exchange[1, mode, j, m] * (old[above, m] - old[j, m])
                    modes[mode, j, m] = old[j, m] + south + north
                for m in range(0 if n % substeps else width // 2):
                    a, b = modes[mode, j, 2 * m], modes[mode, j, 2 * m + 1]
                    c, d = turn[mode, j, 2 * m], turn[mode, j, 2 * m + 1]
                    modes[mode, j, 2 * m], modes[mode, j, 2 * m + 1] = a * c - b * d, a * d + b * c
