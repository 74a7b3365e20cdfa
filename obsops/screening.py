"""Which observations to believe (van der A et al. 2010, section 4), without locking them out.

An observation far from the forecast is either wrong, or evidence that the forecast is worse than
its stated error. Its neighbours decide which, within the limits of `confirmation.py`.
"""

import numpy as np
from scipy.ndimage import median_filter

from obsops.scenes import Scenes
from obsops.status import Status
from transport.grid import EARTH_RADIUS
from transport.jit import inline, kernel

RANGE = 50.0, 700.0  # DU
_BUDDIES = 7  # nearest neighbours asked
_BUDDY_REACH = 1000.0  # km
_SAME_PLACE = (2 / EARTH_RADIUS) ** 2  # 2 km, so that neither a row nor its copy is its buddy
_MAX_CANDIDATES = 4000  # more observations than this are thinned when looking for neighbours


def check_limits(scenes: Scenes, max_sza: float, max_cloud_fraction: float = 1) -> np.ndarray:
    """The status of each observation by its own values. What is not known passes."""
    status, nadir = np.zeros(len(scenes), int), scenes.looks_down()
    status[nadir & (scenes.cloud_fraction > max_cloud_fraction)] = Status.CLOUDY
    status[nadir & (scenes.sza > max_sza)] = Status.LOW_SUN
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
    points = np.empty((len(candidates), 5))
    for m, n in enumerate(candidates):
        x, y, z = position[n]
        points[m] = x, y, z, np.sqrt(x * x + y * y), omf[n]
    squares, theirs = np.empty(_BUDDIES), np.empty(_BUDDIES)
    for n in suspects:
        variance = error[n] ** 2 + sigma[n] ** 2
        place = position[n, 0], position[n, 1], position[n, 2]
        found = _nearest(place, points, squares, theirs)
        if found < 2:
            rejected[n], wanted[n] = True, 2 * sigma[n]
            continue
        median = _median(theirs[:found])
        # A large error of the forecast also varies from place to place.
        rejected[n] = (omf[n] - median) ** 2 > limit**2 * (variance + (median / 5) ** 2)
        if not rejected[n]:
            wanted[n] = max(sigma[n], abs(median) / 2)
    return rejected, wanted


@inline
def _nearest(
    place: tuple[float, float, float], points: np.ndarray, squares: np.ndarray, omf: np.ndarray
) -> int:
    """Fill in the squared distances and the OmF of the buddies within reach, and say how many.

    `points` are rows of x, y, z, the distance from the axis and OmF, sorted from south to north.
    So the search ends where latitude alone puts a point too far.
    """
    (x, y, z), found = place, 0
    radius, middle = np.sqrt(x * x + y * y), int(np.searchsorted(points[:, 2], z))
    squares[:] = (_BUDDY_REACH / EARTH_RADIUS) ** 2
    south, north = middle - 1, middle
    while south >= 0 or north < len(points):
        for m in south, north:
            if not 0 <= m < len(points):
                continue
            square = (z - points[m, 2]) ** 2
            if square + (radius - points[m, 3]) ** 2 >= squares[-1]:
                south, north = (-1, north) if m < middle else (south, len(points))
                continue
            square += (x - points[m, 0]) ** 2 + (y - points[m, 1]) ** 2
            if _SAME_PLACE < square < squares[-1]:
                at = min(found, _BUDDIES - 1)
                while at and squares[at - 1] > square:
                    squares[at], omf[at] = squares[at - 1], omf[at - 1]
                    at -= 1
                squares[at], omf[at], found = square, points[m, 4], min(found + 1, _BUDDIES)
        south, north = south - 1, north + 1
    return found


@inline
def _median(values: np.ndarray) -> float:
    for n in range(1, len(values)):
        while n and values[n - 1] > values[n]:
            values[n - 1], values[n] = values[n], values[n - 1]
            n -= 1
    return (values[(len(values) - 1) // 2] + values[len(values) // 2]) / 2
