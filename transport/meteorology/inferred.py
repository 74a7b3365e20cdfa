"""A forecast of total ozone learned from the analysed record itself.

Patterns of total ozone do not travel with the wind of any level, but they drift east or west at
a speed that changes slowly with latitude and time, and they blur and fade.
"""

import numpy as np

from transport import climatology
from transport.fluxes import Fluxes
from transport.grid import EARTH_RADIUS, Grid
from transport.jit import kernel
from transport.meteorology import Meteorology
from transport.moments import MEAN, Tracer
from transport.sun import subsolar_point
from transport.times import DAY, STEP

SMOOTHING = 4.0  # degrees of latitude over which the cross-spectrum is averaged
MEMORY = 5 * DAY  # of the cross-spectrum
RUNNING_MEAN = 10 * DAY
DAMPING = 10 * DAY  # of departures from the running mean
MIXING = 300.0  # km: the standard deviation over which a departure spreads in a day
NIGHT = 30 * DAY  # in which the zonal mean of the polar night returns to the climatology
SHIFTS = np.radians(np.arange(-25, 40.1, 0.25))  # tried, per day, eastward


class Inferred(Meteorology):
    """A zonal drift for each latitude, and departures from a running mean that fade. One level."""

    def __init__(self, ozone: Tracer) -> None:
        self._grid = grid = ozone.grid
        self._running_mean = ozone.cells[0, :, MEAN:].copy()
        self._yesterday = np.zeros((grid.nlat, grid.nlon // 2 + 1), complex)
        self._cross_spectrum = np.zeros_like(self._yesterday)
        self._nearby = np.exp(-0.5 * ((grid.lat[:, None] - grid.lat) / SMOOTHING) ** 2)
        self._exchange = _exchange(grid)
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
        # Rounding errors in a zonally uniform field must not set it drifting.
        return np.where(overlap.max(axis=1) > 1e-3, SHIFTS[overlap.argmax(axis=1)], 0)

    def fluxes(self, time: int) -> Fluxes:
        if self._fluxes is None:
            east = self.drift() * (STEP / DAY) * np.diff(self._grid.sin_edges)
            psi = np.outer(np.append(0, -np.cumsum(east)), np.ones(self._grid.nlon))
            self._fluxes = Fluxes.from_stream_function(psi, self._running_mean.dtype)
        return self._fluxes

    def force(self, ozone: Tracer, time: int) -> None:
        rates = STEP / RUNNING_MEAN, STEP / DAMPING
        _fade(ozone.padded[0], self._running_mean, self._exchange, *rates)
        if (time + STEP) % DAY == 0:
            self._learn(ozone.mean[0] - self._running_mean[:, 0])
            self._relax_polar_night(ozone, time)

    def _relax_polar_night(self, ozone: Tracer, time: int) -> None:
        """Without this, whatever was last seen in autumn would stay until spring."""
        lat = self._grid.lat
        dark = abs(lat - np.degrees(subsolar_point(time)[0])) > 85  # the noon zenith angle
        zonal_mean = self._running_mean[:, 0].mean(axis=1, dtype=np.float64)
        change = dark * (climatology.total_ozone(time, lat) - zonal_mean) * (DAY / NIGHT)
        self._running_mean[:, 0] += change[:, None]
        ozone.add(np.broadcast_to(change[:, None], self._grid.shape))

    def _learn(self, anomaly: np.ndarray) -> None:
        today = np.fft.rfft(anomaly.astype(np.float64), norm="forward")
        today[:, 0] = 0
        self._cross_spectrum *= np.exp(-DAY / MEMORY)
        self._cross_spectrum += today * self._yesterday.conj()
        self._yesterday[:] = today
        self._fluxes = None


def _exchange(grid: Grid) -> np.ndarray:
    """The share of a cell swapped in a step with each neighbour: (lat, [beside, south, north])."""
    spread = 0.5 * (MIXING / EARTH_RADIUS) ** 2 * STEP / DAY  # diffusivity times the step
    dlat, dlon = np.pi / grid.nlat, 2 * np.pi / grid.nlon
    beside = spread / (dlon * np.cos(np.radians(grid.lat))) ** 2
    faces = spread * dlon / dlat * np.sqrt(1 - grid.sin_edges**2)
    faces *= min(1, 0.1 * dlat**2 / spread)  # these two limits keep the explicit step stable
    area = grid.area[:, 0]
    return np.stack([np.minimum(beside, 0.2), faces[:-1] / area, faces[1:] / area], axis=1)


@kernel
def _fade(
    level: np.ndarray, running_mean: np.ndarray, exchange: np.ndarray, follow: float, damp: float
) -> None:
    """Damp and mix each moment's departure from its running mean, and let that mean follow."""
    nlat, moments, nlon = running_mean.shape
    anomaly = np.empty((nlat, nlon + 2), level.dtype)
    for m in range(moments):
        for j in range(nlat):
            for i in range(nlon):
                anomaly[j, i + 1] = level[j, MEAN + m, i] - running_mean[j, m, i]
            anomaly[j, 0], anomaly[j, -1] = anomaly[j, -2], anomaly[j, 1]
        for j in range(nlat):
            south, here, north = anomaly[max(j - 1, 0)], anomaly[j], anomaly[min(j + 1, nlat - 1)]
            beside, to_south, to_north = exchange[j]
            row, mean = level[j, MEAN + m], running_mean[j, m]
            for i in range(nlon):
                own = here[i + 1]
                mixed = to_south * (south[i + 1] - own) + to_north * (north[i + 1] - own)
                row[i] += mixed + beside * (here[i] + here[i + 2] - 2 * own) - damp * own
                mean[i] += follow * own
            for i in range(nlon if m == 0 else 0):
                row[i] = max(row[i], 0)
