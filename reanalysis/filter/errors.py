"""The forecast's error: the part of the filter's state that is not ozone."""

from dataclasses import dataclass

import numpy as np

from reanalysis.filter.analysis import Cells, Covariance
from reanalysis.filter.growth import Growth
from reanalysis.filter.shape import Background, ShapeError
from transport.moments import Tracer


@dataclass
class Errors:
    sigma: np.ndarray  # of the total column: (lat, lon), DU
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

    def background(self, cells: Cells | None = None) -> Background:
        """Both parts in `cells`, or else in all. Only in 3D."""
        assert self.shape
        return self.shape.background(self.sigma, cells)

    def memory(self) -> dict[str, np.ndarray]:
        tracer = self.shape and self.shape.tracer
        return {"sigma": self.sigma} | ({"shape_error": tracer.cells} if tracer else {})
