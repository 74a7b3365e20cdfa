"""Making a run: the Python functions behind `fetch`, `run`, `prepare`, `bias` and their helpers."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from datetime import date
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from reanalysis.fetching.advice import advising, fetch_command
from transport.exceptions import InputError

if TYPE_CHECKING:
    from reanalysis.fetching.driver import Fetched
    from reanalysis.runfile.settings import Settings
    from reanalysis.runner.preflight.outlook import Outlook
    from reanalysis.runner.status import RunStatus

RunFile = str | PathLike[str] | Mapping[str, Any]  # its path, or its tables


def run(
    run_file: RunFile,
    *,
    years: str | int | None = None,
    start: str | date | None = None,
    end: str | date | None = None,
    out: str | PathLike[str] | None = None,
    set: Mapping[str, Any] | None = None,
    threads: int | None = None,
    walltime: str | None = None,
    streams: int = 1,
    scheduler: str | None = None,
    progress: bool = True,
) -> RunStatus:
    """Run, resume or extend a reanalysis, and return its `status`.

    `set` overrides keys of the run file, as in {"grid.dlat": 4.0}. `years` ("1978-2016"), and
    then `start` and `end`, override the period. After a signal or the `walltime` ("H:MM:SS"),
    the status is not `complete`, and the same call resumes.

    `streams` stretches of the period run side by side: on this machine, or through the `scheduler`
    "slurm" or "pbs", or on the Dask cluster at that address. `threads` is then for each.
    """
    from reanalysis.stopping import deadline, stop_requests

    with stop_requests(deadline(walltime)) as stop_requested:  # before the slow imports
        from reanalysis.runner import driver
        from reanalysis.runner.parallel.clusters import Resources

        resources = Resources(threads, streams, scheduler)
        settings = _settings(run_file, years, start, end, set)
        with advising(run_file, settings, set):
            return driver.run(
                settings, _directory(run_file, settings, out), resources, stop_requested, progress
            )


def check(
    run_file: RunFile,
    *,
    years: str | int | None = None,
    start: str | date | None = None,
    end: str | date | None = None,
    out: str | PathLike[str] | None = None,
    set: Mapping[str, Any] | None = None,
    threads: int | None = None,
    walltime: str | None = None,
    streams: int = 1,
    scheduler: str | None = None,
) -> Outlook:
    """What `run` would find, without reading the bulk of the input, and without writing.

    The result prints the coverage and the gaps. It has the `problems` that would stop the run, and
    what to expect: the `seconds` on one core, those `elapsed` with its threads, and the bytes of
    `memory` and `disk`.
    """
    from reanalysis import display
    from reanalysis.runner.parallel.clusters import Resources
    from reanalysis.runner.preflight import outlook
    from reanalysis.stopping import deadline

    deadline(walltime)
    cores = Resources(threads, streams, scheduler).threads_each(streams)
    settings = _settings(run_file, years, start, end, set)
    with display.notices(False):
        command = fetch_command(run_file, settings, set)
        return outlook.check(settings, _directory(run_file, settings, out), command, cores)


def fetch(
    run_file: RunFile,
    *,
    years: str | int | None = None,
    start: str | date | None = None,
    end: str | date | None = None,
    set: Mapping[str, Any] | None = None,
    dry_run: bool = False,
    mirror: str | None = None,
    progress: bool = True,
) -> Fetched:
    """Download what a run file's `fetch` keys name, into the folders of its `files`.

    A `dry_run` only finds the bytes to `transfer`. If the result is not `complete`, the same call
    goes on. With a `mirror`, https://host/path is sought at mirror/host/path.
    """
    from reanalysis import display
    from reanalysis.climate.trends import proxies
    from reanalysis.fetching import driver
    from transport import threads

    settings = _settings(run_file, years, start, end, set)
    mirror = mirror or os.environ.get("REANALYSIS_MIRROR")
    with display.notices(progress), threads.using(1):
        return driver.fetch(
            settings, mirror, dry_run, progress, lambda path: proxies.read_all([str(path)])
        )


def prepare(
    run_file: RunFile,
    *,
    out: str | PathLike[str],
    years: str | int | None = None,
    start: str | date | None = None,
    end: str | date | None = None,
    set: Mapping[str, Any] | None = None,
    progress: bool = True,
) -> Path:
    """Store a run's meteorology at the model's resolution in the new Zarr store `out`.

    Later runs on the same grid name that store as `meteorology.files`, and give the same result.
    """
    from reanalysis import display
    from reanalysis.assembly import models
    from reanalysis.store import prepared
    from transport import threads

    settings = _settings(run_file, years, start, end, set)
    if settings.meteorology.source != "files":
        raise InputError('meteorology.source: only "files" can be prepared')
    with display.notices(progress), threads.using(1), advising(run_file, settings, set):
        prepared.write(Path(out), models.weather_files(settings), settings, progress)
    return Path(out)


def bias_fit(
    run_file: RunFile,
    *,
    out: str | PathLike[str],
    method: str | None = None,
    instruments: str | Sequence[str] = (),
    terms: str | Sequence[str] | None = None,
    station_offsets: bool = False,
    steps: str | date | Sequence[str | date] = (),
    reference: str | None = None,
    years: str | int | None = None,
    start: str | date | None = None,
    end: str | date | None = None,
    set: Mapping[str, Any] | None = None,
    progress: bool = True,
) -> dict[Path, str]:
    """Fit corrections to a run file's `instruments`, or to all, and write them into `out`.

    They are fitted against its [ground], or against the corrected `reference` instrument.
    Microwave channels are fitted against its own forecasts.
    Returns each new file with a description of what it holds.
    """
    from reanalysis.calibration import fitting
    from reanalysis.runfile.fields import as_day
    from transport import threads

    try:
        days = [as_day(step) for step in ([steps] if isinstance(steps, str | date) else steps)]
    except ValueError as error:
        raise InputError(f"step: {error}") from None
    if isinstance(terms, str):
        terms = [term.strip() for term in terms.split(",")]
    names = [instruments] if isinstance(instruments, str) else instruments
    request = fitting.FitRequest(method, names, terms, station_offsets, days, reference)
    settings = _settings(run_file, years, start, end, set)
    with threads.using(1), advising(run_file, settings, set):
        done = fitting.fit(settings, request, Path(out), progress)
    return {path: correction.describe() for path, correction in done.items()}


def bias_presets() -> dict[str, str]:
    """The names of the published corrections, each with a description."""
    from obsops.bias import presets

    return {name: presets.get(name).describe() for name in presets.names()}


def _settings(
    run_file: RunFile,
    years: str | int | None,
    start: str | date | None,
    end: str | date | None,
    keys: Mapping[str, Any] | None,
) -> Settings:
    from reanalysis.runfile.reading import load, parse_years

    overrides = {**(keys or {}), **({} if years is None else parse_years(years))}
    overrides |= {f"period.{k}": day for k, day in (("start", start), ("end", end)) if day}
    return load(run_file, overrides)


def _directory(run_file: RunFile, settings: Settings, out: str | PathLike[str] | None) -> Path:
    name = "run" if isinstance(run_file, Mapping) else Path(run_file).stem
    return Path(out or f"runs/output/{name}-{settings.period.start.year}")


def status(directory: str | PathLike[str]) -> RunStatus:
    """How far the run in `directory` has got, its pace and its fit, as of its last checkpoint."""
    from reanalysis.runner.status import read_status

    return read_status(Path(directory))


def inspect(
    *files: str | PathLike[str], date_order: str | None = None, skip_bad: bool = False
) -> list[dict[str, Any]]:
    """For each file or folder: `format`, `count`, `start`, `end` (ISO UTC), `min` and `max` (DU).

    One with monthly zonal means has their number as `zonal_means`. One that holds other gases than
    ozone names all its gases in `species`; without ozone, the first of them is counted.
    With `skip_bad`, each also has `skipped`: the files that could not be read, with the reasons.
    """
    from obsops.catalogue import Options, describe
    from obsops.readers.skipping import GIVE_THE_FLAG, offering, report
    from obsops.sought import WHICHEVER
    from transport.species import key_of
    from transport.times import iso

    if date_order not in (None, "day-first", "month-first"):
        raise InputError(f"date_order: {date_order!r} should be day-first or month-first")
    paths = [Path(file) for file in files]
    several = len(paths) + any(path.is_dir() for path in paths)
    with offering(GIVE_THE_FLAG, several):
        entries = [describe(path, Options(date_order, skip_bad, gas=WHICHEVER)) for path in paths]
    report([reason for entry in entries for reason in entry.bad])
    return [
        {
            "format": entry.format,
            "count": entry.count,
            "start": None if entry.start is None else iso(entry.start),
            "end": None if entry.end is None else iso(entry.end),
            "min": entry.min,
            "max": entry.max,
        }
        | ({"zonal_means": entry.zonal} if entry.zonal else {})
        | ({"species": entry.species} if set(map(key_of, entry.species)) - {"ozone"} else {})
        | ({"skipped": entry.bad} if skip_bad else {})
        for entry in entries
    ]


def init(name: str = "twin") -> str:
    """The text of a bundled run file."""
    from reanalysis.runfile.reading import bundled

    return bundled(name)
