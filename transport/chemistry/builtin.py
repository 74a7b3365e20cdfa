"""The climatology and chemistry that need no download: series fitted in `studies/fitting`.

Each quantity is a sum of terms in latitude and season, times Chebyshev polynomials in log pressure.
"""

import tomllib
from functools import cache
from importlib import resources

import numpy as np
from numpy.polynomial import chebyshev, legendre

from transport.chemistry.table import OZONE, TEMPERATURE, Coefficients, between_months
from transport.levels import ATMOSPHERE, DU_PER_ATMOSPHERE
from transport.times import DAY

TOP, BOTTOM = 10.0, 1e5  # Pa
SLOW = 1 / (100 * DAY)  # A1 is fitted relative to the rate plus this
_MONTHS = 2 * np.pi * (np.arange(12)[:, None] + 0.5) / 12


def seasonal_terms(lat: np.ndarray, degree: int) -> np.ndarray:
    """Legendre polynomials in latitude, steady and annual, shape (month, lat, term)."""
    waves = _MONTHS**0, np.cos(_MONTHS), np.sin(_MONTHS)
    polynomials = legendre.legvander(lat / 90, degree)
    return np.concatenate([w[..., None] * polynomials for w in waves], axis=-1)


def sunlight_terms(lat: np.ndarray) -> np.ndarray:
    """Terms in the noon sun's height and the day's length, which set photochemical rates."""
    phi, declination = np.radians(lat), -0.409 * np.cos(_MONTHS + 0.17)
    noon = np.maximum(np.cos(phi - declination), 0)
    day = np.arccos(np.clip(-np.tan(phi) * np.tan(declination), -1, 1)) / np.pi
    terms = noon**0, noon, noon**2, np.log(noon + 0.03), np.log(day + 0.03), np.sin(phi) ** 2
    return np.stack(np.broadcast_arrays(*terms, np.sin(phi)), axis=-1)


def terms(name: str, pressure: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """The terms of one quantity's series, shape (month, pressure, lat, term)."""
    across, degree = {
        "log_ozone": (seasonal_terms(lat, 6), 9),
        "temperature": (seasonal_terms(lat.clip(-80, 80), 5), 9),
        "log_rate": (sunlight_terms(lat), 7),
        "tendency": (seasonal_terms(lat, 6), 7),
        "by_temperature": (sunlight_terms(lat)[..., :3], 5),
        "by_column": (sunlight_terms(lat)[..., :3], 5),
    }[name]
    height = 2 * np.log(np.clip(pressure, TOP, BOTTOM) / TOP) / np.log(BOTTOM / TOP) - 1
    product = np.einsum("mja,kb->mkjab", across, chebyshev.chebvander(height, degree))
    return product.reshape(*product.shape[:3], -1)


def overhead(ozone: np.ndarray, pressure: np.ndarray) -> np.ndarray:
    """The column above each pressure in DU, from mixing ratios of shape (month, pressure, lat)."""
    mean = (ozone + np.concatenate([ozone[:, :1], ozone[:, :-1]], axis=1)) / 2
    layers = mean * np.diff(pressure, prepend=0)[:, None]
    return np.cumsum(layers, axis=1) * DU_PER_ATMOSPHERE / ATMOSPHERE


@cache
def table() -> Coefficients:
    lat, pressure = np.arange(-88.0, 89, 4), np.geomspace(TOP, BOTTOM, 65)
    file = resources.files("transport.chemistry") / "builtin.toml"
    fit = {
        k: terms(k, pressure, lat) @ c for k, c in tomllib.loads(file.read_text("utf-8")).items()
    }
    ozone, rate = 1e-6 * np.exp(fit["log_ozone"]), np.exp(fit["log_rate"]) / DAY
    scale = ozone * (rate + SLOW)
    # Where there is no light, neither temperature nor the column overhead can matter.
    by_temperature = ozone * rate * fit["by_temperature"]
    by_column = ozone * rate * fit["by_column"] / overhead(ozone, pressure)
    values = scale * fit["tendency"], -rate, ozone, by_temperature, fit["temperature"], by_column
    return Coefficients.of(lat, pressure, np.array(values))


def effective_temperature(time: int, lat: np.ndarray) -> np.ndarray:
    """The climatology's ozone-weighted temperature, in K."""
    return np.interp(lat, table().lat, between_months(_effective_temperatures(), time))


@cache
def _effective_temperatures() -> np.ndarray:
    """Shape (month, lat)."""
    ozone, kelvin = table().values[[OZONE, TEMPERATURE]]
    weighted, total = np.trapezoid([ozone * kelvin, ozone], table().pressure, axis=2)
    return weighted / total
