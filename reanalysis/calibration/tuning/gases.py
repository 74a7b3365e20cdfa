"""The errors of a gas other than ozone (Ménard et al. 2019, section 3).

Its limb profiles give the noise, the lengths and the forecast's error along their track. The error
grows at its limit over its half time, so the half time is set to give that error. A free run gives
the limit.
"""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from obsops.status import Status
from reanalysis.assimilation.observations.batch import Rows, profiles_of
from reanalysis.calibration.tuning.evidence import FEWEST, Evidence
from reanalysis.calibration.tuning.result import Tuning
from reanalysis.calibration.tuning.track import Tracks
from reanalysis.calibration.tuning.trials import SPIN_UP, Trials
from reanalysis.diagnostics.selection import Selected, Selection
from reanalysis.diagnostics.sums import Sums
from reanalysis.runfile.fields import at_pressure
from reanalysis.runfile.settings import Settings
from reanalysis.runfile.species import Gas
from transport.exceptions import InputError
from transport.times import DAY

_PER_DECADE = 3  # pressures at which errors are estimated
_MOST_STEP = 2.5  # a factor on the forecast's error, in one round of tuning
_MOST_DAYS = 90  # of the free run
_NOISE_DOUBT = 0.05  # how well the variance of the noise is known
_SIGNIFICANT = 3.0  # standard errors


def tune(directory: Path, selection: Selection, with_trials: bool) -> tuple[Settings, Tuning]:
    """The run's own settings, and what should change in them."""
    feedback = selection.feedback(directory, profiles=True)
    settings, name = feedback.settings, feedback.species.name
    # Microwave channels are no values at a level, and their bias would pass for the forecast's.
    own = settings.observing(feedback.species)
    limb = tuple(table.name for table in own if not table.is_microwave)
    if own and not limb:
        raise InputError(f"{directory}: nothing to tune with, since it has only microwave channels")
    selection = replace(selection, instruments=limb)
    profiles = Selected(feedback, selection, None)
    keys = next(table for table in settings.species if table.name == name)
    tracks = Tracks(settings, len(profiles.feedback))
    evidence = Evidence(settings, [], profiles, None, None, tracks)
    if not profiles.usable:
        raise InputError(f"{directory}: nothing to tune with: {profiles.why_empty()}")
    noise = {number: each.scale for number, each in evidence.noise.items()}
    along = [
        fit.levels.assign(instrument=settings.instruments[n]) for n, fit in evidence.limb.items()
    ]
    levels = pd.concat(along, ignore_index=True) if along else pd.DataFrame()
    ratios = {"forecast": _along_track(levels).combine_first(_ratios(profiles, noise))}
    if not len(evidence.days):  # what is only monitored says nothing of the growth
        ratios["forecast"] = ratios["forecast"][:0]

    days, left = sorted(tracks.days)[:_MOST_DAYS], []
    if with_trials and len(days) >= SPIN_UP + 2:
        ratios["free_run"] = _ratios(_free_run(directory, settings, keys, days), noise)
    else:
        left.append(
            f"error is left as it is: it needs a free run of {SPIN_UP + 2} days, as a trial."
        )
    found = _curves(keys, ratios["forecast"], ratios.get("free_run"))
    if ratios["forecast"].empty:
        left.append(
            "half_time is left as it is: no assimilated level's OmF stands out from its noise."
        )

    if len(lengths := levels.length.dropna() if along else []) >= 3:
        found["correlation_length"] = float(round(np.median(lengths), -1))
    if depths := [fit.depth for fit in evidence.limb.values() if fit.depth > 0]:
        found["depth"] = float(f"{np.median(depths):.2g}")
    tuned = {f"species.{name}.{key}": value for key, value in found.items()}
    return settings, Tuning(
        tuned | evidence.observation_keys(),
        settings.simulated,
        evidence.instruments,
        growth=pd.DataFrame(),
        correlations=pd.DataFrame(),
        trials=pd.DataFrame(),
        levels=levels,
        left=left,
        ratios=pd.concat(ratios, axis=1).sort_index().reset_index(names="hPa"),
    )


