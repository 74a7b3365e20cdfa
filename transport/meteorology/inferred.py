"""A forecast of total ozone learned from the record itself.

Patterns of total ozone do not travel with the wind of any level, so this model has no wind. The
field is a running mean, which follows the seasons, plus an anomaly that moves as `waves.py` says.
Once a day, the speed and decay of each wave are adjusted to what the analyses show.
"""

from functools import cache, partial

import numpy as np

from transport import climatology
from transport.atmosphere import Atmosphere
from transport.chemistry import Chemistry
from transport.grid import Grid
from transport.meteorology.night import Night, darkness
from transport.meteorology.waves import RUNNING_MEAN, Waves
from transport.mixing import Mixing
from transport.times import DAY, STEP

STANDING = 20 * DAY  # in which the running mean's own waves fade
# Increments leave ripples that no observation corrects, and the running mean would keep them. So
# it is mixed: fully in the dark, and around the poles, where the increments of every meridian fall
# on the same few rows.
RIPPLE_MIXING = 200.0  # km: the standard deviation over which a departure spreads in a day
_RIPPLED = (76, 82), (0.15, 1)  # latitudes, and the share of that mixing by day
MEMORY = 7 * DAY  # of the learning
_SMOOTHING = 5.0, 2.0  # degrees of latitude, and wavenumbers, over which it pools its evidence
_GAIN = 2.0  # per day: the extra rate, over the relative error that it leaves in a day
# Between these latitudes the learning ends. Nearer a pole, corrections that keep coming in one cell
# would look like a wave that fades too fast.
_LEARNS = 76, 82
_FAINT = 0.01  # DU²: rounding errors in a zonally uniform field must teach nothing


class Inferred(Chemistry):
    def __init__(self, grid: Grid) -> None:
        self._grid, self._night, self._waves = grid, Night(grid), Waves(grid)
        self._smoothing = cache(partial(Mixing, grid, RIPPLE_MIXING))  # by the step's length
        self._rippled = np.interp(abs(grid.lat), *_RIPPLED)
        m = np.arange(grid.nlon // 2 + 1)
        self._near_rows, near = (
            np.exp(-0.5 * ((x[:, None] - x) / width) ** 2)
            for x, width in zip((grid.lat, m), _SMOOTHING, strict=True)
        )
        self._near_rows /= self._near_rows.sum(axis=1, keepdims=True)
        self._gain = np.interp(abs(grid.lat), _LEARNS, (_GAIN, 0))[:, None]
        self._near_waves = near * np.outer(m > 0, m > 0)

    def start(self, atmosphere: Atmosphere) -> None:
        learned, modes = atmosphere.learned, np.zeros_like(self._waves.share)
        learned["running_mean"] = atmosphere.ozone.mean[0].copy()
        learned["wave_modes"], learned["wave_turn"] = modes, self._waves.turn()
        learned["wave_forecast"], learned["wave_evidence"] = modes[0].copy(), modes.copy()

    def react(self, atmosphere: Atmosphere, time: int, seconds: int = STEP) -> None:
        ozone, learned, waves = atmosphere.ozone, atmosphere.learned, self._waves
        running, modes = learned["running_mean"], learned["wave_modes"]
        anomaly = np.subtract(ozone.mean[0], running, dtype=np.float64)
        # What the modes do not hold has come from the last analysis.
        modes += waves.share * (waves.spectrum(anomaly) - (modes[0] + modes[1]))
        if time % DAY == 0:
            self._learn(learned)
        waves.step(modes, learned["wave_turn"], seconds // STEP)
        running += self._slow_change(running, anomaly, time, seconds)
        # No observation corrects a slope. Left to themselves, the moments would drift apart from
        # the means, so they are made afresh from them.
        ozone.fill(np.maximum(running + waves.field(modes[0] + modes[1]), 0))

    def keep(self, atmosphere: Atmosphere, change: np.ndarray) -> None:
        """Otherwise it would count as weather, and fade."""
        atmosphere.learned["running_mean"] += change

    def _slow_change(
        self, running: np.ndarray, anomaly: np.ndarray, time: int, seconds: int
    ) -> np.ndarray:
        """That of the running mean in one step: (lat, lon), DU."""
        normal, seasonal = climatology.of_day(self._grid, time // DAY)
        dark, departure = darkness(time, self._grid.lat)[:, None], running - normal
        standing = departure - departure.mean(axis=1, keepdims=True)
        change = self._night.change(departure + anomaly, time, seconds)
        change += seasonal * (seconds / STEP)
        change += anomaly * (seconds / RUNNING_MEAN)
        change -= standing * ((1 - dark) * (seconds / STANDING))
        change += np.maximum(dark, self._rippled[:, None]) * self._smoothing(seconds)(departure)
        return change

    def _learn(self, learned: dict[str, np.ndarray]) -> None:
        """Regress the error of yesterday's forecast on that forecast, and make today's.

        An error in phase with the forecast means a wrong decay, and one across it a wrong speed.
        """
        modes, forecast = learned["wave_modes"], learned["wave_forecast"]
        error, evidence = modes.sum(axis=0) - forecast, learned["wave_evidence"]
        evidence *= np.exp(-DAY / MEMORY)
        evidence += [error * forecast.conj(), abs(forecast) ** 2 + abs(error) ** 2]
        product, power = self._near_rows @ evidence @ self._near_waves
        learned["wave_turn"][:] = self._waves.turn(self._gain * product / (power.real + _FAINT))
        self._waves.step(tomorrow := modes.copy(), learned["wave_turn"], DAY // STEP)
        forecast[:] = tomorrow.sum(axis=0)
