"""The kernels of the joint analysis: its band matrix, and the error update tile by tile."""

import numpy as np

from transport.jit import inline, kernel

TILE = 2  # cells along each side
ROWS = 96  # that a tile's error update takes into account, unless the tile itself has more
_FAINT = 0.1  # a correlation below this explains less than 1 % of the variance


@kernel
def skew(block: np.ndarray, band: np.ndarray) -> None:
    """Put element [m, m + d] of `block` at [m, d] of `band`."""
    for m in range(len(band)):
        for d in range(min(band.shape[1], block.shape[1] - m)):
            band[m, d] = block[m, m + d]


@kernel
def explained(
    first: int,
    stop: int,
    rho: np.ndarray,
    starts: np.ndarray,
    band: np.ndarray,
    with_column: np.ndarray,
    with_shape: np.ndarray,
    lost: np.ndarray,
) -> None:
    """Put cᵀ (H P Hᵀ + I)⁻¹ c in `lost` (lat, lon, 1 + level), for some tiles of a strip.

    c is the covariance of the rows with a cell's ε or η. `rho` (length, cell, site) holds the
    correlations, and each site's rows begin at its `starts`. Each tile uses its nearest sites
    only, which can only overstate the error that remains.
    """
    height, nlon, width = lost.shape
    for west in range(first * TILE, stop * TILE, TILE):
        east = min(west + TILE, nlon)
        cells = [j * nlon + i for j in range(height) for i in range(west, east)]
        rows, sites = _nearest(rho, cells, starts, len(band) <= ROWS)
        if not rows:
            continue
        matrix, cross = np.zeros((len(rows), len(rows))), np.zeros((len(rows), len(cells), width))
        for m, row in enumerate(rows):
            for n, other in enumerate(rows):
                if abs(row - other) < band.shape[1]:
                    matrix[m, n] = band[min(row, other), abs(row - other)]
            for n, cell in enumerate(cells):
                cross[m, n, 0] = rho[0, cell, sites[m]] * with_column[row]
                for part in range(len(with_shape)):
                    near = rho[1 + part, cell, sites[m]]
                    for k in range(width - 1):
                        cross[m, n, 1 + k] += near * with_shape[part, row, k]
        shares = _squared_solution(np.linalg.cholesky(matrix), cross.reshape(len(rows), -1))
        for n, cell in enumerate(cells):
            for k in range(width):
                lost[cell // nlon, cell % nlon, k] = shares[n * width + k]


@inline
def _nearest(
    rho: np.ndarray, cells: list[int], starts: np.ndarray, everything: bool
) -> tuple[list[int], list[int]]:
    """The rows for a tile, and the site of each."""
    nearness = np.zeros(rho.shape[2])
    for part in range(len(rho)):
        for cell in cells:
            for site in range(len(nearness)):
                nearness[site] = max(nearness[site], rho[part, cell, site])
    rows, sites = [0][:0], [0][:0]
    if nearness.max() <= (0 if everything else _FAINT):
        return rows, sites
    for _ in range(len(nearness)):
        site = int(np.argmax(nearness))
        full = len(rows) + starts[site + 1] - starts[site] > ROWS and nearness[site] < 1 - 1e-9
        if not everything and len(rows) > 0 and (full or nearness[site] == 0):
            break
        nearness[site] = -1
        for row in range(starts[site], starts[site + 1]):
            rows.append(row)
            sites.append(site)
    return rows, sites


@inline
def _squared_solution(lower: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The squared length of each column of L⁻¹ `right`, which takes its place."""
    lower, total = np.ascontiguousarray(lower), np.zeros(right.shape[1])
    for m in range(len(lower)):
        known, scale = np.dot(lower[m, :m], right[:m]), 1 / lower[m, m]
        for n in range(len(total)):
            right[m, n] = (right[m, n] - known[n]) * scale
            total[n] += right[m, n] ** 2
    return total
