"""The growth of the forecast's error with the time since its cell was last observed.

This is how van Peet et al. (2018, section 5.2) found their e(t) = a t / (b + t).
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from reanalysis.assimilation.covariance.growth import ONE_DAY_ERROR
from reanalysis.calibration.tuning.innovations import Innovations, Noise
from reanalysis.diagnostics.sums import Sums
from reanalysis.runfile.settings import Settings
from transport.times import DAY, HOUR

_AGES = HOUR * np.array([3, 6, 12, 18, 30, 60, 108, 204, 396])  # between the bins
_HALF_TIMES = HOUR * np.array([1, 2, 3, 4, 6, 9, 12, 18, 24, 36, 48, 72, 96, 144, 240, 480])
_FEWEST = 500  # innovations in a bin


@dataclass(frozen=True)
class Curve:
    hours: np.ndarray
    error: np.ndarray  # in units of ONE_DAY_ERROR and its floor, as `filter.growth_scale` is
    share: np.ndarray  # of the innovations
    half_time: int | None  # b, in s, if the ages determine it


class Ageing:
    def __init__(self, settings: Settings) -> None:
        self._grid = grid = settings.grid.horizontal
        self._assimilated = np.array([t.use == "assimilate" for t in settings.observations])
        self._floor, self._window = settings.filter.growth_floor, settings.step
        self._last = np.full(grid.nlat * grid.nlon, np.nan)  # the window
        self._sums = Sums(
            ["bin", "band", "instrument"], ["count", "age", "omf", "independent", "common"]
        )

    def add(self, rows: Innovations) -> None:
        if not len(rows := rows[self._assimilated[rows.instrument]]):
            return
        first, windows = rows.window.min(), np.ptp(rows.window) + 1
        visits, visit = np.unique(rows.cell * windows + rows.window - first, return_inverse=True)
        cell, window = visits // windows, visits % windows + first
        previous = np.where(np.diff(cell, prepend=-1), self._last[cell], np.roll(window, 1))
        np.fmax.at(self._last, cell, window)
        age = self._window * (window - previous)[visit]

        weeks, week = np.unique(rows.window * self._window // (7 * DAY), return_inverse=True)
        usual = np.array([ONE_DAY_ERROR((7 * n + 3) * DAY, self._grid.lat) for n in weeks])
        unit = usual[week, rows.cell // self._grid.nlon] ** 2 + self._floor**2
        terms = np.array(
            [np.ones(len(age)), age, *([rows.omf**2, rows.independent, rows.common] / unit)]
        )
        seen = age > 0
        codes = _AGES.searchsorted(age), (rows.lat // 15).astype(int), rows.instrument
        self._sums.add([code[seen] for code in codes], list(terms[:, seen]))

    def curve(self, noise: Mapping[int, Noise]) -> Curve:
        """What is left of the innovations without each instrument's `noise`."""
        sums = self._sums.table()
        sums = sums[sums.instrument.isin(noise)]
        for name in "independent", "common":
            sums["omf"] -= sums[name] * [getattr(noise[number], name) for number in sums.instrument]
        # Orbits overlap near the poles, so age goes with latitude: fit a factor for each of them.
        table = sums.groupby(["bin", "band"]).sum().unstack(fill_value=0)
        if table.empty:
            return Curve(np.empty(0), np.empty(0), np.empty(0), None)
        counts, count = table["count"], table["count"].sum(axis=1)
        squares, by_band = np.maximum(table["omf"], 1e-6 * counts), pd.Series(1, counts.columns)
        for _ in range(50):
            by_age = squares.sum(axis=1) / (counts @ by_band)
            by_band = squares.sum() / (by_age @ counts)
        variance = by_age * np.average(by_band, weights=counts.sum())
        known = (count >= _FEWEST) & (table["omf"].sum(axis=1) > 0)
        age, error = (table["age"].sum(axis=1) / count)[known], np.sqrt(variance[known])
        count = count[known]
        hours, size, share = (
            each.to_numpy(float) for each in (age / HOUR, error, count / count.sum())
        )
        return Curve(hours, size, share, _half_time(age, error, count))


def _half_time(age: pd.Series, error: pd.Series, count: pd.Series) -> int | None:
    """Fit e = e₀ + (a - e₀) t / (b + t), which is the law from the analysis error e₀ on.

    It has to rise, and to have a fiftieth of the innovations on each side of b, a factor 2 away.
    """
    if len(age) < 4:
        return None
    weight, fits = count.to_numpy() ** 0.25, []  # the bins differ by more than chance
    for b in _HALF_TIMES:
        design = np.column_stack([np.ones(len(age)), age / (b + age)]) * weight[:, None]
        (start, rise), *_ = np.linalg.lstsq(design, error * weight)
        fits.append((np.sum((design @ [start, rise] - error * weight) ** 2), b, start, rise))
    _, b, start, rise = min(fits)
    covered = min(count[age < b / 2].sum(), count[age > 2 * b].sum()) > count.sum() / 50
    # b counts from an error of zero, which lies some time before the analysis.
    half_time = b * rise / (start + rise)
    return max(round(half_time / HOUR), 1) * HOUR if covered and rise > start >= 0 else None
