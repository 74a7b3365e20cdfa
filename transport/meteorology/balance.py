"""Adjusting horizontal mass fluxes: to the surface pressure, and near the poles."""

import numpy as np

from transport.grid import Grid
from transport.jit import kernel


def divergence(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    """The air that each cell loses through its sides."""
    return np.diff(east, axis=-1) + np.diff(north, axis=-2)


def flow_with_divergence(grid: Grid, loss: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The irrotational eastward and northward fluxes that take `loss` (lat, lon) out of each cell.

    `loss` must sum to zero. Poisson's equation is solved by a Fourier transform in longitude and a
    tridiagonal solve in latitude.
    """
    aspect = (180 / grid.nlat) / (360 / grid.nlon)
    along = aspect / np.cos(np.radians(grid.lat))  # face length over the distance across it
    across = np.sqrt(1 - grid.sin_edges**2) / aspect
    spectrum = np.fft.rfft(loss)
    eigenvalue = 2 - 2 * np.cos(2 * np.pi * np.arange(spectrum.shape[1]) / grid.nlon)
    diagonal = along[:, None] * eigenvalue + (across[:-1] + across[1:])[:, None]
    diagonal[0, 0] += 1  # pins the constant that the equation leaves free
    potential = np.fft.irfft(_tridiagonal(diagonal, -across, spectrum), grid.nlon)
    east = -along[:, None] * np.diff(potential, prepend=potential[:, -1:], append=potential[:, :1])
    return east, -across[:, None] * np.diff(potential, axis=0, prepend=0, append=0)


def polar_correction(north: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fluxes without divergence that keep air from lagging as it crosses a pole.

    The sweeps take the stream function to be linear in area inside a cell. That of a wind across
    the pole goes as the square root, so its mean over a cell comes out too small. Raising it by
    1 / (12 n²) on the n-th edge from the pole makes up for that. `north` is (level, lat + 1, lon).
    """
    edges, nlon = north.shape[1:]
    ring = np.minimum(np.arange(edges), np.arange(edges)[::-1]).clip(1)[:, None]
    wave = np.exp(2j * np.pi * np.arange(nlon) / nlon)
    extra = ((north @ wave.conj())[..., None] * wave).real * (2 / nlon) / (12 * ring**2)
    psi = np.cumsum(extra, axis=-1)
    psi -= psi.mean(axis=-1, keepdims=True)
    return -np.diff(np.concatenate([psi[..., -1:], psi], axis=-1), axis=1), extra


@kernel
def _tridiagonal(diagonal: np.ndarray, beside: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Thomas's algorithm down each column, in place. `beside[j]` couples rows j - 1 and j."""
    rows, columns = x.shape
    for j in range(1, rows):
        for m in range(columns):
            factor = beside[j] / diagonal[j - 1, m]
            diagonal[j, m] -= factor * beside[j]
            x[j, m] -= factor * x[j - 1, m]
    for j in range(rows - 1, -1, -1):
        for m in range(columns):
            known = beside[j + 1] * x[j + 1, m] if j + 1 < rows else 0j
            x[j, m] = (x[j, m] - known) * (1 / diagonal[j, m])
    return x
