"""Statistics of runs minus reference values, gathered batch by batch."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from reanalysis.diagnostics.keys import calendar_code
from reanalysis.diagnostics.sums import Sums
from transport.times import DAY

ALL = -1  # the code of the group that holds everything
_NONE = -2  # the code of no group: what has it counts in ALL alone
LEAST_MONTHS = 24  # for a drift
_LEAST_PENTADS = 4  # for a test


@dataclass(frozen=True)
class Pairs:
    """Reference values, and the runs' at the same times and places. Arrays are (n,)."""

    time: np.ndarray
    lat: np.ndarray
    lon: np.ndarray
    site: np.ndarray  # a station's number, or a cell's: anomalies are from its own monthly means
    reference: np.ndarray
    runs: np.ndarray  # (run, n)
    layer: np.ndarray | int = 0
    weight: np.ndarray | float = 1.0
    errors: np.ndarray | None = None  # (run, n): as the runs state them, if they are asked for


class Scores:
    """Those of one run, by group and layer."""

    def __init__(self, *, anomalies_by_group: bool = True) -> None:
        """Groups that share their sites, as months do, have anomalies only when taken together."""
        self._anomalies_by_group = anomalies_by_group
        self._pentads = Sums(
            ["group", "layer", "month", "pentad"],
            ["count", "weight", "reference", "error", "square"],
        )
        self._sites = Sums(
            ["group", "layer", "site", "month"], ["w", "x", "y", "xx", "yy", "xy", "t", "tt"]
        )

    def add(self, pairs: Pairs, run: int, group: np.ndarray, keep: np.ndarray) -> None:
        fields = np.broadcast_arrays(pairs.time, pairs.layer, pairs.site, pairs.weight, group)
        time, layer, site, w, group = (field[keep] for field in fields)
        x, y = pairs.reference[keep].astype(float), pairs.runs[run, keep]
        month, day = calendar_code("month", time), time / DAY
        pentad = np.minimum(
            (calendar_code("day", time) - month.astype("M8[M]").astype("M8[D]").astype(int)) // 5, 5
        )
        self._pentads.add(
            [group, layer, month, pentad],
            [np.ones(len(w)), w, w * x, w * (y - x), w * (y - x) ** 2],
        )
        own = group if self._anomalies_by_group else np.full_like(group, _NONE)
        self._sites.add(
            [own, layer, site, month % 12],
            [w, w * x, w * y, w * x * x, w * y * y, w * x * y, w * day, w * day**2],
        )

    def table(self) -> pd.DataFrame:
        """Indexed by group and layer. docs/how-to/judging.md explains the columns."""
        pentads = self._by_pentad()
        sums = pentads.groupby(["group", "layer"]).sum()
        bias, mean = sums.error / sums.weight, sums.reference / sums.weight
        spare = sums["count"] / (sums["count"] - 1).replace(0, np.nan)
        scatter = np.sqrt(spare * (sums.square / sums.weight - bias**2).clip(lower=0))
        months = pentads.groupby(["group", "layer", "month"]).sum()
        drifts = [_drift(own) for _, own in months.groupby(["group", "layer"])]
        return pd.DataFrame(
            {
                "count": sums["count"].astype(int),
                "bias": bias,
                "scatter": scatter,
                "bias_percent": 100 * bias / mean,
                "scatter_percent": 100 * scatter / mean,
                "drift": [slope for slope, _ in drifts],
                "drift_error": [error for _, error in drifts],
                "anomaly_correlation": self._anomaly_correlation().reindex(sums.index),
            }
        )

    def significance(self, other: "Scores") -> pd.DataFrame:
        """The chances of so large a difference in bias and in mean square, were there none."""
        ours, theirs = self._by_pentad(), other._by_pentad()
        change = (ours - theirs)[["error", "square"]].div(ours.weight, axis=0)
        chances = change.groupby(["group", "layer"]).agg(lambda x: p_value(x.to_numpy()))
        return chances.set_axis(["p_bias", "p_rms"], axis=1)

    def _by_pentad(self) -> pd.DataFrame:
        return _with_all(self._pentads.table(), ["layer", "month", "pentad"])

    def _anomaly_correlation(self) -> pd.Series:
        s = self._sites.table().set_index(["group", "layer"])
        s = s[s.tt / s.w - (s.t / s.w) ** 2 > 0.05]  # one overpass of a cell has no anomaly
        xx, yy, xy = s.xx - s.x**2 / s.w, s.yy - s.y**2 / s.w, s.xy - s.x * s.y / s.w
        about = pd.DataFrame({"xx": xx, "yy": yy, "xy": xy, "size": s.xx}).reset_index()
        sums = _with_all(about, ["layer"])
        # In a constant field, only rounding errors are left.
        varies = np.minimum(sums.xx, sums.yy) > 1e-12 * sums["size"]
        return sums.xy / np.sqrt((sums.xx * sums.yy).where(varies))


def p_value(series: np.ndarray) -> float:
    """Student's two-sided test that the mean of an autocorrelated `series` is zero."""
    if len(series) < _LEAST_PENTADS:
        return np.nan
    if not (spread := series.std(ddof=1)):
        return float(not series[0])
    independent = max(len(series) * independent_share(series - series.mean()), 2)
    return float(
        2 * stats.t.sf(abs(series.mean()) / spread * np.sqrt(independent), independent - 1)
    )


def _drift(months: pd.DataFrame) -> tuple[float, float]:
    """The slope per decade of the monthly differences, and its standard error.

    Each calendar month has its own mean, so that the seasons cannot pass for a drift.
    """
    month = months.index.get_level_values("month").to_numpy()
    series = pd.DataFrame({"time": month / 120, "error": (months.error / months.weight).to_numpy()})
    time, error = (series - series.groupby(month % 12).transform("mean")).to_numpy().T
    freedom = len(month) - len(set(month % 12)) - 1
    if len(month) < LEAST_MONTHS or freedom < 3:
        return np.nan, np.nan
    slope = time @ error / (time @ time)
    rest = error - slope * time
    return slope, np.sqrt(rest @ rest / freedom / (time @ time) / independent_share(rest))


def independent_share(rest: np.ndarray) -> float:
    """(1 - r) / (1 + r) for the lag-1 autocorrelation r, whose estimate runs (1 + 3r) / n low."""
    r = rest[1:] @ rest[:-1] / (rest @ rest or 1)
    r = np.clip(r + (1 + 3 * r) / len(rest), 0, 0.98)
    return float((1 - r) / (1 + r))


def _with_all(sums: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    return pd.concat([sums, sums.assign(group=ALL)]).groupby(["group", *keys]).sum()
