"""The kernels that take a correlation from the observations to the grid, tile by tile.

Points are those of `correlation.py`, and `centres` (5, cell) are all the grid's cells as points.
Each call does the tiles `first` to `stop`, and leaves the cells alone that no point reaches.
The arithmetic has the precision of the field that it fills.
"""

# jit.py, simd.py: 54834b32
# correlation.py: 43c18755

from typing import NamedTuple, Self

import numpy as np

from reanalysis.assimilation.covariance.correlation import one, rho, several
from transport.advection.simd import (
    Pointer,
    bisect,
    lanes,
    load,
    maximum,
    offset,
    on_stack,
    pointer,
    store,
)
from transport.jit import inline, kernel

NEAREST = 48  # observations that a tile's error update takes into account
_SIDE = 4  # cells
_CELLS = _SIDE**2
_WIDTH = _CELLS + NEAREST
_ROOM = (NEAREST + 2) * _WIDTH
_PANEL = 4  # rows that are eliminated together


class Tiles(NamedTuple):
    """Squares of cells that cover the grid. One that overhangs it repeats its last cells."""

    cells: np.ndarray  # (tile, 16): indices into the flattened grid
    balls: np.ndarray  # (tile, 4): x, y, z and the radius within which points reach the tile

    @classmethod
    def of(cls, centres: np.ndarray) -> Self:
        """`centres` are x, y and z of the cells: (3, lat, lon)."""
        nlat, nlon = centres.shape[1:]
        j, i = (np.arange(0, n, _SIDE)[:, None] + np.arange(_SIDE) for n in (nlat, nlon))
        cells = nlon * j.clip(0, nlat - 1)[:, None, :, None] + i.clip(0, nlon - 1)[:, None]
        corners = centres.reshape(3, -1)[:, cells := cells.reshape(-1, _CELLS)]
        middle = corners.mean(axis=2)
        radius = 2 + np.linalg.norm(corners - middle[..., None], axis=0).max(axis=1)
        return cls(cells, np.stack([*middle, radius], axis=1))


@kernel
def spread(
    first: int,
    stop: int,
    cells: np.ndarray,
    balls: np.ndarray,
    centres: np.ndarray,
    points: np.ndarray,
    roughness: float,
    values: np.ndarray,
    largest: bool,
    field: np.ndarray,
) -> None:
    """Put in `field` (cell,) the sum of correlation times `values`, or else its `largest` term."""
    local, index, squares = _workspace(len(values), field)
    for tile in range(first, stop):
        count = _within(points, balls, tile, index, squares)
        if not count:
            continue
        for cell in range(_CELLS):
            _take(centres, cells[tile, cell], local, cell)
        for cell in range(0, _CELLS, lanes(pointer(local))):
            here = several(local, cell)
            total = 0.0 * here[0]
            for m in range(count):
                term = values[index[m]] * rho(one(points, index[m]), here, roughness)
                total = maximum(total, term) if largest else total + term
            store(pointer(local), _CELLS + cell, total)
        for cell in range(_CELLS):
            field[cells[tile, cell]] = local[0, _CELLS + cell]


@kernel
def explained(
    first: int,
    stop: int,
    cells: np.ndarray,
    balls: np.ndarray,
    centres: np.ndarray,
    points: np.ndarray,
    roughness: float,
    noise: np.ndarray,
    shared: np.ndarray,
    share: np.ndarray,
) -> None:
    """Put cᵀ (C + diag(noise) + S)⁻¹ c, the share of its variance that a cell loses, in `share`.

    S is noise that the points have in common. `shared` is its band, which may have no width.
    Each tile uses its NEAREST observations only, so that the cost grows with the area seen.
    Leaving observations out can only overstate the error that remains.
    """
    local, index, squares = _workspace(len(noise), share)
    # Row m has the correlations of point m with the tile's cells, and then with the points up to m.
    rows = on_stack(_ROOM, share)
    pivots, lost = offset(rows, NEAREST * _WIDTH), offset(rows, (NEAREST + 1) * _WIDTH)
    for tile in range(first, stop):
        count = _nearest(_within(points, balls, tile, index, squares), index, squares)
        if not count:
            continue
        for cell in range(_CELLS):
            _take(centres, cells[tile, cell], local, cell)
        for m in range(count):
            _take(points, index[m], local, _CELLS + m)
        for m in range(count):
            row, point = offset(rows, m * _WIDTH), one(local, _CELLS + m)
            for n in range(0, _CELLS + m, lanes(row)):
                store(row, n, rho(point, several(local, n), roughness))
            row[_CELLS + m] = 1 + noise[index[m]]
            for n in range(m + 1 if shared.shape[1] else 0):  # `index` ascends
                if index[m] - index[n] < shared.shape[1]:
                    row[_CELLS + n] += shared[index[n], index[m] - index[n]]
        _eliminate(rows, count, pivots, lost)
        for cell in range(_CELLS):
            share[cells[tile, cell]] = lost[cell]


