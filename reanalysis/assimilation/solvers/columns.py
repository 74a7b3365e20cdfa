"""The Kalman update with P = D C D (van der A et al. 2010, section 4).

    increment = P Hᵀ (H P Hᵀ + R)⁻¹ (y - H x)        σ² = diag((I - K H) P)

D holds the error field σ, and `correlation.py` describes C. Dividing each observation by its
cell's σ turns H P Hᵀ + R into C + R/σ², a band matrix once the observations are sorted by latitude.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import solveh_banded

from reanalysis.assimilation.covariance import correlation
from reanalysis.assimilation.covariance.surface import Surface
from transport.grid import Grid
from transport.threads import Task, share

Cells = tuple[np.ndarray, np.ndarray]  # rows and columns
BATCH = 2000  # observations solved together; more are taken in sectors of longitude, in turn
CONTRAST = 0.25  # the difference in the logarithm of ozone that halves the correlation
_LEAST_NOISE = 1e-8  # of R/σ², so that two exact observations of one place can be solved for


def air_mass(ozone: np.ndarray) -> np.ndarray:
    """The u of `correlation.py`, from total ozone in DU."""
    return np.log(np.maximum(ozone, 1)) / CONTRAST


def likeness(sigma: np.ndarray, ozone: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """The factors on C between the places `i` and `j`, from their errors and their ozone."""
    u = air_mass(ozone)
    return np.cosh(np.log(sigma[i] / sigma[j])) ** -2 / (1 + (u[i] - u[j]) ** 2)


def points_in(centres: np.ndarray, cells: Cells) -> np.ndarray:
    """Those (5, n) of the `centres` (5, lat, lon) that are in `cells`."""
    return np.ascontiguousarray(centres[:, cells[0], cells[1]])


@dataclass(frozen=True)
class Covariance:
    grid: Grid
    surface: Surface
    roughness: float  # 0 to 1
    air_mass: np.ndarray | float = 0.0  # u: (lat, lon)

    def following(self, ozone: np.ndarray) -> Self:
        """For a forecast with this total `ozone`: (lat, lon), DU."""
        return replace(self, air_mass=air_mass(ozone))

    def points(self, sigma: np.ndarray | float) -> np.ndarray:
        return self.surface.points(sigma, self.air_mass)

    def analyse(
        self, sigma: np.ndarray, cells: Cells, omf: np.ndarray, error: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The increment and the new σ: like `sigma`, (lat, lon) in DU.

        Each observation corrects the cell that it is in. `omf` and `error` are (n,), in DU.
        """
        # Those of one cell say no more than their weighted mean, and the cost is cubic.
        numbers, cell = np.unique(np.ravel_multi_index(cells, sigma.shape), return_inverse=True)
        weights = np.maximum(error, 1e-30, dtype=np.float64) ** -2
        precision = np.bincount(cell, weights)
        omf, error = np.bincount(cell, weights * omf) / precision, precision**-0.5
        rows, columns = np.unravel_index(numbers, sigma.shape)
        increment = np.zeros_like(sigma)
        for batch in np.array_split(np.argsort(columns, kind="stable"), -(-len(omf) // BATCH)):
            batch = batch[np.argsort(rows[batch], kind="stable")]
            cells = rows[batch], columns[batch]
            noise = np.maximum((error[batch] / sigma[cells]) ** 2, _LEAST_NOISE)
            departure = (omf[batch] - increment[cells]) / sigma[cells]

            gain = Task(self._gain, sigma, cells, noise, departure)
            before, sigma = sigma, self.reduced(sigma, cells, error[batch])
            increment += before * gain.result()
        return increment, sigma

    def _gain(
        self, sigma: np.ndarray, cells: Cells, noise: np.ndarray, departure: np.ndarray
    ) -> np.ndarray:
        """The increment (lat, lon) in units of σ."""
        centres = self.points(sigma)
        points, ends = points_in(centres, cells), cells[0].searchsorted(self.surface.reach, "right")
        band = correlation.banded(points, ends[cells[0]], noise, self.roughness)
        weights = solveh_banded(band.T, departure, lower=True, check_finite=False)
        return correlation.spread(points, weights, centres, self.roughness, False)

    def reduced(self, sigma: np.ndarray, cells: Cells, error: np.ndarray) -> np.ndarray:
        """σ after observations of `cells`, which are sorted from south to north."""
        centres = self.points(sigma)
        noise = np.maximum((error / sigma[cells]) ** 2, _LEAST_NOISE)
        lost, tiles = np.zeros_like(sigma), correlation.tiles(*self.grid.shape)
        work = points_in(centres, cells), noise, centres, self.roughness, lost
        share(correlation.explained, tiles, *work, cells=8 * sigma.size)  # each is dear
        return sigma * np.sqrt(np.maximum(1 - lost, _LEAST_NOISE))

    def raised(self, sigma: np.ndarray, cells: Cells, wanted: np.ndarray) -> np.ndarray:
        """`sigma`, brought up to `wanted` (n,) in `cells`.

        Around them it rises by a fading factor, not to a common level: cells that were just
        corrected must keep a smaller σ, or the next analysis corrects them a second time.
        """
        centres, most = self.points(1.0), np.zeros_like(sigma)
        np.maximum.at(most, cells, wanted)
        rows, columns = most.nonzero()
        points, wanted = points_in(centres, (rows, columns)), most[rows, columns]
        level, factor = (
            correlation.spread(points, values, centres, self.roughness, True)
            for values in (wanted, wanted / sigma[rows, columns])
        )
        return np.maximum(np.maximum(sigma, most), np.minimum(level, factor * sigma))
