"""Opening a record: a run, NASA's daily grids, SBUV's zonal means, or any CF maps."""

import logging
from collections.abc import Iterable, Sequence
from functools import lru_cache
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from obsops import catalogue, grid_errors
from obsops.paths import find_files
from obsops.readers import daily_maps
from obsops.readers.containers import HEAD, members, naming
from obsops.readers.formats import daily_grid
from obsops.screening import RANGE
from reanalysis.climate import gridded, runs, sbuv_zonal
from reanalysis.climate.profiles import Profiles, Vertical
from reanalysis.climate.record import ERROR, OZONE, Fields, Record
from reanalysis.diagnostics import vertical
from reanalysis.store import analysis
from reanalysis.store.analysis import AnalysisReader
from transport.cf.opening import opened
from transport.exceptions import InputError
from transport.netcdf import with_ozone
from transport.times import DAY, date_of

Given = str | PathLike[str] | Sequence[str | PathLike[str]] | xr.Dataset | xr.DataArray

log = logging.getLogger(__name__)


def open_record(
    given: Given,
    maps: str | None = None,
    unobserved: bool = False,
    variable: str | None = None,
    filtered: bool = False,
) -> Record:
    """`maps` overrides what CF files say they hold, and `variable` names their total ozone.

    A run's `unobserved` days may be kept, and its `filtered` fields taken for the smoothed.
    """
    if isinstance(given, xr.Dataset | xr.DataArray):
        return gridded.from_xarray(given, maps, variable)
    names = names_of(given)
    if found := [Path(name) for name in names if is_run(name)]:
        if len(names) > 1:
            raise InputError(f"{found[0]}: a run cannot be read together with other records")
        _refuse_variable(names[0], variable)
        return runs.record(AnalysisReader.best(found[0], filtered), unobserved)
    paths, name = find_files("record", names), names[0] + " and others" * (len(names) > 1)
    if not paths:
        raise InputError("record: none was given")
    heads = {path: _head(path) for path in paths}
    if zonal := [path for path in paths if sbuv_zonal.recognises(heads[path])]:
        _refuse_variable(name, variable)
        notes = [path for path in paths if path not in zonal and path.suffix.lower() == ".txt"]
        for path in notes:
            log.warning("%s is passed over: it does not begin as SBUV's zonal means do.", path)
        return sbuv_zonal.read(name, [path for path in paths if path not in notes])
    if any(map(daily_grid.recognises, heads.values())) or daily_maps.is_hdf_grid(paths[0]):
        _refuse_variable(name, variable)
        return _daily_grids(name, paths)
    return gridded.from_files(name, paths, maps, variable)


def open_profiles(
    given: Given, asked: Vertical, unobserved: bool, variable: str | None, filtered: bool
) -> tuple[Record, Profiles]:
    """A run's record with the profiles that were `asked` for, and those, to stack its means."""
    names = [] if isinstance(given, xr.Dataset | xr.DataArray) else names_of(given)
    if len(names) != 1 or not is_run(names[0]):
        raise InputError(
            f"{', '.join(names) or 'the dataset'}: not a run's directory, which profiles and "
            "partial columns are taken from"
        )
    _refuse_variable(names[0], variable)
    run = AnalysisReader.best(Path(names[0]), filtered)
    if why := vertical.lack(run):
        raise InputError(f"{run.directory}: {why}")
    profiles = Profiles(run, asked)
    record = (
        runs.of_gas(run, profiles.species, unobserved)
        if asked.gas
        else runs.record(run, unobserved)
    )
    return profiles.added_to(record), profiles


def has_variable(given: Given, variable: str | None) -> bool:
    """Whether the record is CF data, and its first file has that `variable`."""
    if not variable or isinstance(given, xr.Dataset | xr.DataArray):
        return isinstance(given, xr.Dataset) and variable in given
    if any(map(is_run, names := names_of(given))):
        return False
    try:
        with opened(with_ozone(find_files("record", names)[0], variable)[0]) as dataset:
            return variable in dataset
    except (InputError, IndexError):  # `open_record` says what is wrong
        return False


def _refuse_variable(name: str, variable: str | None) -> None:
    if variable not in (None, OZONE):
        raise InputError(f"variable: that is for netCDF and Zarr, which {name} is not")


def names_of(given: str | PathLike[str] | Sequence[str | PathLike[str]]) -> list[str]:
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if hasattr(given, "to_xarray") or not all(isinstance(each, str | PathLike) for each in names):
        raise InputError("give paths, or one xarray object; concatenate or convert others first")
    return [str(each) for each in names]


def is_run(name: str) -> bool:
    return Path(name, analysis.NAME).is_dir()


def _head(path: Path) -> bytes:
    if path.is_dir():
        return b""
    name, stream = next(found := members(path))
    with naming(name):
        head = stream.peek(HEAD)[:400]
    del found
    return head


def _daily_grids(name: str, paths: list[Path]) -> Record:
    """On their own grid, uncorrected, with the errors that their providers state."""

    @lru_cache(2)  # an archive holds a year
    def maps(path: Path) -> list[daily_maps.DailyMap]:
        found: list[daily_maps.DailyMap] = []
        for member, stream in members(path):
            with naming(member):
                found += daily_maps.maps(stream)
        return found

    where: dict[int, tuple[Path, int]] = {}
    _, lat, lon, _, _ = maps(paths[0])[0]
    for path in paths:
        for index, (time, *axes, _, _) in enumerate(maps(path)):
            if not all(map(np.array_equal, axes, (lat, lon))):
                raise InputError(f"{path}: not on the grid of {paths[0]}; merge them first")
            if (other := where.setdefault(time // DAY, (path, index))) != (path, index):
                raise InputError(f"{path}: {date_of(time)} is in {other[0]} too; merge them first")
    days, rows, order = np.array(sorted(where)), np.argsort(lat), np.argsort(lon)

    def one(path: Path, index: int) -> tuple[np.ndarray, np.ndarray]:
        *_, stored, product = maps(path)[index]
        ozone = stored[rows][:, order].astype(np.float32)
        ozone[(ozone < RANGE[0]) | (ozone > RANGE[1])] = np.nan
        return ozone, grid_errors.published(catalogue.Entry("", "", product=product), ozone)

    def read(first: int, stop: int) -> Fields:
        ozone, error = np.swapaxes([one(*where[day]) for day in days[first:stop]], 0, 1)
        return {OZONE: ozone, ERROR: error}

    return Record(name, lat[rows], lon[order], "daily", days * DAY, [OZONE, ERROR], read)
