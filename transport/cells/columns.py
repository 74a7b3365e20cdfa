"""Reading a tracer: its sums over the column, and its values at points.

`area` is (lat,), and the points are the `Places.arrays`.
"""

# jit.py, simd.py: 54834b32

import numpy as np

from transport.advection.simd import (
    Pointer,
    any_less,
    lanes,
    load,
    maximum,
    offset,
    on_stack,
    pointer,
    prefetch,
    store,
    widened,
)
from transport.cells.slots import AIR, MEAN, XX, XY, YY, X, Y, Z
from transport.jit import inline, kernel

_RUN = 8  # cells along a row that are summed together


@kernel
def empty_belt(cells: np.ndarray, belt: np.ndarray) -> None:
    """Put in `belt` (level, 2) the first and stop of the rows about the equator that are empty."""
    nlat = cells.shape[1]
    for k in range(len(cells)):
        for side in range(2):
            j = nlat // 2 - 1 + side
            while 0 <= j < nlat and _is_empty(cells, k, j):
                j += 2 * side - 1
            belt[k, side] = j + 1 - side


@inline
def _is_empty(cells: np.ndarray, k: int, j: int) -> bool:
    _, nlat, slots, width = cells.shape
    means = offset(pointer(cells), ((k * nlat + j) * slots + MEAN) * width)
    prefetch(means, (4 if 2 * j >= nlat else -4) * slots * width, width)
    most = load(means, 0)
    for i in range(lanes(means), width, lanes(means)):
        most = maximum(load(means, i), most)
    return not any_less(most - most, most)


@kernel
def totals(
    first: int,
    stop: int,
    cells: np.ndarray,
    area: np.ndarray,
    nlon: int,
    column: np.ndarray,
    zonal: np.ndarray,
) -> None:
    """Add up the `column` (lat, padded lon) and `zonal` means (level, lat) of some latitudes."""
    levels, nlat, slots, width = cells.shape
    sums = on_stack(_RUN, area)
    for k in range(levels):
        for j in range(first, stop):
            row = offset(pointer(cells), (k * nlat + j) * slots * width)
            total, along, per_area = offset(pointer(column), j * width), load(sums, 0), 1 / area[j]
            prefetch(row, 4 * slots * width, 2 * width)
            for i in range(0, nlon, lanes(sums)):
                amount = widened(row, AIR * width + i) * per_area * widened(row, MEAN * width + i)
                store(total, i, load(total, i) + amount)
                along = along + amount
            store(sums, 0, along)
            for n in range(lanes(sums)):
                zonal[k, j], sums[n] = zonal[k, j] + sums[n] * (1 / nlon), 0


@kernel
def moments(first: int, stop: int, cells: np.ndarray, area: np.ndarray, total: np.ndarray) -> None:
    """For some latitudes, put the column's horizontal moments in `total` (lat, 6, padded lon)."""
    for j in range(first, stop):
        for i in range(0, cells.shape[3], _RUN):
            _sum_run(cells, area, j, i, total)


@kernel
def total_at(
    cells: np.ndarray,
    area: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    xs: np.ndarray,
    ys: np.ndarray,
) -> np.ndarray:
    """Only the runs of cells that hold a point are summed."""
    nlat, width = len(area), cells.shape[3]
    total, values = np.empty((nlat, 6, width)), np.empty(len(rows))
    summed = np.zeros((nlat, width // _RUN), np.bool_)
    for n in range(len(rows)):
        j, i = rows[n], columns[n]
        if not summed[j, i // _RUN]:
            _sum_run(cells, area, j, i - i % _RUN, total)
            summed[j, i // _RUN] = True
        values[n] = _value(offset(pointer(total), j * 6 * width + i), width, xs[n], ys[n])
    return values


@inline
def _sum_run(cells: np.ndarray, area: np.ndarray, j: int, first: int, total: np.ndarray) -> None:
    levels, nlat, slots, width = cells.shape
    sums, per_area = offset(pointer(total), j * 6 * width), 1 / area[j]
    for i in range(first, first + _RUN, lanes(sums)):
        row = offset(pointer(cells), j * slots * width + i)
        a = b = c = d = e = f = 0.0 * widened(row, AIR)
        for _ in range(levels):
            air = widened(row, AIR) * per_area
            a, b = a + air * widened(row, MEAN * width), b + air * widened(row, X * width)
            c, d = c + air * widened(row, Y * width), d + air * widened(row, XX * width)
            e, f = e + air * widened(row, YY * width), f + air * widened(row, XY * width)
            row = offset(row, nlat * slots * width)
        for m, moment in enumerate((a, b, c, d, e, f)):
            store(sums, m * width + i, moment)


@kernel
def profile_at(
    cells: np.ndarray,
    area: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    xs: np.ndarray,
    ys: np.ndarray,
    order: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    levels = len(cells)
    ratio, air = np.empty((len(rows), levels)), np.empty((len(rows), levels))
    column, held = np.empty((Z, levels)), (-1, -1)
    for n in order:
        if held != (rows[n], columns[n]):
            held = _gather(cells, rows[n], columns[n], column)
        for k in range(levels):
            ratio[n, k] = _value(offset(pointer(column), MEAN * levels + k), levels, xs[n], ys[n])
            air[n, k] = column[AIR, k] / area[rows[n]]
    return ratio, air


@kernel
def seen_at(
    cells: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    xs: np.ndarray,
    ys: np.ndarray,
    order: np.ndarray,
) -> np.ndarray:
    levels, seen = len(cells), np.empty(len(rows))
    column, terms, held = np.empty((Z, levels)), np.empty(levels), (-1, -1)
    for n in order:
        if held != (rows[n], columns[n]):
            held = _gather(cells, rows[n], columns[n], column)
        x, y, total = xs[n], ys[n], 0.0
        for k in range(levels):  # apart from the sum, so that it vectorises
            terms[k] = weights[n, k] * _value(
                offset(pointer(column), MEAN * levels + k), levels, x, y
            )
        for k in range(levels):
            total += terms[k]
        seen[n] = total
    return seen


@inline
def _gather(cells: np.ndarray, j: int, i: int, column: np.ndarray) -> tuple[int, int]:
    """Copy a model column's air and horizontal moments to `column` (slot, level)."""
    for k in range(len(cells)):
        for slot in range(Z):
            column[slot, k] = cells[k, j, slot, i]
    return j, i


@kernel
def weighted_at(
    cells: np.ndarray, field: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """The mean of a `field` (level, lat, lon) in some columns, weighted by the tracer's mass."""
    means = np.empty(len(rows))
    for n in range(len(rows)):
        j, i, weights, total = rows[n], columns[n], 0.0, 0.0
        for k in range(len(cells)):
            weight = cells[k, j, MEAN, i] * cells[k, j, AIR, i] + 1e-30
            weights, total = weights + weight, total + weight * field[k, j, i]
        means[n] = total / weights
    return means


@inline
def _value(q: Pointer, step: int, x: float, y: float) -> float:
    """The polynomial whose horizontal moments lie a `step` apart, from the mean at `q` on."""
    along = x * q[(X - MEAN) * step] + (1.5 * x * x - 0.5) * q[(XX - MEAN) * step]
    across = y * q[(Y - MEAN) * step] + (1.5 * y * y - 0.5) * q[(YY - MEAN) * step]
    return q[0] + x * y * q[(XY - MEAN) * step] + along + across
