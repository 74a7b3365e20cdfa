"""The forecast model: ozone, carried forward by a source of meteorology."""

from dataclasses import dataclass

import numpy as np

from transport.advection.step import advect
from transport.chemistry import builtin
from transport.chemistry.scheme import Chemistry
from transport.fluxes import Fluxes
from transport.grid import Places
from transport.jit import kernel
from transport.meteorology import Meteorology
from transport.moments import AIR, MEAN, Tracer
from transport.times import STEP


@dataclass
class Model:
    ozone: Tracer
    meteorology: Meteorology
    chemistry: Chemistry | None = None
    temperature: np.ndarray | None = None  # (level, lat, lon) in K, at the end of the last step

    def step(self, time: int, *passengers: Tracer) -> None:
        """Go from `time` to one step later. `passengers` of one level travel with the column."""
        ozone, area = self.ozone, self.ozone.grid.area
        if fluxes := self.meteorology.fluxes(time):
            if self.chemistry:
                self.chemistry.carry(fluxes, time)
            for passenger in passengers:
                flat = len(passenger.air) == 1
                passenger.air[:] = area if flat else ozone.air
                advect(passenger, self._of_the_column(fluxes) if flat else fluxes, time // STEP)
            advect(ozone, fluxes, time // STEP)
            # The fluxes lead to this air mass, but their rounding errors would add up over years.
            air = self.meteorology.air(time + STEP)
            ozone.air[:] = area if air is None else air
        self.meteorology.force(ozone, time)
        self.temperature = self.meteorology.temperature(time + STEP)
        if self.chemistry and self.temperature is not None:
            self.chemistry.react(self.temperature, time)

    def temperature_at(self, places: Places) -> np.ndarray:
        """The temperature (n, level) in the cells of `places`, in K. Only after a 3D step."""
        assert self.temperature is not None
        return self.temperature[:, places.row, places.column].T

    def effective_temperature(self, places: Places) -> np.ndarray:
        """The ozone-weighted `temperature_at` the places."""
        cells = slice(None), places.row, places.column
        weights = self.ozone.mean[cells] * self.ozone.air[cells] + 1e-30
        return (weights * self.temperature_at(places).T).sum(axis=0) / weights.sum(axis=0)

    def effective_temperature_near(self, time: int, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """The same at any points, from the climatology if the model has no temperature."""
        if self.temperature is None:
            return builtin.effective_temperature(time, lat)
        return self.effective_temperature(self.ozone.grid.locate(lat, lon))

    def memory(self) -> dict[str, np.ndarray]:
        """Every array that later steps depend on. A resumed run writes into them."""
        chemistry = self.chemistry.memory() if self.chemistry else {}
        return {"ozone": self.ozone.cells, **self.meteorology.memory(), **chemistry}

    def _of_the_column(self, fluxes: Fluxes) -> Fluxes:
        if len(fluxes.east) == 1:
            return fluxes
        area = self.ozone.grid.area[:, 0]
        return Fluxes(*_ozone_weighted(self.ozone.padded, fluxes.east, fluxes.north, area))


@kernel
def _ozone_weighted(
    cells: np.ndarray, east: np.ndarray, north: np.ndarray, area: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fluxes of one atmosphere of air that moves with the ozone-weighted wind.

    Each row's mean profile gives the weights, which keeps the result as smooth as the winds.
    """
    levels, nlat, nlon = len(east), len(area), north.shape[2]
    weight, total = np.empty((levels, nlat)), np.zeros(nlat)
    for k in range(levels):
        for j in range(nlat):
            ozone, air = 1e-20, 0.0
            for i in range(0, nlon, nlon // 12 + 1):  # a dozen samples will do
                ozone += cells[k, j, MEAN, i]
                air += cells[k, j, AIR, i]
            weight[k, j] = ozone
            total[j] += ozone * air / area[j] / len(range(0, nlon, nlon // 12 + 1))
    flat_east = np.zeros((1, nlat, nlon + 1), cells.dtype)
    flat_north = np.zeros((1, nlat + 1, nlon), cells.dtype)
    for k in range(levels):
        for j in range(nlat):
            own = cells.dtype.type(weight[k, j] / total[j])
            for i in range(nlon + 1):
                flat_east[0, j, i] += own * east[k, j, i]
            shared = cells.dtype.type((own + weight[k, j - 1] / total[j - 1]) / 2)
            for i in range(nlon):
                flat_north[0, j, i] += shared * north[k, j, i]
    return flat_east, flat_north, np.zeros((2, nlat, nlon), cells.dtype)
