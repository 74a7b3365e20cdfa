"""The forecast model: ozone, carried forward by a source of meteorology."""

from dataclasses import dataclass

import numpy as np

from transport.advection.step import advect
from transport.meteorology import Meteorology
from transport.moments import Tracer
from transport.times import STEP


@dataclass(frozen=True)
class Model:
    ozone: Tracer
    meteorology: Meteorology

    def step(self, time: int, *passengers: Tracer) -> None:
        """Go from `time` to one step later. `passengers` travel with the ozone column."""
        if fluxes := self.meteorology.fluxes(time):
            for tracer in self.ozone, *passengers:
                advect(tracer, fluxes, time // STEP)
                # The flow has no divergence, but its rounding errors would add up over years.
                tracer.air[:] = tracer.grid.area
        self.meteorology.force(self.ozone, time)

    def memory(self) -> dict[str, np.ndarray]:
        """Every array that later steps depend on. A resumed run writes into them."""
        return {"ozone": self.ozone.cells, **self.meteorology.memory()}
