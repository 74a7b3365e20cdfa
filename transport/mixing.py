"""Horizontal diffusion of a map on the sphere."""

import numpy as np

from transport.grid import EARTH_RADIUS, Grid
from transport.jit import kernel
from transport.times import DAY, STEP


class Mixing:
    """It conserves the map's mean, and makes no new extremes."""

    def __init__(self, grid: Grid, distance: float, seconds: int = STEP) -> None:
        """`distance` is the standard deviation over which a spot spreads in a day, in km.

        A step lasts so many `seconds`.
        """
        spread = 0.5 * (distance / EARTH_RADIUS) ** 2 * seconds / DAY  # diffusivity times the step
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
        below, above = max(j - 1, 0), min(j + 1, nlat - 1)
        for i in range(nlon):
            own = field[j, i]
            mixed[i, j] = (
                own + south[j] * (field[below, i] - own) + north[j] * (field[above, i] - own)
            )
    carried = np.empty(nlat)
    for first, stop, step in (0, nlon, 1), (nlon - 1, -1, -1):
        for j in range(nlat):
            carried[j] = 0
        # Once around, to find what is carried over the date line.
        for i in range(first, stop, step):
            for j in range(nlat):
                carried[j] += (1 - fall[j]) * (mixed[i, j] - carried[j])
        for j in range(nlat):
            carried[j] /= 1 - fall[j] ** nlon
        for i in range(first, stop, step):
            for j in range(nlat):
                carried[j] += (1 - fall[j]) * (mixed[i, j] - carried[j])
                mixed[i, j] = carried[j]
    change = np.empty((nlat, nlon))
    for j in range(nlat):
        for i in range(nlon):
            change[j, i] = mixed[i, j] - field[j, i]
    return change