def _free_run(directory: Path, settings: Settings, keys: Gas, days: list[int]) -> Iterable[Rows]:
    start, end, species = days[0] * DAY, (days[-1] + 1) * DAY, keys.declared
    seen = [
        settings.instruments.index(table.name)
        for table in settings.observing(species)
        if not table.is_microwave
    ]
    try:
        with Trials(directory, settings, np.array(days)).free(settings, start, end, seen) as engine:
            while engine.time < end:
                rows = engine.advance().of(profiles_of(species))
                yield from rows if engine.time > start + SPIN_UP * DAY else ()
    except InputError as error:
        raise InputError(f"{error}. The trials need the run's input; see --no-trials") from None


def _along_track(levels: pd.DataFrame) -> pd.Series:
    """The forecast's actual over its stated error, by hPa, from what neighbours' OmF share."""
    if levels.empty:
        return pd.Series(dtype=float)
    ratio = levels.forecast / levels.forecast_stated
    return ratio.groupby(_in_hpa(_level(levels.hPa.to_numpy()))).mean().dropna()


def _ratios(pieces: Iterable[Rows], noise: dict[int, float]) -> pd.Series:
    """The same from what OmF has beyond the noise, where the noise does not hide that.

    `noise` has a factor on the stated one for some instruments.
    """
    sums = Sums(["level"], ["count", "square", "noise", "stated"])
    for rows in pieces:
        status = rows["status"]
        # Those rejected as far from the forecast count, or small errors would confirm themselves.
        used = (status <= Status.MONITORED) | (status == Status.FAR_FROM_FORECAST)
        used &= (rows["forecast_error"] > 0) & np.isfinite(rows["observed"])
        scale = np.array([noise.get(n, 1) for n in range(rows["instrument"].max(initial=0) + 1)])
        omf, stated = (rows["observed"] - rows["forecast"])[used], rows["forecast_error"][used]
        error = (rows["observed_error"] * scale[rows["instrument"]])[used]
        level = _level((rows["top"] + rows["bottom"])[used] / 2)
        squares = np.array([omf, error, stated], float) ** 2 / (error**2 + stated**2)
        sums.add([level], [np.ones(len(omf)), *squares])
    table = sums.table()
    table.index = _in_hpa(table.level.to_numpy())
    doubt = np.hypot(table.square * np.sqrt(2 / table["count"]), _NOISE_DOUBT * table.noise)
    actual = np.maximum(table.square - table.noise, doubt)
    shows = (table["count"] >= FEWEST) & (np.maximum(actual, table.stated) > _SIGNIFICANT * doubt)
    return np.sqrt(actual / table.stated)[shows]


def _level(hpa: np.ndarray) -> np.ndarray:
    return np.rint(_PER_DECADE * np.log10(hpa)).astype(int)


def _in_hpa(levels: np.ndarray) -> np.ndarray:
    return np.array([float(f"{10 ** (level / _PER_DECADE):.2g}") for level in levels])


def _curves(keys: Gas, forecast: pd.Series, free: pd.Series | None) -> dict[str, Any]:
    """`error` and `half_time`, at their own pressures and at those with new estimates."""

    def factor(ratios: pd.Series | None, hpa: np.ndarray) -> np.ndarray:
        if ratios is None or ratios.empty:
            return np.ones(len(hpa))
        return at_pressure(sorted(map(list, ratios.items())), hpa)

    found: dict[str, Any] = {}
    estimated = [hpa for table in (forecast, free) if table is not None for hpa in table.index]
    if not estimated:
        return found
    hpa = np.unique([*estimated, *(p for p, _ in keys.error + keys.half_time)])
    limit, step = factor(free, hpa), factor(forecast, hpa).clip(1 / _MOST_STEP, _MOST_STEP)
    # Observations hold the error down, so it goes with about the square root of its growth.
    curves = {"half_time": (at_pressure(keys.half_time, hpa) * limit / step**2).clip(0.02, 1000)}
    if free is not None and not free.empty:
        curves["error"] = (at_pressure(keys.error, hpa) * limit).clip(1e-4, 10)
    for name, values in curves.items():
        found[name] = [[float(p), float(f"{v:.3g}")] for p, v in zip(hpa, values, strict=True)]
    return found
