"""The forecast model: it steps an atmosphere through given weather."""

# jit.py, simd.py: 54834b32

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from transport.advection.simd import pointer, prefetch
from transport.advection.step import advect, advect_all
from transport.atmosphere import Atmosphere
from transport.cells.slots import AIR, MEAN
from transport.chemistry import Chemistry
from transport.fluxes import Fluxes
from transport.jit import kernel
from transport.meteorology import Meteorology, Weather
from transport.moments import Tracer
from transport.radiation import Radiation
from transport.species.chemistry import Gases
from transport.threads import Task
from transport.times import STEP


@dataclass(frozen=True)
class Model:
    chemistry: Chemistry  # ozone's
    gases: Gases | None = None
    radiation: Radiation | None = None

    def step(
        self,
        atmosphere: Atmosphere,
        weather: Weather,
        time: int,
        *passive: Tracer,
        with_gases: Sequence[Tracer] = (),
    ) -> Fluxes | None:
        """Go from `time` to the end of the `weather`'s step, in place.

        `passive` tracers are advected too. One that has a single level travels with the column,
        and the fluxes that moved it are returned. Those `with_gases` share the gases' sweeps. Ozone
        has its own, since its chemistry rides on them.
        """
        ozone, reacted, flow = atmosphere.ozone, False, None
        atmosphere.temperature, seconds = weather.temperature, weather.seconds
        turn, gases = time // seconds, self.gases.tracers(atmosphere) if self.gases else []
        if self.radiation:
            gases.append(self.radiation.before(atmosphere, weather))
        if fluxes := weather.fluxes:
            flat = [each for each in passive if len(each.cells) == 1]
            weights = np.ones((1, 1))
            if flat and len(ozone.cells) > 1:
                weights = _weights(ozone.padded, ozone.grid.area.ravel(), ozone.grid.nlon)
            beside = Task(_with_the_column, flat, fluxes, weights, turn, cells=ozone.air.size)
            for tracer in (each for each in passive if each not in flat):
                tracer.air[:] = ozone.air
                advect(tracer, fluxes, turn)
            if gases:
                advect_all([*gases, *with_gases], ozone.air, fluxes, turn)
            reacted = self.chemistry.react_while_advecting(atmosphere, fluxes, time, seconds)
            if not reacted:
                advect(ozone, fluxes, turn)
            flow = beside.result()
        if weather.air is not None:
            ozone.air[:] = weather.air
        if not reacted:
            self.chemistry.react(atmosphere, time, seconds)
        for tracer in gases:
            tracer.air[:] = ozone.air
        if self.gases:
            self.gases.react(atmosphere, time + seconds)
        if self.radiation:
            self.radiation.after(atmosphere, weather, time)
        return flow


@dataclass(frozen=True)
class FreeRun:
    """An atmosphere with the model and meteorology that step it, and no observations."""

    atmosphere: Atmosphere
    model: Model
    meteorology: Meteorology

    @classmethod
    def of(cls, ozone: Tracer, meteorology: Meteorology, chemistry: Chemistry) -> Self:
        chemistry.start(atmosphere := Atmosphere({"ozone": ozone}))
        return cls(atmosphere, Model(chemistry), meteorology)

    def carrying(self, gases: Gases, time: int) -> Self:
        """With these too, from their climatologies at `time`."""
        gases.start(self.atmosphere, time)
        return replace(self, model=replace(self.model, gases=gases))

    def coupled(self, radiation: Radiation, time: int) -> Self:
        """With a temperature anomaly too, which is zero at `time`."""
        kelvin = self.meteorology.temperature(time)
        assert kelvin is not None
        radiation.start(self.atmosphere, kelvin)
        return replace(self, model=replace(self.model, radiation=radiation))

    @property
    def ozone(self) -> Tracer:
        return self.atmosphere.ozone

    def step(self, time: int, *passive: Tracer, seconds: int = STEP) -> None:
        weather = self.meteorology.during(time, self.atmosphere, seconds)
        self.model.step(self.atmosphere, weather, time, *passive)
        self.meteorology.expect(time + seconds, seconds)


def _with_the_column(
    tracers: list[Tracer], fluxes: Fluxes, weights: np.ndarray, turn: int
) -> Fluxes:
    """Advect `tracers` of one level as one atmosphere of air in the ozone-weighted wind."""
    if len(weights) > 1:
        fluxes = Fluxes(*_weighted(fluxes.east, fluxes.north, weights))
    for tracer in tracers:
        tracer.air[:] = tracer.grid.area
        advect(tracer, fluxes, turn)
    return fluxes


@kernel
def _weights(cells: np.ndarray, area: np.ndarray, nlon: int) -> np.ndarray:
    """Each row's mean profile over its column, (level, lat). They are as smooth as the winds."""
    weight, total = np.empty((len(cells), len(area))), np.zeros(len(area))
    slots, width = cells.shape[2], cells.shape[3]
    samples = range(0, nlon, nlon // 12 + 1)  # a dozen will do
    for k in range(len(cells)):
        for j in range(len(area)):
            prefetch(pointer(cells), (k * len(area) + j + 4) * slots * width, 2 * width)
            ozone, air = 1e-20, 0.0
            for i in samples:
                ozone += cells[k, j, MEAN, i]
                air += cells[k, j, AIR, i]
            weight[k, j] = ozone
            total[j] += ozone * air / area[j] / len(samples)
    for k in range(len(cells)):
        for j in range(len(area)):
            weight[k, j] /= total[j]
    return weight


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
