"""A forecast of total ozone learned from the analysed record itself.

Patterns of total ozone do not travel with the wind of any level, but they drift east or west at
a speed that changes slowly with latitude and time, and they blur and fade.
"""

import numpy as np

from transport import climatology
from transport.atmosphere import Atmosphere
from transport.chemistry import Chemistry
from transport.fluxes import Fluxes
from transport.grid import Grid
from transport.meteorology import Meteorology, Weather
from transport.meteorology.night import Night, darkness
from transport.mixing import Mixing
from transport.times import DAY, STEP

SMOOTHING = 4.0  # degrees of latitude over which the cross-spectrum is averaged
MEMORY = 5 * DAY  # of the cross-spectrum
RUNNING_MEAN = 15 * DAY
DAMPING = 7 * DAY  # of departures from the running mean
MIXING = 300.0  # km: the standard deviation over which a departure spreads in a day
# Increments leave ripples that no observation corrects, and the running mean would keep them. So
# the whole departure from the climatology is mixed too: fully in the dark, and around the poles,
# where the increments of every meridian fall on the same few rows.
RIPPLE_MIXING = 200.0  # km, as MIXING
_RIPPLED = (76, 82), (0.15, 1)  # latitudes, and the share of that mixing by day
SHIFTS = np.radians(np.arange(-25, 40.1, 0.25))  # tried, per day, eastward
NEARLY = 0.05  # shifts count as far as their overlap comes within this share of the best
_FAINT = 1e-3  # DU²: rounding errors in a zonally uniform field must not set it drifting


class Inferred(Meteorology):
    """A zonal drift for each latitude, from the spectrum that `Relaxation` learns."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._nearby = np.exp(-0.5 * ((grid.lat[:, None] - grid.lat) / SMOOTHING) ** 2)

    def drift(self, atmosphere: Atmosphere) -> np.ndarray:
        """The shift that best lays one day's anomaly on the next: radians a day, shape (lat,)."""
        spectrum = self._nearby @ atmosphere.learned["cross_spectrum"]
        overlap = (spectrum @ np.exp(1j * np.arange(spectrum.shape[1])[:, None] * SHIFTS)).real
        best = overlap.max(axis=1, keepdims=True)
        # The best shift alone would jump at the least change, and two streams would never agree.
        weights = np.exp((overlap - best) / (NEARLY * np.maximum(best, _FAINT)))
        return np.where(best[:, 0] > _FAINT, weights @ SHIFTS / weights.sum(axis=1), 0)

    def during(self, time: int, atmosphere: Atmosphere) -> Weather:
        if "drift" not in atmosphere.derived:
            east = self.drift(atmosphere) * (STEP / DAY) * np.diff(self._grid.sin_edges)
            psi = np.outer(np.append(0, -np.cumsum(east)), np.ones(self._grid.nlon))
            fluxes = Fluxes.from_stream_function(psi, atmosphere.ozone.cells.dtype)
            atmosphere.derived["drift"] = Weather(fluxes, air=self._grid.area)
        return atmosphere.derived["drift"]


class Relaxation(Chemistry):
    """Departures from a running mean blur and fade. Once a day, their drift is learned."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._night = grid, Night(grid)
        self._mixing, self._smoothing = Mixing(grid, MIXING), Mixing(grid, RIPPLE_MIXING)
        self._rippled = np.interp(abs(grid.lat), *_RIPPLED)

    def start(self, atmosphere: Atmosphere) -> None:
        atmosphere.learned["running_mean"] = atmosphere.ozone.mean[0].copy()
        for name in "yesterday", "cross_spectrum":
            atmosphere.learned[name] = np.zeros(
                (self._grid.nlat, self._grid.nlon // 2 + 1), complex
            )

    def react(self, atmosphere: Atmosphere, time: int) -> None:
        ozone, running = atmosphere.ozone, atmosphere.learned["running_mean"]
        means, (normal, seasonal) = ozone.mean[0], climatology.of_day(self._grid, time // DAY)
        anomaly, departure = means - running, means - normal
        share = np.maximum(darkness(time, self._grid.lat), self._rippled)[:, None]
        both = seasonal + self._night.change(departure, time) + share * self._smoothing(departure)
        running += both + anomaly * (STEP / RUNNING_MEAN)
        # No wind crosses the rows, and no observation corrects a slope. Left to themselves, the
        # moments would drift apart from the means, so they are made afresh from them.
        ozone.fill(np.maximum(means + both + self._mixing(anomaly) - anomaly * (STEP / DAMPING), 0))
        if (time + STEP) % DAY == 0:
            _learn(atmosphere.learned, ozone.mean[0] - running)
            atmosphere.derived.clear()


def _learn(learned: dict[str, np.ndarray], anomaly: np.ndarray) -> None:
    today = np.fft.rfft(anomaly.astype(np.float64), norm="forward")
    today[:, 0] = 0
    learned["cross_spectrum"] *= np.exp(-DAY / MEMORY)
    learned["cross_spectrum"] += today * learned["yesterday"].conj()
    learned["yesterday"][:] = today
