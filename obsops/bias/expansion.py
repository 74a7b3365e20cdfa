"""The Legendre and Fourier terms of Bodeker et al. (2021), and how many of them data can carry."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np
from numpy.polynomial.legendre import legvander

from obsops.bias.regression import sums
from obsops.bias.sample import NETWORK, Sample
from obsops.bias.scope import covered, decimal_year, within_reach
from transport.sun import subsolar_point
from transport.times import DAY, YEAR, midnight

SEASON_DAYS, DRIFT_DAYS = 300, 400  # the shortest records; a drift needs one season seen twice
_STATIONS_PER_POLYNOMIAL = 4
_MOST_VARIANCE = 1.0  # that the terms may add anywhere, in units of one station's calibration


@dataclass(frozen=True)
class Expansion:
    """The numbers of terms in equations 1 and 2. The drift and the steps have no seasons.

    The coefficients are ordered: offset, seasons, drift, each step. Each of these runs through the
    Legendre polynomials, and a polynomial's seasons are sin 2πt, cos 2πt, sin 4πt and so on.
    """

    offset: int = 1  # polynomials
    seasons: int = 1  # polynomials
    harmonics: int = 0
    drift: int = 0  # polynomials
    step: int = 1  # polynomials, of each step
    steps: tuple[date, ...] = ()
    about: float = 2000.0  # the decimal year at which the drift is zero

    def terms(self) -> list[tuple[int, int]]:
        """For each coefficient, its function of time (see `in_time`) and polynomial's degree."""
        waves = range(2 + len(self.steps), 2 + len(self.steps) + 2 * self.harmonics)
        return [
            *((0, n) for n in range(self.offset)),
            *((k, n) for n in range(self.seasons) for k in waves),
            *((1, n) for n in range(self.drift)),
            *((2 + k, n) for k in range(len(self.steps)) for n in range(self.step)),
        ]

    def in_time(self, time: np.ndarray, drift_year: np.ndarray) -> np.ndarray:
        """(n, p): each coefficient's function of `time`, with the drift taken at `drift_year`."""
        phase = 2 * np.pi * decimal_year(time)
        functions = [np.ones(len(time)), drift_year - self.about]
        functions += [time >= midnight(day) for day in self.steps]
        functions += [f(k * phase) for k in range(1, self.harmonics + 1) for f in (np.sin, np.cos)]
        return np.stack(functions, axis=1)[:, [function for function, _ in self.terms()]]

    def degrees(self) -> np.ndarray:
        return np.array([degree for _, degree in self.terms()], int)

    def design(self, time: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """(n, p): what multiplies each coefficient."""
        time, degrees = noon(time), self.degrees()
        return self.in_time(time, decimal_year(time)) * polynomials(lat, degrees.max())[:, degrees]

    def grown(self, name: str) -> Self:
        """With one more of `name`. In a fit, the seasons have the offset's polynomials."""
        larger = replace(self, **{name: getattr(self, name) + 1})
        return replace(larger, seasons=larger.offset)


def noon(time: np.ndarray) -> np.ndarray:
    """The correction has one value for a whole UTC day, as in the paper's daily grids."""
    return time // DAY * DAY + DAY // 2


def polynomials(lat: np.ndarray, degree: int) -> np.ndarray:
    """(n, degree + 1): Legendre polynomials of the cosine of the co-latitude."""
    return legvander(np.sin(np.radians(lat, dtype=float)), degree)


def largest(sample: Sample, steps: tuple[date, ...]) -> Expansion:
    """The largest expansion, up to the paper's, that the sample's places and times determine.

    The differences themselves have no say: terms picked for their size would have false errors.
    """
    most = {"drift": 3, "offset": 8, "harmonics": 4, "step": 3 if steps else 1}
    if not sample.zonal:
        most["offset"] = min(4, sample.stations // _STATIONS_PER_POLYNOMIAL)
    if sample.too_short_for_drift(DRIFT_DAYS):
        most["drift"] = 0
    if sample.days < SEASON_DAYS:
        most["harmonics"] = 0
    elif sample.zonal or sample.stations < NETWORK:
        # The errors come from the scatter between periods, so half of those must be left over.
        spare = len(np.unique(sample.periods())) // 2 - 1 - bool(most["drift"]) - len(steps)
        most["harmonics"] = min(4, spare // 2)

    chosen = Expansion(steps=steps, about=round(float(decimal_year(sample.time).mean()), 2))
    full = replace(chosen, offset=8, seasons=8, harmonics=4, drift=3, step=3)
    trial = _Trial(sample, full)
    limit = trial.worst_variance(chosen) + _MOST_VARIANCE
    for _ in range(8):
        for name, count in most.items():
            larger = chosen.grown(name)
            allowed = (
                getattr(larger, name) <= count and max(larger.drift, larger.step) <= larger.offset
            )
            if allowed and trial.worst_variance(larger) < limit:
                chosen = larger
    return chosen


class _Trial:
    """The errors that parts of the `full` expansion would have, with typical data.

    In units of 1 %: a station is off by 1, each of its months by 1 more, and an overpass by 2.
    """

    def __init__(self, sample: Sample, full: Expansion) -> None:
        self.places = {term: n for n, term in enumerate(full.terms())}
        start, end = int(sample.time.min()), int(sample.time.max())
        edges = [*range(start, end, 30 * DAY), *map(midnight, full.steps)]
        month = np.searchsorted(sorted(edges), sample.time, side="right")
        key = sample.station * (len(edges) + 1) + month
        _, row, cell, count = np.unique(key, True, True, True)
        time, lat = (sums(cell, np.column_stack([sample.time, sample.lat])) / count[:, None]).T
        x, weight = full.design(time, lat), 1 / (1 + 4 / count)
        self.information = x.T @ (weight[:, None] * x)
        if not sample.zonal:
            station = sample.station[row]
            totals = sums(station, weight[:, None] * x)
            self.information -= totals.T @ (totals / (1 + sums(station, weight))[:, None])

        # Wherever it will be applied by daylight, in the record's first and last year.
        year = np.linspace(0, YEAR, 24, endpoint=False)
        times = start + year if end - start < YEAR else np.concatenate([start + year, end - year])
        time, lat = (grid.ravel() for grid in np.meshgrid(times, np.arange(-85.0, 90, 10)))
        lit = abs(lat - np.degrees(subsolar_point(time)[0])) < 85
        wanted = lit & covered(within_reach(sample.lat), lat)
        self.probes = full.design(time[wanted], lat[wanted])

    def worst_variance(self, part: Expansion) -> float:
        at = [self.places[term] for term in part.terms()]
        # The ridge turns a singular matrix into a huge variance.
        covariance = np.linalg.inv(self.information[np.ix_(at, at)] + 1e-9 * np.eye(len(at)))
        x = self.probes[:, at]
        return float(np.einsum("np,np->n", x @ covariance, x).max())
