"""Solving with a positive definite band matrix, whose rows may be far shorter than the band.

At the sizes of a window, LAPACK's routine takes three times as long, and holds Python's lock.
"""

# jit.py, simd.py: 54834b32

import numpy as np

from transport.advection.simd import (
    BYTES,
    Pointer,
    aligned_zeros,
    lanes,
    load,
    offset,
    pointer,
    store,
)
from transport.jit import inline, kernel

_LANES = BYTES // 8
_PANEL = 4  # rows that are eliminated together


def solve(band: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A⁻¹ `right`, where `band`[m, d] is A[m, m + d]. Raises LinAlgError if it fails."""
    count, width = band.shape
    work = aligned_zeros((count + 1, (width // _LANES + 4) * _LANES), np.float64)
    if not _solve(band, work, np.empty(count, np.intp), solution := right.astype(np.float64)):
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return solution


@inline
def _row(work: np.ndarray, m: int) -> Pointer:
    """Element n of the result is A[m, n]. Whole vectors of it lie on a boundary, in every row."""
    return offset(pointer(work), m * work.shape[1] - (m - m % _LANES))


@kernel
def _solve(band: np.ndarray, work: np.ndarray, ends: np.ndarray, x: np.ndarray) -> bool:
    """A = Uᵀ D⁻¹ U by Gaussian elimination, with D the diagonal of U. `x` becomes the solution."""
    end, step = 0, lanes(pointer(work))
    for m in range(len(x)):
        row, length = _row(work, m), min(band.shape[1], len(x) - m)
        while length > 1 and band[m, length - 1] == 0:
            length -= 1
        for d in range(length):
            row[m + d] = band[m, d]
        ends[m] = end = max(end, m + length)

    for m in range(len(x)):
        row = _row(work, m)
        for k in range(m - m % _PANEL, m):
            above = _row(work, k)
            weight = above[m] * above[k]
            for n in range(m - m % step, ends[m], step):
                store(row, n, load(row, n) - weight * load(above, n))
        if row[m] <= 0:  # a NaN passes, so that the check of the state can name its source
            return False
        row[m] = 1 / row[m]
        if m % _PANEL == _PANEL - 1:
            _update(work, m, ends[m])
        for n in range(m + 1, ends[m]):
            x[n] -= row[n] * (row[m] * x[m])

    for m in range(len(x) - 1, -1, -1):
        row, known = _row(work, m), 0.0
        for n in range(m + 1, ends[m]):
            known += row[n] * x[n]
        x[m] = (x[m] - known) * row[m]
    return True


@inline
def _update(work: np.ndarray, m: int, end: int) -> None:
    """Take the panel that ends with row `m` out of the later rows. Its diagonal is inverted."""
    p, q, r, s = _row(work, m - 3), _row(work, m - 2), _row(work, m - 1), _row(work, m)
    for later in range(m + 1, end):
        row = _row(work, later)
        a, b, c, d = p[later] * p[m - 3], q[later] * q[m - 2], r[later] * r[m - 1], s[later] * s[m]
        for n in range(later - later % lanes(row), end, lanes(row)):
            left = load(row, n) - a * load(p, n) - b * load(q, n)
            store(row, n, left - c * load(r, n) - d * load(s, n))
