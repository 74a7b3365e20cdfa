"""The forecast's error: the part of the filter's state that is not ozone."""

from dataclasses import dataclass

import numpy as np

from reanalysis.assimilation.covariance.growth import Growth
from reanalysis.assimilation.covariance.shape import Background, ShapeError
from reanalysis.assimilation.solvers.columns import Cells, Covariance
from transport.moments import Tracer


@dataclass
class Errors:
    sigma: np.ndarray  # of the total column: (lat, lon), DU
    # What the analysis has from errors that all looks at a place share: (lat, lon), DU. The
    # observations have it too, so it has no part in the gain or in OmF.
    systematic: np.ndarray
    shape: ShapeError | None  # in 3D
    growth: Growth
    covariance: Covariance
    carrier: Tracer  # of one level, on which σ travels

    def passengers(self) -> list[Tracer]:
        """The tracers for the model to advect. Call `grow` after its step."""
        self.carrier.fill(self.sigma)
        return [self.carrier] + ([self.shape.tracer] if self.shape and self.shape.tracer else [])

    def grow(self, time: int) -> None:
        self.sigma = self.growth(self.carrier.mean[0], time, self.carrier.grid.lat)
        if self.shape:
            self.shape.grow(self.growth)

    def inherit(self, observed: np.ndarray, before: np.ndarray) -> None:
        """Take on the systematic error of observations, as far as they lowered σ from `before`.

        It is given for each row (lat,), with NaN in the rows that had none.
        """
        if (rows := np.flatnonzero(np.isfinite(observed))).size:
            observed = np.interp(np.arange(len(observed)), rows, observed[rows])[:, None]
            self.systematic += (1 - (self.sigma / before) ** 2) * (observed - self.systematic)

    def total(self) -> np.ndarray:
        """The error of the total column: (lat, lon), DU."""
        return np.hypot(self.sigma, self.systematic)

    def background(self, cells: Cells | None = None) -> Background:
        """Both parts in `cells`, or else in all. Only in 3D."""
        assert self.shape
        return self.shape.background(self.sigma, cells)

    def memory(self) -> dict[str, np.ndarray]:
        tracer = self.shape and self.shape.tracer
        of_shape = {"shape_error": tracer.cells} if tracer else {}
        return {"sigma": self.sigma, "systematic_error": self.systematic} | of_shape
