"""From a user's files to a table of scores."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from obsops import catalogue, readers
from obsops.ground import stations
from obsops.profiles import Profiles
from reanalysis.diagnostics.selection import Selection
from reanalysis.store import analysis
from reanalysis.store.analysis import AnalysisReader
from reanalysis.validating.columns import Pixels, Stations
from reanalysis.validating.maps import Maps, holds_maps
from reanalysis.validating.monitored import Monitored
from reanalysis.validating.profiles import SONDES, Retrievals, Sondes
from reanalysis.validating.scores import ALL, Scores
from reanalysis.validating.source import Source
from transport.errors import InputError
from transport.times import DAY, first_to_last

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    against: list[str]
    instrument: str | None
    kernels: list[str]
    all_measurements: bool
    raw_dobson: bool
    maps: str | None


def compare(
    directories: list[Path], request: Request, selection: Selection, by: str | None
) -> pd.DataFrame:
    """One or two runs, on the values that all of them and the reference have."""
    width = None if by in (None, "station") else _width(str(by))
    runs = [AnalysisReader(directory) for directory in directories]
    source = _source(runs, request, selection)
    if not (width or isinstance(source, Stations | Sondes)):
        if by:
            raise InputError(
                "by: only the files of stations and sondes name stations; group by band"
            )
        width = 30.0

    scores = [Scores() for _ in runs]
    for pairs in source:
        keep = np.isfinite(pairs.reference) & np.isfinite(pairs.runs).all(axis=0)
        keep &= selection.inside(pairs.lat, pairs.lon)
        group = (
            np.minimum((pairs.lat + 90) // width, np.ceil(180 / width) - 1) if width else pairs.site
        )
        for number, score in enumerate(scores):
            score.add(pairs, number, group.astype(int), keep)

    tables = [score.table() for score in scores]
    if tables[0].empty:
        raise InputError(f"nothing to compare: {_why(source)}")
    if len(runs) > 1:
        tables[1] = tables[1].join(scores[1].significance(scores[0]))
    table = pd.concat(tables, keys=map(str, directories), names=["run"]).reset_index()
    table = table.assign(last=table.group == ALL).sort_values(
        ["last", "group", "layer"], kind="stable"
    )
    name = "band" if width else "station"
    table[name] = [
        "all" if n == ALL else _band(n, width, selection) if width else source.stations[n]
        for n in table.group
    ]
    keys = [name] + ["layer"] * bool(source.layers) + ["run"] * (len(runs) > 1)
    if source.layers:
        table["layer"] = [source.layers[n] for n in table.layer]
    table = table[keys + list(tables[-1])].reset_index(drop=True).assign(unit=source.unit)
    table.attrs = {
        "simulated": any(run.settings.simulated for run in runs),
        "unit": source.unit,
        "keys": keys,
    }
    return table


def _source(runs: list[AnalysisReader], request: Request, selection: Selection) -> Source:
    if request.instrument is not None:
        if request.against or request.kernels:
            raise InputError("give either files or an instrument to validate against")
        return Monitored(runs, selection, request.instrument)
    patterns = request.against or runs[0].settings.ground.files
    if not patterns:
        raise InputError(
            f"{runs[0].directory}: its run file has no ground.files; name files or "
            "a monitored instrument"
        )
    patterns = [str(store) if (store := Path(p, analysis.NAME)).is_dir() else p for p in patterns]
    paths = catalogue.find("against", patterns)
    kernels = catalogue.find("kernels", request.kernels)

    maps = holds_maps(paths[0])
    totals = [] if maps else [path for path in paths if stations.is_total(path)]
    if totals and not kernels:  # an archive of the ground has sondes too, which are skipped
        return Stations(
            runs,
            selection,
            paths,
            everything=request.all_measurements,
            raw_dobson=request.raw_dobson,
        )
    paths = sorted(set(paths) - set(totals))
    name, first = next(readers.read(paths[0]), ("", None)) if paths and not maps else ("", None)
    if name in SONDES:
        return Sondes(runs, selection, paths, kernels)
    if kernels:
        raise InputError("kernels: they smooth sondes, but the files to validate against hold none")
    _warn_if_assimilated(runs, paths)
    if maps:
        return Maps(runs, selection, paths, request.maps)
    return (Retrievals if isinstance(first, Profiles) else Pixels)(runs, selection, paths)


def _warn_if_assimilated(runs: list[AnalysisReader], paths: list[Path]) -> None:
    for run in runs:
        for table in run.settings.observations:
            try:
                used = catalogue.find("files", table.files if table.use == "assimilate" else [])
            except InputError:  # they have been moved
                continue
            if {path.resolve() for path in paths} & {path.resolve() for path in used}:
                log.warning(
                    "%s assimilated some of these files: they are no independent test.",
                    run.directory,
                )


def _width(by: str) -> float:
    name, _, width = by.partition(":")
    try:
        if name == "band" and 1 <= float(width or 30) <= 180:
            return float(width or 30)
    except ValueError:
        pass
    raise InputError(f"by: {by!r} should be station, band, or a width from 1 to 180° as in band:10")


def _band(number: int, width: float, selection: Selection) -> str:
    south, north = selection.region[:2]
    ends = max(number * width - 90, south), min((number + 1) * width - 90, north)
    return "-".join(f"{abs(lat):g}°{'S' if lat < 0 else 'N' if lat else ''}" for lat in ends)


def _why(source: Source) -> str:
    if not source.times:
        return "the reference holds no usable values"
    facts = [f"the reference spans {first_to_last([time // DAY for time in source.times])}"]
    facts += [f"{run.directory} holds {run.extent}" for run in source.runs]
    if source.selection.period:
        facts.append(f"the selection is {source.selection.period}")
    if source.selection.regional:
        facts.append(f"the region is {source.selection.area}")
    if isinstance(source, Maps):
        facts.append("a map counts only if its whole time is covered, and a cell by its centre")
    return "; ".join(facts)
