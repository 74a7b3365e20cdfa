"""The launches of a simulated network of sonde stations."""

from dataclasses import dataclass

import numpy as np

from obsops.columns import Columns
from transport.times import DAY, HOUR

_GOLDEN_ANGLE = 137.508  # degrees


@dataclass(frozen=True)
class SimulatedNetwork:
    """When and where `stations`, spread evenly over the globe, launch: at local noon, in turns."""

    stations: int
    every: int  # days

    def take(self, start: int, end: int) -> Columns:
        number = np.arange(self.stations)
        lat = np.degrees(np.arcsin((2 * number + 1) / self.stations - 1))
        lon = number * _GOLDEN_ANGLE % 360 - 180
        time = start - start % DAY + np.floor(12 * HOUR - lon / 15 * HOUR) % DAY
        due = (start <= time) & (time < end) & ((start // DAY + number) % self.every == 0)
        return Columns.of(time[due], lat=lat[due], lon=lon[due])
