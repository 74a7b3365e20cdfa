"""Fields on other grids. The area means conserve mass."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from transport.grid import Grid


def means_of_moments(moments: np.ndarray, grid: Grid, target: Grid) -> np.ndarray:
    """The mean over each `target` cell of a field with six moments, shape (lat, 6, lon).

    A cell whose polynomial could go below zero has its structure scaled down until it cannot.
    """
    mean, x, y, xx, yy, xy = moments.transpose(1, 0, 2)
    dip = abs(x) + abs(y) + abs(xy) + np.maximum(xx / 2, -xx) + np.maximum(yy / 2, -yy)
    keep = np.divide(mean, dip, out=np.ones_like(mean), where=dip > mean)
    (y0, y1, y2), (x0, x1, x2) = _weights(grid, target)
    flat = y0 @ mean + y1 @ (keep * y) + y2 @ (keep * yy)
    sloped = y0 @ (keep * x) + y1 @ (keep * xy)
    return (x0 @ flat.T + x1 @ sloped.T + x2 @ (y0 @ (keep * xx)).T).T


def means_of_map(field: np.ndarray, lat: np.ndarray, lon: np.ndarray, target: Grid) -> np.ndarray:
    """The mean over each `target` cell of a global (lat, lon) map, constant around its points.

    `lat` and `lon` ascend, at any spacing, and `lon` spans less than 360° from any origin.
    """
    lat_edges = np.concatenate([[-90], (lat[:-1] + lat[1:]) / 2, [90]])
    lon = lon - 360 * np.floor((lon[0] + 180) / 360)
    around = np.concatenate([lon - 720, lon - 360, lon, lon + 360])
    lon_edges = np.concatenate([around[:1], (around[:-1] + around[1:]) / 2, around[-1:]])
    rows = _overlap(np.sin(np.radians(lat_edges)), target.sin_edges)[0]
    columns = _overlap(lon_edges, target.lon_edges)[0]
    return (columns @ np.tile(rows @ field, 4).T).T


def on_pressures(means: np.ndarray, bottoms: np.ndarray, pressures: np.ndarray) -> np.ndarray:
    """Layer means (level, lat, lon) interpolated in log pressure; NaN below the ground.

    `bottoms` holds the pressure under each layer, and the top is at zero.
    """
    height = np.log(bottoms - np.diff(bottoms, axis=0, prepend=0) / 2)
    target = np.log(pressures)[:, None, None]
    below = (height[:, None] < target).sum(axis=0).clip(1, len(means) - 1)
    (z0, z1), (q0, q1) = (
        [np.take_along_axis(field, below + n, axis=0) for n in (-1, 0)] for field in (height, means)
    )
    values = q0 + np.clip((target - z0) / (z1 - z0), 0, 1) * (q1 - q0)
    return np.where(pressures[:, None, None] <= bottoms[-1], values, np.nan)


@lru_cache(4)
def _weights(grid: Grid, target: Grid) -> tuple[list[sparse.csr_array], list[sparse.csr_array]]:
    return _overlap(grid.sin_edges, target.sin_edges), _overlap(grid.lon_edges, target.lon_edges)


def _overlap(edges: np.ndarray, target: np.ndarray) -> list[sparse.csr_array]:
    """Matrices (target cell, cell) that average P0, P1 and P2 of each cell over a target cell."""
    cuts = np.union1d(edges[(edges > target[0]) & (edges < target[-1])], target)
    cell = np.searchsorted(edges, cuts[:-1], "right") - 1
    into = np.searchsorted(target, cuts[:-1], "right") - 1
    a, b = (2 * (cut - edges[cell]) / np.diff(edges)[cell] - 1 for cut in (cuts[:-1], cuts[1:]))
    share = np.diff(cuts) / np.diff(target)[into]
    averages = 1, (a + b) / 2, (a * a + a * b + b * b - 1) / 2
    shape = len(target) - 1, len(edges) - 1
    return [sparse.csr_array((share * average, (into, cell)), shape) for average in averages]