@inline
def _workspace(count: int, like: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For a tile's cells and points, and for the indices and distances of `count` points."""
    return np.zeros((5, _WIDTH), like.dtype), np.empty(count, np.intp), np.empty(count)


@inline
def _take(points: np.ndarray, n: int, local: np.ndarray, m: int) -> None:
    for axis in range(5):
        local[axis, m] = points[axis, n]


@inline
def _within(
    points: np.ndarray, balls: np.ndarray, tile: int, index: np.ndarray, squares: np.ndarray
) -> int:
    """Put the points that may reach the tile in `index`, with their squared distances."""
    x, y, z, radius = balls[tile, 0], balls[tile, 1], balls[tile, 2], balls[tile, 3]
    heights, count = offset(pointer(points), 2 * len(index)), 0
    for n in range(bisect(heights, len(index), z - radius), len(index)):
        dx, dy, dz = points[0, n] - x, points[1, n] - y, heights[n] - z
        if dz > radius:
            break
        index[count], squares[count] = n, dx * dx + dy * dy + dz * dz
        count += squares[count] <= radius * radius
    return count


@inline
def _nearest(count: int, index: np.ndarray, squares: np.ndarray) -> int:
    """Keep the NEAREST of the first `count` in `index`, and return how many are kept."""
    if count and len(index) <= NEAREST:  # distant ones matter too, through the near ones
        for n in range(len(index)):
            index[n] = n
        return len(index)
    if count <= NEAREST:
        return count
    least = most = 0.0
    for n in range(count):
        most = max(most, squares[n])
    for _ in range(20):  # bisect for the distance within which NEAREST of them lie
        middle, inside = (least + most) / 2, 0
        for n in range(count):
            inside += squares[n] <= middle
        least, most = (least, middle) if inside >= NEAREST else (middle, most)
        if inside == NEAREST:
            break
    kept = 0
    for n in range(count):
        index[kept] = index[n]
        kept += squares[n] <= most
    return NEAREST


@inline
def _eliminate(rows: Pointer, count: int, pivots: Pointer, lost: Pointer) -> None:
    """Gaussian elimination, from the last row to the first, which takes the cells' columns along.

    It leaves the inverse `pivots` D⁻¹ of L D Lᵀ. What the cells have `lost` is Σ (L⁻¹ c)² D⁻¹.
    """
    step = lanes(rows)
    for cell in range(_CELLS):
        lost[cell] = 0
    for m in range(count - 1, -1, -1):
        row, done = offset(rows, m * _WIDTH), (count - 1 - m) % _PANEL
        for k in range(1, done + 1):
            weight = row[k * _WIDTH + _CELLS + m] * pivots[m + k]
            for n in range(0, _CELLS + m + 1, step):
                store(row, n, load(row, n) - weight * load(row, k * _WIDTH + n))
        pivots[m] = 1 / row[_CELLS + m]
        for n in range(0, _CELLS, step):
            store(lost, n, load(lost, n) + pivots[m] * load(row, n) * load(row, n))
        for other in range(m - 1 if done == _PANEL - 1 else -1, -1, -1):
            target, at = offset(rows, other * _WIDTH), offset(row, _CELLS + other)
            a, b = at[0] * pivots[m], at[_WIDTH] * pivots[m + 1]
            c, d = at[2 * _WIDTH] * pivots[m + 2], at[3 * _WIDTH] * pivots[m + 3]
            for n in range(0, _CELLS + other + 1, step):
                left = load(target, n) - a * load(row, n) - b * load(row, _WIDTH + n)
                left = left - c * load(row, 2 * _WIDTH + n) - d * load(row, 3 * _WIDTH + n)
                store(target, n, left)
