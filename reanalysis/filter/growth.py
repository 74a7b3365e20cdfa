"""How the forecast error grows while nothing is observed (van der A et al. 2010, section 4)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from transport.climatology import AnnualCycle
from transport.times import DAY, STEP

# The error of the column model's one-day forecast, in DU, by latitude and season. Fitted to
# days withheld from TOMS in 1984 and OMI in 2005, and in the Arctic to the χ² of those years.
ONE_DAY_ERROR = AnnualCycle(
    [
        (-90, 19, 9, 290),
        (-75, 16, 7, 264),
        (-65, 20, 9, 233),
        (-55, 18.5, 6, 222),
        (-45, 15, 3.5, 217),
        (-35, 10.5, 3.5, 221),
        (-25, 6, 2, 241),
        (-15, 3.7, 0, 0),
        (15, 3.5, 0, 0),
        (25, 6, 2.5, 57),
        (35, 12, 6, 59),
        (45, 17, 7, 55),
        (55, 19, 8, 33),
        (75, 21, 8, 31),
        (90, 21, 6, 50),
    ]
)
_EXCESS_FADES = 5 * DAY


@dataclass(frozen=True)
class Growth:
    """e(t) = a t / (b + t), or the older e(t) = A t^(1/3) capped at a.

    Both are stepped through the age t that gives the present error, and both reach `scale` times
    ONE_DAY_ERROR after a day. An error above a, which screening, the wind or a change of season
    can leave, falls back toward a.
    """

    law: Literal["saturating", "cube-root"]
    scale: float
    half_time: float  # b, in s

    def saturation(self, time: int, lat: np.ndarray) -> np.ndarray:
        """a, in DU, shape (lat, 1)."""
        return self.scale * ONE_DAY_ERROR(time, lat)[:, None] * (1 + self.half_time / DAY)

    def __call__(self, error: np.ndarray, time: int, lat: np.ndarray) -> np.ndarray:
        """The error (lat, lon), in DU, one step later."""
        return self.toward(self.saturation(time, lat), self.half_time, error)

    def toward(self, a: np.ndarray, b: np.ndarray | float, error: np.ndarray) -> np.ndarray:
        """Any `error` one step later, by this law with its own a and b."""
        below = np.minimum(error, a)
        if self.law == "saturating":
            # With t = b e / (a - e), 1 / (a - e) grows by the same amount in every step.
            room = a - below
            grown = a - room / (1 + room * (STEP / b / a))
        else:
            one_day = a / (1 + b / DAY)
            grown = np.minimum(np.cbrt(below**3 + one_day**3 * (STEP / DAY)), a)
        return grown + (error - below) * float(np.exp(-STEP / _EXCESS_FADES))
