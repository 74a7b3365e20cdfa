"""Correlation lengths that vary with latitude and direction.

The globe is bent into another surface of revolution, on which every correlation length measures
the same. A function that is positive definite in space stays so, however the surface is bent.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from reanalysis.assimilation.covariance.tiles import Tiles
from transport.grid import EARTH_RADIUS, Grid

ByLatitude = Callable[[np.ndarray], np.ndarray]
# With this half-width over L, the smooth part of C curves at the origin like exp(-r² / 2L²).
HALF_WIDTH = np.sqrt(10 / 3)
_PIECES = 8  # of a meridian in each row, an even number


@dataclass(frozen=True)
class Surface:
    """Lengths on it are in half-widths of the correlation function."""

    centres: np.ndarray  # x, y and z of the cells: (3, lat, lon)
    reach: np.ndarray  # (lat,): the northernmost row that each row is correlated with
    tiles: Tiles

    @classmethod
    def sphere(cls, grid: Grid, length: float) -> Self:
        """For one `length` in km."""
        return cls._of(grid.centres.transpose(2, 0, 1) * (EARTH_RADIUS / HALF_WIDTH / length))

    @classmethod
    def bent(cls, grid: Grid, zonal: ByLatitude, meridional: ByLatitude) -> Self:
        """For lengths in km along and across the parallels.

        Where the parallels grow faster than the meridian allows, the meridional length comes out
        shorter than asked. So at a pole it is never the longer one.
        """
        lat = np.linspace(-90, 90, _PIECES * grid.nlat + 1)
        radius = np.cos(np.radians(lat)) / zonal(lat)
        along = 2 * np.sin(np.radians(lat[1] - lat[0]) / 2) / meridional((lat[:-1] + lat[1:]) / 2)
        height = np.append(0, np.cumsum(np.sqrt((along**2 - np.diff(radius) ** 2).clip(0))))
        radius, height = (each[_PIECES // 2 :: _PIECES, None] for each in (radius, height))
        lon = np.radians(grid.lon)
        centres = np.broadcast_arrays(radius * np.cos(lon), radius * np.sin(lon), height)
        return cls._of(np.array(centres) * (EARTH_RADIUS / HALF_WIDTH))

    @classmethod
    def _of(cls, centres: np.ndarray) -> Self:
        meridian = centres[:, :, 0].T
        near = np.linalg.norm(meridian[:, None] - meridian, axis=2) < 2
        reach = (near * np.arange(len(near))).max(axis=1)
        return cls(np.ascontiguousarray(centres), reach, Tiles.of(centres))

    def points(self, sigma: np.ndarray | float = 1, air_mass: np.ndarray | float = 0) -> np.ndarray:
        """The cells as the points of `correlation`, with their σ and u: (5, lat, lon)."""
        points = np.empty((5, *self.centres.shape[1:]))
        points[:3], points[3], points[4] = self.centres, sigma, air_mass
        return points
