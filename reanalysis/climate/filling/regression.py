"""Field 2: ozone = α + β tropopause height + γ PV, in spherical harmonics (section 9.2).

The expansions are those with the least BIC. Each day's values enter through their normal
equations, which serve all the windows that it is in, and all the expansions that are tried.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.ndimage import gaussian_filter1d
from scipy.special import assoc_legendre_p_all

from reanalysis.climate.record import OZONE, Record
from transport.times import DAY, YEAR

Expansion = tuple[int, int] | None  # the highest degree and order; None leaves a term out
Model = tuple[Expansion, ...]  # of α, and of β and γ if there is meteorology
_LARGEST, _FIRST = ((10, 5), (5, 5), (5, 5)), ((10, 5), (2, 2), (2, 2))
FIELDS, _POINTS = 20, 1000  # that a day is trained on, and the values taken from each
_DAYS, _YEARS = 3, 1  # the half-axes with which the search ellipse begins
_FURTHEST = 45  # days from the same date
_RIVAL = 1.1  # times the best RMS: models that fit as well show the doubt about the expansion
_DRIFT, _MOST_DRIFT = 4.0, 80.0  # DU of error for each degree beyond the data, and at most
_LEEWAY = 0.1  # by which a model may exceed the range of the data
_USUAL, _SIZE = np.array([[12, 0], [3, 80]], "f4")[..., None, None]  # km and PVU


@dataclass(frozen=True)
class _Sample:
    rows: np.ndarray
    design: np.ndarray  # (n, coefficient)
    ozone: np.ndarray
    gram: np.ndarray  # of the design and the ozone side by side


class Regression:
    """Trained on the `days` of a record. `predictors` gives a day's, as (2, lat, lon)."""

    def __init__(
        self, record: Record, days: range, predictors: Callable[[int], np.ndarray] | None
    ) -> None:
        self._record, self._predictors = record, predictors and lru_cache(64)(predictors)
        self._days = np.intersect1d(record.times // DAY, days)
        self._terms = 3 if predictors else 1
        self._harmonics, degree, order = harmonics(record.lat, record.lon, *_LARGEST[0])
        own = [np.flatnonzero(degree <= n) for n, _ in _LARGEST[: self._terms]]
        self._harmonic = np.concatenate(own)
        self._term = np.repeat(np.arange(self._terms), [len(each) for each in own])
        self._degree, self._order = degree[self._harmonic], order[self._harmonic]
        # Harmonics are smooth, so about every fourth degree shows their range.
        nlat, nlon = record.shape
        rows = np.linspace(0, nlat - 1, min(nlat, 45)).round().astype(int)
        self._coarse = (rows[:, None] * nlon + np.arange(0, nlon, max(nlon // 60, 1))).ravel()
        self._sample = lru_cache(100)(self._sampled)
        self._empty: set[int] = set()

    def field(self, day: int) -> np.ndarray | None:
        """Ozone and its error (2, lat, lon) in DU; None if there is nothing to learn from.

        The error is that of the coefficients and of the choice of expansion, as in the paper, and
        also the scatter about the fit at that latitude, which is by far the largest.
        """
        if not (samples := list(self._training(day))):
            return None
        lat = self._record.lat
        seen = np.bincount(np.concatenate([each.rows for each in samples]))
        rows = np.arange(len(lat)).clip(*np.flatnonzero(seen >= seen.max() / 5)[[0, -1]])
        model, fits = self._search(samples, self._design(day, self._coarse, rows))
        (least, best, covariance), used = fits[model], self._columns(model)
        worst = least + 2 * np.log(_RIVAL) * sum(len(each.ozone) for each in samples)
        rivals = [
            coefficients
            for other, (score, coefficients, _) in fits.items()
            if score <= worst and list(map(bool, other)) == list(map(bool, model))
        ]
        spread = np.array(rivals) - np.mean(rivals, axis=0)
        total = spread.T @ spread / len(rivals)
        total[np.ix_(used, used)] += covariance
        design = self._design(day, np.arange(len(self._harmonics)), rows)
        variance = np.einsum("nk,nk->n", design @ np.float32(total), design).clip(0)
        shape = self._record.shape
        beyond = np.minimum(_DRIFT * abs(lat - lat[rows]), _MOST_DRIFT)
        by_row = self._scatter(samples, best) + beyond**2
        error = np.sqrt(variance.reshape(shape) + by_row[:, None])
        return np.array([(design @ np.float32(best)).reshape(shape), error])

    def _training(self, day: int) -> Iterator[_Sample]:
        """The nearest FIELDS by an ellipse in date and year, which has to grow to hold them."""
        years = np.rint((self._days - day) * DAY / YEAR)
        days = abs(self._days - day - years * YEAR / DAY)
        near, left = np.flatnonzero(days <= _FURTHEST), FIELDS
        size = np.hypot(days[near] / _DAYS, years[near] / _YEARS)
        for other in self._days[near[np.argsort(size, kind="stable")]].tolist():
            if other not in self._empty and (sample := self._sample(other)):
                yield sample
                if not (left := left - 1):
                    return

    def _sampled(self, day: int) -> _Sample | None:
        ozone = self._record.noon(day)[OZONE].ravel()
        if not (known := np.flatnonzero(np.isfinite(ozone))).size:
            self._empty.add(day)
            return None
        # At random, since every nth value can fall on a few meridians.
        cells = np.random.default_rng(day % 2**32).permutation(known)[:_POINTS]
        design = self._design(day, cells)
        both = np.column_stack([design, ozone[cells]]).astype(float)
        return _Sample(cells // len(self._record.lon), design, ozone[cells], both.T @ both)

    def _design(self, day: int, cells: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """Each row takes the harmonics of one of the `rows`, with waves that fade toward the pole.

        Beyond the last data, as in the polar night, the harmonics themselves go anywhere.
        """
        j, i = np.divmod(cells, len(self._record.lon))
        cosine = np.cos(np.radians(self._record.lat))
        own = j if rows is None else rows[j]
        harmonics, moved = self._harmonics[own * len(self._record.lon) + i], own != j
        fading = np.minimum(cosine[j[moved]] / cosine[own[moved]], 1)
        harmonics[moved] *= np.where(self._order[self._term == 0] > 0, fading[:, None], 1)
        if not self._predictors:
            return harmonics
        scaled = ((self._predictors(day) - _USUAL) / _SIZE).reshape(2, -1, 1)[:, cells]
        fewer = harmonics[:, self._harmonic[self._term == 1]]
        return np.hstack([harmonics, *(fewer * np.float32(scaled))])

    def _columns(self, model: Model) -> np.ndarray:
        limits = np.array([expansion or (-1, -1) for expansion in model])[self._term]
        return np.flatnonzero((self._degree <= limits[:, 0]) & (self._order <= limits[:, 1]))

    def _search(self, samples: list[_Sample], probe: np.ndarray) -> tuple[Model, dict]:
        """The best model, and the BIC, coefficients and covariance of each that was sound."""
        gram, ozone = sum(s.gram for s in samples), np.concatenate([s.ozone for s in samples])
        assert isinstance(gram, np.ndarray)
        count, fits = len(ozone), {}
        low, high = (1 - _LEEWAY) * ozone.min(), (1 + _LEEWAY) * ozone.max()

        @cache
        def bic(model: Model) -> float:
            used, coefficients = self._columns(model), np.zeros(len(gram) - 1)
            try:
                factor = cho_factor(gram[np.ix_(used, used)], check_finite=False)
            except LinAlgError:
                return np.inf
            coefficients[used] = cho_solve(factor, gram[used, -1], check_finite=False)
            field = probe @ np.float32(coefficients)
            if 3 * len(used) > max(count, 3) or not low <= field.min() <= field.max() <= high:
                return np.inf
            squares = max(gram[-1, -1] - coefficients @ gram[:-1, -1], 1e-6 * count)
            score = count * np.log(squares / count) + len(used) * np.log(count)  # equation 15
            fits[model] = score, coefficients, (factor, squares / max(count - len(used), 1))
            return score

        switches = [(True, True), (True, False), (False, True), (False, False)]
        for switch in switches if self._predictors else [()]:
            others = [_FIRST[1] if on else None for on in switch]
            # Over a wide gap, only a low degree stays within the range.
            starts = [((n, min(n, _FIRST[0][1])), *others) for n in range(_FIRST[0][0], -1, -1)]
            model = next((each for each in starts if bic(each) < np.inf), None)
            while model and bic(better := min(_neighbours(model), key=bic)) < bic(model):
                model = better
        best = min(fits, key=lambda model: fits[model][0])
        score, coefficients, (factor, variance) = fits[best]
        fits[best] = score, coefficients, variance * cho_solve(factor, np.eye(len(factor[0])))
        return best, fits

    def _scatter(self, samples: list[_Sample], coefficients: np.ndarray) -> np.ndarray:
        """The residuals' variance (lat,), over some 5° and carried on beyond the last data."""
        lat, rows = self._record.lat, np.concatenate([s.rows for s in samples])
        squares = np.concatenate([(s.design @ coefficients - s.ozone) ** 2 for s in samples])
        count, total = (np.bincount(rows, each, len(lat)).astype(float) for each in (None, squares))
        seen, width = count > 0, 2.5 * len(lat) / 180
        smooth = gaussian_filter1d(total, width)[seen] / gaussian_filter1d(count, width)[seen]
        return np.interp(lat, lat[seen], smooth)


def harmonics(
    lat: np.ndarray, lon: np.ndarray, degree: int, order: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Equation 14 on a grid: (cell, harmonic), and each harmonic's degree and order."""
    # scipy leaves the poles themselves unnormalised.
    sine = np.sin(np.radians(lat.clip(-89.9999, 89.9999)))
    legendre = assoc_legendre_p_all(degree, order, sine, norm=True)[0]
    pairs = [(n, m) for n in range(degree + 1) for m in range(-min(n, order), min(n, order) + 1)]
    waves = {m: (np.sin if m < 0 else np.cos)(m * np.radians(lon)) for _, m in pairs}
    table = np.stack([np.outer(legendre[n, abs(m)], waves[m]).ravel() for n, m in pairs], axis=1)
    return table.astype(np.float32), *abs(np.array(pairs)).T  # type: ignore[return-value]


def _neighbours(model: Model) -> Iterator[Model]:
    """With one degree or order changed by one."""
    for term, expansion in enumerate(model):
        for dn, dm in ((1, 0), (-1, 0), (0, 1), (0, -1)) if expansion else ():
            assert expansion
            n, m = expansion[0] + dn, min(expansion[1] + dm, expansion[0] + dn)
            if 0 <= n <= _LARGEST[term][0] and 0 <= m <= _LARGEST[term][1]:
                yield (*model[:term], (n, m), *model[term + 1 :])
