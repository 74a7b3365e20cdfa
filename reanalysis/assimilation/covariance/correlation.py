"""The correlation of the forecast's errors, and its matrices.

Between two points it is a product of three factors, each of which is positive definite:

    C(r) · (2 σ₁ σ₂ / (σ₁² + σ₂²))² · 1 / (1 + (u₁ - u₂)²)

C is a function of the distance r in half-widths, and zero beyond 2: a blend of the fifth-order
function of Gaspari and Cohn (1999, equation 4.10) and Askey's (1 - r / 2)².

Errors build up between one look and the next, so a place that was just observed shares little with
one that was not. Without the second factor, a correction of the first would be blown up by σ₂/σ₁
into the second. With it, that gain is never above 1.3.

u is the logarithm of the forecast's ozone, scaled. The third factor keeps a correction within its
own air mass (Riishøjgaard 1998). Without it, a shift of the vortex's edge would be taken out of the
hole beside it too.

Points are (5, n): x, y and z on a `Surface`, σ and u. They are sorted from south to north.
"""

# jit.py, simd.py: 54834b32

from typing import Any

import numpy as np

from transport.advection.simd import BYTES, if_less, lanes, load, offset, pointer, sqrt, store
from transport.jit import inline, kernel

Point = tuple[Any, Any, Any, Any, Any]  # numbers, or vectors for several points
_LANES = BYTES // 8


@inline
def one(points: np.ndarray, n: int) -> Point:
    return points[0, n], points[1, n], points[2, n], points[3, n], points[4, n]


@inline
def several(points: np.ndarray, n: int) -> Point:
    """Those from `n` on that fill a vector."""
    at, row = offset(pointer(points), n), points.shape[1]
    return load(at, 0), load(at, row), load(at, 2 * row), load(at, 3 * row), load(at, 4 * row)


@inline
def rho(a: Point, b: Point, roughness: float) -> Any:
    """The correlation of one point with several."""
    dx, dy, dz, du = a[0] - b[0], a[1] - b[1], a[2] - b[2], a[4] - b[4]
    r = sqrt(dx * dx + dy * dy + dz * dz)
    r = if_less(2.0, r, 2.0, r)
    far = if_less(r, 1.0, 1.0, r)  # the outer branch's divisor, kept back for the one division
    left = (2.0 - r) * (2.0 - r)
    inner = 1.0 + r * r * (-5 / 3 + r * (5 / 8 + r * (1 / 2 - 0.25 * r)))
    outer = left * left * (r * (r * (1 / 12) + 1 / 6) - 1 / 24)
    blend = (4 - 4 * roughness) * if_less(r, 1.0, inner, outer) + roughness * left * far
    both, squares = a[3] * b[3], a[3] * a[3] + b[3] * b[3]
    return blend * (both * both) / (far * (squares * squares) * (1.0 + du * du))


def between(these: np.ndarray, those: np.ndarray, roughness: float) -> np.ndarray:
    """The correlations between two sets of points: (these, those)."""
    count = those.shape[1]
    starts, stops = np.zeros(these.shape[1], np.intp), np.full(these.shape[1], count)
    return _rows(these, those, starts, stops, roughness)[:, :count]


def banded(points: np.ndarray, ends: np.ndarray, noise: np.ndarray, roughness: float) -> np.ndarray:
    """The points' correlations plus diag(`noise`): element [m, d] pairs point m with m + d.

    Point m is out of reach of those from `ends[m]` on.
    """
    band = _rows(points, points, np.arange(len(ends)), ends, roughness)
    band[:, 0] = 1 + noise
    return band


@kernel
def _rows(
    these: np.ndarray, those: np.ndarray, starts: np.ndarray, stops: np.ndarray, roughness: float
) -> np.ndarray:
    """Each of `these` with `those` from its start to its stop. Rows run on to a whole vector."""
    padded, longest = np.zeros((5, those.shape[1] + _LANES)), 0  # no σ, and so no correlation
    for axis in range(5):
        for n in range(those.shape[1]):
            padded[axis, n] = those[axis, n]
    for m in range(len(starts)):
        longest = max(longest, stops[m] - starts[m])
    matrix = np.zeros((len(starts), -(-longest // _LANES) * _LANES))
    for m in range(len(starts)):
        point, row = one(these, m), offset(pointer(matrix), m * matrix.shape[1])
        for d in range(0, stops[m] - starts[m], lanes(row)):
            store(row, d, rho(point, several(padded, starts[m] + d), roughness))
    return matrix
