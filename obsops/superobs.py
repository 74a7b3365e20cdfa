"""Super-observations: the weighted mean of the columns in one cell (van der A et al. 2010)."""

from functools import lru_cache

import numpy as np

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
        self._group, self.count, self.kind = _groups(kind, cell, grid.nlat * grid.nlon)

        self._weight = 1 / np.square(error, dtype=np.float64)
        precision = np.bincount(self._group, self._weight)
        self._weight /= precision[self._group]
        # σ² = (1 - c) Σ w²σ² + c (Σ wσ)², where the first sum is 1 / Σ σ⁻².
        c = correlation[self.kind]
        self.error = np.sqrt((1 - c) / precision + c * self.mean(error) ** 2)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The weighted mean of each group; NaN if any of its values is."""
        return _sums(self._group, self._weight, np.ascontiguousarray(values), len(self.count))

    def centres(self, places: Places) -> Places:
        """The middle of each group's mean cell. Its mean position could be rounded over an edge."""
        row, column = (np.rint(self.mean(i)).astype(np.intp) for i in (places.j, places.i))
        return Places(row, column, np.zeros(len(row)), np.zeros(len(row)))


@kernel
def _groups(
    kind: np.ndarray, cell: np.ndarray, cells: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's group, and each group's size and kind, in order of kind and cell. No sort."""
    rank = np.zeros(kind.max() + 1, np.intp)
    rank[kind] = 1
    kinds = np.flatnonzero(rank)
    rank[kinds] = np.arange(len(kinds))
    key, table = rank[kind] * cells + cell, np.zeros(len(kinds) * cells, np.intp)
    for each in key:
        table[each] += 1
    keys = np.flatnonzero(table)
    count = table[keys]
    table[keys] = np.arange(len(keys))
    return table[key], count, kinds[keys // cells]


@kernel
def _sums(group: np.ndarray, weight: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    sums = np.zeros(count)
    for n in range(len(group)):
        sums[group[n]] += weight[n] * values[n]
    return sums


@lru_cache(4)
def _cells_per_square(grid: Grid) -> np.ndarray:
    """How many cells of each row fit side by side into their own height."""
    width = 360 / grid.nlon * np.cos(np.radians(grid.lat))
    return np.clip(180 / grid.nlat / width - 1e-6, 1, max(grid.nlon // 8, 1)).astype(np.intp)
