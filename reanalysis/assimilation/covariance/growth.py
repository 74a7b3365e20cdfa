"""How the forecast error grows while nothing is observed (van Peet et al. 2018, section 5.2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from transport.meteorology.night import darkness
from transport.times import DAY, STEP, season


class AnnualCycle:
    """A mean and one annual harmonic, interpolated between latitudes."""

    def __init__(self, rows: Sequence[tuple[float, float, float, float]]) -> None:
        """Each row is (latitude, mean, amplitude, day of the year of the maximum)."""
        self._lat, self._mean, amplitude, day = np.transpose(rows)
        self._harmonic = amplitude * np.exp(-2j * np.pi * day / 365.25)

    def __call__(self, time: float, lat: np.ndarray) -> np.ndarray:
        values = self._mean + (self._harmonic * np.exp(1j * season(time))).real
        return np.interp(lat, self._lat, values)


# The error of a one-day forecast at a `scale` of 1, in DU, by latitude and season. Its pattern is
# fitted to the column model's χ² and withheld days, of TOMS in 1984 and OMI in 2005.
ONE_DAY_ERROR = AnnualCycle(
    [
        (-90, 16, 3.5, 289),
        (-75, 14, 4, 236),
        (-65, 17.7, 7, 220),
        (-55, 17.2, 4.6, 214),
        (-45, 14.4, 3, 222),
        (-35, 10.1, 3.3, 225),
        (-25, 5.9, 1.7, 244),
        (-15, 3.6, 0, 0),
        (15, 3.5, 0, 0),
        (25, 5.8, 2.2, 60),
        (35, 11.6, 5.8, 60),
        (45, 17, 6.6, 60),
        (55, 18.3, 7, 41),
        (75, 19.5, 6.5, 42),
        (90, 22, 6.7, 39),
    ]
)
# The core of the Antarctic vortex is quiet in the dark. The climatology alone is about 20 DU from
# the South Pole's Dobson, so a forecast that relaxes toward it does no worse. This limit gives that
# at the column model's own `scale`.
_IN_THE_CORE, _VORTEX_CORE = 21.7, (-78, -70)
_EXCESS_FADES = 5 * DAY


@dataclass(frozen=True)
class Growth:
    """e(t) = a t / (b + t), or the older e(t) = A t^(1/3) capped at a.

    Both are stepped through the age t that gives the present error, and both reach `scale` times
    ONE_DAY_ERROR after a day, with the `floor` added in squares, unless a is lowered for the
    Antarctic night. An error above a, which screening, the wind or a change of season can leave,
    falls back toward a.
    """

    law: Literal["saturating", "cube-root"]
    scale: float
    half_time: float  # b, in s
    relaxes_at_night: bool = False  # whether the model's polar night returns to the climatology
    floor: float = 0  # DU

    def saturation(self, time: int, lat: np.ndarray) -> np.ndarray:
        """a, in DU, shape (lat, 1)."""
        a = self.scale * np.hypot(ONE_DAY_ERROR(time, lat), self.floor) * (1 + self.half_time / DAY)
        if not self.relaxes_at_night:
            return a[:, None]
        core = darkness(time, lat) * np.interp(lat, _VORTEX_CORE, (1, 0))
        return (a - core * np.maximum(a - self.scale * _IN_THE_CORE, 0))[:, None]

    def __call__(
        self, error: np.ndarray, time: int, lat: np.ndarray, seconds: int = STEP
    ) -> np.ndarray:
        """The error (lat, lon), in DU, so many `seconds` later."""
        return self.toward(self.saturation(time, lat), self.half_time, error, seconds)

    def toward(
        self, a: np.ndarray, b: np.ndarray | float, error: np.ndarray, seconds: int = STEP
    ) -> np.ndarray:
        """Any `error` so many `seconds` later, by this law with its own a and b."""
        below = np.minimum(error, a)
        if self.law == "saturating":
            # With t = b e / (a - e), 1 / (a - e) grows by the same amount in every step.
            room = a - below
            grown = a - room / (1 + room * (seconds / b / a))
        else:
            one_day = a / (1 + b / DAY)
            grown = np.minimum(np.cbrt(below**3 + one_day**3 * (seconds / DAY)), a)
        return grown + (error - below) * float(np.exp(-seconds / _EXCESS_FADES))
