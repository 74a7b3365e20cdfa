"""One step of chemistry: the linear scheme, the cold tracer, and the troposphere's relaxation.

The cold tracer and its constants are those of van der A et al. (2010, section 4), and the
relaxation that of van Peet et al. (2018, section 3).
"""

from dataclasses import replace
from functools import partial

import numpy as np

from transport.advection.division import divide
from transport.advection.step import advect, sweep
from transport.chemistry import builtin
from transport.chemistry.reactions import AFTER, ALONE, BEFORE, react
from transport.chemistry.table import OZONE, RATE, TEMPERATURE, Coefficients, between_months
from transport.fluxes import Division, Fluxes
from transport.grid import Grid
from transport.levels import ATMOSPHERE, DU_PER_ATMOSPHERE, Levels
from transport.moments import Tracer
from transport.sun import cos_zenith_angle
from transport.times import DAY, HOUR, STEP, YEAR

TROPOSPHERE = 23_000.0  # Pa; below this, ozone relaxes to the built-in climatology
RELAXATION = 14 * DAY
COLD = 195.0  # K
COLD_LAYER = 1_500.0, 20_000.0  # Pa: where polar stratospheric clouds form
ACTIVATION = 4 * HOUR
DEACTIVATION = {"north": 5 * DAY, "south": 10 * DAY}
DESTRUCTION = 12 * DAY
POLAR = 50.0  # degrees; the tropical tropopause is cold too, but has little chlorine to activate
_INACTIVE = float(np.exp(-STEP / ACTIVATION))

# Equivalent effective stratospheric chlorine relative to its peak, for air five years old.
_CHLORINE = {1960: 0.26, 1970: 0.34, 1976: 0.44, 1988: 0.75, 1995: 0.95, 2000: 1.0, 2004: 0.99}
_CHLORINE |= {2020: 0.87, 2044: 0.67}


def chlorine(time: int) -> float:
    return float(np.interp(1970 + time / YEAR, list(_CHLORINE), list(_CHLORINE.values())))


def on_layers(table: Coefficients, grid: Grid, levels: Levels) -> np.ndarray:
    """A1 to A6 for ozone in the model's unit, shape (month, coefficient, level, lat)."""
    values = table.without_hole().at(levels.samples, grid.lat)
    low = levels.samples > TROPOSPHERE
    values[:, :, low] *= np.reshape([0, 0, 0, 0, 1, 0], (6, 1, 1, 1))
    values[RATE][:, low] = -1 / RELAXATION
    values[OZONE][:, low] = builtin.table().at(levels.samples, grid.lat)[OZONE][:, low]
    values = values.mean(axis=3)
    values[[n for n in range(6) if n not in (RATE, TEMPERATURE)]] *= DU_PER_ATMOSPHERE
    return values.swapaxes(0, 1)


class Chemistry:
    def __init__(
        self, coefficients: np.ndarray, ozone: Tracer, levels: Levels, destruction: float
    ) -> None:
        """`coefficients` come from `on_layers`; `destruction` scales the cold tracer's."""
        self._monthly, self._ozone, self._destruction = coefficients, ozone, destruction
        self._mass = np.diff(levels.edges())[:, None] / ATMOSPHERE
        grid, dtype = ozone.grid, ozone.cells.dtype
        first, stop = np.searchsorted(levels.middles, COLD_LAYER)
        self._cold_levels = slice(int(first), int(max(stop, min(first + 1, len(levels)))))
        count = len(range(len(levels))[self._cold_levels])
        # It lives for days and sinks by a kilometre a month, so it stays on its levels.
        self._cold = Tracer(grid, count, dtype, flat=True)
        self._no_sinking = np.zeros((count + 1, *grid.shape), dtype)
        lifetime = np.where(grid.lat > 0, DEACTIVATION["north"], DEACTIVATION["south"])
        self._polar = np.stack([COLD * (abs(grid.lat) > POLAR), -np.expm1(-STEP / lifetime)])
        self._day: int | None = None
        self._today = np.empty(0)

    def memory(self) -> dict[str, np.ndarray]:
        return {"cold_tracer": self._cold.cells}

    def step(self, fluxes: Fluxes, temperature: np.ndarray, time: int) -> None:
        """Advect ozone and the cold tracer through the step that begins at `time`, and react.

        Like the sweeps, the chemistry comes last in one step and first in the next.
        """
        division = fluxes.division or divide((self._ozone.air, fluxes))
        self._carry(fluxes, division, time)
        fluxes, turn = replace(fluxes, division=division), time // STEP
        if division.of_step == 1:
            both = partial(
                self.react, temperature, time, fluxes.down, BEFORE if turn % 2 else AFTER
            )
            advect(self._ozone, fluxes, turn, vertical=both)
        else:
            advect(self._ozone, fluxes, turn)
            self.react(temperature, time)

    def react(
        self, temperature: np.ndarray, time: int, down: np.ndarray | None = None, order: int = ALONE
    ) -> None:
        """The chemistry of the step that begins at `time`, in some `order` with a z sweep."""
        ozone, grid, dtype = self._ozone, self._ozone.grid, self._ozone.cells.dtype
        if self._day != time // DAY:
            self._day, self._today = time // DAY, self._for_day(time // DAY).astype(dtype)
        sunlit = np.zeros((grid.nlat, ozone.padded.shape[3]), dtype)
        sunlit[:, : grid.nlon] = cos_zenith_angle(time + STEP / 2, grid.lat[:, None], grid.lon) > 0
        loss = self._destruction * chlorine(time) ** 2 * STEP / DESTRUCTION
        cold = self._cold.padded, self._cold_levels.start, self._polar, sunlit, loss, _INACTIVE
        linear = 1 / grid.area[:, 0], np.ascontiguousarray(temperature, dtype), self._today
        sweep(
            react, grid.nlat, ozone, linear, cold, self._no_sinking if down is None else down, order
        )

    def _carry(self, fluxes: Fluxes, division: Division, time: int) -> None:
        """Advect the cold tracer, before the ozone's air has moved."""
        if self._cold.held_rows().any():
            levels = self._cold_levels
            self._cold.air[:] = self._ozone.air[levels]
            # The division holds without the z sweep too, unless that is needed between its parts.
            own = Division(1, division.of_levels[levels]) if division.of_step == 1 else None
            flat = Fluxes(fluxes.east[levels], fluxes.north[levels], self._no_sinking, own)
            advect(self._cold, flat, time // STEP, polar=True)

    def _for_day(self, day: int) -> np.ndarray:
        """A1 to A7, with the rates turned into changes over one step: shape (level, lat, 7).

        With the other terms held, the exact change is dr/dt times (exp(A2 Δt) - 1) / A2.
        """
        a1, a2, a3, a4, a5, a6 = between_months(self._monthly, (day + 0.5) * DAY)
        a7 = np.cumsum(a3 * self._mass, axis=0) - a3 * self._mass / 2
        span = np.divide(np.expm1(a2 * STEP), a2, out=np.full_like(a2, STEP), where=a2 < 0)
        return np.stack([a1 * span, a2 * span, a3, a4 * span, a5, a6 * span, a7], axis=-1)
