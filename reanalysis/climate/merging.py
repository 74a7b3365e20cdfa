"""The uncertainty-weighted daily mean of several instruments (Bodeker et al. 2021, section 6)."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from obsops.paths import find_files
from reanalysis.climate import places, product, sources
from reanalysis.climate.product import Product
from reanalysis.climate.record import COUNT, ERROR, OZONE, Fields, Record
from reanalysis.climate.sources import Given
from reanalysis.diagnostics.selection import Selection
from transport.exceptions import InputError
from transport.grid import Grid
from transport.regrid import means_of_map
from transport.times import DAY

GRID = Grid.spaced(1, 1.25)

Instrument = Callable[[int], Fields]  # a day's ozone and error on the GRID; days go forward


@dataclass(frozen=True)
class Fleet:
    instruments: list[Instrument]
    days: range
    simulated: bool


def merge(fleet: Fleet) -> Product:
    instruments, days, axes = fleet.instruments, fleet.days, {"lat": GRID.lat, "lon": GRID.lon}
    frame = product.frame(
        "Merged daily total ozone", "merge", fleet.simulated, smoothed=False, **axes
    )
    variables = product.described([OZONE, ERROR])
    variables[COUNT] = {"long_name": "instruments averaged", "units": "1"}
    steps = (weighted(instrument(day) for instrument in instruments) for day in days)
    return Product(frame, ("lat", "lon"), product.daily(days), variables, steps)


def weighted(maps: Iterable[Fields]) -> Fields:
    """Equation 8. With weights of 1/σ², the variance is one over their sum."""
    total, precision, count = np.zeros((3, *GRID.shape))
    for fields in maps:
        known = np.isfinite(fields[OZONE]) & (fields[ERROR] > 0)
        weight = 1 / np.where(known, fields[ERROR], np.inf).astype(float) ** 2
        total += weight * np.where(known, fields[OZONE], 0)
        precision += weight
        count += known
    precision[count == 0] = np.nan
    return {OZONE: total / precision, ERROR: precision**-0.5, COUNT: count}


def of_records(
    given: Sequence[Given],
    error: float | None,
    maps: str | None,
    selection: Selection,
    variable: str | None = None,
) -> Fleet:
    """Each as one instrument, which is taken as corrected. `variable` is for those that have it."""
    if not given:
        raise InputError("give a run file, a run directory or some records")
    if error is not None and not 0 < error < 1000:
        raise InputError(f"error: {error} should be a positive number of DU")
    named = [variable if sources.has_variable(each, variable) else None for each in given]
    records = [
        sources.open_record(each, maps, variable=name, filtered=True).with_parts(
            False, filled=False
        )
        for each, name in zip(given, named if any(named) else [variable] * len(given), strict=True)
    ]
    instruments = [_of_record(record, error) for record in records]
    seen: list[object] = []
    for each in given:
        own: list = [id(each)]
        if not isinstance(each, xr.Dataset | xr.DataArray):
            own = [path.resolve() for path in find_files("record", sources.names_of(each))]
        if not set(own).isdisjoint(seen):
            raise InputError("a record is given twice, which would make its error look smaller")
        seen += own
    # Some of them may lie outside the period.
    times = np.unique([record.times[[0, -1]] for record in records])
    days = replace(records[0], name="the records", times=times, unobserved=frozenset()).days(
        selection
    )
    return Fleet(instruments, days, any(record.simulated for record in records))


def _of_record(record: Record, error: float | None) -> Instrument:
    """`error` (DU) is for values that have none."""
    record.require("merging", daily=True)
    if ERROR not in record.variables and error is None:
        raise InputError(f"{record.name}: it has no errors to weight it by; give --error")
    regridded = onto_grid(record)

    def day(number: int) -> Fields:
        fields = record.noon(number)
        if number >= record.times[-1] // DAY:
            record.forget()
        own, known = fields.get(ERROR, np.nan * fields[OZONE]), np.isfinite(fields[OZONE])
        if (known & ~(own > 0)).any() and error is None:
            raise InputError(
                f"{record.name}: some values have no errors to weight by; give --error"
            )
        return regridded({OZONE: fields[OZONE], ERROR: np.where(own > 0, own, error or np.nan)})

    return day


def onto_grid(source: Record | Grid) -> Callable[[Fields], Fields]:
    """Bilinear, as in the paper; but by area from a much finer grid. Errors do not shrink."""
    if source.shape == GRID.shape and np.allclose(
        np.append(source.lat, source.lon), np.append(GRID.lat, GRID.lon)
    ):
        return dict
    if len(source.lon) < 2 * GRID.nlon:
        return places.interpolation(source, GRID.lat[:, None], GRID.lon)

    def by_area(fields: Fields) -> Fields:
        known = np.isfinite(fields[OZONE])
        seen, *sums = (
            means_of_map(np.where(known, field, 0.0), source.lat, source.lon, GRID)
            for field in (known, *fields.values())
        )
        return dict(zip(fields, sums / np.where(seen < 0.5, np.nan, seen), strict=True))

    return by_area
