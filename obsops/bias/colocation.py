"""An instrument's latest columns, and their pairs with another's (Rochon et al. 2019)."""

import numpy as np
from scipy.spatial import cKDTree

from transport.grid import Grid, chord, unit_vectors
from transport.times import HOUR

INTERVAL = 6 * HOUR
DELAY = 2  # intervals after which all of an observation's partners have come
TIME, LAT, LON, SZA, BIN, VALUE, OMF = _FIELDS = range(7)
_DISTANCE, _LATITUDE = 200.0, 3.0  # km and degrees
_CANDIDATES = 6  # nearest neighbours tried
_THINNED = Grid.spaced(2, 2)


class Recent:
    """The last five intervals, with one observation for each 2° cell. TIME is from its start."""

    def __init__(self) -> None:
        shape = 2 * DELAY + 1, _THINNED.nlat * _THINNED.nlon, len(_FIELDS)
        self.rows = np.zeros(shape, np.float32)

    def add(self, rows: np.ndarray) -> None:
        """`rows` (n, field) lie in one interval, and have their TIME in s since 1970."""
        if len(rows):
            places = _THINNED.locate(rows[:, LAT], rows[:, LON])
            cells, first = np.unique(places.j * _THINNED.nlon + places.i, return_index=True)
            kept = rows[first]
            number, kept[:, TIME] = np.divmod(kept[:, TIME], INTERVAL)
            self.rows[int(number[0]) % len(self.rows), cells] = kept

    def during(self, *numbers: int) -> np.ndarray:
        """The rows of some intervals, with TIME in s since 1970."""
        parts = []
        for number in numbers:
            rows = self.rows[number % len(self.rows)]
            parts.append(rows[rows[:, VALUE] != 0].astype(np.float64))
            parts[-1][:, TIME] += number * INTERVAL
        return np.concatenate(parts)

    def begin(self, number: int) -> None:
        self.rows[number % len(self.rows)] = 0


def pairs(own: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of `own` that have a partner in `other`, and the nearest partner of each.

    Partners lie within 200 km, 3° of latitude and 12 hours. Their suns differ by less than 5°, or
    by less than 2° beyond 70°.
    """
    if not (len(own) and len(other)):
        return own[:0], other[:0]
    tree = cKDTree(unit_vectors(other[:, LAT], other[:, LON]), balanced_tree=False)
    distance, index = tree.query(
        unit_vectors(own[:, LAT], own[:, LON]),
        _CANDIDATES,
        distance_upper_bound=chord(_DISTANCE),
    )
    index = np.minimum(index, len(other) - 1)
    fits = np.isfinite(distance)
    sun = np.where(own[:, SZA, None] < 70, 5, 2)
    for field, limit in (TIME, DELAY * INTERVAL + 1), (LAT, _LATITUDE), (SZA, sun):
        fits &= abs(other[index, field] - own[:, field, None]) < limit
    found = fits.any(axis=1)
    return own[found], other[index[found, fits[found].argmax(axis=1)]]
