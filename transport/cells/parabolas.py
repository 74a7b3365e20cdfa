"""Giving a smooth field its moments, and adding it to a tracer."""

# jit.py, simd.py: 54834b32

import math

import numpy as np

from transport.advection.simd import (
    any_less,
    if_less,
    lanes,
    load,
    maximum,
    offset,
    pointer,
    prefetch,
    store,
)
from transport.cells.slots import AIR, MEAN, XX, XY, YY, X, Y, Z
from transport.jit import inline, kernel


@kernel
def fit(field: np.ndarray, curved: bool, level: np.ndarray) -> None:
    """Put in `level` (lat, slot, padded lon) the parabolas whose means over each cell and its
    neighbours are `field` (lat, lon).

    Unless `curved`, each cell has only the slopes from one neighbour to the other.
    """
    nlat, nlon = field.shape
    wide = np.empty((nlat, nlon + 2))
    for j in range(nlat):
        for i in range(nlon):
            wide[j, i + 1] = field[j, i]
        wide[j, 0], wide[j, -1] = field[j, -1], field[j, 0]
    for j in range(nlat):
        row = offset(pointer(wide), j * (nlon + 2) + 1)
        south, north = offset(row, -(nlon + 2) * (j > 0)), offset(row, (nlon + 2) * (j < nlat - 1))
        (slope_s, slope_n), (curve_s, curve_n) = _across(j, nlat, curved)
        for i in range(nlon):
            level[j, MEAN, i] = row[i]
            level[j, X, i] = (row[i + 1] - row[i - 1]) / 4
            level[j, XX, i] = (row[i + 1] - 2 * row[i] + row[i - 1]) * (curved / 12)
        for i in range(nlon):
            below, above = south[i] - row[i], north[i] - row[i]
            level[j, Y, i] = slope_s * below + slope_n * above
            level[j, YY, i] = curve_s * below + curve_n * above
        for i in range(nlon):
            along = row[i + 1] - row[i - 1]
            below, above = south[i + 1] - south[i - 1] - along, north[i + 1] - north[i - 1] - along
            level[j, XY, i] = (slope_s * below + slope_n * above) / 4


@inline
def _across(j: int, nlat: int, curved: bool) -> tuple[tuple[float, float], tuple[float, float]]:
    """What Y and YY of row `j` take of the steps to the rows south and north of it.

    y follows the area, so a neighbour's width in y is not 2: beside a polar row it is 6.
    """
    dlat = np.pi / nlat
    own = math.sin((j + 0.5) * dlat)
    south, north = math.sin((j - 0.5) * dlat) / own, math.sin((j + 1.5) * dlat) / own
    if nlat == 1:
        return (0.0, 0.0), (0.0, 0.0)
    if j == 0:
        return (0.0, 1 / (1 + north)), (0.0, 0.0)
    if j == nlat - 1:
        return (-1 / (1 + south), 0.0), (0.0, 0.0)
    if not curved:
        return (-1 / (2 + south + north), 1 / (2 + south + north)), (0.0, 0.0)
    # A neighbour w times as wide has the means ±(1 + w) of y, and (1 + w)(1 + 2w) of P2(y).
    both = 0.5 / (1 + south + north)
    of_south, of_north = both / (1 + south), both / (1 + north)
    return (-of_south * (1 + 2 * north), of_north * (1 + 2 * south)), (of_south, of_north)


@kernel
def add_to_column(
    first: int,
    stop: int,
    cells: np.ndarray,
    area: np.ndarray,
    moments: np.ndarray,
    emphasis: np.ndarray,
    gained: np.ndarray,
) -> None:
    """Share the column's `moments` (lat, 7, padded lon) between the layers, in some latitudes."""
    levels, nlat, slots, width = cells.shape
    step, level = lanes(pointer(cells)), nlat * slots * width
    sums = np.zeros((levels, step), cells.dtype)
    for j in range(first, stop):
        per_area, touched = 1 / area[j], False
        for i in range(0, width, step):
            own = offset(pointer(moments), j * Z * width + i)
            held = size = load(own, AIR)  # which is zero
            for m in MEAN, X, Y, XY:
                size = size + maximum(load(own, m * width), 0.0 - load(own, m * width))
            if not any_less(held, if_less(size, 1e-30, 0.0, 1.0)):  # a NaN is not skipped
                continue
            top, touched = offset(pointer(cells), j * slots * width + i), True
            for k in range(levels):
                row = offset(top, k * level)
                for m in AIR, MEAN, X, Y, XY:
                    prefetch(row, 6 * level + m * width, 1)
                ozone = load(row, MEAN * width) + 1e-20  # so that an empty column can be filled
                held = held + emphasis[k] * per_area * load(row, AIR * width) * ozone
            per_held = 1.0 / maximum(held, load(own, MEAN * width) / -0.9)
            for k in range(levels):
                row = offset(top, k * level)
                part = emphasis[k] * (load(row, MEAN * width) + 1e-20) * per_held
                for m in MEAN, X, Y, XY:
                    store(row, m * width, load(row, m * width) + part * load(own, m * width))
                more = part * load(own, MEAN * width) * load(row, AIR * width)
                store(pointer(sums), k * step, load(pointer(sums), k * step) + more)
        for k in range(levels * touched):
            for n in range(step):
                gained[k, j], sums[k, n] = gained[k, j] + sums[k, n], 0


@kernel
def add_to_layers(
    first: int, stop: int, cells: np.ndarray, field: np.ndarray, gained: np.ndarray
) -> None:
    """Add the mixing ratios `field` (level, lat, lon) with their slopes, in some levels."""
    moments = np.empty(cells.shape[1:], cells.dtype)
    for k in range(first, stop):
        fit(field[k], False, moments)
        for j in range(field.shape[1]):
            for i in range(field.shape[2]):
                most = 0.9 * max(cells[k, j, MEAN, i], 0)
                part = most / -field[k, j, i] if -field[k, j, i] > most else 1.0
                for m in MEAN, X, Y, XY:
                    cells[k, j, m, i] += part * moments[j, m, i]
                gained[k, j] += part * field[k, j, i] * cells[k, j, AIR, i]


@kernel
def raise_means(cells: np.ndarray, part: np.ndarray) -> None:
    """By a `part` (level, lat) of themselves."""
    levels, nlat, slots, width = cells.shape
    for k in range(levels):
        for j in range(nlat):
            means = offset(pointer(cells), ((k * nlat + j) * slots + MEAN) * width)
            prefetch(means, 4 * slots * width, width)
            for i in range(0, width, lanes(means)):
                store(means, i, load(means, i) + part[k, j] * load(means, i))
