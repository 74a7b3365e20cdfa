"""Telling a bad patch of observations from weather.

Neighbours from one overpass share their faults, so they can vouch only for as much as ozone can
have changed since the place was last visited. A larger departure is held back and remembered. It
is believed once another instrument, or the next visit, finds it too.
"""

import numpy as np

from transport.times import DAY, HOUR

_BOX = 6  # degrees of latitude; boxes are about as wide as they are high
_ROWS = np.arange(_BOX / 2 - 90, 90, _BOX)
_PER_ROW = np.rint(360 / _BOX * np.cos(np.radians(_ROWS))).astype(np.intp)
_FIRST = np.cumsum(_PER_ROW) - _PER_ROW
VISIT = 3 * HOUR  # looks at a box within this time are one visit
_DOUBT_LASTS = 36 * HOUR  # at least, so that others' visits leave it for the next day's overpass
_NEVER, _SEVERAL = -(2**40), -1


def boxes(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """The number of the box that each point is in."""
    row = np.minimum(((lat + 90) * (1 / _BOX)).astype(np.intp), len(_ROWS) - 1)
    count = _PER_ROW[row]
    return _FIRST[row] + np.minimum(((lon + 180) * (1 / 360) * count).astype(np.intp), count - 1)


class Visits:
    """When each box was looked at, and what was doubted there."""

    def __init__(self, table: np.ndarray | None = None) -> None:
        if table is None:
            table = np.full((3, 2, _PER_ROW.sum()), _NEVER) * np.reshape([1, 1, 0], (3, 1, 1))
        self._table = table
        self._began = table[0]  # the latest visit, and the one before
        # For departures below and above the forecast: the visit, and the instrument that saw them.
        self._doubted, self._by = table[1:]

    def __reduce__(self) -> tuple:
        """So that the parts of a deep copy are views of its table too."""
        return Visits, (self._table,)

    def arrays(self) -> dict[str, np.ndarray]:
        return {"visits": self._began, "doubted": self._doubted, "doubted_by": self._by}

    def copy(self) -> "Visits":
        return Visits(self._table.copy())

    def arrive(self, time: int, box: np.ndarray) -> np.ndarray:
        """Note a look at each `box` (n,), and say which begin a visit. Time only goes forward."""
        new = np.zeros(self._began.shape[1], bool)
        new[box] = True
        new &= self._began[0] <= time - VISIT
        self._began[1, new], self._began[0, new] = self._began[0, new], time
        return new[box]

    def days_unseen(self, box: np.ndarray) -> np.ndarray:
        """Before the present visit. It is thousands of years for a box that is new."""
        return (self._began[0, box] - self._began[1, box]) / DAY

    def unconfirmed(self, box: np.ndarray, instrument: np.ndarray, omf: np.ndarray) -> np.ndarray:
        """Note departures `omf` (n,) that are too large to believe, and say which to hold back."""
        side, (latest, previous) = (omf > 0).astype(np.intp), self._began[:, box]
        for number in np.unique(instrument):
            doubted, own = self._doubted[side, box], instrument == number
            known = doubted >= np.minimum(previous, latest - _DOUBT_LASTS)
            again = own & known & ((doubted < latest) | (self._by[side, box] != number))
            for rows, by in (own & ~known, number), (again, _SEVERAL):
                self._by[side[rows], box[rows]] = by
            self._doubted[side[own], box[own]] = latest[own]
        return self._by[side, box] != _SEVERAL
