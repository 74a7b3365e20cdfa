"""Where the sun is: the Astronomical Almanac's low-precision formulas (0.01°, 1950-2050)."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from transport.times import DAY

_J2000 = 946_728_000  # 2000-01-01 12:00 UTC


def subsolar_point(time: ArrayLike) -> tuple[Any, Any]:
    """Latitude and longitude (radians, not wrapped) under the sun; `time` in s since 1970."""
    seconds = time if isinstance(time, int | float) else np.asarray(time, np.float64)
    f: Any = np if isinstance(seconds, np.ndarray) else math  # which is quicker for one number
    days = (seconds - _J2000) / DAY
    anomaly = f.radians(357.528 + 0.9856003 * days)
    ecliptic_lon = f.radians(
        280.460 + 0.9856474 * days + 1.915 * f.sin(anomaly) + 0.020 * f.sin(2 * anomaly)
    )
    obliquity = f.radians(23.439 - 4e-7 * days)
    declination = f.asin(f.sin(obliquity) * f.sin(ecliptic_lon))
    right_ascension = f.atan2(f.cos(obliquity) * f.sin(ecliptic_lon), f.cos(ecliptic_lon))
    sidereal_time = f.radians(280.46061837 + 360.98564736629 * days)
    return declination, right_ascension - sidereal_time


def cos_zenith_angle(time: ArrayLike, lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
    """Cosine of the solar zenith angle. `lat` and `lon` are degrees; all three broadcast."""
    declination, sun_lon = subsolar_point(time)
    phi = np.radians(lat)
    overhead = np.cos(declination) * np.cos(np.radians(lon) - sun_lon)
    return np.sin(phi) * np.sin(declination) + np.cos(phi) * overhead


def daily_course(time: ArrayLike, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cosine of the zenith angle is the first, plus the second times that of the hour angle."""
    declination, phi = subsolar_point(time)[0], np.radians(lat)
    return np.sin(phi) * np.sin(declination), np.cos(phi) * np.cos(declination)


def mean_cos_zenith_angle(time: int, lat: np.ndarray) -> np.ndarray:
    """The mean over a whole day, in which the night counts as zero."""
    level, swing = daily_course(time, lat)
    sunset = np.arccos(np.clip(-level / swing, -1, 1))
    return (level * sunset + swing * np.sin(sunset)) / np.pi


def solar_zenith_angle(time: ArrayLike, lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
    """The solar zenith angle in degrees, without refraction."""
    return np.degrees(np.arccos(np.clip(cos_zenith_angle(time, lat, lon), -1, 1)))
