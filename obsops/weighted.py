"""Observations whose operator is the user's own: weights over one column of the model."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from obsops.scenes import Scenes, scalars


@dataclass(frozen=True)
class Weighted(Scenes):
    """y = Σ w x + noise, where x is each layer's partial column in DU. `error` is that of y."""

    value: np.ndarray  # y: (n,)
    weights: np.ndarray  # w: (n, level), from the top down

    KIND = "weighted"

    @classmethod
    def of(
        cls, time: ArrayLike, value: np.ndarray, weights: np.ndarray, **known: ArrayLike
    ) -> Self:
        fault = np.zeros(len(value), np.int8)
        return cls(**scalars(time, known), fault=fault, value=value, weights=weights)

    @property
    def observed(self) -> np.ndarray:
        return self.value
