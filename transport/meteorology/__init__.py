"""What drives the model: the mass fluxes and temperature of each step."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from transport.atmosphere import Atmosphere
from transport.fluxes import Fluxes
from transport.times import STEP


@dataclass(frozen=True)
class Weather:
    """The meteorology of one step. Arrays are (level, lat, lon), and valid at its end."""

    fluxes: Fluxes | None = None  # None if nothing moves
    temperature: np.ndarray | None = None  # K; None in the column model
    # The fluxes lead to this air mass, but their rounding errors would add up over years. So it is
    # given now and then, and replaces the advected one.
    air: np.ndarray | None = None
    seconds: int = STEP  # the step's length


class Meteorology:
    """Still air in the column model, and the base of the other sources."""

    def during(self, time: int, atmosphere: Atmosphere, seconds: int = STEP) -> Weather:
        """The weather of a step of `seconds` that begins at `time`."""
        return Weather(seconds=seconds)

    def temperature(self, time: int) -> np.ndarray | None:
        """The temperature (level, lat, lon) at `time`, in K; None in the column model."""
        return None

    def adopt(self, atmosphere: Atmosphere, time: int) -> None:
        """Take over an atmosphere that other meteorology may have driven up to `time`."""

    def expect(self, time: int, seconds: int = STEP) -> None:
        """The step that begins at `time` is next, so a spare thread may start on it."""

    def files(self) -> dict[Path, int]:
        """The files that it reads, each with the time from which it has an effect."""
        return {}
