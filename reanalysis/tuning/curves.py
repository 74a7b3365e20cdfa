"""How an instrument's error varies with solar zenith angle and latitude.

It is Desroziers' E (O - A)(O - F) over the stated variance, in bins of both, fitted by the product
of a factor for each. The factors have a mean square of 1, and so leave the error's scale alone.
"""

from typing import Any

import numpy as np
import pandas as pd

from reanalysis.diagnostics.sums import Sums
from reanalysis.runfile.fields import factor_at
from reanalysis.runfile.settings import Settings
from reanalysis.tuning.innovations import Innovations

_SZA_EDGES, _BAND = np.array([30, 50, 60, 70, 75, 80]), 15  # degrees
_FEWEST = 1000  # rows in a bin
_NEGLIGIBLE = 0.1  # a curve is left as it is unless some factor would change by more than this
_KEYS = {"sza": "sza_factors", "lat": "latitude_factors"}


class Curves:
    def __init__(self, settings: Settings) -> None:
        self._tables = settings.observations
        self._correlation = np.array([table.error_correlation for table in self._tables])
        self._sums = Sums(["instrument", "sza_bin", "lat_bin"], ["count", "ratio", *_KEYS])

    def add(self, rows: Innovations) -> None:
        c = self._correlation[rows.instrument]
        noise = (1 - c) * rows.independent + c * rows.common
        # Both departures at four standard deviations. What was rejected keeps its whole OmF as OmA.
        most = 16 * np.sqrt(1 + rows.sigma**2 / noise)
        ratio = np.clip(rows.oma * rows.omf / noise, -most, most)
        known = np.isfinite(rows.sza)
        bins = np.where(known, _SZA_EDGES.searchsorted(rows.sza), -1), rows.lat // _BAND
        self._sums.add(
            [rows.instrument, *(each.astype(int) for each in bins)],
            [np.ones(len(rows)), ratio, np.where(known, rows.sza, 0), rows.lat],
        )

    def keys(self) -> dict[str, Any]:
        """Run-file keys for the curves of assimilated instruments that should change."""
        keys = {}
        for number, sums in self._sums.table().groupby("instrument"):
            table = self._tables[number]
            if table.use != "assimilate" or sums.ratio.sum() <= 0:
                continue
            for name, found in _fit(sums).items():
                if len(found) > 1 and abs(np.log(found.factor)).max() > _NEGLIGIBLE:
                    angles = found.angle.to_numpy()
                    factors = found.factor * factor_at(getattr(table, _KEYS[name]), angles)
                    pairs = np.column_stack([angles.round(1), factors.clip(0.1, 10).round(2)])
                    keys[f"observations.{number}.{_KEYS[name]}"] = pairs.tolist()
        return keys


def _fit(sums: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """For "sza" and "lat": the mean `angle` of each bin that has enough rows, and its `factor`.

    The two go together, so latitude gets only what the solar zenith angle leaves unexplained.
    """
    expected, curves = sums["count"] * (sums.ratio.sum() / sums["count"].sum()), {}
    for name in _KEYS:
        bins = sums.assign(expected=expected).groupby(f"{name}_bin").sum()
        variance = (bins.ratio / bins.expected).clip(1 / 9, 9)
        enough = (bins["count"] >= _FEWEST) & ((bins.index >= 0) | (name == "lat"))
        expected = expected * sums[f"{name}_bin"].map(variance.where(enough, 1))
        found = {"angle": bins[name] / bins["count"], "factor": np.sqrt(variance)}
        curves[name] = pd.DataFrame(found)[enough]
    return curves
