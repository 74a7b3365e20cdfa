"""What the scores can be grouped by: station, band of latitude or month."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from reanalysis.diagnostics.comparison.scores import ALL, Pairs
from reanalysis.diagnostics.comparison.source import Reference
from reanalysis.diagnostics.keys import calendar_code
from transport.exceptions import InputError

_WIDTH = 30.0  # degrees
_EPOCH = 12 * 1970  # months. They count from the year 0, so that none has the code of ALL.


@dataclass(frozen=True)
class Grouping:
    name: str
    width: float = _WIDTH  # of a band

    @classmethod
    def of(cls, by: str) -> Self:
        if by in ("station", "month"):
            return cls(by)
        name, _, width = str(by).partition(":")
        try:
            if name == "band" and 1 <= float(width or _WIDTH) <= 180:
                return cls(name, float(width or _WIDTH))
        except ValueError:
            pass
        raise InputError(
            f"by: {by!r} should be station, band, month, or a width from 1 to 180° as in band:10"
        )

    def code(self, pairs: Pairs) -> np.ndarray:
        """The number (n,) of each pair's group."""
        if self.name == "station":
            return pairs.site.astype(int)
        if self.name == "month":
            return calendar_code("month", pairs.time) + _EPOCH
        return np.minimum((pairs.lat + 90) // self.width, np.ceil(180 / self.width) - 1).astype(int)

    def label(self, code: int, source: Reference) -> str:
        if code == ALL:
            return "all"
        if self.name == "station":
            return source.stations[code]
        if self.name == "month":
            return str(np.datetime64(code - _EPOCH, "M"))
        south, north = source.selection.region[:2]
        ends = max(code * self.width - 90, south), min((code + 1) * self.width - 90, north)
        return "-".join(f"{abs(lat):g}°{'S' if lat < 0 else 'N' if lat else ''}" for lat in ends)
