"""Choosing each term's Fourier pairs and lag by the BIC, from the normal equations.

`gram` holds the products of all columns that a model could have, and last of the series.
A `layout` is each term's first column, its columns for one lag, and its number of lags.
"""

import numpy as np

from transport.jit import kernel

Layout = tuple[np.ndarray, np.ndarray, np.ndarray]
_DEPENDENT = 1e-9  # share of a column's sum of squares that has to be its own


@kernel
def columns_of(layout: Layout, pairs: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Those of a model, and last that of the series."""
    (starts, widths, _), columns = layout, [0][:0]
    for term in range(len(pairs)):
        first = starts[term] + lags[term] * widths[term]
        columns.extend(range(first, first + 1 + 2 * pairs[term]))
    columns.append(starts[-1])
    return np.array(columns)


@kernel
def eliminate(gram: np.ndarray) -> np.ndarray:
    """Gauss's method on the upper triangle. Returns which columns add to those before them."""
    independent, sizes = np.zeros(len(gram), np.bool_), np.diag(gram).copy()
    for k in range(len(gram) - 1):
        if gram[k, k] > _DEPENDENT * sizes[k]:
            independent[k] = True
            for m in range(k + 1, len(gram)):
                factor = gram[k, m] / gram[k, k]
                for n in range(m, len(gram)):
                    gram[m, n] -= factor * gram[k, n]
    return independent


@kernel
def _fit(gram: np.ndarray, count: int, columns: np.ndarray) -> tuple[float, np.ndarray]:
    """Equation 15, which is infinite with under three values for each coefficient; and those."""
    size, own = len(columns) - 1, np.zeros((len(columns), len(columns)))
    for m, row in enumerate(columns):
        for n in range(m, len(columns)):
            own[m, n] = gram[row, columns[n]]
    independent, coefficients = eliminate(own), np.zeros(size)
    for k in range(size - 1, -1, -1):
        if independent[k]:
            rest = own[k, size]
            for n in range(k + 1, size):
                rest -= own[k, n] * coefficients[n]
            coefficients[k] = rest / own[k, k]
    squares = max(own[-1, -1], 1e-13 * gram[-1, -1] + 1e-300)
    score = count * np.log(squares / count) + size * np.log(count)
    if 3 * size > count:
        score = np.inf
    return score, coefficients


@kernel
def least_bic(
    gram: np.ndarray,
    count: int,
    layout: Layout,
    most: np.ndarray,
    pairs: np.ndarray,
    lags: np.ndarray,
) -> None:
    """Change the `pairs` and `lags` in place, for as long as that lowers it.

    The pairs of two neighbouring terms are tried together, since a trend and its change, or the
    QBO's two phases, can each be of no use alone.
    """
    best, _ = _fit(gram, count, columns_of(layout, pairs, lags))
    before = np.nan
    while best != before:
        before = best
        for term in range(len(pairs)):
            other, trial = (term + 1) % len(pairs), lags.copy()
            for lag in range(layout[2][term]):
                trial[term] = lag
                score, _ = _fit(gram, count, columns_of(layout, pairs, trial))
                if score < best:
                    best, lags[term] = score, lag
            trial = pairs.copy()
            for both in range((most[term] + 1) * (most[other] + 1)):
                trial[term], trial[other] = divmod(both, most[other] + 1)
                score, _ = _fit(gram, count, columns_of(layout, trial, lags))
                if score < best:
                    best, pairs[term], pairs[other] = score, trial[term], trial[other]


@kernel
def doubt_of_lags(
    gram: np.ndarray, count: int, layout: Layout, pairs: np.ndarray, lags: np.ndarray
) -> np.ndarray:
    """The covariance that other lags add to the coefficients, each by its weight exp(-BIC / 2).

    The best of 25 lags always fits some noise. Without this, 2σ holds a trend 91 times in 100.
    """
    best, chosen = _fit(gram, count, columns_of(layout, pairs, lags))
    doubt = np.zeros((len(chosen), len(chosen)))
    for term in np.flatnonzero((layout[2] > 1) & np.isfinite(best)):
        trial, total, moment = lags.copy(), 0.0, 0 * doubt
        for lag in range(layout[2][term]):
            trial[term] = lag
            score, coefficients = _fit(gram, count, columns_of(layout, pairs, trial))
            weight = np.exp((best - score) / 2)
            total += weight
            moment += weight * np.outer(coefficients - chosen, coefficients - chosen)
        doubt += moment / total
    return doubt
