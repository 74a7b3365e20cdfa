"""Carrying a small change of ozone back in time, along the way that the model took."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from transport.advection.division import divide
from transport.advection.step import advect
from transport.cells.slots import MEAN
from transport.fluxes import Fluxes
from transport.grid import Grid
from transport.meteorology.layered import Layered
from transport.meteorology.night import Night
from transport.meteorology.waves import Waves
from transport.moments import Tracer
from transport.times import DAY, STEP

# An error that has stopped growing still changes. It keeps 1/e of its pattern after this long.
MEMORY = 10 * DAY
WAVE_MEMORY = 5 * DAY  # the same in the column model, fitted to the withheld days of 1984 and 2005
# Where a forecast keeps the share ρ of a wave, the exact gain over a day without observations is
# ρ / (1 + ρ²). That varies less with the wave's size than ρ does. So backward, the waves have less
# diffusion and more decay. The factors are fitted to the withheld days of 1984.
_DIFFUSION, _DECAY = 0.3, 2.0


class Backward(Protocol):
    """One pass back in time. Its fields have the `shape` ([level,] lat, lon)."""

    shape: tuple[int, ...]

    def step(
        self, change: np.ndarray, share: np.ndarray, flow: Fluxes | None, time: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take two fields from the end of the step that begins at `time` to its start.

        They are a `change` of ozone and a `share` of the error's variance, and are left as they
        are. `flow` is that of the total column.
        """


class Upstream:
    """Advection by the reversed flow of the total column, or else by that of a `meteorology`."""

    def __init__(
        self,
        grid: Grid,
        meteorology: Layered | None = None,
        levels: int = 1,
        *,
        seconds: int = STEP,
    ) -> None:
        self._seconds = seconds  # of each step
        self._meteorology, self._carrier = meteorology, Tracer(grid, levels)
        self.shape: tuple[int, ...] = (levels, *grid.shape) if meteorology else grid.shape

    def step(
        self, change: np.ndarray, share: np.ndarray, flow: Fluxes | None, time: int
    ) -> tuple[np.ndarray, np.ndarray]:
        fading, air = float(np.exp(-self._seconds / MEMORY)), self._carrier.grid.area
        change, share = change * fading, share * fading**2
        if self._meteorology:
            flow = self._meteorology.during(time, seconds=self._seconds).fluxes
            air = self._meteorology.air(time)
        if not flow:
            return change, share
        back = Fluxes(*(np.negative(f, dtype="f4") for f in (flow.east, flow.north, flow.down)))
        self._carrier.air[:] = air
        back = replace(back, division=divide((self._carrier.air, back)))
        return self._moved(change, air, back, time), self._moved(share, air, back, time)

    def _moved(self, field: np.ndarray, air: np.ndarray, back: Fluxes, time: int) -> np.ndarray:
        """Advection keeps a tracer positive, so the field rides on a constant far above it."""
        carrier, offset = self._carrier, np.float32(16 * abs(field).max())
        if not offset > 1e-20:
            return field
        carrier.padded[:, :, MEAN:] = 0
        carrier.air[:], carrier.mean[:] = air, offset
        carrier.add_layers(field.reshape(carrier.air.shape))
        advect(carrier, back, time // self._seconds + 1)  # the sweeps in the opposite order
        return (carrier.mean - offset).reshape(self.shape)


class AgainstWaves:
    """The column model's waves, each running the other way, and its polar night."""

    def __init__(self, grid: Grid, *, seconds: int = STEP) -> None:
        self._seconds = seconds  # of each step
        self.shape: tuple[int, ...] = grid.shape
        self._waves = waves = Waves(grid, diffusivity=_DIFFUSION, decay=_DECAY)
        self._share, self._turn = waves.share.conj(), waves.turn().conj()
        self._modes = np.zeros_like(waves.share)
        self._night = Night(grid)

    def step(
        self, change: np.ndarray, share: np.ndarray, flow: Fluxes | None, time: int
    ) -> tuple[np.ndarray, np.ndarray]:
        waves, modes = self._waves, self._modes
        change = change + self._night.change(change, time, self._seconds)
        modes += self._share * (waves.spectrum(change) - modes.sum(axis=0))
        waves.step(modes, self._turn, self._seconds // STEP)
        fading = float(np.exp(-2 * self._seconds / WAVE_MEMORY))
        return waves.field(modes.sum(axis=0)), share * fading
