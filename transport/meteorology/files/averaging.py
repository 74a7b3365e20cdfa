"""Averaging fields that are given at points onto the model's cells, faces and layers."""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import sparse

from transport.grid import Grid
from transport.jit import kernel

CELLS, EAST_FACES, NORTH_FACES = "cells", "east faces", "north faces"


def onto(
    place: str, grid: Grid, values: np.ndarray, lat: np.ndarray, lon: np.ndarray
) -> np.ndarray:
    """The mean of the bilinear field through `values` (..., lat, lon) over each cell or face.

    `lat` and `lon` may run either way, from any origin.
    """
    rows = _matrix(tuple(lat), tuple(grid.lat_edges), place != NORTH_FACES, False)
    columns = _matrix(tuple(lon), tuple(grid.lon_edges), place != EAST_FACES, True)
    maps = [(columns @ (rows @ each).T).T for each in values.reshape(-1, len(lat), len(lon))]
    return np.reshape(maps, (*values.shape[:-2], *maps[0].shape))


def wind_to_the_poles(
    wind: np.ndarray, lat: np.ndarray, lon: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One component (level, lat, lon) and its latitudes, with a row added for a pole that has none.

    The wind at a pole is one vector, so its components are the first wave of the nearest row.
    The other waves, if they were held up to the pole, would make the air there diverge.
    """
    wave = np.array([np.cos(np.radians(lon)), np.sin(np.radians(lon)), np.ones(len(lon))])
    for pole in -90, 90:
        if abs(lat[nearest := abs(lat - pole).argmin()] - pole) > 1e-3:
            row = (wind[:, nearest] @ np.linalg.pinv(wave)[:, :2]) @ wave[:2]
            wind = np.concatenate([wind, row[:, None]], axis=1, dtype=wind.dtype)
            lat = np.append(lat, pole)
    return wind, lat


@lru_cache(16)
def _matrix(
    points: tuple[float, ...], edges: tuple[float, ...], between: bool, periodic: bool
) -> sparse.csr_array:
    """Linear interpolation from `points`, averaged `between` the edges, or else taken at them."""
    known, index = np.unique(np.mod(points, 360) if periodic else points, return_index=True)
    samples = np.array(edges)[:, None]
    if between:
        count = 4 * (len(known) // (len(edges) - 1) + 1)
        samples = samples[:-1] + np.diff(edges)[:, None] * (np.arange(count) + 0.5) / count
    if periodic:
        samples = (samples - known[0]) % 360 + known[0]
        known, index = np.append(known, known[0] + 360), np.append(index, index[0])
    position = np.interp(samples, known, np.arange(len(known))).ravel()
    left = np.minimum(position.astype(int), len(known) - 2)
    weights = np.append(left + 1 - position, position - left) / samples.shape[1]
    target = np.tile(np.repeat(np.arange(len(samples)), samples.shape[1]), 2)
    source = np.append(index[left], index[left + 1])
    return sparse.csr_array((weights, (target, source)), (len(samples), len(points)))


def fill_below_ground(values: np.ndarray, pressure: np.ndarray) -> None:
    """Give missing values (level, lat, lon), top first, the value of the level above.

    Only on levels whose `pressure` (Pa) the highest ground can reach.
    """
    highest = int(np.searchsorted(pressure, 40_000))
    for above, level in pairwise(values[max(highest - 1, 0) :]):
        np.copyto(level, above, where=np.isnan(level))


@kernel
def layer_means(values: np.ndarray, pressure: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The mean between `edges` of profiles that are linear in `pressure` and constant beyond it.

    All three are (level, lat, lon), top first.
    """
    count, nlat, nlon = values.shape
    means = np.empty((len(edges) - 1, nlat, nlon))
    for j in range(nlat):
        for i in range(nlon):
            n, p, value = 0, 0.0, values[0, j, i]  # the next level down, and the last point passed
            for k in range(len(means)):
                total, bottom = 0.0, edges[k + 1, j, i]
                while n < count and pressure[n, j, i] <= bottom:
                    total += (pressure[n, j, i] - p) * (value + values[n, j, i]) / 2
                    p, value, n = pressure[n, j, i], values[n, j, i], n + 1
                slope = (values[n, j, i] - value) / (pressure[n, j, i] - p) if n < count else 0.0
                total += (bottom - p) * (value + slope * (bottom - p) / 2)
                p, value = bottom, value + slope * (bottom - p)
                means[k, j, i] = total / (bottom - edges[k, j, i])
    return means
