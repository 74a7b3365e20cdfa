"""From the model's layers to a retrieval's: linear, and conserving ozone.

Inside a model layer the mixing ratio is the parabola in pressure that has the layer's mean and
meets its neighbours at the edges (Colella and Woodward 1984, without their limiter). Below the
model's ground it is that of the lowest layer. `edges` is contiguous (column, level + 1), in Pa
from 0 at the top; `top` and `bottom` are (n, m), in Pa.
"""

# jit.py, simd.py: 54834b32

import numpy as np

from transport.advection.simd import bisect, pointer
from transport.jit import inline, kernel


@kernel
def mean_weights(edges: np.ndarray, top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Weights (n, m, level) of the model's mixing ratios in each element's mean, or point value.

    They are zero for an element whose pressures are NaN.
    """
    weights = np.zeros((*top.shape, edges.shape[1] - 1))
    for n in range(len(top)):
        for m in range(top.shape[1]):
            if top[n, m] < bottom[n, m]:
                per_pa = 1 / (bottom[n, m] - top[n, m])
                _add_integral(weights[n, m], edges[n], top[n, m], bottom[n, m], per_pa)
            elif top[n, m] == bottom[n, m]:
                _add_point(weights[n, m], edges[n], top[n, m])
    return weights


@kernel
def column_weights(
    edges: np.ndarray,
    site: np.ndarray,
    top: np.ndarray,
    bottom: np.ndarray,
    sensitivity: np.ndarray,
) -> np.ndarray:
    """Weights (n, level), in Pa, of the model's mixing ratios in a column with a kernel.

    The kernel's `sensitivity` (n, m) also holds above and below its layers, and it ends at the
    model's ground. So a kernel of ones, like none at all, gives the model's whole column.
    Many pixels share a model column, so `site` (n,) says which row of `edges` is theirs.
    """
    weights = np.zeros((len(site), edges.shape[1] - 1))
    for n in range(len(site)):
        own, theirs = weights[n], edges[site[n]]
        ground, highest, lowest = theirs[-1], np.inf, 0.0
        for m in range(top.shape[1]):
            if top[n, m] < bottom[n, m]:
                highest, lowest = min(highest, top[n, m]), max(lowest, bottom[n, m])
        if lowest == 0:
            _add_integral(own, theirs, 0.0, ground, 1.0)
        for m in range(top.shape[1]):
            if top[n, m] < bottom[n, m]:
                upper = 0.0 if top[n, m] == highest else min(top[n, m], ground)
                lower = ground if bottom[n, m] == lowest else min(bottom[n, m], ground)
                _add_integral(own, theirs, upper, lower, sensitivity[n, m])
    return weights


@inline
def _add_integral(
    weights: np.ndarray, edges: np.ndarray, top: float, bottom: float, factor: float
) -> None:
    for k in range(max(bisect(pointer(edges), len(edges), top) - 1, 0), len(weights)):
        if edges[k] >= bottom:
            break
        depth = edges[k + 1] - edges[k]
        if top <= edges[k] and edges[k + 1] <= bottom:
            weights[k] += factor * depth
            continue
        a, b = max((top - edges[k]) / depth, 0.0), min((bottom - edges[k]) / depth, 1.0)
        s, s2, s3 = b - a, b * b - a * a, b * b * b - a * a * a
        _add(weights, edges, k, s - 2 * s2 + s3, 3 * s2 - 2 * s3, s3 - s2, factor * depth)
    weights[-1] += factor * max(bottom - max(top, edges[-1]), 0.0)


@inline
def _add_point(weights: np.ndarray, edges: np.ndarray, pressure: float) -> None:
    k = min(max(bisect(pointer(edges), len(edges), pressure), 1), len(weights)) - 1
    s = min((pressure - edges[k]) / (edges[k + 1] - edges[k]), 1.0)
    _add(weights, edges, k, (1 - s) * (1 - 3 * s), 6 * s * (1 - s), s * (3 * s - 2), 1.0)


@inline
def _add(
    weights: np.ndarray,
    edges: np.ndarray,
    k: int,
    of_upper: float,
    of_mean: float,
    of_lower: float,
    factor: float,
) -> None:
    """Add weights of layer k's mean and of its edge values, which it shares with a neighbour."""
    depth = edges[k + 1] - edges[k]
    weights[k] += factor * (of_upper + of_mean + of_lower)
    for other, weight in (k - 1, of_upper), (k + 1, of_lower):
        if 0 <= other < len(weights):
            theirs = factor * weight * depth / (depth + edges[other + 1] - edges[other])
            weights[other] += theirs
            weights[k] -= theirs
