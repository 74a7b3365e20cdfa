"""The fit to one monthly series: seasonal expansions and lags by BIC, then the coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reanalysis.climate.trends import autoregression
from reanalysis.climate.trends.terms import SHORTEST, Term
from transport.jit import inline, kernel

_DEPENDENT = 1e-9  # share of a column's sum of squares that has to be its own
_SEASONAL_SMOOTHING = np.array([3, 2, 1, 0, 0, 0, 0])  # weights by months apart


@dataclass(frozen=True)
class Fit:
    """Each term's coefficient is given for the 12 calendar months, and then as their mean."""

    coefficients: np.ndarray  # (term, 13); NaN in a calendar month with too few years
    covariance: np.ndarray  # (13, term, term)
    pairs: np.ndarray  # (term,)
    lags: np.ndarray
    rho: float
    scatter: float
    count: int


class Regression:
    """For consecutive `months`. A `plain` one is LOTUS's: unweighted, with its way to find ρ."""

    def __init__(self, months: np.ndarray, terms: Sequence[Term], *, plain: bool) -> None:
        self.terms, self._months, self._plain = terms, months, plain
        self._widths = np.array([1 + 2 * term.pairs for term in terms])
        self._lags = np.array([len(term.values) for term in terms])
        self._starts = np.append(0, np.cumsum(self._widths * self._lags))
        angle = 2 * np.pi * (np.arange(12) + 0.5) / 12
        waves = [f(k * angle) for k in range(1, 7) for f in (np.sin, np.cos)]
        self._seasons = np.column_stack([np.ones(12), *waves])
        self._design = np.hstack(
            [
                values[:, None] * self._seasons[months % 12, :width]
                for term, width in zip(terms, self._widths, strict=True)
                for values in term.values
            ]
        )
        self._known = np.isfinite(self._design).all(axis=1)

    def fit(self, series: np.ndarray, error: np.ndarray | None = None) -> Fit | None:
        """`series` and its `error` are (month,). None if too few months have a value."""
        rows = np.flatnonzero(self._known & np.isfinite(series))
        if not self._is_enough(rows):
            return None
        month, steps = self._months[rows] % 12, np.diff(rows, prepend=-np.inf)
        years = np.bincount(month, minlength=12)
        # Seasons in the polar night have no data, and say nothing of their coefficients.
        seen = years >= max(years.max() / 3, 2) if not self._plain else np.ones(12, bool)
        most = np.minimum(self._widths // 2, (seen.sum() - 1) // 2)
        table, scale = np.column_stack([self._design[rows], series[rows]]), np.ones(len(rows))
        pairs, lags = np.zeros((2, len(self.terms)), np.intp)
        if not self._plain:
            pairs[0] = most[0]
            first = autoregression.iterated(self._chosen(table, pairs, lags)[1], steps)
            scale = _scale(first.residuals, month, None if error is None else error[rows])
            table /= scale[:, None]
            white = autoregression.whitened(table, steps, first.rho)
            _least_bic(
                white.T @ white,
                len(rows),
                self._starts,
                self._widths,
                self._lags,
                most,
                pairs,
                lags,
            )
        columns, table = self._chosen(table, pairs, lags)
        solution = (autoregression.iterated if self._plain else autoregression.restricted)(
            table, steps
        )

        term = np.searchsorted(self._starts, columns, "right") - 1
        seasons = self._seasons[:, (columns - self._starts[term]) % self._widths[term]]
        seasons = np.vstack([seasons, seasons[seen].mean(axis=0)])
        onto = seasons[:, None] * (term == np.arange(len(self.terms))[:, None])  # (13, term, k)
        # A term whose own column depends on others has no coefficient.
        found = np.isin(self._starts[:-1] + lags * self._widths, columns)
        mask = np.where(np.append(seen, True)[:, None] & found, 1, np.nan)
        return Fit(
            (onto @ solution.coefficients * mask).T,
            onto @ solution.covariance @ onto.mT * mask[:, None] * mask[..., None],
            pairs,
            lags,
            solution.rho,
            float(np.sqrt(np.mean((solution.residuals * scale) ** 2))),
            len(rows),
        )

    def _is_enough(self, rows: np.ndarray) -> bool:
        if self._plain:
            return len(rows) > len(self.terms) + 2
        change = next((term for term in self.terms if term.name == "trend_change"), None)
        later = int(np.count_nonzero(change.values[0, rows])) if change else 0
        both_sides = not change or min(later, len(rows) - later) >= SHORTEST // 2
        return len(rows) >= SHORTEST and both_sides

    def _chosen(
        self, table: np.ndarray, pairs: np.ndarray, lags: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A model's independent columns, and their table, with the series last."""
        columns = _columns(self._starts, self._widths, pairs, lags)
        own = table[:, columns]
        columns = columns[_eliminate(own.T @ own)]
        return columns, np.ascontiguousarray(table[:, np.append(columns, -1)])


def _scale(residuals: np.ndarray, month: np.ndarray, error: np.ndarray | None) -> np.ndarray:
    """The size of each month's residual: its season's, with its own error for the season's usual.

    Ozone varies several times as much in winter as in summer.
    """
    apart = abs(np.arange(12)[:, None] - month)
    weights = _SEASONAL_SMOOTHING[np.minimum(apart, 12 - apart)]
    weights = weights / weights.sum(axis=1, keepdims=True).clip(1)
    variance = (weights @ residuals**2)[month]
    if error is not None and (error > 0).all():
        usual = (weights @ error**2)[month]
        share = np.minimum(usual / variance.clip(1e-30), 0.5)  # the rest is always the ozone's own
        variance = variance * (1 - share + share * error**2 / usual)
    return np.sqrt(variance.clip(1e-3 * variance.mean() + 1e-30))


@kernel
def _columns(
    starts: np.ndarray, widths: np.ndarray, pairs: np.ndarray, lags: np.ndarray
) -> np.ndarray:
    """Those of a model, and last that of the series."""
    columns = [0][:0]
    for term in range(len(pairs)):
        first = starts[term] + lags[term] * widths[term]
        columns.extend(range(first, first + 1 + 2 * pairs[term]))
    return np.append(np.array(columns), starts[-1])


@kernel
def _eliminate(gram: np.ndarray) -> np.ndarray:
    """Which columns are independent of those before. The last element becomes the residual sum."""
    independent, sizes = np.zeros(len(gram), np.bool_), np.diag(gram).copy()
    for k in range(len(gram) - 1):
        if gram[k, k] > _DEPENDENT * sizes[k]:
            independent[k] = True
            for m in range(k + 1, len(gram)):
                factor = gram[k, m] / gram[k, k]
                for n in range(m, len(gram)):
                    gram[m, n] -= factor * gram[k, n]
    return independent


@inline
def _bic(gram: np.ndarray, count: int, columns: np.ndarray) -> float:
    """Equation 15. Infinite for a model with under three values for each coefficient."""
    own = np.empty((len(columns), len(columns)))
    for m, row in enumerate(columns):
        for n in range(m, len(columns)):
            own[m, n] = gram[row, columns[n]]
    _eliminate(own)
    squares, size = max(own[-1, -1], 1e-13 * gram[-1, -1] + 1e-300), len(columns) - 1
    return count * np.log(squares / count) + size * np.log(count) if 3 * size <= count else np.inf


@kernel
def _least_bic(
    gram: np.ndarray,
    count: int,
    starts: np.ndarray,
    widths: np.ndarray,
    lag_counts: np.ndarray,
    most: np.ndarray,
    pairs: np.ndarray,
    lags: np.ndarray,
) -> None:
    """Change one term's `pairs` or `lags` at a time, in place, for as long as that lowers it."""
    best, before = _bic(gram, count, _columns(starts, widths, pairs, lags)), np.nan
    while best != before:
        before = best
        for term in range(len(pairs)):
            for choice, options in (lags, lag_counts[term]), (pairs, most[term] + 1):
                kept = choice[term]
                for option in range(options if options > 1 else 0):
                    choice[term] = option
                    score = _bic(gram, count, _columns(starts, widths, pairs, lags))
                    if score < best:
                        best, kept = score, option
                choice[term] = kept
