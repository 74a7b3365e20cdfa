"""The model's own slow bias, learnt from the increments (Dee and da Silva 1998, QJRMS 124, 269).

A model that drifts gets increments of one sign, day after day. So each midnight

    n ← (1 - 1/N) n + w        b ← (1 - (1 - w)³ / F) b + w d / (n + 1)

where d is the day's zonal-mean increment, and b is added to the model every day. N is the memory
in days. w is the share of the largest variance that observations had removed as the day began, and
n counts such days. A first look at a place thus teaches nothing, since it corrects an old state and
not a day's drift. w is 0 in a row without observations that day, whose increments are only
extrapolated. Where observations cease, b fades in F days.

The total column has such an estimate, with F = 2N. If profiles are assimilated, each level has
one too, for what the column's leaves of its increments.
"""

import numpy as np

from transport.grid import Grid
from transport.times import DAY, HOUR

EVERY = 3 * HOUR  # a share of b is added
_SMOOTHING = 5.0  # degrees of latitude
# F of a level. A drift that the kernels cannot place would otherwise pile up where they are blind,
# and one that sunlight causes would go on into the polar night.
_LEVELS_FADE = 3.0


class ModelBias:
    """Fields are zonal means in DU, on (level, lat), or on (part, lat) with the column first."""

    def __init__(self, grid: Grid, levels: int, memory: float, *, by_level: bool) -> None:
        """`memory` is in seconds."""
        parts = 1 + levels * by_level, grid.nlat
        self.increments = np.zeros((levels, grid.nlat))  # d, so far
        self.observed = np.zeros(grid.nlat)  # 1 in the rows with observations, so far
        self.correction = np.zeros(parts)  # b, for a day
        self.known = np.zeros(parts)  # w
        self.days = np.zeros(parts)  # n
        self._memory = memory / DAY
        self._fades = np.full((parts[0], 1), _LEVELS_FADE)
        self._fades[0] = 2 * self._memory
        self._smoothing = grid.smoothing(_SMOOTHING)

    def add(self, increments: np.ndarray, rows: np.ndarray) -> None:
        """Those of one analysis, whose observations lay in the `rows` of the grid."""
        self.increments += increments
        self.observed[rows] = 1

    def learn(self, known: np.ndarray, shares: np.ndarray) -> None:
        """End a day. `known` is the next one's w, and `shares` spread a column over the levels."""
        total = self.increments.sum(axis=0)
        increments = np.vstack([total, self.increments - shares * total])[: len(known)]
        self.known *= self.observed
        weight = self.known @ self._smoothing
        self.days += weight - self.days / self._memory
        self.correction *= 1 - (1 - weight) ** 3 / self._fades
        self.correction += (self.known * increments) @ self._smoothing / (self.days + 1)
        self.increments[:], self.observed[:], self.known[:] = 0, 0, known

    def daily(self, shares: np.ndarray) -> np.ndarray:
        """What to add to each level in a day."""
        column, levels = self.correction[0], self.correction[1:]
        return shares * column + (levels if len(levels) else 0)

    def arrays(self) -> dict[str, np.ndarray]:
        """The levels have their own names, since a branch may gain or lose them."""
        arrays = {"model_bias_increments": self.increments, "model_bias_observed": self.observed}
        for name in "correction", "known", "days":
            parts = getattr(self, name)
            arrays[f"model_bias_{name}"] = parts[0]
            arrays |= {f"model_bias_level_{name}": parts[1:]} if len(parts) > 1 else {}
        return arrays
