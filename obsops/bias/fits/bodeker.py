"""Estimating the correction of Bodeker et al. (2021), from stations or a corrected instrument."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import TYPE_CHECKING

import numpy as np

from obsops.bias.bodeker import Bodeker, Reference, Step
from obsops.bias.expansion import DRIFT_DAYS, SEASON_DAYS, Expansion, largest, noon
from obsops.bias.regression import solve
from obsops.bias.sample import Sample, from_overpasses, require_rows
from obsops.bias.scope import Days, Fitted, Scope, rounded
from obsops.bias.shrinkage import UNKNOWN_DRIFT, UNKNOWN_OFFSET
from obsops.bias.zonal import ZonalDifferences
from transport.times import midnight

if TYPE_CHECKING:
    import pandas as pd

# The size expected of each coefficient of a term.
_TYPICAL = {
    "offset": (UNKNOWN_OFFSET, "DU"),
    "offset by latitude": (2.0, "DU"),
    "annual cycle": (2.0, "DU"),
    "shorter cycles": (0.7, "DU"),
    "drift": (UNKNOWN_DRIFT, "DU/year"),
    "drift by latitude": (UNKNOWN_DRIFT / 2, "DU/year"),
    "steps": (UNKNOWN_OFFSET, "DU"),
}
_STEP_DAYS = 20  # with data, on each side of a step


def fit(overpasses: "pd.DataFrame", steps: Sequence[date] = ()) -> Bodeker:
    """Fit ground minus satellite (section 3), with a step on each of the days `steps`."""
    return _fit(from_overpasses(overpasses)[0], steps, None)


def fit_to_reference(
    differences: ZonalDifferences, reference_name: str, steps: Sequence[date] = ()
) -> Bodeker:
    """Tie an instrument to one that is already corrected (section 4)."""
    sample = differences.sample()
    lat, error = differences.reference_error()
    reference = Reference(name=reference_name, latitudes=rounded(lat), error_du=rounded(error, 2))
    return _fit(sample, steps, reference)


def _fit(sample: Sample, steps: Sequence[date], reference: Reference | None) -> Bodeker:
    days, undetermined, held_back = _usable_steps(sample, steps)
    for period in held_back:
        sample = sample[~period.holds(sample.time)]
    require_rows(
        len(sample), "differences" + " beside those that a step holds back" * bool(held_back)
    )
    size = largest(sample, days)
    undetermined = _missing(sample, size) | undetermined
    design = size.design(sample.time, sample.lat)
    solution = solve(sample, design, "ignored" if sample.zonal else "weighed")
    typical = {term: each for term, each in _TYPICAL.items() if term not in undetermined}
    solution, shrunk = solution.shrunk(_names(size), typical)

    counts = [size.offset, size.seasons * 2 * size.harmonics, size.drift]
    offset, seasons, drift, jumps = np.split(solution.coefficients, np.cumsum(counts))
    first = int("offset" in undetermined)
    covariance = solution.covariance[first:, first:]
    # With fewer clusters than coefficients the covariance is singular.
    factor = np.linalg.cholesky(covariance + 1e-10 * np.eye(len(covariance)))
    return Bodeker(
        offset_du=rounded(offset[first:]),
        seasons_du=rounded(seasons.reshape(size.seasons, -1)) if size.harmonics else [],
        drift_du_per_year=rounded(drift, 4),
        drift_about_year=size.about,
        steps=[
            Step(first_day=day, size_du=rounded(jump))
            for day, jump in zip(days, jumps.reshape(-1, size.step), strict=True)
        ],
        error_factor=[rounded(row[: n + 1], 4) for n, row in enumerate(factor)],
        reference=reference,
        shrunk=shrunk,
        undetermined=undetermined,
        scope=Scope.of(solution, undetermined, held_back=held_back),
        fitted=Fitted.of(solution),
    )


def _names(size: Expansion) -> list[str]:
    """The term of _TYPICAL that each coefficient belongs to."""
    functions = ["offset", "drift", *["steps"] * len(size.steps), *["annual cycle"] * 2]
    functions += ["shorter cycles"] * 2 * size.harmonics
    return [functions[f] + " by latitude" * (f < 2 and degree > 0) for f, degree in size.terms()]


def _usable_steps(
    sample: Sample, steps: Sequence[date]
) -> tuple[tuple[date, ...], dict[str, str], list[Days]]:
    """The steps that can be fitted, reasons for the others, and the periods that stay unknown."""
    steps = sorted(set(steps))
    part = np.searchsorted([midnight(day) for day in steps], np.unique(noon(sample.time)))
    days = np.bincount(part, minlength=len(steps) + 1)
    known = (days >= _STEP_DAYS) | (days == days.max())
    usable, undetermined = [], {}
    for n, day in enumerate(steps):
        if known[n + 1] and known[: n + 1].any():
            usable.append(day)
        else:
            count, side = (days[n], "before") if known[n + 1] else (days[n + 1], "after")
            why = f"{count} days of data come {side} it, and a step needs {_STEP_DAYS}"
            undetermined[f"step {day}"] = why
    firsts, lasts = [None, *steps], [*(day - timedelta(1) for day in steps), None]
    unknown = [Days(first=firsts[n], last=lasts[n]) for n in np.flatnonzero(~known)]
    return tuple(usable), undetermined, unknown


def _missing(sample: Sample, size: Expansion) -> dict[str, str]:
    """The kinds of term of which the expansion has none, and why."""
    missing = sample.too_few_stations()
    if size.offset == 1:
        few = "bands" if sample.zonal else "stations"
        missing.setdefault("latitude", f"the {sample.stations} {few} are too few or too close")
    if sample.days < SEASON_DAYS:
        missing["seasons"] = f"the record has {sample.days:.0f} days, and they take {SEASON_DAYS}"
    elif not size.harmonics:
        missing["seasons"] = "the data are too sparse, or cover too little of the year"
    if not size.drift:
        missing["drift"] = sample.too_short_for_drift(DRIFT_DAYS) or "the data are too sparse"
    return missing
