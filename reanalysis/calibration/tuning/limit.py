"""The limit of the shape's error, from a free run against profiles (Ménard et al. 2019, section 3).

A forecast that sees no observations errs by that limit, and by the column's. The filter's own
covariance says what the two make of each measured value, so the limit is what explains the rest.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from obsops.status import Status
from reanalysis.assembly.engine import Engine
from reanalysis.calibration.tuning.track import TrackFit

FEWEST = 30  # profiles at a pressure, which give an RMS to 13 %
NEAR = 0.35  # scale heights: how far from a pressure a value still speaks for it
_SAMPLE = 200_000  # rows of limb profiles
_TRIM, _KEPT = 3.0, 0.97  # standard deviations, and the share of a normal variance that this leaves
_LEAST_SHARE = 0.25  # of the forecast's variance, that is left to the shape whatever σ claims
_LEEWAY = 0.5  # of ln limit about a first guess, which settles what the data cannot tell apart


@dataclass(frozen=True)
class Departures:
    """Measured values against a free run. Arrays are (n,), in ppm."""

    instrument: np.ndarray
    time: np.ndarray
    lat: np.ndarray
    hpa: np.ndarray
    forecast: np.ndarray
    omf: np.ndarray
    noise: np.ndarray  # as stated
    column: np.ndarray  # the stated error that comes from the total column's
    shape: np.ndarray  # (n, level): from each level's η, if filter.shape.error were 1


def departures(
    engine: Engine, start: int, end: int, limb: Mapping[int, TrackFit], sondes: list[int]
) -> Departures | None:
    """Run `engine`, which assimilates nothing, and compare from `start` to `end`."""
    rows = sum(fit.levels["count"].sum() for fit in limb.values())
    share, parts = _SAMPLE / max(rows, 1), list[tuple[np.ndarray, ...]]()
    while engine.time < end:
        sampled = engine.time // engine.window * 0.6180339887 % 1 < share
        wanted = [*sondes, *(limb if sampled else ())] if engine.time >= start else []
        parts += _window(engine, wanted)
    return Departures(*map(np.concatenate, zip(*parts, strict=True))) if parts else None


def _window(engine: Engine, wanted: list[int]) -> Iterator[tuple[np.ndarray, ...]]:
    feedback, ozone = engine.advance(), engine.state.atmosphere.ozone
    for comparison, rows in zip(feedback.comparisons, feedback.rows, strict=True):
        batch = comparison.batches[0]
        if comparison.kind != "profiles" or batch.instrument not in wanted:
            continue
        keep = (rows["status"] == Status.MONITORED) & (rows["forecast"] > 0)
        if np.any(batch.scenes.looks_down()) or not keep.any():
            continue
        covariance = engine.cycle.errors.covariance(engine.state.errors, ozone)
        places = ozone.grid.locate(rows["lat"], rows["lon"])
        local = covariance.at((places.j, places.i))
        weights = comparison.sensitivity(covariance)
        _, of_shape = local.loadings(weights["to_shape"][:, None])
        fields = (
            *(rows[name] for name in ("instrument", "time", "lat")),
            (rows["top"] + rows["bottom"]) / 2,
            rows["forecast"],
            rows["observed"] - rows["forecast"],
            rows["observed_error"],
            local.sigma * weights["response"],
            (of_shape[:, 0] / local.structure.limit).astype(np.float32),
        )
        yield tuple(field[keep] for field in fields)


@dataclass(frozen=True)
class _Sample:
    """Mean squares at one pressure, all with the same weights."""

    against: str
    count: int
    is_bound: bool  # `actual` is only the least that would have stood out from the noise
    actual: float  # of the forecast's error
    noise: float
    column: float
    ozone: float
    shape: np.ndarray  # (level, level)


class Limit:
    """Fits the limit at `pressures` (hPa, rising). Where sondes reach, they go before the limb."""

    def __init__(
        self, rows: Departures, pressures: np.ndarray, limb: Mapping[int, TrackFit]
    ) -> None:
        self._rows, self._pressures = rows, pressures
        self._noise = rows.noise**2
        for number, fit in limb.items():
            if fit.noise:
                known = fit.levels.dropna(subset="noise")
                own, ratio = rows.instrument == number, known.noise / known.noise_stated
                self._noise[own] *= np.interp(np.log(rows.hpa[own]), np.log(known.hPa), ratio) ** 2

        apart = abs(np.log(rows.hpa[:, None] / pressures))
        nearest = np.where(apart.min(axis=1) <= NEAR, apart.argmin(axis=1), -1)
        of_limb = np.isin(rows.instrument, list(limb))
        self._samples: dict[int, _Sample] = {}
        for index in range(len(pressures)):
            kinds = ("sondes", ~of_limb), ("limb", of_limb)
            samples = [self._sample(name, kind & (nearest == index)) for name, kind in kinds]
            if found := [sample for sample in samples if sample]:
                self._samples[index] = min(found, key=lambda sample: sample.is_bound)

    def fit(
        self, correlation: np.ndarray, middles: np.ndarray, errors: np.ndarray, column: float
    ) -> pd.DataFrame:
        """A row for each pressure that is determined, by its position, with the new `error`.

        The others keep their `errors`. `correlation` is that between the model's levels, at
        `middles` in Pa. `column` is a factor on the column's error since the free run.
        """
        # Where the noise hides the error, that still rules out a limit which is too large.
        samples = {
            index: each
            for index, each in self._samples.items()
            if not each.is_bound or errors[index] ** 2 * each.ozone > each.actual
        }
        if not samples:
            return pd.DataFrame()
        free, found = list(samples), pd.DataFrame(list(samples.values()), index=list(samples))
        actual, of_column = found.actual.to_numpy(), column**2 * found.column.to_numpy()
        wanted = np.maximum(actual - of_column, _LEAST_SHARE * actual)
        forms = np.array([each.shape for each in samples.values()]) * correlation
        first = np.log(wanted / forms.sum(axis=(1, 2))) / 2  # for a limit equal at all levels
        doubt = ((actual + found.noise) / wanted / np.sqrt(2 * found["count"])).to_numpy()

        def misfit(logs: np.ndarray) -> np.ndarray:
            values = errors.copy()
            values[free] = np.exp(logs)
            limit = np.interp(np.log(middles), np.log(100 * self._pressures), values)
            lacking = np.log(forms @ limit @ limit / wanted) / 2
            moved = (logs - first) / _LEEWAY
            # Pressures within one layer of the model could otherwise make up for each other.
            return np.concatenate([lacking / doubt, moved, 2 * np.diff(moved)])

        return (
            found[["against", "count"]]
            .assign(
                hPa=self._pressures[free],
                free_run=100 * np.sqrt(actual / found.ozone),
                column=100 * np.sqrt(of_column / found.ozone),
                error=np.exp(least_squares(misfit, first).x),
            )
            .loc[:, ["hPa", "against", "count", "free_run", "column", "error"]]
        )

    def _sample(self, against: str, chosen: np.ndarray) -> _Sample | None:
        rows, own = self._rows, np.flatnonzero(chosen)
        count = len(np.unique(rows.time[own] + 1j * rows.lat[own]))
        if count < FEWEST:
            return None
        # The ozone as the filter's errors have it, with their floor: near zero, as in the hole,
        # it would swamp the mean.
        unit = np.linalg.norm(rows.shape[own], axis=1)
        keep = _trimmed(rows.omf[own] / unit)
        own, weight = own[keep], unit[keep] ** -2.0 / keep.sum()
        total, column, ozone = (
            weight @ x[own] ** 2 for x in (rows.omf, rows.column, rows.forecast)
        )
        noise = weight @ self._noise[own]
        actual, least = total / _KEPT - noise, 2 * np.sqrt(2 / count) * noise
        shape = (rows.shape[own].T * weight) @ rows.shape[own]
        variances = max(actual, least), noise, column, ozone, shape
        return _Sample(against, count, actual < least, *variances)


def _trimmed(values: np.ndarray) -> np.ndarray:
    """Which lie within _TRIM standard deviations of the mean of those that do."""
    keep = np.ones(len(values), bool)
    for _ in range(5):
        keep = abs(values - values[keep].mean()) <= _TRIM * values[keep].std()
    return keep
