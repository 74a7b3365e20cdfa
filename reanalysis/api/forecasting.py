"""Forecasts from a run's analyses."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from datetime import date, timedelta
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from transport.exceptions import InputError, naming_argument

if TYPE_CHECKING:
    import pandas as pd

    from reanalysis.runner.status import RunStatus


def forecast(
    directory: str | PathLike[str],
    *,
    date: str | date | None = None,
    days: int = 5,
    out: str | PathLike[str] | None = None,
    set: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: bool = True,
) -> RunStatus:
    """Run on without observations for some `days`, from a run's whole state as `date` begins.

    The default is its last midnight. `out` becomes a run directory, by default beside the run's.
    """
    from reanalysis.api.running import run
    from reanalysis.diagnostics.selection import time_of
    from reanalysis.store import checkpoint
    from transport.times import DAY, date_of

    saved, directory = checkpoint.newest(Path(directory)), Path(directory).resolve()
    start = time_of("date", date) if date else saved.time - saved.time % DAY
    unused = {"observations", "checkpoint", "smoother"}
    tables = saved.settings.model_dump(exclude_none=True, exclude=unused)
    tables["period"] = {"start": date_of(start), "end": date_of(start + (_days(days) - 1) * DAY)}
    tables["initial"] = {"run": str(directory)}
    out = out or directory.with_name(f"{directory.name}-forecast-{date_of(start)}")
    if checkpoint.files(Path(out)):
        notice = "%s goes on from the state that it was first given. Delete it to forecast afresh."
        logging.getLogger(__name__).warning(notice, out)
    return run(tables, out=out, set=set, threads=threads, progress=progress)


def forecast_skill(
    directory: str | PathLike[str],
    *,
    every: str | timedelta = "5d",
    days: int = 5,
    species: str | None = None,
    years: str | int | None = None,
    start: str | date | None = None,
    end: str | date | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Score forecasts that start `every` so often in the period, by lead in days and by band.

    They are of total ozone, or of another `species` from 70 to 3 hPa, in % of each level's mean.
    The temperature's are in K.
    """
    from reanalysis import display
    from reanalysis.diagnostics import skill
    from reanalysis.diagnostics.selection import Selection
    from reanalysis.runfile.fields import seconds_in
    from transport import threads

    with naming_argument("every"):
        interval = seconds_in(every)
    selection = Selection.of(years, start, end, species=species)
    with display.notices(progress), threads.using(threads.available_cores()):
        return skill.table(Path(directory), selection, interval, _days(days), progress)


def _days(days: int) -> int:
    if days not in range(1, 10_000):
        raise InputError(f"days: {days!r} should be a whole number from 1 to 9999")
    return int(days)
