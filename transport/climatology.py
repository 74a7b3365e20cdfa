"""Quantities that vary with latitude and season, and the total ozone that a run starts from."""

from collections.abc import Sequence

import numpy as np

from transport.times import season


class AnnualCycle:
    """A mean and one annual harmonic, interpolated between latitudes."""

    def __init__(self, rows: Sequence[tuple[float, float, float, float]]) -> None:
        """Each row is (latitude, mean, amplitude, day of the year of the maximum)."""
        self._lat, self._mean, amplitude, day = np.transpose(rows)
        self._harmonic = amplitude * np.exp(-2j * np.pi * day / 365.25)

    def __call__(self, time: float, lat: np.ndarray) -> np.ndarray:
        values = self._mean + (self._harmonic * np.exp(1j * season(time))).real
        return np.interp(lat, self._lat, values)


# DU. Rounded from the zonal means of TOMS in 1984 and OMI in 2005, leaving out the ozone hole.
total_ozone = AnnualCycle(
    [
        (-90, 280, 15, 350),
        (-75, 290, 20, 335),
        (-60, 320, 25, 290),
        (-50, 320, 36, 265),
        (-40, 308, 36, 260),
        (-30, 285, 25, 265),
        (-20, 265, 12, 275),
        (-10, 255, 7, 270),
        (0, 253, 8, 230),
        (10, 258, 15, 200),
        (20, 270, 20, 160),
        (30, 290, 25, 125),
        (40, 322, 36, 95),
        (50, 349, 44, 80),
        (60, 352, 52, 80),
        (75, 350, 72, 85),
        (90, 345, 82, 88),
    ]
)
