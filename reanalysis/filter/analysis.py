"""The Kalman update with P = D C D (van der A et al. 2010, section 4).

    increment = P Hᵀ (H P Hᵀ + R)⁻¹ (y - H x)        σ² = diag((I - K H) P)

D holds the error field σ. Dividing each observation by its cell's σ turns H P Hᵀ + R into
C + R/σ², which is a band matrix once the observations are sorted by latitude.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solveh_banded

from reanalysis.filter import correlation
from transport.grid import Grid
from transport.threads import Task, share

Cells = tuple[np.ndarray, np.ndarray]  # rows and columns
BATCH = 2000  # observations solved together; more are taken in sectors of longitude, in turn
_LEAST_NOISE = 1e-8  # of R/σ², so that two exact observations of one place can be solved for


@dataclass(frozen=True)
class Covariance:
    grid: Grid
    length: float  # km
    roughness: float  # 0 to 1

    @cached_property
    def centres(self) -> np.ndarray:
        """Unit vectors, shape (3, lat, lon)."""
        return np.ascontiguousarray(self.grid.centres.transpose(2, 0, 1))

    def points(self, cells: Cells) -> np.ndarray:
        """Unit vectors, shape (3, n)."""
        return np.ascontiguousarray(self.centres[:, cells[0], cells[1]])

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
            points = self.points(cells)
            noise = np.maximum((error[batch] / sigma[cells]) ** 2, _LEAST_NOISE)
            departure = (omf[batch] - increment[cells]) / sigma[cells]

            gain = Task(self._gain, points, noise, departure)
            before, sigma = sigma, self.reduced(sigma, cells, error[batch])
            increment += before * gain.result()
        return increment, sigma

    def _gain(self, points: np.ndarray, noise: np.ndarray, departure: np.ndarray) -> np.ndarray:
        """The increment (lat, lon) in units of σ."""
        shape = correlation.shape_of(self.length, self.roughness)
        band = correlation.banded(points, noise, shape)
        weights = solveh_banded(band.T, departure, lower=True, check_finite=False)
        return correlation.spread(points, weights, self.centres, shape, False)

    def reduced(self, sigma: np.ndarray, cells: Cells, error: np.ndarray) -> np.ndarray:
        """σ after observations of `cells`, which are sorted from south to north."""
        shape = correlation.shape_of(self.length, self.roughness)
        noise = np.maximum((error / sigma[cells]) ** 2, _LEAST_NOISE)
        lost, tiles = np.zeros_like(sigma), correlation.tiles(*self.grid.shape)
        work = self.points(cells), noise, self.centres, shape, lost
        share(correlation.explained, tiles, *work, cells=8 * sigma.size)  # each is dear
        return sigma * np.sqrt(np.maximum(1 - lost, _LEAST_NOISE))

    def raised(self, sigma: np.ndarray, cells: Cells, wanted: np.ndarray) -> np.ndarray:
        """`sigma`, brought up to `wanted` (n,) in `cells`.

        Around them it rises by a fading factor, not to a common level: cells that were just
        corrected must keep a smaller σ, or the next analysis corrects them a second time.
        """
        shape = correlation.shape_of(self.length, self.roughness)
        most = np.zeros_like(sigma)
        np.maximum.at(most, cells, wanted)
        rows, columns = most.nonzero()
        points, wanted = self.points((rows, columns)), most[rows, columns]
        level, factor = (
            correlation.spread(points, values, self.centres, shape, True)
            for values in (wanted, wanted / sigma[rows, columns])
        )
        return np.maximum(np.maximum(sigma, most), np.minimum(level, factor * sigma))
