"""A station's local date, by which its measurements are paired with a satellite's.

It is that of mean solar time (van der A et al. 2010, section 2.3). Near a pole, longitude says
nothing about the sun, and the date is UTC's, as in NOAA's South Pole record.
"""

import numpy as np
from numpy.typing import ArrayLike

from transport.times import DAY

_POLE = 89.0  # degrees of latitude


def ahead_of_utc(lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
    """Local time minus UTC, in s. `lon` is in [-180, 180)."""
    return np.where(np.abs(lat) > _POLE, 0, np.floor(np.multiply(lon, DAY / 360))).astype(np.int64)


def local_date(time: ArrayLike, lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
    """The number since 1970 of the local day that holds `time`."""
    return (np.asarray(time) + ahead_of_utc(lat, lon)) // DAY


def local_noon(date: ArrayLike, lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
    """The time, in s since 1970 UTC, of the middle of a local day."""
    return np.asarray(date, np.int64) * DAY + DAY // 2 - ahead_of_utc(lat, lon)
