"""Super-observations: the weighted mean of the columns in one cell (van der A et al. 2010)."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from transport.grid import Grid, Places
from transport.jit import kernel


class Superobs:
    """Groups the observations that share a cell and a `kind`, with weights w ∝ 1/σ².

    Near the poles, where cells are slivers, neighbours in a row count as one cell.
    """

    def __init__(
        self,
        grid: Grid,
        places: Places,
        kind: np.ndarray,
        error: np.ndarray,
        correlation: np.ndarray,
    ) -> None:
        """Each observation has a `kind` (whole numbers from 0) and an `error` (σ, DU).

        `correlation` is c, between the errors within a group, for each kind.
        """
        column = places.i // _cells_per_square(grid)[places.j]
        cell = places.j * grid.nlon + column
        self._group, keys = _groups(kind, cell, kind.max() + 1, cells := grid.nlat * grid.nlon)
        self.count, self.kind = np.bincount(self._group), keys // cells

        self._weight = 1 / np.square(error, dtype=np.float64)
        precision = np.bincount(self._group, self._weight)
        self._weight /= precision[self._group]
        # σ² = (1 - c) Σ w²σ² + c (Σ wσ)², where the first sum is 1 / Σ σ⁻².
        c = correlation[self.kind]
        self.error = np.sqrt((1 - c) / precision + c * self.mean(error) ** 2)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The weighted mean of each group; NaN if any of its values is."""
        return np.bincount(self._group, self._weight * values)

    def means(self, values: ArrayLike) -> np.ndarray:
        """The same for several quantities at once: from (quantity, n) to (quantity, group)."""
        sums = np.zeros((len(values := np.asarray(values, np.float64)), len(self.count)))
        _add(self._group, self._weight, values, sums)
        return sums


@kernel
def _groups(
    kind: np.ndarray, cell: np.ndarray, kinds: int, cells: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group, and each group's kind × `cells` + cell, which ascends. It needs no sort."""
    start, used = np.zeros(kinds, np.intp), 0  # of each kind in the table, from 1
    for n in range(len(kind)):
        start[kind[n]] = 1
    for each in range(kinds):
        if start[each]:
            start[each], used = used + 1, used + cells
    table, group = np.zeros(used + 1, np.intp), np.zeros(len(kind), np.intp)
    for n in range(len(kind)):
        table[start[kind[n]] + cell[n]] = 1
    keys, count = np.zeros(len(kind), np.intp), 0
    for each in range(kinds):
        for place in range(cells if start[each] else 0):
            if table[start[each] + place]:
                table[start[each] + place], keys[count] = count, each * cells + place
                count += 1
    for n in range(len(kind)):
        group[n] = table[start[kind[n]] + cell[n]]
    return group, keys[:count]


@kernel
def _add(group: np.ndarray, weight: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    for n in range(len(group)):
        for m in range(len(values)):
            sums[m, group[n]] += weight[n] * values[m, n]


@lru_cache(4)
def _cells_per_square(grid: Grid) -> np.ndarray:
    """How many cells of each row fit side by side into their own height."""
    width = 360 / grid.nlon * np.cos(np.radians(grid.lat))
    return np.clip(180 / grid.nlat / width - 1e-6, 1, max(grid.nlon // 8, 1)).astype(np.intp)
