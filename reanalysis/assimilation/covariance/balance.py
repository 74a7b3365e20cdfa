"""The balance between the errors of ozone and temperature (Ménard et al. 2019, equations 18-20).

    δO3 = A δT + δO3ᵤ

Each operator gives A δT (level, lat, lon) in the model's unit. A is local to a model column.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from transport.chemistry.table import BY_COLUMN, BY_TEMPERATURE, RATE, between_months
from transport.levels import ATMOSPHERE, Levels

_TAPER = 15.0, 30.0  # hPa. Below 24 km the chemistry is too slow to reach its steady state.


class Balance(Protocol):
    def __call__(self, kelvin: np.ndarray, time: int, ratio: np.ndarray) -> np.ndarray:
        """From δT, `kelvin`. `ratio` is ozone's error over the temperature's."""


@dataclass(frozen=True)
class Statistical:
    """A = ρ σ(O3) / σ(T) (equations 13 and 19)."""

    correlation: np.ndarray  # ρ: (level, lat, 1)

    def __call__(self, kelvin: np.ndarray, time: int, ratio: np.ndarray) -> np.ndarray:
        return self.correlation * ratio * kelvin


@dataclass(frozen=True)
class Photochemical:
    """The linear chemistry's steady state, above 24 km."""

    coefficients: np.ndarray  # as `on_layers` gives them
    levels: Levels
    overhead: bool  # whether the ozone above shades a layer

    def __call__(self, kelvin: np.ndarray, time: int, ratio: np.ndarray) -> np.ndarray:
        taper = np.interp(np.log(self.levels.middles / 100), np.log(_TAPER), (1, 0))
        return taper[:, None, None] * self.steady(kelvin, time)

    def steady(self, kelvin: np.ndarray, time: int) -> np.ndarray:
        """-(A2 + A6 Σ)⁻¹ A4 δT (equation C.25), or without the `overhead` -A4 δT / A2 (C.20).

        Σ sums the air of the layers above and half of a layer's own, so it is solved downward.
        """
        a = between_months(self.coefficients, time)[..., None]
        shading, mass = self.overhead * a[BY_COLUMN], np.diff(self.levels.edges()) / ATMOSPHERE
        change, above = np.zeros(kelvin.shape), np.zeros(kelvin.shape[1:])
        for k, own in enumerate(mass):
            driven = a[BY_TEMPERATURE, k] * kelvin[k] + shading[k] * above
            change[k] = -driven / (a[RATE, k] + shading[k] * own / 2)
            above += own * change[k]
        return change
