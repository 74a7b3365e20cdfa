"""From what a user gives to the fitted trends."""

import logging
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import pandas as pd
import xarray as xr

from obsops.maps.files import opened
from obsops.paths import find_files
from reanalysis.climate import export, gridded, sources
from reanalysis.climate.profiles import Vertical
from reanalysis.climate.record import COUNT, LASTING, OZONE
from reanalysis.climate.sources import Given
from reanalysis.climate.trends import (
    bands,
    drift,
    figures,
    layered,
    proxies,
    results,
    series,
    steps,
    terms,
)
from reanalysis.climate.trends.series import MonthlySeries
from reanalysis.diagnostics.selection import Selection
from reanalysis.store.analysis import AnalysisReader
from transport.exceptions import InputError
from transport.netcdf import total_ozone

Predictors: TypeAlias = str | PathLike[str] | xr.Dataset | pd.DataFrame

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TrendRequest:
    proxies: list[str]
    predictors: Predictors | None
    change: int
    variable: str | None
    zonal: bool
    min_days: int
    maps: str | None
    unobserved: bool
    figures: str | PathLike[str] | None
    filtered: bool
    drift: float | None  # % a decade, at 1σ
    steps: list[int]  # months since 1970
    instrument_steps: bool
    age_of_air: float | None  # years, if EESC takes the place of the linear trends
    bands: list[bands.Band]
    vertical: Vertical | None

    def __post_init__(self) -> None:
        has_terms = self.steps or self.instrument_steps or self.age_of_air is not None
        if self.predictors is not None and self.proxies:
            raise InputError("give either proxies or a table of predictors, not both")
        if self.predictors is not None and has_terms:
            raise InputError("predictors take the place of all terms: put steps or EESC among them")
        if self.drift is not None and not 0 <= self.drift <= 100:
            raise InputError(f"drift: {self.drift} should be from 0 to 100 % a decade")
        if self.bands and self.figures:
            raise InputError("figures: they show each latitude, so leave out the bands")


def analyse(
    given: Given, request: TrendRequest, selection: Selection, progress: bool
) -> xr.Dataset:
    """The trends that were asked for. Those of maps come with those of their zonal means."""
    table, name = request.predictors, "the predictors"
    if request.figures:
        Path(request.figures).mkdir(parents=True, exist_ok=True)
    if isinstance(table, str | PathLike):
        table, name = series.read_table(Path(table)), str(table)
    patterns = request.proxies or (_proxies_of_run(given) if table is None else [])
    found = proxies.read_all(patterns, request.age_of_air)  # before the record, which takes longer
    by_height = _by_height(given, request, selection, progress)
    asked, summary = (by_height,) * 2 if by_height else _series(given, request, selection, progress)
    if request.bands:
        asked = summary = bands.averaged(summary, request.bands)
    drawn = ("level", "lat") if by_height else ("lat",)
    if request.figures and (table is not None or summary.dims != drawn):
        raise InputError("figures: they need maps or zonal means, and the standard terms")
    if table is None:
        basis = terms.bodeker(asked.months, summary.has_data, found, request.change)
        basis += steps.dated(summary, request.steps)
        if request.instrument_steps:
            basis += steps.of_instruments(summary)
        else:
            drift.announce_unknown_levels(summary)
    else:
        basis = series.predictors(table, name, asked.months)
        _refuse_clashes(name, [term.name for term in basis], asked)
    fitted = partial(results.fitted, terms=basis, plain=table is not None, percent=request.drift)
    result = fitted(asked, progress=progress)
    if by_height and table is None:
        result = layered.with_percent(result, asked, results.TRENDS)
    zonal = result if summary is asked else fitted(summary, progress=False)
    if request.figures:
        figures.draw(result, zonal, Path(request.figures))
    return result if summary is asked else results.with_zonal(result, zonal)


def _proxies_of_run(given: Given) -> list[str]:
    """The files that a run's `proxies.files` name, as far as they exist."""
    names = [] if isinstance(given, xr.Dataset | xr.DataArray) else sources.names_of(given)
    if len(names) != 1 or not sources.is_run(names[0]):
        return []
    paths = []
    for pattern in AnalysisReader(Path(names[0])).settings.proxies.files:
        try:
            paths += find_files("proxies.files", [pattern])
        except InputError as error:
            log.warning("The run's %s.", error)
    return list(map(str, paths))


