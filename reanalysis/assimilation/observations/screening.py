"""The check of total columns against the forecast, which may raise the forecast's error."""

from dataclasses import dataclass, field

import numpy as np

from obsops import confirmation
from obsops.screening import check_against_forecast
from reanalysis.assimilation.covariance.growth import ONE_DAY_ERROR
from transport.grid import unit_vectors

# The σ that neighbours alone can vouch for, over the usual error of a one-day forecast.
_FASTEST = 1.5


@dataclass(frozen=True)
class Departures:
    """Observed columns beside the forecast. Arrays are (n,), in degrees or DU."""

    instrument: np.ndarray
    lat: np.ndarray
    lon: np.ndarray
    omf: np.ndarray
    error: np.ndarray  # of the observation
    sigma: np.ndarray  # of the forecast


@dataclass(frozen=True)
class Screen:
    limit: float  # in standard deviations of OmF
    visits: confirmation.Visits = field(default_factory=confirmation.Visits)

    def __call__(self, time: int, seen: Departures) -> tuple[np.ndarray, np.ndarray]:
        """Which columns of the window at `time` to reject, and the σ called for at each."""
        position = unit_vectors(seen.lat, seen.lon, np.float32)
        rejected, wanted = check_against_forecast(
            position, seen.omf, seen.error, seen.sigma, self.limit
        )
        box = confirmation.boxes(seen.lat, seen.lon)
        # A lone outlier doubles σ once in a visit, or it would soon have talked its own way in.
        wanted = np.where(~self.visits.arrive(time, box) & rejected, seen.sigma, wanted)

        n = np.flatnonzero(~rejected & self._beyond(seen.omf, seen.error, seen.sigma))
        if len(n):
            days = np.maximum(self.visits.days_unseen(box[n]), 1)
            most = _FASTEST * ONE_DAY_ERROR(time, seen.lat[n]) * np.sqrt(days)
            too_large = self._beyond(seen.omf[n], seen.error[n], most)
            wanted[n] = np.where(too_large, wanted[n], np.minimum(wanted[n], most))
            n = n[too_large]
            held = n[self.visits.unconfirmed(box[n], seen.instrument[n], seen.omf[n])]
            rejected[held], wanted[held] = True, seen.sigma[held]
        return rejected, wanted

    def _beyond(self, omf: np.ndarray, error: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        return omf**2 > self.limit**2 * (error**2 + sigma**2)
