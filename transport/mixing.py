"""Horizontal diffusion of a map on the sphere."""

import numpy as np

from transport.grid import EARTH_RADIUS, Grid
from transport.jit import kernel
from transport.times import DAY, STEP


class Mixing:
    """It conserves the map's mean, and makes no new extremes."""

    def __init__(self, grid: Grid, distance: float) -> None:
        """`distance` is the standard deviation over which a spot spreads in a day, in km."""
        spread = 0.5 * (distance / EARTH_RADIUS) ** 2 * STEP / DAY  # diffusivity times the step
        dlat, dlon = np.pi / grid.nlat, 2 * np.pi / grid.nlon
        self._steps = int(np.ceil(10 * spread / dlat**2))  # which keep the explicit part stable
        spread /= self._steps
        faces = spread * dlon / dlat * np.sqrt(1 - grid.sin_edges**2)
        self._south, self._north = faces[:-1] / grid.area[:, 0], faces[1:] / grid.area[:, 0]
        # Polar cells are too narrow for an explicit step along the row. The implicit one equals
        # smoothing eastward and then westward, with weights that fall by this factor in a cell.
        beside = spread / (dlon * np.cos(np.radians(grid.lat))) ** 2
        self._fall = 2 * beside / (1 + 2 * beside + np.sqrt(1 + 4 * beside))

    def __call__(self, field: np.ndarray) -> np.ndarray:
        """The change of a (lat, lon) `field` in one step."""
        change = _change(field, self._south, self._north, self._fall)
        for _ in range(1, self._steps):
            change += _change(field + change, self._south, self._north, self._fall)
        return change


@kernel
def _change(
    field: np.ndarray, south: np.ndarray, north: np.ndarray, fall: np.ndarray
) -> np.ndarray:
    nlat, nlon = field.shape
    mixed = np.empty((nlon, nlat))  # turned, so that all rows are smoothed side by side
    for j in range(nlat):
        below, row, above = field[max(j - 1, 0)], field[j], field[min(j + 1, nlat - 1)]
        for i in range(nlon):
            mixed[i, j] = row[i] + south[j] * (below[i] - row[i]) + north[j] * (above[i] - row[i])
    for order in np.arange(nlon), np.arange(nlon)[::-1].copy():
        carried = np.zeros(nlat)
        for i in order:  # once around, to find what is carried over the date line
            for j in range(nlat):
                carried[j] += (1 - fall[j]) * (mixed[i, j] - carried[j])
        carried /= 1 - fall**nlon
        for i in order:
            for j in range(nlat):
                carried[j] += (1 - fall[j]) * (mixed[i, j] - carried[j])
                mixed[i, j] = carried[j]
    change = np.empty_like(field)
    for j in range(nlat):
        for i in range(nlon):
            change[j, i] = mixed[i, j] - field[j, i]
    return change
