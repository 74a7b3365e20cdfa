"""From a user's files to a table of scores, or of pairs."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from obsops import readers
from obsops.ground import stations
from obsops.paths import find_files
from obsops.profiles import Profiles
from reanalysis.diagnostics.comparison import matched, quartiles
from reanalysis.diagnostics.comparison.columns import Pixels, Stations
from reanalysis.diagnostics.comparison.grouping import Grouping
from reanalysis.diagnostics.comparison.maps import Maps, holds_maps
from reanalysis.diagnostics.comparison.monitored import Monitored
from reanalysis.diagnostics.comparison.profiles import SONDES, Retrievals, Sondes
from reanalysis.diagnostics.comparison.scores import ALL, Scores
from reanalysis.diagnostics.comparison.source import Reference
from reanalysis.diagnostics.selection import Selection
from reanalysis.store import analysis
from reanalysis.store.analysis import AnalysisReader
from transport.exceptions import InputError
from transport.species import Species

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ComparisonRequest:
    against: list[str]
    instrument: str | None
    kernels: list[str]
    all_measurements: bool
    raw_dobson: bool
    maps: str | None
    variable: str | None = None
    skip_bad: bool = False
    filtered: bool = False


def tables(
    directories: list[Path],
    request: ComparisonRequest,
    selection: Selection,
    by: str | None,
    *,
    pairs: bool,
    whole: bool,
) -> Iterator[pd.DataFrame]:
    """The scores, or the `pairs` behind them, which come in parts unless wanted `whole`."""
    if pairs and by is not None:
        raise InputError("give either by or pairs: the pairs are not grouped")
    grouping = None if by is None else Grouping.of(by)
    runs = [AnalysisReader.best(directory, request.filtered) for directory in directories]
    source = _source(runs, request, selection)
    if pairs:
        yield from matched.tables(source, whole=whole)
    else:
        yield _scores(source, grouping)


def _scores(source: Reference, asked: Grouping | None) -> pd.DataFrame:
    """One or two runs, on the values that all of them and the reference have."""
    runs = source.runs
    named = isinstance(source, Stations | Sondes)
    grouping = asked or Grouping("station" if named else "band")
    if grouping.name == "station" and not named:
        raise InputError(
            "by: only the files of stations and sondes name stations; group by band or month"
        )

    scores = [Scores(anomalies_by_group=grouping.name != "month") for _ in runs]
    spreads = [quartiles.Quartiles() for _ in runs if isinstance(source, Sondes)]
    for pairs, keep in source.matched():
        for number, score in enumerate(scores):
            score.add(pairs, number, grouping.code(pairs), keep)
        for number, spread in enumerate(spreads):
            spread.add(pairs, number, grouping.code(pairs), keep)

    scored = [score.table() for score in scores]
    if len(runs) > 1:
        scored[1] = scored[1].join(scores[1].significance(scores[0]))
    columns = [*scored[-1], "unit", *(quartiles.COLUMNS if spreads else ())]
    for number, spread in enumerate(spreads):
        scored[number] = scored[number].join(spread.table())
    table = pd.concat(
        scored, keys=[str(run.directory) for run in runs], names=["run"]
    ).reset_index()
    table = table.assign(last=table.group == ALL).sort_values(
        ["last", "group", "layer"], kind="stable"
    )
    table[grouping.name] = [grouping.label(code, source) for code in table.group]
    keys = [grouping.name] + ["layer"] * bool(source.layers) + ["run"] * (len(runs) > 1)
    if source.layers:
        table["layer"] = [source.layers[n] for n in table.layer]
    table = table.assign(unit=source.unit)[keys + columns].reset_index(drop=True)
    table.attrs = {"simulated": source.simulated, "unit": source.unit, "keys": keys}
    table.attrs["smoothed"] = runs[0].smoothed
    return table


def _source(
    runs: list[AnalysisReader], request: ComparisonRequest, selection: Selection
) -> Reference:
    if request.instrument is not None:
        if request.against or request.kernels or request.variable:
            raise InputError("give either files or an instrument to validate against")
        return Monitored(runs, selection, request.instrument)
    if not (species := selection.species_in(runs[0].settings)).is_ozone:
        if not request.against or request.kernels or request.variable:
            raise InputError(
                f"species: {species.name} is validated against files of its profiles, or a "
                "monitored instrument"
            )
        _warn_if_assimilated(runs, paths := find_files("against", request.against), species)
        return Retrievals(runs, selection, paths, request.skip_bad)
    patterns = request.against or runs[0].settings.ground.files
    if not patterns:
        raise InputError(
            f"{runs[0].directory}: its run file has no ground.files; name files or "
            "a monitored instrument"
        )
    patterns = [
        str(AnalysisReader.best(Path(p), request.filtered).path)
        if Path(p, analysis.NAME).is_dir()
        else p
        for p in patterns
    ]
    paths = find_files("against", patterns)
    kernels = find_files("kernels", request.kernels)

    skip_bad = request.skip_bad or (not request.against and runs[0].settings.ground.skip_bad)
    maps = bool(request.variable) or holds_maps(paths[0])
    totals = [] if maps else [path for path in paths if stations.is_total(path)]
    if totals and not kernels:  # an archive of the ground has sondes too, which are skipped
        return Stations(
            runs,
            selection,
            paths,
            everything=request.all_measurements,
            raw_dobson=request.raw_dobson,
            skip_bad=skip_bad,
        )
    paths = sorted(set(paths) - set(totals))
    name, first = "", None
    if not maps and (sample := readers.sample(paths)):
        path, (name, first) = sample
        maps = path != paths[0] and holds_maps(path)  # a bad first file must not hide the kind
    # If no file can be read, reading them says why.
    if name in SONDES or (kernels and paths and not (name or maps)):
        return Sondes(runs, selection, paths, kernels, skip_bad)
    if kernels:
        raise InputError("kernels: they smooth sondes, but the files to validate against hold none")
    _warn_if_assimilated(runs, paths, species)
    if maps:
        return Maps(runs, selection, paths, request.maps, request.variable)
    return (Retrievals if isinstance(first, Profiles) else Pixels)(runs, selection, paths, skip_bad)


def _warn_if_assimilated(runs: list[AnalysisReader], paths: list[Path], species: Species) -> None:
    for run in runs:
        for table in run.settings.observing(species):
            try:
                used = find_files("files", table.files if table.use == "assimilate" else [])
            except InputError:  # they have been moved
                continue
            if {path.resolve() for path in paths} & {path.resolve() for path in used}:
                log.warning(
                    "%s assimilated some of these files: they are no independent test.",
                    run.directory,
                )
