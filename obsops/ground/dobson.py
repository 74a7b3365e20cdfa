"""The Dobson spectrophotometer's dependence on the temperature of the ozone."""

import numpy as np
from numpy.typing import ArrayLike

_ASSUMED = 273.15 - 46.3  # K, in the Dobson's absorption coefficients
_SLOPE = 0.0013  # per K


def correction(temperature: ArrayLike) -> np.ndarray:
    """What to multiply a Dobson's total by, at an effective `temperature` in K.

    van der A et al. 2010, equation 1: 1 - 0.0013 (T + 46.3), with T in °C.
    """
    return 1 - _SLOPE * (np.asarray(temperature, np.float64) - _ASSUMED)
