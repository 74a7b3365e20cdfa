"""What the model steps: tracers, and whatever else it carries from one step to the next."""

from dataclasses import dataclass, field

import numpy as np

from transport.cells import columns
from transport.chemistry import builtin
from transport.grid import Places
from transport.moments import Tracer
from transport.species import TEMPERATURE


@dataclass
class Atmosphere:
    tracers: dict[str, Tracer]  # each `Species.tracer`, and any that the model keeps for itself
    learned: dict[str, np.ndarray] = field(default_factory=dict)  # by the column model
    temperature: np.ndarray | None = None  # (level, lat, lon) in K, at the end of the last step
    produced: np.ndarray | None = None  # by chemistry in that step, as `Tracer.zonal_amounts`

    @property
    def ozone(self) -> Tracer:
        return self.tracers["ozone"]

    def own_temperature(self) -> np.ndarray | None:
        """T + T' (level, lat, lon) in K, if it carries a temperature anomaly."""
        return tracer.mean.copy() if (tracer := self.tracers.get(TEMPERATURE.tracer)) else None

    def arrays(self) -> dict[str, np.ndarray]:
        """Everything that later steps depend on, by name. These are views, not copies."""
        return {name: tracer.cells for name, tracer in self.tracers.items()} | self.learned

    def temperature_at(self, places: Places) -> np.ndarray:
        """The temperature (n, level) in the cells of `places`, in K. Only after a 3D step."""
        assert self.temperature is not None
        return self.temperature[:, places.j, places.i].T

    def effective_temperature(self, j: np.ndarray, i: np.ndarray) -> np.ndarray:
        """The ozone-weighted mean temperature (n,) in the cells with these indices, in K."""
        assert self.temperature is not None
        cells = self.ozone.padded
        return columns.weighted_at(cells, np.ascontiguousarray(self.temperature, cells.dtype), j, i)

    def effective_temperature_near(self, time: int, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """The same at any points, from the climatology if there is no temperature."""
        if self.temperature is None:
            return builtin.effective_temperature(time, lat)
        places = self.ozone.grid.locate(lat, np.nan_to_num(lon))
        return self.effective_temperature(places.j, places.i)
