"""The coefficients of a linear ozone scheme (Cariolle and Teyssèdre 2007):

    dr/dt = A1 + A2 (r - A3) + A4 (T - A5) + A6 (S - A7)

r is the volume mixing ratio, T the temperature in K and S the column overhead in DU. A7 is not
kept: it is summed from A3 on the model's own layers, so that the two agree there.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from transport.times import season

TENDENCY, RATE, OZONE, BY_TEMPERATURE, TEMPERATURE, BY_COLUMN = range(6)  # A1 to A6


@dataclass(frozen=True)
class Coefficients:
    lat: np.ndarray  # degrees, ascending
    pressure: np.ndarray  # Pa, ascending
    values: np.ndarray  # (coefficient, month, pressure, lat), in seconds, K and DU

    @classmethod
    def of(cls, lat: np.ndarray, pressure: np.ndarray, values: np.ndarray) -> Self:
        """From axes in any order. A positive A2 would be unstable, and becomes zero."""
        values = values[:, :, np.argsort(pressure)][..., np.argsort(lat)].astype(np.float64)
        values[RATE] = np.minimum(values[RATE], 0)
        return cls(np.sort(lat).astype(float), np.sort(pressure).astype(float), values)

    def at(self, pressure: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """Shape (coefficient, month, *pressure.shape, lat); constant beyond the table's edges."""
        values = self.values
        for axis, old, new in (3, self.lat, lat), (2, np.log(self.pressure), np.log(pressure)):
            place = np.interp(new, old, np.arange(len(old)))
            below = np.minimum(place.astype(int), len(old) - 2)
            share = (place - below).reshape(*place.shape, *[1] * (3 - axis))
            values = (1 - share) * values.take(below, axis) + share * values.take(below + 1, axis)
        return values

    def without_hole(self) -> Self:
        """With no less Antarctic ozone in spring than in both June and February.

        Tables made from recent years hold an ozone hole. The cold tracer should make it instead.
        """
        values = self.values.copy()
        ozone, months = values[OZONE], [6, 7, 8, 9, 10, 11, 0]
        lacking = np.maximum(np.minimum(ozone[5], ozone[1]) - ozone[months], 0)
        layer = (self.pressure > 1000) & (self.pressure < 25_000)
        ozone[months] += lacking * layer[:, None] * np.clip((-50 - self.lat) / 10, 0, 1)
        return replace(self, values=values)


def between_months(monthly: np.ndarray, time: float) -> np.ndarray:
    """Interpolate along the first axis, whose values stand for the middles of the twelve months."""
    month, part = divmod(season(time) * 6 / np.pi - 0.5, 1)
    return (1 - part) * monthly[int(month) % 12] + part * monthly[int(month + 1) % 12]
