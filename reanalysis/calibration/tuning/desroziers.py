"""The diagnostics of Desroziers et al. (2005): E (O - A)(O - F) = σo², and E (A - F)(O - F) = σf².

They are exact where the filter's gain is right, and otherwise lie between the stated errors and
the true ones.
"""

import numpy as np
import pandas as pd

from obsops.status import Status
from reanalysis.calibration.tuning.innovations import Innovations
from reanalysis.diagnostics.sums import Sums
from reanalysis.runfile.settings import Settings
from reanalysis.store.feedback import Piece


class Desroziers:
    def __init__(self, settings: Settings) -> None:
        self._correlation = np.array([table.error_correlation for table in settings.observations])
        terms = [
            "count",
            "pixel",
            "observation",
            "forecast",
            "chi2",
            "stated",
            "independent",
            "common",
        ]
        self._sums = Sums(["instrument"], terms)

    def add_columns(self, rows: Innovations) -> None:
        c = self._correlation[rows.instrument]
        noise = (1 - c) * rows.independent + c * rows.common
        self._add(
            rows.instrument, rows.omf, rows.oma, noise, rows.sigma**2, rows.independent, rows.common
        )

    def add_profiles(self, rows: Piece) -> None:
        rows = rows.where((rows["status"] <= Status.MONITORED) & (rows["observed_error"] > 0))
        omf, oma = (rows["observed"] - rows[name] for name in ("forecast", "analysis"))
        noise, variance = (
            rows[f"{name}_error"].astype(float) ** 2 for name in ("observed", "forecast")
        )
        self._add(rows["instrument"], omf, oma, noise, variance, noise, noise)

    def table(self) -> pd.DataFrame:
        """Means by instrument.

        `pixel` is the stated variance of one, and `observation` the diagnosed variance over the
        stated. The others are over the stated variance of O - F: the `forecast`'s diagnosed
        variance, (O - F)², the forecast's `stated` variance, and those of `Innovations`.
        """
        sums = self._sums.table().set_index("instrument")
        return sums.div(sums["count"], axis=0).assign(count=sums["count"])

    def _add(
        self,
        instrument: np.ndarray,
        omf: np.ndarray,
        oma: np.ndarray,
        noise: np.ndarray,
        variance: np.ndarray,
        independent: np.ndarray,
        common: np.ndarray,
    ) -> None:
        shares = [(omf - oma) * omf, omf**2, variance, independent, common] / (noise + variance)
        self._sums.add([instrument], [np.ones(len(omf)), common, oma * omf / noise, *shares])
