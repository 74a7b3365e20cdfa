"""Hollingsworth and Lönnberg's method (Ménard et al. 2019, section 3.1).

The forecast's errors are correlated between cells and the observations' are not. So for two
innovations of one instrument and window, a distance r apart,

    E ½(dᵢ - dⱼ)² = A ⟨s²/n⟩ + B ⟨s²⟩ + G ⟨σ²/n⟩ + k² (⟨σ²⟩ - σᵢ σⱼ C(r))

⟨⟩ is the mean of the two, s a pixel's stated error, n the pixels in a cell and σ the forecast's
stated error. C is the filter's correlation, of which only the length is fitted.
k is free in each band of latitude. G is for the forecast's errors within a cell, which would
otherwise pass for noise. In this form, a variogram, an instrument's bias drops out.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.optimize import nnls
from scipy.spatial import KDTree

from reanalysis.assimilation.covariance.total import likeness
from reanalysis.calibration.tuning import curves, lengths
from reanalysis.calibration.tuning.innovations import Innovations, Noise
from reanalysis.diagnostics.sums import Sums
from reanalysis.runfile.fields import factor_at
from reanalysis.runfile.settings import Settings
from transport.grid import EARTH_RADIUS

_SAMPLE = 600_000  # rows, in whole windows
_BATCH = 5000  # rows that are paired at once
_FEWEST_PAIRS = 2000
_BAND = 15  # degrees


@dataclass(frozen=True)
class CorrelationFit:
    length: float = np.nan  # km, if it is determined
    noise: dict[int, Noise] = field(default_factory=dict)  # by instrument
    forecast: dict[int, float] = field(default_factory=dict)  # k, as an RMS over the bands
    factors: dict[int, dict[str, curves.Curve]] = field(default_factory=dict)  # on the noise


class Variogram:
    def __init__(self, settings: Settings, rows: float) -> None:
        """`rows` is about how many will be added."""
        self._share, self._filter = _SAMPLE / max(rows, 1), settings.filter
        cell = np.radians(max(settings.grid.dlat, settings.grid.dlon)) * EARTH_RADIUS
        self._length = settings.filter.correlation_length
        self._reach = max(2000.0, 3 * cell, 3 * self._length)  # km
        # The pairs cannot show a longer one, with which the model would fit only the pattern of σ.
        self._tried = lengths.LENGTHS[self._reach / 2 >= lengths.LENGTHS]
        self._sums = Sums(
            ["instrument", "band", "ring", "by_count", "by_sigma", "sza_bin"],
            [
                "pairs",
                "sza",
                "lat",
                "distance",
                "half_square",
                "independent",
                "common",
                "variance",
                "subgrid",
                "product",
            ],
        )

    def add(self, rows: Innovations) -> None:
        rows = rows[rows.window * 0.6180339887 % 1 < self._share]  # no hour of the day is favoured
        for first in range(0, len(rows), _BATCH):
            self._pair(rows[first : first + _BATCH])

    def fit(self) -> CorrelationFit:
        tables = {
            int(number): table
            for number, table in self._sums.table().groupby("instrument")
            if table.pairs.sum() >= _FEWEST_PAIRS and table.ring.nunique() > 3
        }
        if not tables:
            return CorrelationFit()
        fits = {
            n: self._solve(_without_angles(table), self._tried)[0] for n, table in tables.items()
        }
        length = lengths.best(np.sum([each[:, 0] for each in fits.values()], axis=0))
        index = abs(self._tried - (self._length if np.isnan(length) else length)).argmin()
        found = {number: each[index] for number, each in fits.items()}
        return CorrelationFit(
            length,
            {number: Noise(a, b) for number, (_, a, b, _) in found.items() if a + b > 0},
            {number: float(np.sqrt(each[3])) for number, each in found.items()},
            {
                number: curves.fit(table, self._solve(table, self._tried[[index]])[1])
                for number, table in tables.items()
            },
        )

    def _pair(self, rows: Innovations) -> None:
        # A fourth coordinate keeps windows and instruments apart.
        group = np.cumsum(np.diff(rows.window * 1000 + rows.instrument, prepend=0) != 0)
        tree = KDTree(np.column_stack([rows.position, 10 * group]))
        i, j = tree.query_pairs(self._reach / EARTH_RADIUS, output_type="ndarray").T
        independent, common, variance, subgrid, lat = (
            (each[i] + each[j]) / 2
            for each in (
                rows.independent,
                rows.common,
                rows.sigma**2,
                rows.sigma**2 * rows.independent / rows.common,
                rows.lat,
            )
        )
        chord = EARTH_RADIUS * np.linalg.norm(rows.position[i] - rows.position[j], axis=1)
        north = 2 * EARTH_RADIUS * np.sin(np.radians(rows.lat[i] - rows.lat[j]) / 2)
        distance = np.hypot(
            np.sqrt((chord**2 - north**2).clip(0)) / factor_at(self._filter.zonal_factors, lat),
            north / factor_at(self._filter.meridional_factors, lat),
        )
        codes = (
            lat // _BAND,
            distance // (self._reach / 40),
            *np.floor(2 * np.log2([independent, variance])),
            curves.sza_bin(rows.sza[i], rows.sza[j]),
        )
        self._sums.add(
            [rows.instrument[i], *(code.astype(int) for code in codes)],
            [
                np.ones(len(i)),
                np.nan_to_num(rows.sza[i] + rows.sza[j]) / 2,
                lat,
                distance,
                (rows.omf[i] - rows.omf[j]) ** 2 / 2,
                independent,
                common,
                variance,
                subgrid,
                rows.sigma[i] * rows.sigma[j] * likeness(rows.sigma, rows.forecast, i, j),
            ],
        )

    def _solve(self, sums: pd.DataFrame, tried: np.ndarray) -> tuple[np.ndarray, curves.Terms]:
        """For each length `tried`: the misfit, A, B and the mean k². Also the terms of the best."""
        means = sums.loc[:, "distance":].div(sums.pairs, axis=0)
        distance, observed, independent, common, variance, subgrid, product = means.to_numpy().T
        bands = sums.band.to_numpy()[:, None] == np.unique(sums.band)
        pairs = sums.pairs.to_numpy()
        shapes = lengths.curves(distance, self._filter.correlation_roughness, tried)
        expected, forecast = independent + variance, variance
        for _ in range(3):
            # The forecast's part follows this model only roughly. So the pairs that count most
            # are the near ones, and those where that part is small.
            doubt = np.hypot(expected * np.sqrt(2 / pairs), forecast)
            weight = 1 / (doubt * np.sqrt(np.maximum(distance, self._reach / 10)))
            fits = []
            for curve in shapes:
                by_band = bands * (variance - product * curve)[:, None]
                design = np.column_stack([independent, common, subgrid, by_band])
                factors, misfit = nnls(design * weight[:, None], observed * weight, maxiter=1000)
                fits.append((misfit**2, factors, design))
            _, factors, design = min(fits, key=lambda fit: fit[0])
            expected = design @ factors
            forecast = variance * (bands @ factors[3:]).clip(factors[3:].mean() / 10 + 1e-9)
        shares = pairs @ bands / pairs.sum()
        terms = curves.Terms(observed, design[:, :2] @ factors[:2], design[:, 2:], weight)
        return np.array([[misfit, *x[:2], x[3:] @ shares] for misfit, x, _ in fits]), terms


def _without_angles(sums: pd.DataFrame) -> pd.DataFrame:
    """Fewer groups, which are quicker to fit for every length."""
    return sums.groupby(["band", "ring", "by_count", "by_sigma"], as_index=False).sum()
