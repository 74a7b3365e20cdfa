"""The filter's correlation function along a line, for fitting its length."""

import numpy as np

from reanalysis.filter import correlation
from transport.grid import EARTH_RADIUS

LENGTHS = np.geomspace(50, 3000, 137)  # km: those tried, 3 % apart


def curves(distance: np.ndarray, roughness: float) -> np.ndarray:
    """C at each chord `distance` (n,) in km, for each of the LENGTHS: (length, n)."""
    points = np.zeros((3, len(distance)))
    points[0] = distance / EARTH_RADIUS
    shapes = np.array([correlation.shape_of(length, roughness) for length in LENGTHS])
    return correlation.between(np.zeros((3, 1)), points, shapes)[:, 0]


def best(misfit: np.ndarray) -> float:
    """The length with the least `misfit`, given for the first LENGTHS; NaN at either end."""
    index = int(np.argmin(misfit))
    return float(LENGTHS[index]) if 0 < index < len(misfit) - 1 else np.nan
