"""A chemistry scheme from another package: a function that takes ozone through one step."""

from typing import Protocol

import numpy as np

from transport import plugins
from transport.atmosphere import Atmosphere
from transport.chemistry import Chemistry
from transport.exceptions import InputError
from transport.levels import ATMOSPHERE, DU_PER_ATMOSPHERE
from transport.times import STEP, iso


class Scheme(Protocol):
    def __call__(
        self,
        *,
        ozone: np.ndarray,
        temperature: np.ndarray,  # K
        pressure: np.ndarray,  # Pa
        lat: np.ndarray,
        lon: np.ndarray,
        time: np.datetime64,
        seconds: float,
    ) -> np.ndarray:
        """The mole fraction of `ozone` (level, lat, lon), `seconds` after `time`."""


class PluginChemistry(Chemistry):
    def __init__(self, name: str) -> None:
        self._name = name
        self._scheme: Scheme = plugins.load(plugins.CHEMISTRY, name)

    def react(self, atmosphere: Atmosphere, time: int, seconds: int = STEP) -> None:
        ozone, grid = atmosphere.ozone, atmosphere.ozone.grid
        depth = ATMOSPHERE * ozone.air.astype(np.float64) / grid.area
        after = self._scheme(
            ozone=ozone.mean.astype(np.float64) / DU_PER_ATMOSPHERE,
            temperature=np.array(atmosphere.temperature, np.float64),
            pressure=np.cumsum(depth, axis=0) - depth / 2,
            lat=grid.lat.copy(),
            lon=grid.lon.copy(),
            time=np.datetime64(time, "s"),
            seconds=float(seconds),
        )
        if np.shape(after) != depth.shape:
            fault = f"the shape {np.shape(after)}, not {depth.shape}"
        elif not 0 <= np.min(after) <= np.max(after) < 1e-3:
            fault = f"mole fractions from {np.min(after):g} to {np.max(after):g}"
        else:
            before = ozone.zonal_amounts()
            ozone.set_means(after * DU_PER_ATMOSPHERE)
            atmosphere.produced = ozone.zonal_amounts() - before
            return
        raise InputError(f"chemistry.scheme: at {iso(time)}, {self._name} gave {fault}")
