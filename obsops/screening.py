"""Which observations to believe (van der A et al. 2010, section 4), without locking them out.

An observation far from the forecast is either wrong, or evidence that the forecast is worse than
its stated error. Its neighbours decide which.
"""

import numpy as np
from scipy.ndimage import median_filter

from obsops.columns import Columns
from obsops.covariances import diagonal
from obsops.profiles import Profiles
from obsops.status import Status
from transport.grid import EARTH_RADIUS
from transport.jit import inline, kernel

RANGE = 50.0, 700.0  # DU
_BUDDIES = 7  # nearest neighbours asked
_BUDDY_REACH = 1000.0  # km
_MAX_CANDIDATES = 4000  # more observations than this are thinned when looking for neighbours


def check_limits(
    scenes: Columns | Profiles, max_sza: float, max_cloud_fraction: float = 1
) -> np.ndarray:
    """The status of each observation by its own values. What is not known passes.

    Profiles without a kernel come from limb sounders and sondes, which need no sun or clear sky.
    """
    status = np.where(scenes.cloud_fraction > max_cloud_fraction, Status.CLOUDY, Status.ASSIMILATED)
    status[scenes.sza > max_sza] = Status.LOW_SUN
    if isinstance(scenes, Profiles):
        status[(diagonal(scenes.kernel) == np.isfinite(scenes.value)).all(axis=1)] = 0
    status[(scenes.total_ozone < RANGE[0]) | (scenes.total_ozone > RANGE[1])] = Status.OUT_OF_RANGE
    return np.where(scenes.fault, scenes.fault, status)


def check_profiles(omf: np.ndarray, limit: float, *, by_layer: bool) -> np.ndarray:
    """Which profiles to reject, from their OmF (n, m) in standard deviations, in order of time.

    Either any layer beyond the `limit` rejects a profile (van Peet et al. 2018, section 4), or the
    RMS over its layers does. That limit rises where its neighbours along the track are as far
    off, since the forecast is then at fault.
    """
    if by_layer:
        return np.nanmax(abs(omf), axis=1) >= limit
    size = np.sqrt(np.nanmean(omf**2, axis=1))
    usual = median_filter(size, 2 * _BUDDIES + 1, mode="mirror") if len(size) > _BUDDIES else 1
    return size > limit * np.maximum(usual, 1)


@kernel
def check_against_forecast(
    position: np.ndarray, omf: np.ndarray, error: np.ndarray, sigma: np.ndarray, limit: float
) -> tuple[np.ndarray, np.ndarray]:
    """Reject where |OmF| > limit √(σo² + σf²), unless the neighbours' median OmF bears it out.

    `position` is (n, 3) unit vectors; `omf`, `error` (σo) and `sigma` (σf) are (n,), in DU.
    Returns which observations are rejected, and the σf that the evidence calls for at each:
    half the neighbours' OmF where they agree, which makes it a 2σ event, and twice σf where there
    are none to ask, so that a lone instrument that keeps disagreeing is heard in the end.
    """
    count = len(omf)
    rejected, wanted = np.zeros(count, np.bool_), sigma.copy()
    suspects = np.flatnonzero(omf**2 > limit**2 * (error**2 + sigma**2))
    candidates = np.arange(0, count if len(suspects) else 0, count // _MAX_CANDIDATES + 1)
    candidates = candidates[np.argsort(position[candidates, 2], kind="mergesort")]
    points, buddies = np.ascontiguousarray(position[candidates].T), np.empty(_BUDDIES, np.intp)
    for n in suspects:
        variance = error[n] ** 2 + sigma[n] ** 2
        found = _nearest(position[n], n, points, candidates, buddies)
        if found < 2:
            rejected[n], wanted[n] = True, 2 * sigma[n]
            continue
        median = _median(omf[buddies[:found]])
        # A large error of the forecast also varies from place to place.
        rejected[n] = (omf[n] - median) ** 2 > limit**2 * (variance + (median / 5) ** 2)
        if not rejected[n]:
            wanted[n] = max(sigma[n], abs(median) / 2)
    return rejected, wanted


@inline
def _nearest(
    place: np.ndarray, own: int, points: np.ndarray, numbers: np.ndarray, nearest: np.ndarray
) -> int:
    """Fill `nearest` with the `numbers` of the `points` (3, n) within reach, and say how many.

    The points are sorted from south to north, so the search ends a short way from `place`.
    """
    squares, found = np.full(_BUDDIES, (_BUDDY_REACH / EARTH_RADIUS) ** 2), 0
    x, y, z = place
    north = np.searchsorted(points[2], z)
    south = north - 1
    while south >= 0 or north < len(numbers):
        if north == len(numbers) or (south >= 0 and z - points[2, south] < points[2, north] - z):
            m, south = south, south - 1
        else:
            m, north = north, north + 1
        square = (z - points[2, m]) ** 2
        if square >= squares[-1]:
            break
        square += (x - points[0, m]) ** 2 + (y - points[1, m]) ** 2
        if square < squares[-1] and numbers[m] != own:
            at = min(found, _BUDDIES - 1)
            while at and squares[at - 1] > square:
                squares[at], nearest[at] = squares[at - 1], nearest[at - 1]
                at -= 1
            squares[at], nearest[at], found = square, numbers[m], min(found + 1, _BUDDIES)
    return found


@inline
def _median(values: np.ndarray) -> float:
    for n in range(1, len(values)):
        while n and values[n - 1] > values[n]:
            values[n - 1], values[n] = values[n], values[n - 1]
            n -= 1
    return (values[(len(values) - 1) // 2] + values[len(values) // 2]) / 2
