"""N2O, and the reactive nitrogen (NOy) that comes of it: HNO3 and NO2. All are in ppb."""

from functools import lru_cache

import numpy as np

from transport.chemistry import builtin
from transport.chemistry.table import OZONE, between_months
from transport.species import Air, climatology
from transport.sun import daily_course, subsolar_point
from transport.times import DAY

_O2_PER_HPA, _PER_DU = 4.44e21, 2.6867e16  # molecules per cm² overhead
_HOURS = (np.arange(24) + 0.5) * np.pi / 24  # hour angles from noon to midnight

_YIELD, _AT_TROPOPAUSE = 0.07, 0.25  # NOy for each N2O that is gone; and that from lightning
# By pressure: the shares of that NOy which are HNO3 and NOx, and the days that each takes in
# sunlight to get there. Above 3 hPa they also allow for NOy's own loss.
_HPA = np.log([0.2, 1, 2, 5, 10, 20, 50, 100])
_HNO3 = [1e-4, 1e-3, 0.008, 0.08, 0.3, 0.6, 0.8, 0.8], [0.1, 0.1, 0.2, 0.7, 2.5, 7, 15, 25]
_NOX = [0.1, 0.45, 0.7, 0.78, 0.6, 0.28, 0.1, 0.08], [5.0, 20, 30, 15, 7, 5, 5, 5]

_J_NO2 = 0.01  # per second, in daylight. The other two are by pressure.
_J_HPA = np.log([0.3, 1, 3, 10, 30, 100])
_J_O3 = np.log([9e-3, 6e-3, 2e-3, 7e-4, 5e-4, 4.5e-4])
_J_N2O5 = np.log([6e-4, 5e-4, 3e-4, 8e-5, 3.5e-5, 2.5e-5])
_SUNSET, _TWILIGHT = -0.07, 0.15  # the cosine of the zenith angle at 30 km; and its span
_SHORTEST_DAY = 300  # s: air in the polar night comes out into the light now and then


