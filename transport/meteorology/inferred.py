"""A forecast of total ozone learned from the analysed record itself.

Patterns of total ozone do not travel with the wind of any level, but they drift east or west at
a speed that changes slowly with latitude and time, and they blur and fade.
"""

import numpy as np

from transport import climatology
from transport.fluxes import Fluxes
from transport.meteorology import Meteorology
from transport.meteorology.night import Night, darkness
from transport.mixing import Mixing
from transport.moments import Tracer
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
    """A zonal drift for each latitude, and departures from a running mean that fade. One level."""

    def __init__(self, ozone: Tracer) -> None:
        self._grid = grid = ozone.grid
        self._running_mean = ozone.mean[0].copy()
        self._yesterday = np.zeros((grid.nlat, grid.nlon // 2 + 1), complex)
        self._cross_spectrum = np.zeros_like(self._yesterday)
        self._nearby = np.exp(-0.5 * ((grid.lat[:, None] - grid.lat) / SMOOTHING) ** 2)
        self._mixing, self._night = Mixing(grid, MIXING), Night(grid)
        self._smoothing = Mixing(grid, RIPPLE_MIXING)
        self._rippled = np.interp(abs(grid.lat), *_RIPPLED)
        self._fluxes: Fluxes | None = None

    def memory(self) -> dict[str, np.ndarray]:
        return {
            "running_mean": self._running_mean,
            "yesterday": self._yesterday,
            "cross_spectrum": self._cross_spectrum,
        }

    def drift(self) -> np.ndarray:
        """The shift that best lays one day's anomaly on the next: radians a day, shape (lat,)."""
        waves = np.arange(self._cross_spectrum.shape[1])
        spectrum = self._nearby @ self._cross_spectrum
        overlap = (spectrum @ np.exp(1j * waves[:, None] * SHIFTS)).real
        best = overlap.max(axis=1, keepdims=True)
        # The best shift alone would jump at the least change, and two streams would never agree.
        weights = np.exp((overlap - best) / (NEARLY * np.maximum(best, _FAINT)))
        return np.where(best[:, 0] > _FAINT, weights @ SHIFTS / weights.sum(axis=1), 0)

    def fluxes(self, time: int) -> Fluxes:
        if self._fluxes is None:
            east = self.drift() * (STEP / DAY) * np.diff(self._grid.sin_edges)
            psi = np.outer(np.append(0, -np.cumsum(east)), np.ones(self._grid.nlon))
            self._fluxes = Fluxes.from_stream_function(psi, self._running_mean.dtype)
        return self._fluxes

    def force(self, ozone: Tracer, time: int) -> None:
        means, running = ozone.mean[0], self._running_mean
        normal, seasonal = climatology.of_day(self._grid, time // DAY)
        anomaly, departure = means - running, means - normal
        share = np.maximum(darkness(time, self._grid.lat), self._rippled)[:, None]
        both = seasonal + self._night.change(departure, time) + share * self._smoothing(departure)
        running += both + anomaly * (STEP / RUNNING_MEAN)
        # No wind crosses the rows, and no observation corrects a slope. Moments with a life of
        # their own would drift apart from the means, so they are made afresh from them.
        ozone.fill(np.maximum(means + both + self._mixing(anomaly) - anomaly * (STEP / DAMPING), 0))
        if (time + STEP) % DAY == 0:
            self._learn(ozone.mean[0] - running)

    def _learn(self, anomaly: np.ndarray) -> None:
        today = np.fft.rfft(anomaly.astype(np.float64), norm="forward")
        today[:, 0] = 0
        self._cross_spectrum *= np.exp(-DAY / MEMORY)
        self._cross_spectrum += today * self._yesterday.conj()
        self._yesterday[:] = today
        self._fluxes = None
