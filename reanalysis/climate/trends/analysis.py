"""From what a user gives to the fitted trends."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import pandas as pd
import xarray as xr

from obsops.maps.files import opened
from reanalysis.climate import gridded, sources
from reanalysis.climate.record import COUNT, OZONE
from reanalysis.climate.sources import Given
from reanalysis.climate.trends import figures, proxies, results, series, terms
from reanalysis.climate.trends.series import MonthlySeries
from reanalysis.diagnostics.selection import Selection
from transport.exceptions import InputError
from transport.netcdf import total_ozone

Predictors: TypeAlias = str | PathLike[str] | xr.Dataset | pd.DataFrame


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


def analyse(
    given: Given, request: TrendRequest, selection: Selection, progress: bool
) -> xr.Dataset:
    """The trends that were asked for. Those of maps come with those of their zonal means."""
    table, name = request.predictors, "the predictors"
    if table is not None and request.proxies:
        raise InputError("give either proxies or a table of predictors, not both")
    if request.figures:
        Path(request.figures).mkdir(parents=True, exist_ok=True)
    if isinstance(table, str | PathLike):
        table, name = series.read_table(Path(table)), str(table)
    found = proxies.read_all(request.proxies)  # before the record, which takes longer to read
    asked, summary = _series(given, request, selection, progress)
    if request.figures and (table is not None or summary.dims != ("lat",)):
        raise InputError("figures: they need maps or zonal means, and the standard terms")
    if table is None:
        basis = terms.bodeker(asked.months, summary.has_data, found, request.change)
    else:
        basis = series.predictors(table, name, asked.months)
        _refuse_clashes(name, [term.name for term in basis], asked)
    result = results.fitted(asked, basis, table is not None, progress)
    zonal = result if summary is asked else results.fitted(summary, basis, table is not None, False)
    if request.figures:
        figures.draw(result, zonal, Path(request.figures))
    return result if summary is asked else results.with_zonal(result, zonal)


def _series(
    given: Given, request: TrendRequest, selection: Selection, progress: bool
) -> tuple[MonthlySeries, MonthlySeries]:
    if (plain := _not_a_record(given)) is not None:
        return (own := series.of_array(plain, request.variable, selection)), own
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
    days = record.days(selection)
    return series.of_record(record, days, name, request.min_days, request.zonal, progress)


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
    if clashes := [name for name in names if name in taken | {f"{n}_error" for n in names}]:
        raise InputError(f"{table}: the results have their own {clashes[0]}; rename that column")
