"""The check of total columns against the forecast, which may raise the forecast's error."""

from dataclasses import dataclass

import numpy as np

from obsops import confirmation
from obsops.screening import check_against_forecast
from reanalysis.assimilation.covariance.growth import ONE_DAY_ERROR
from reanalysis.assimilation.observations.batch import Background

# The σ that neighbours alone can vouch for, over the usual error of a one-day forecast.
_FASTEST = 1.5


@dataclass(frozen=True)
class Departures:
    """Observed columns minus the forecast. Arrays are (n,), in degrees or DU."""

    instrument: np.ndarray
    lat: np.ndarray
    lon: np.ndarray
    position: np.ndarray  # as unit vectors: (n, 3)
    j: np.ndarray  # the cell's indices
    i: np.ndarray
    omf: np.ndarray
    error: np.ndarray  # of the observation, with what its kernel sees of the shape's error

    def __getitem__(self, rows: np.ndarray) -> "Departures":
        return Departures(*[field.take(rows, axis=0) for field in vars(self).values()])


def screen(
    seen: Departures, background: Background, time: int, limit: float
) -> tuple[np.ndarray, Background]:
    """Which columns of the window at `time` to reject, and the background to analyse the rest with.

    `limit` is in standard deviations of OmF. Where the forecast is at fault, its σ is raised.
    """
    covariance, visits = background.covariance, background.visits.copy()
    omf, error, sigma = seen.omf, seen.error, covariance.sigma[seen.j, seen.i]
    rejected, wanted = check_against_forecast(seen.position, omf, error, sigma, limit)
    box = confirmation.boxes(seen.lat, seen.lon)
    arrives = visits.arrive(time, box)
    if not (far := omf**2 > limit**2 * (error**2 + sigma**2)).any():
        return rejected, Background(background.atmosphere, covariance, visits)
    # A lone outlier doubles σ only once in a visit. Otherwise repeating it would get it accepted.
    wanted = np.where(~arrives & rejected, sigma, wanted)

    # Of those that their neighbours vouch for, hold back any that ozone cannot have changed by.
    n = (far & ~rejected).nonzero()[0]
    if len(n):
        days = np.maximum(visits.days_unseen(box[n]), 1)
        most = _FASTEST * ONE_DAY_ERROR(time, seen.lat[n]) * np.sqrt(days)
        too_large = omf[n] ** 2 > limit**2 * (error[n] ** 2 + most**2)
        wanted[n] = np.where(too_large, wanted[n], np.minimum(wanted[n], most))
        n = n[too_large]
        held = n[visits.unconfirmed(box[n], seen.instrument[n], omf[n])]
        rejected[held], wanted[held] = True, sigma[held]

    if (low := wanted > sigma).any():
        covariance = covariance.raised((seen.j[low], seen.i[low]), wanted[low])
    return rejected, Background(background.atmosphere, covariance, visits)
