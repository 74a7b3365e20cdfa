"""The filter's correlation function along a line, for fitting its length."""

import numpy as np

from reanalysis.assimilation.covariance import correlation
from reanalysis.assimilation.covariance.surface import HALF_WIDTH

LENGTHS = np.geomspace(50, 3000, 137)  # km: those tried, 3 % apart


def curves(distance: np.ndarray, roughness: float, tried: np.ndarray = LENGTHS) -> np.ndarray:
    """C at each chord `distance` (n,) in km, for each length `tried`: (length, n)."""
    points = np.zeros((5, len(tried) * len(distance) + 1))
    points[0, 1:], points[3] = np.outer(1 / (HALF_WIDTH * tried), distance).ravel(), 1
    found = correlation.between(points[:, :1].copy(), points, roughness)
    return found[0, 1:].reshape(len(tried), -1)


def best(misfit: np.ndarray) -> float:
    """The length with the least `misfit`, given for the first LENGTHS; NaN at either end."""
    index = int(np.argmin(misfit))
    return float(LENGTHS[index]) if 0 < index < len(misfit) - 1 else np.nan