def _by_height(
    given: Given, request: TrendRequest, selection: Selection, progress: bool
) -> MonthlySeries | None:
    """Those of profiles or partial columns, if they are asked for or `given`."""
    means = layered.exported(given, request.vertical, request.variable)
    if means is None and request.vertical:
        record, profiles = sources.open_profiles(
            given, request.vertical, request.unobserved, None, request.filtered
        )
        monthly = export.export(
            record, record.days(selection), "month", request.min_days, noon=False, plain=False,
            zonal=True, stations=[],
        )  # fmt: skip
        means = profiles.stacked(monthly).load(progress)
        means, selection = means[[k for k in means if "level" in means[k].dims]], Selection()
    if means is None:
        return None
    return series.of_array(means, request.variable or layered.quantity(means), selection)


def _series(
    given: Given, request: TrendRequest, selection: Selection, progress: bool
) -> tuple[MonthlySeries, MonthlySeries]:
    """Those asked for, and the zonal means; or the same twice."""
    if (plain := _not_a_record(given)) is not None:
        own = series.of_array(plain, request.variable, selection)
        _announce_lost_budget(isinstance(plain, xr.Dataset) and LASTING in plain, own, request)
        return own, own
    ours = request.variable in (*gridded.QUANTITIES, gridded.TRUTH, COUNT)
    theirs = not ours and sources.has_variable(given, request.variable)
    record = sources.open_record(
        given,
        request.maps,
        request.unobserved,
        request.variable if theirs else None,
        request.filtered,
    )
    name = OZONE if theirs else request.variable or OZONE
    record = record.with_parts("spheric_" in name)
    of = partial(series.of_record, record, record.days(selection), name, request.min_days)
    zonal = of(zonal=True, progress=progress)
    _announce_lost_budget(LASTING in record.variables, zonal, request)
    if request.zonal or request.bands or record.is_zonal:
        return zonal, zonal
    return of(zonal=False, progress=progress), zonal


def _announce_lost_budget(has_lasting: bool, found: MonthlySeries, request: TrendRequest) -> None:
    is_ozone = request.variable in (None, OZONE)
    if has_lasting and is_ozone and found.budget is None and request.drift is None:
        log.warning(
            "The record has lasting errors, but not their budget, so no error holds a drift. Give "
            "the run, its whole export in netCDF or Zarr, or --drift."
        )


def _not_a_record(given: Given) -> xr.Dataset | xr.DataArray | None:
    """Series that are no maps or zonal means of total ozone."""
    if isinstance(given, xr.DataArray):
        is_map = _has_lat(given) and gridded.has_axis(given, "longitude", "east")
        return None if is_map and given.ndim == 3 and series.is_ozone(given) else given
    if isinstance(given, xr.Dataset):
        return None if _holds_record(given) else given
    names = sources.names_of(given)
    suffix = Path(names[0]).suffix.lower() if len(names) == 1 else ""
    if suffix in (".csv", ".tsv"):
        return series.read_table(Path(names[0]))
    if suffix in (".nc", ".zarr") and Path(names[0]).exists():
        with opened(Path(names[0])) as dataset:
            if dataset.attrs.get("featureType") == "timeSeries":
                return xr.decode_cf(dataset.load())
    return None


def _has_lat(field: xr.DataArray) -> bool:
    return gridded.has_axis(field, "latitude", "north")


def _holds_record(dataset: xr.Dataset) -> bool:
    try:
        ozone = total_ozone(dataset, check_units=False)[0]
        return _has_lat(ozone) and not gridded.is_one_meridian(ozone)
    except InputError:
        return False


def _refuse_clashes(table: str, names: list[str], asked: MonthlySeries) -> None:
    taken = {"autocorrelation", "scatter", "months", *asked.frame.coords, *asked.dims}
    taken |= {name + end for name in names for end in ("_error", "_drift_error")}
    if clashes := [name for name in names if name in taken]:
        raise InputError(f"{table}: the results have their own {clashes[0]}; rename that column")