def of_n2o(air: Air) -> tuple[float, np.ndarray]:
    """Photolysis and O(¹D), in the mean over the day and under the climatology's ozone."""
    return 0.0, _n2o_loss(air.time // DAY, tuple(air.hpa.flat), tuple(air.lat.flat))[..., None]


@lru_cache(1)
def _n2o_loss(day: int, hpa: tuple[float, ...], lat: tuple[float, ...]) -> np.ndarray:
    """Per second, (level, lat). The constants are effective ones, fitted to Fast-JX's bins."""
    table, noon = builtin.table(), day * DAY + DAY // 2
    above = between_months(builtin.overhead(table.values[OZONE], table.pressure), noon)
    above = np.array([np.interp(lat, table.lat, row) for row in above])
    du = np.transpose([np.interp(100 * np.array(hpa), table.pressure, each) for each in above.T])
    depth = 2.0e-24 * _O2_PER_HPA * np.array(hpa)[:, None] + 6.3e-19 * _PER_DU * du
    level, swing = daily_course(noon, np.array(lat)[:, None])
    cosine = np.maximum(level + swing * np.cos(_HOURS), 1e-9)
    return 4.6e-7 * np.exp(-depth[..., None] / cosine).mean(axis=2)


def usual_hno3(time: int, hpa: np.ndarray, lat: np.ndarray) -> np.ndarray:
    return _by_pressure(hpa, _HNO3[0]) * _noy(time, climatology.n2o(time, hpa, lat))


def usual_nox(time: int, hpa: np.ndarray, lat: np.ndarray) -> np.ndarray:
    return _by_pressure(hpa, _NOX[0]) * _noy(time, climatology.n2o(time, hpa, lat))


def of_hno3(air: Air) -> tuple[np.ndarray, np.ndarray]:
    return _toward_share(air, *_HNO3)


def of_nox(air: Air) -> tuple[np.ndarray, np.ndarray]:
    return _toward_share(air, *_NOX)


def over_nat(air: Air) -> np.ndarray:
    """The HNO3 that saturates over its trihydrate (Hanson and Mauersberger 1988)."""
    t, torr = air.temperature, 0.750062 * air.hpa
    water = air.gases["H2O"] if "H2O" in air.gases else climatology.h2o(air.time, air.hpa, air.lat)
    of_water = (-2.7836 - 0.00088 * t) * np.log10(1e-6 * torr * np.maximum(water, 1e-3))
    return 1e9 * 10 ** (of_water + 38.9855 - 11397 / t + 0.009179 * t) / torr


def no2_share(
    time: np.ndarray | int,
    lat: np.ndarray,
    lon: np.ndarray,
    hpa: np.ndarray,
    kelvin: np.ndarray,
    ozone: np.ndarray,
) -> np.ndarray:
    """NO2 over NO + NO2 + 2 N2O5, at the local time of a place. All broadcast; `ozone` is in ppm.

    Sunlight and oxygen atoms turn NO2 into NO within minutes, and ozone turns it back. By night it
    goes slowly into N2O5, which the next day's light takes apart. The rates are JPL's.
    """
    air = 7.243e18 * hpa / kelvin  # molecules per cm³
    o3 = 1e-6 * np.maximum(ozone, 1e-3) * air
    level, swing = daily_course(time, lat)
    angle = (np.radians(lon) - subsolar_point(time)[1] + np.pi) % (2 * np.pi) - np.pi  # from noon
    light = np.clip((level + swing * np.cos(angle) - _SUNSET) / _TWILIGHT, 0, 1)
    j_o3, j_n2o5 = (np.exp(np.interp(np.log(hpa), _J_HPA, each)) for each in (_J_O3, _J_N2O5))
    atoms = j_o3 * o3 / (6.0e-34 * (kelvin / 300) ** -2.4 * 0.2095 * air**2)
    to_no = light * (_J_NO2 + 5.1e-12 * np.exp(210 / kelvin) * atoms)
    to_no2 = 3.0e-12 * np.exp(-1500 / kelvin) * o3

    half = np.arccos(np.clip((_SUNSET - level) / np.maximum(swing, 1e-9), -1, 1))
    day = np.maximum(half * DAY / np.pi, _SHORTEST_DAY)
    since_dawn = (angle * DAY / (2 * np.pi) + day / 2) % DAY
    to_n2o5 = 2 * 1.2e-13 * np.exp(-2450 / kelvin) * o3
    # What is free of N2O5 at dusk and at dawn, if each day is like the one before.
    of_night, of_day = np.exp(-to_n2o5 * (DAY - day)), np.exp(-j_n2o5 * day)
    at_dusk = (1 - of_day) / (1 - of_night * of_day)
    by_day = 1 - (1 - at_dusk * of_night) * np.exp(-j_n2o5 * since_dawn)
    free = np.where(since_dawn < day, by_day, at_dusk * np.exp(-to_n2o5 * (since_dawn - day)))
    return free * to_no2 / (to_no2 + to_no)


def _toward_share(
    air: Air, shares: list[float], days: list[float]
) -> tuple[np.ndarray, np.ndarray]:
    """Relaxation toward a share of NOy, for as long as the sun is up."""
    time, hpa = air.time, air.hpa
    n2o = air.gases["N2O"] if "N2O" in air.gases else climatology.n2o(time, hpa, air.lat)
    level, swing = daily_course(time, air.lat)
    daylight = np.arccos(np.clip(-level / swing, -1, 1)) / np.pi
    rate = 2 * daylight / (DAY * _by_pressure(hpa, days))
    return rate * _by_pressure(hpa, shares) * _noy(time, n2o), rate


def _noy(time: int, n2o: np.ndarray) -> np.ndarray:
    return _AT_TROPOPAUSE + _YIELD * np.maximum(climatology.surface_n2o(time) - n2o, 0)


def _by_pressure(hpa: np.ndarray, values: list[float]) -> np.ndarray:
    return np.exp(np.interp(np.log(hpa), _HPA, np.log(values)))
