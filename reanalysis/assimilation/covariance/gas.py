"""The errors of a gas other than ozone (Ménard et al. 2019, section 2.2).

They are a 3D field σ of standard deviations, which is advected and grows, and one correlation:

    P = σ (C ⊗ V) σ

C is the horizontal function of `correlation.py`, and V that between the levels. σ is in the gas's
unit, or is that of its logarithm. A gas has no error of its total column, which nothing observes.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from reanalysis.assimilation.covariance.profile import LocalCovariance
from reanalysis.assimilation.covariance.surface import Surface
from reanalysis.assimilation.covariance.vertical import Structure
from reanalysis.assimilation.innovations import Cells
from transport.moments import Tracer
from transport.species import Species
from transport.times import DAY

_BAND = 10.0  # degrees of latitude: the standard deviation of the regression's weights
MOST_SHARED = 0.95  # the correlation between the errors of two gases
_FLAT = 1e-3  # a gas that varies by less than this share of itself tells nothing of another
_LEAST = 1e-6  # of its unit, under a logarithm


@dataclass(frozen=True)
class GasErrors:
    """What is fixed about them."""

    species: Species
    structure: Structure
    limit: np.ndarray  # σ when nothing is observed: (level, lat, 1)
    surface: Surface
    roughness: float
    waves: float  # the share of the gas's waves that a day's forecast gets wrong
    source: str | None = None  # the tracer that it is corrected from


@dataclass(frozen=True)
class GasCovariance:
    fixed: GasErrors
    tracer: Tracer
    sigma: np.ndarray  # (level, lat, lon)

    def at(self, cells: Cells) -> LocalCovariance:
        """P inside the model's columns in `cells`, for the gas itself."""
        size = self.sigma[:, *cells].T * self.slope(cells)
        none = np.zeros_like(size)
        return _WithoutColumn(self.fixed.structure, none[:, 0], none, none, size, none)

    def slope(self, cells: Cells) -> np.ndarray:
        """The derivative (n, level) of the gas by what is analysed."""
        gas = self.tracer.mean[:, *cells].T.astype(np.float64)
        return np.maximum(gas, _LEAST) if self.fixed.species.log else np.ones_like(gas)

    def slopes(self) -> np.ndarray | float:
        """The same in all cells: (level, lat, lon)."""
        return np.maximum(self.tracer.mean, _LEAST, dtype=float) if self.fixed.species.log else 1.0

    def change(self, increment: np.ndarray) -> np.ndarray:
        """That of the gas, from the `increment` (level, lat, lon) of what is analysed."""
        return self.tracer.mean * np.expm1(increment) if self.fixed.species.log else increment

    def stirred(self, seconds: int) -> np.ndarray:
        """The variance (level, lat, 1) that wrong winds add in so many `seconds`.

        It follows the gas's own variance along the parallel, so it is large at a vortex's edge.
        """
        return self.fixed.waves**2 * seconds / DAY * self._analysed().var(axis=2, keepdims=True)

    def balance(self, source: "GasCovariance") -> np.ndarray:
        """A (level, lat, lon): this gas's error is A times the `source`'s, plus one of its own.

        An error of transport moves both gases along their common curve. So A is the regression of
        one forecast on the other, by latitude and level. It is held to what their σ allow.
        """
        x, y, grid = source._analysed(), self._analysed(), self.tracer.grid
        of_x, of_y, xx, xy = np.array(
            [f.mean(axis=2) for f in (x, y, x * x, x * y)]
        ) @ grid.smoothing(_BAND)
        slope = (xy - of_x * of_y) / (xx - of_x**2 + _FLAT**2 * xx + 1e-30)
        most = MOST_SHARED * self.sigma / source.sigma
        return np.clip(slope[..., None], -most, most)

    def _analysed(self) -> np.ndarray:
        gas = self.tracer.mean.astype(np.float64)
        return np.log(np.maximum(gas, _LEAST)) if self.fixed.species.log else gas


class _WithoutColumn(LocalCovariance):
    def seen(self, fresh: np.ndarray) -> Self:
        """Only ozone's nadir profiles see less than all."""
        return self
