"""Adjusting horizontal mass fluxes: to the surface pressure, and near the poles."""

import numpy as np
from scipy.linalg import solveh_banded

from transport.grid import Grid


def divergence(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    """The air that each cell loses through its sides."""
    return np.diff(east, axis=-1) + np.diff(north, axis=-2)


def flow_with_divergence(grid: Grid, loss: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The irrotational eastward and northward fluxes that take `loss` (lat, lon) out of each cell.

    `loss` must sum to zero. Poisson's equation is solved by a Fourier transform in longitude and a
    tridiagonal solve in latitude.
    """
    if not loss.any():
        return np.zeros((grid.nlat, grid.nlon + 1)), np.zeros((grid.nlat + 1, grid.nlon))
    aspect = (180 / grid.nlat) / (360 / grid.nlon)
    along = aspect / np.cos(np.radians(grid.lat))  # face length over the distance across it
    across = np.sqrt(1 - grid.sin_edges**2) / aspect
    spectrum = np.fft.rfft(loss)
    eigenvalue = 2 - 2 * np.cos(2 * np.pi * np.arange(spectrum.shape[1]) / grid.nlon)
    diagonal = along[:, None] * eigenvalue + (across[:-1] + across[1:])[:, None]
    diagonal[0, 0] += 1  # pins the constant that the equation leaves free
    # The waves follow each other in one system, and are not coupled: a pole's face has no length.
    band = [diagonal.T.ravel(), np.tile(-across[1:], spectrum.shape[1])]
    solution = solveh_banded(band, spectrum.T.ravel(), lower=True, check_finite=False)
    potential = np.fft.irfft(solution.reshape(-1, grid.nlat).T, grid.nlon)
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
