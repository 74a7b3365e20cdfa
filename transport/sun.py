"""Where the sun is: the Astronomical Almanac's low-precision formulas (0.01°, 1950-2050)."""

import numpy as np
from numpy.typing import ArrayLike

from transport.times import DAY

_J2000 = 946_728_000  # 2000-01-01 12:00 UTC


def subsolar_point(time: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Latitude and longitude (radians, not wrapped) under the sun; `time` in s since 1970."""
    days = (np.asarray(time, dtype=np.float64) - _J2000) / DAY
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic_lon = np.radians(
        280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    )
    obliquity = np.radians(23.439 - 4e-7 * days)
    declination = np.arcsin(np.sin(obliquity) * np.sin(ecliptic_lon))
    right_ascension = np.arctan2(np.cos(obliquity) * np.sin(ecliptic_lon), np.cos(ecliptic_lon))
    sidereal_time = np.radians(280.46061837 + 360.98564736629 * days)
    return declination, right_ascension - sidereal_time


def cos_zenith_angle(time: ArrayLike, lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
    """Cosine of the solar zenith angle. `lat` and `lon` are degrees; all three broadcast."""
    declination, sun_lon = subsolar_point(time)
    phi = np.radians(lat)
    overhead = np.cos(declination) * np.cos(np.radians(lon) - sun_lon)
    return np.sin(phi) * np.sin(declination) + np.cos(phi) * overhead


def solar_zenith_angle(time: ArrayLike, lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
    """The solar zenith angle in degrees, without refraction."""
    return np.degrees(np.arccos(np.clip(cos_zenith_angle(time, lat, lon), -1, 1)))
