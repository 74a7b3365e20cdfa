"""Profile super-observations. Kernels do not average, but information does.

A retrieval with departure d = x̂ - H x and noise covariance R tells of the model's column
F = Hᵀ R⁻¹ H and g = Hᵀ R⁻¹ d, where H = A W. In optimal estimation R = A Ŝ, which is singular,
but F = Wᵀ Ŝ⁻¹ A W and g = Wᵀ Ŝ⁻¹ d need no inverse of it (Rodgers 2000, section 8.3). Neither
depends on the prior. The sums of F and g over a cell say all that its profiles say.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from obsops.covariances import diagonal

_FLOOR = 1e-6  # of the total variance, which keeps the noise covariance invertible
_ROUNDING = 1e-13  # of the largest eigenvalue


@dataclass(frozen=True)
class Linearised:
    """Profiles against the forecast, in the units that their kernels act on."""

    mapping: np.ndarray  # W: (n, m, level)
    kernel: np.ndarray  # A: (n, m, m)
    departure: np.ndarray  # d: (n, m); zero where not measured
    covariance: np.ndarray  # (n, m, m): Ŝ where `optimal`, and R elsewhere
    optimal: np.ndarray  # (n,)

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(*[field[rows] for field in vars(self).values()])

    def noise(self) -> np.ndarray:
        """R: (n, m, m)."""
        noise = np.where(
            self.optimal[:, None, None], self.kernel @ self.covariance, self.covariance
        )
        return (noise + noise.mT) / 2

    def with_variance(self, extra: np.ndarray) -> Self:
        """With independent errors of variance `extra` (n, m) added to the noise."""
        noise = self.noise()
        diagonal(noise)[:] += np.maximum(extra, _FLOOR * diagonal(self.covariance))
        return replace(self, covariance=noise, optimal=np.zeros_like(self.optimal))

    def cut(self, least: float, scale: np.ndarray) -> Self:
        """Only the kernel's singular vectors with values above `least` (van Peet et al. 2018).

        Singular values depend on the units: they are taken with each element times `scale` (n, m).
        """
        left, values, _ = np.linalg.svd(scale[:, :, None] * self.kernel / scale[:, None])
        onto = left.mT * (values > least - 1e-9)[..., None] * scale[:, None]
        return type(self)(
            self.mapping,
            onto @ self.kernel,
            (onto @ self.departure[..., None])[..., 0],
            onto @ self.noise() @ onto.mT,
            np.zeros_like(self.optimal),
        )

    def summed(self, starts: np.ndarray, correlation: float) -> tuple[np.ndarray, np.ndarray]:
        """F (group, level, level) and g (group, level) of the rows from each of `starts` on.

        With a `correlation` c between their errors, n profiles are worth n / (1 + (n - 1) c).
        """
        count, _, levels = self.mapping.shape
        covariance = self.covariance.copy()
        diagonal(covariance)[diagonal(covariance) == 0] = 1  # not measured
        solved = np.linalg.solve(covariance, np.dstack([self.kernel, self.departure]))
        solved[~self.optimal] = self.kernel[~self.optimal].mT @ solved[~self.optimal]
        right = np.dstack([solved[..., :-1] @ self.mapping, solved[..., -1]])
        sums = np.array(
            [
                self.mapping[a:b].reshape(-1, levels).T @ right[a:b].reshape(-1, levels + 1)
                / (1 + (b - a - 1) * correlation)
                for a, b in pairwise([*starts, count])
            ]
        )  # fmt: skip
        return (sums[..., :-1] + sums[..., :-1].mT) / 2, sums[..., -1]


def leading_rows(
    information: np.ndarray, gradient: np.ndarray, background: np.ndarray, least: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Observations with unit errors that say what each group's F and g do.

    They are the eigenvectors of F, scaled by the `background` covariance (group, level, level).
    An eigenvalue is the ratio of the background's variance to the observation's; those below
    `least` are dropped. Returns each row's group, weights (row, level) and departure.
    """
    root = np.linalg.cholesky(background * (1 + 1e-10 * np.eye(background.shape[1])))
    values, vectors = np.linalg.eigh(root.mT @ information @ root)
    group, mode = np.nonzero(values > np.maximum(least, _ROUNDING * abs(values[:, -1:])))
    directions = root @ vectors
    size = np.sqrt(values[group, mode])
    weights = (information @ directions)[group, :, mode] / size[:, None]
    return group, weights, (gradient[:, None] @ directions)[group, 0, mode] / size
