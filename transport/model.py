"""The forecast model: ozone, carried forward by a source of meteorology."""

# jit.py, simd.py: 0d7e0398

from dataclasses import dataclass

import numpy as np

from transport.advection.simd import pointer, prefetch
from transport.advection.step import advect
from transport.chemistry import builtin
from transport.chemistry.scheme import Chemistry
from transport.fluxes import Fluxes
from transport.grid import Places
from transport.jit import kernel
from transport.meteorology import Meteorology
from transport.moments import AIR, MEAN, Tracer
from transport.threads import Task
from transport.times import HOUR, STEP

_AIR_RESET = 3 * HOUR


@dataclass
class Model:
    ozone: Tracer
    meteorology: Meteorology
    chemistry: Chemistry | None = None
    temperature: np.ndarray | None = None  # (level, lat, lon) in K, at the end of the last step

    def step(self, time: int, *passengers: Tracer) -> None:
        """Go from `time` to one step later. `passengers` of one level travel with the column."""
        ozone, area = self.ozone, self.ozone.grid.area
        fluxes = self.meteorology.fluxes(time)
        self.temperature = self.meteorology.temperature(time + STEP)
        if fluxes:
            flat = [each for each in passengers if len(each.air) == 1]
            weights = _weights(ozone.padded, area[:, 0], ozone.grid.nlon)
            beside = Task(_with_the_column, flat, fluxes, weights, time)
            for passenger in (each for each in passengers if each not in flat):
                passenger.air[:] = ozone.air
                advect(passenger, fluxes, time // STEP)
            if self.chemistry and self.temperature is not None:
                self.chemistry.step(fluxes, self.temperature, time)
            else:
                advect(ozone, fluxes, time // STEP)
            beside.result()
            # The fluxes lead to this air mass, but their rounding errors would add up over years.
            if len(ozone.air) == 1 or (time + STEP) % _AIR_RESET == 0:
                air = self.meteorology.air(time + STEP)
                ozone.air[:] = area if air is None else air
        self.meteorology.force(ozone, time)
        self.meteorology.expect(time + STEP)

    def temperature_at(self, places: Places) -> np.ndarray:
        """The temperature (n, level) in the cells of `places`, in K. Only after a 3D step."""
        assert self.temperature is not None
        return self.temperature[:, places.j, places.i].T

    def effective_temperature(self, places: Places) -> np.ndarray:
        """The ozone-weighted `temperature_at` the places."""
        cells = slice(None), places.j, places.i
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


def _with_the_column(tracers: list[Tracer], fluxes: Fluxes, weights: np.ndarray, time: int) -> None:
    """Advect `tracers` of one level as one atmosphere of air in the ozone-weighted wind."""
    if tracers and len(weights) > 1:
        fluxes = Fluxes(*_weighted(fluxes.east, fluxes.north, weights))
    for tracer in tracers:
        tracer.air[:] = tracer.grid.area
        advect(tracer, fluxes, time // STEP)


@kernel
def _weights(cells: np.ndarray, area: np.ndarray, nlon: int) -> np.ndarray:
    """Each row's mean profile over its column, (level, lat). They are as smooth as the winds."""
    weight, total = np.empty(cells.shape[:2]), np.zeros(len(area))
    samples = range(0, nlon, nlon // 12 + 1)  # a dozen will do
    for k in range(len(cells)):
        for j in range(len(area)):
            prefetch(pointer(cells[k, j]), 4 * cells[k, j].size, 2 * cells.shape[3])
            ozone, air = 1e-20, 0.0
            for i in samples:
                ozone += cells[k, j, MEAN, i]
                air += cells[k, j, AIR, i]
            weight[k, j] = ozone
            total[j] += ozone * air / area[j] / len(samples)
    return weight / total


@kernel
def _weighted(
    east: np.ndarray, north: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    (levels, nlat), nlon, real = weights.shape, north.shape[2], east.dtype.type
    flat_east = np.zeros((1, nlat, nlon + 1), east.dtype)
    flat_north = np.zeros((1, nlat + 1, nlon), east.dtype)
    for k in range(levels):
        for j in range(nlat):
            own, shared = real(weights[k, j]), real((weights[k, j] + weights[k, j - 1]) / 2)
            for i in range(nlon + 1):
                flat_east[0, j, i] += own * east[k, j, i]
            for i in range(nlon):
                flat_north[0, j, i] += shared * north[k, j, i]
    return flat_east, flat_north, np.zeros((2, nlat, nlon), east.dtype)
