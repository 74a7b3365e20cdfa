"""Where in the vertical an error of the total column lies."""

import numpy as np

from transport.levels import Levels

_PEAK, _DEPTH, _FLOOR = 10_000.0, 1.6, 0.1  # Pa, scale heights, and relative to the peak


def emphasis(levels: Levels) -> np.ndarray:
    """The relative error of each layer's ozone, up to a factor.

    It peaks in the lower stratosphere, where ozone lives long and transport sets its amount.
    """
    return _FLOOR + np.exp(-((np.log(levels.middles / _PEAK) / _DEPTH) ** 2))
