"""A known bias, planted in a simulated instrument."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from obsops.columns import Columns
from obsops.profiles import Profiles
from obsops.sources import Source
from transport.atmosphere import Atmosphere
from transport.times import YEAR


@dataclass(frozen=True)
class PlantedBias:
    """`scenes`, with a bias that is linear in each predictor, or a share of the ozone."""

    scenes: Source
    truth: Atmosphere
    origin: int  # of the drift, s since 1970
    step_time: int
    offset: float  # DU
    drift: float  # DU a year
    sza: float  # DU a degree, from 45°
    vza: float  # DU a degree
    temperature: float  # DU a kelvin, from 227 K
    layers: Sequence[float]  # %, spread evenly from the retrieval's first layer to its last
    step: float  # %, from `step_time` on
    in_kelvin: bool = False  # for temperatures, whose DU and `layers` are all K

    def take(self, start: int, end: int) -> Columns | Profiles:
        scenes = self.scenes.take(start, end)
        step = self.step / 100 * (start >= self.step_time)
        if not isinstance(scenes, Profiles):
            bias = self._linear(scenes, start, step * scenes.total_ozone)
            return replace(scenes, total_ozone=(scenes.total_ozone + bias).astype(np.float32))
        given = np.array(self.layers or [0.0])
        places = np.linspace(0, len(given) - 1, scenes.value.shape[1])
        layers = np.interp(places, np.arange(len(given)), given)
        if self.in_kelvin:
            bias = layers + self._linear(scenes, start, 0.0)[:, None]
            return replace(scenes, value=scenes.value * (1 + step) + bias)
        return replace(scenes, value=scenes.value * (1 + layers / 100 + step))

    def _linear(
        self, scenes: Columns | Profiles, start: int, more: np.ndarray | float
    ) -> np.ndarray:
        bias = self.offset + self.drift * (scenes.time - self.origin) / YEAR
        bias += self.sza * (scenes.sza - 45) + self.vza * scenes.vza + more
        if self.temperature:
            kelvin = self.truth.effective_temperature_near(start, scenes.lat, scenes.lon)
            bias += self.temperature * (kelvin - 227)
        return bias
