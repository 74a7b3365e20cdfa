"""The regular latitude-longitude grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from transport.jit import kernel

EARTH_RADIUS = 6371.0  # km


@dataclass(frozen=True)
class Grid:
    """Cells from the South Pole northward and from the date line eastward. Angles are degrees."""

    nlat: int
    nlon: int

    @classmethod
    def spaced(cls, dlat: float, dlon: float) -> Self:
        """The grid whose cells measure `dlat` by `dlon` degrees."""
        return cls(cells_in(180, dlat), cells_in(360, dlon))

    def __reduce__(self) -> tuple:
        """Without what it has cached."""
        return Grid, self.shape

    @property
    def shape(self) -> tuple[int, int]:
        return self.nlat, self.nlon

    @cached_property
    def lat_edges(self) -> np.ndarray:
        return np.linspace(-90, 90, self.nlat + 1)

    @cached_property
    def lon_edges(self) -> np.ndarray:
        return np.linspace(-180, 180, self.nlon + 1)

    @cached_property
    def lat(self) -> np.ndarray:
        return (self.lat_edges[:-1] + self.lat_edges[1:]) / 2

    @cached_property
    def lon(self) -> np.ndarray:
        return (self.lon_edges[:-1] + self.lon_edges[1:]) / 2

    @cached_property
    def sin_edges(self) -> np.ndarray:
        """sin(latitude) of the edges: the coordinate in which area is uniform."""
        return np.sin(np.radians(self.lat_edges))

    @cached_property
    def area(self) -> np.ndarray:
        """Cell areas in steradians, shape (nlat, 1)."""
        return np.diff(self.sin_edges)[:, None] * (2 * np.pi / self.nlon)

    @cached_property
    def centres(self) -> np.ndarray:
        """Unit vectors to the cell centres, shape (nlat, nlon, 3)."""
        return unit_vectors(self.lat[:, None], self.lon)

    def mean(self, field: np.ndarray) -> float:
        """The area-weighted global mean of a (nlat, nlon) field."""
        return float((field * self.area).sum() / (4 * np.pi))

    def smoothing(self, degrees: float) -> np.ndarray:
        """Gaussian weights (lat, lat) whose columns average over the rows around one, by area."""
        weights = np.exp(-0.5 * ((self.lat[:, None] - self.lat) / degrees) ** 2) * self.area
        return weights / weights.sum(axis=0)

    def locate(self, lat: ArrayLike, lon: ArrayLike) -> "Places":
        """Where in the grid the points lie. One without a longitude gets its row's first cell."""
        lat, lon = np.array(lat, np.float64, order="C"), np.array(lon, np.float64, order="C")
        if lat.shape != lon.shape:
            lat, lon = (each.copy() for each in np.broadcast_arrays(lat, lon))
        j, i = np.empty(lat.shape, np.intp), np.empty(lat.shape, np.intp)
        _locate(self.sin_edges, self.nlon, j.ravel(), i.ravel(), lon.ravel(), lat.ravel())
        return Places(j, i, lon, lat)


@kernel
def _locate(
    sin_edges: np.ndarray, nlon: int, j: np.ndarray, i: np.ndarray, x: np.ndarray, y: np.ndarray
) -> None:
    """Fill in `j` and `i`, and turn `x` and `y` from degrees into positions inside the cell."""
    nlat = len(sin_edges) - 1
    for n in range(len(j)):
        if not abs(y[n]) < 91:  # other kernels trust these indices
            raise ValueError("a latitude is not on the globe")
        row = min(max(int((y[n] + 90) * (nlat / 180)), 0), nlat - 1)
        east = (x[n] + 180) * (nlon / 360)
        column, south, north = np.floor(east), sin_edges[row], sin_edges[row + 1]
        j[n], i[n] = row, int(column) % nlon if np.isfinite(column) else 0
        x[n] = 2 * (east - column) - 1
        y[n] = 2 * (np.sin(np.radians(y[n])) - south) / (north - south) - 1


@dataclass(slots=True)
class Places:
    """Points in a grid: each one's cell, and its position from -1 to 1 inside. Shapes (n,)."""

    j: np.ndarray  # the index of the latitude
    i: np.ndarray  # and of the longitude
    x: np.ndarray
    y: np.ndarray

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(*map(np.concatenate, zip(*[part.arrays() for part in parts], strict=True)))

    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        return self.j, self.i, self.x, self.y

    def __getitem__(self, rows: slice | np.ndarray) -> "Places":
        return Places(self.j[rows], self.i[rows], self.x[rows], self.y[rows])


def within(region: Sequence[float], lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Which points lie in (south, north) or (south, north, west, east), in degrees."""
    south, north, west, east = (*region, -180, 180)[:4]
    width = (east - west) % 360 or 360  # eastward, so that it may cross the date line
    return (lat >= south) & (lat <= north) & ((lon - west) % 360 <= width)


def cells_in(span: float, step: float) -> int:
    """How many steps make up `span` degrees, which they must do exactly."""
    count = round(span / step)
    if count < 1 or abs(count * step - span) > 1e-4 * step * count:
        raise ValueError(f"{step:g}° does not divide {span:g}°")
    return count


def unit_vectors(lat: ArrayLike, lon: ArrayLike, precision: type = np.float64) -> np.ndarray:
    """Points on the unit sphere, shape (..., 3), from degrees that broadcast.

    A `precision` of float32 is good to a metre, and its sines are ten times as fast.
    """
    phi, lam = (np.asarray(angle, precision) * (np.pi / 180) for angle in (lat, lon))
    radius = np.cos(phi)
    vectors = np.empty((*np.broadcast(phi, lam).shape, 3))
    vectors[..., 0], vectors[..., 1] = radius * np.cos(lam), radius * np.sin(lam)
    vectors[..., 2] = np.sin(phi)
    return vectors


def chord(distance: float) -> float:
    """How far apart the `unit_vectors` are of two places `distance` km apart along the ground."""
    return 2 * np.sin(min(distance / EARTH_RADIUS, np.pi) / 2)


def lat_lon(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Latitude and longitude, in degrees, of vectors of any length, shape (..., 3)."""
    x, y, z = vectors[..., 0], vectors[..., 1], vectors[..., 2]
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))
