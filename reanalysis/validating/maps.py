"""Another gridded record of total ozone: netCDF files such as the MSR's, or a Zarr store."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np
import xarray as xr

from obsops.screening import RANGE
from reanalysis.diagnostics.selection import Selection
from reanalysis.store.analysis import AnalysisReader
from reanalysis.validating.scores import Pairs
from reanalysis.validating.source import Source
from transport.errors import InputError
from transport.grid import Grid
from transport.netcdf import horizontal_axes, open_unchecked, reading, require_global, total_ozone
from transport.regrid import means_of_map
from transport.times import DAY

_MONTHS = re.compile(r"\s*months? since\s+(\d{1,4})-(\d\d?)", re.I)
_STATED = {"P1M": "M", "P1D": "D", "P0000-01-00T00:00:00": "M", "P0000-00-01T00:00:00": "D"}

log = logging.getLogger(__name__)


@dataclass(frozen=True, order=True)
class _Map:
    start: int  # s since 1970
    end: int  # excluded; the same as `start` for a moment
    path: Path
    index: int


def holds_maps(path: Path) -> bool:
    try:
        with _opened(path) as dataset:
            horizontal_axes(total_ozone(dataset, check_units=False)[0])
    except InputError:
        return path.is_dir()  # a store can be nothing else, so let it say what is wrong
    return True


class Maps(Source):
    """Each map against the run's mean over its time, on the coarsest grid, weighted by area."""

    def __init__(self, runs: list[AnalysisReader], selection: Selection, paths: list[Path]) -> None:
        super().__init__(runs, selection)
        maps, shapes, snapshots = [], [run.grid.shape for run in runs], False
        for path in paths:
            with _opened(path) as dataset:
                field, _ = total_ozone(dataset)
                axes = horizontal_axes(field)
                require_global(*(field[axis].to_numpy() for axis in axes))
                shapes.append((field.sizes[axes[0]], field.sizes[axes[1]]))
                maps += [
                    _Map(span[0], span[1], path, n) for n, span in enumerate(_spans(dataset, field))
                ]
                snapshots |= "time: point" in field.attrs.get("cell_methods", "")
                if dataset.attrs.get("simulated"):
                    log.warning("%s holds SIMULATED data.", path)
        self._grid = Grid(*np.min(shapes, axis=0).tolist())
        self._maps = sorted(maps) if snapshots else _by_spacing(sorted(maps))
        for one, other in zip(self._maps, self._maps[1:], strict=False):
            if one.start == other.start:
                raise InputError(f"{other.path}: has a map of the same time as {one.path}")
        self.times = [
            time for each in self._maps for time in (each.start, max(each.end - 1, each.start))
        ]

    def __iter__(self) -> Iterator[Pairs]:
        grid, selection = self._grid, self.selection
        lat, lon, area = (
            a.ravel() for a in np.broadcast_arrays(grid.lat[:, None], grid.lon, grid.area)
        )
        wanted = [
            m
            for m in self._maps
            if selection.start <= m.start and max(m.end, m.start + 1) <= selection.end
        ]
        for path, maps in groupby(wanted, lambda each: each.path):
            for each, theirs, ours in self._read(path, maps):
                time = np.full(len(lat), (each.start + each.end) // 2)
                yield Pairs(
                    time,
                    lat,
                    lon,
                    np.arange(len(lat)),
                    theirs.ravel(),
                    ours.reshape(len(ours), -1),
                    weight=area,
                )

    def _read(
        self, path: Path, maps: Iterator[_Map]
    ) -> Iterator[tuple[_Map, np.ndarray, np.ndarray]]:
        with reading(path):
            dataset = _open(path)
        with dataset:
            field, scale = total_ozone(dataset)
            for each in maps:
                ours = [self._mean(run, each) for run in self.runs]
                if all(mean is not None for mean in ours):
                    with reading(path):
                        theirs = self._regridded(field, scale, each.index)
                    yield each, theirs, np.array(ours)

    def _regridded(self, field: xr.DataArray, scale: float, index: int) -> np.ndarray:
        axes = horizontal_axes(field)
        lat, rows = np.unique(field[axes[0]].to_numpy().astype(float), return_index=True)
        lon, columns = np.unique(field[axes[1]].to_numpy().astype(float) % 360, return_index=True)
        one = field.isel(
            {dim: index * (field.sizes[dim] > 1) for dim in field.dims if dim not in axes}
        )
        values = scale * one.transpose(*axes).to_numpy()[np.ix_(rows, columns)].astype(float)
        known = (values >= RANGE[0]) & (values <= RANGE[1] + 300)  # the rest are marks of gaps
        if not known.any() and (values > 0).any():
            raise InputError(f"values up to {np.nanmax(values):g} DU are not total ozone")
        total, covered = (
            means_of_map(x, lat, lon, self._grid) for x in (np.where(known, values, 0), 1.0 * known)
        )
        return total / np.where(covered > 0.99, covered, np.nan)

    def _mean(self, run: AnalysisReader, span: _Map) -> np.ndarray | None:
        """None unless the run covers the whole `span`."""
        times, every = run.times, run.settings.output.every
        moment = span.start == span.end
        if not len(times) or span.start < times[0] or span.end > times[-1] + every * (not moment):
            return None
        first, stop = times.searchsorted([span.start, span.end])
        if stop - first > 1:
            mean = sum(
                part.sum(axis=0, dtype=float) for part in run.fields("total_ozone", first, stop)
            ) / (stop - first)
        else:
            step = float(np.interp((span.start + span.end) / 2, times, np.arange(len(times))))
            both = np.concatenate(
                list(run.fields("total_ozone", int(step), int(np.ceil(step)) + 1))
            )
            mean = both[0] + step % 1 * (both[-1] - both[0])
        return means_of_map(mean, run.grid.lat, run.grid.lon, self._grid)


def _open(path: Path) -> xr.Dataset:
    if path.is_dir():
        return xr.open_zarr(path, chunks=None, decode_times=False, consolidated=False)
    return open_unchecked(path)


@contextmanager
def _opened(path: Path) -> Iterator[xr.Dataset]:
    with reading(path), _open(path) as dataset:
        yield dataset


def _spans(dataset: xr.Dataset, field: xr.DataArray) -> list[list[int]]:
    """When each map begins and ends, as far as the file says."""
    dated = [v for v in dataset.variables.values() if " since " in str(v.attrs.get("units"))]
    extra = [
        dim for dim in field.dims if dim not in horizontal_axes(field) and field.sizes[dim] > 1
    ]
    axes = [v for v in dated if [dim for dim in v.dims if v.sizes[dim] > 1] == extra]
    if len(extra) > 1 or not axes:
        raise InputError(
            f"{field.name} needs a time with CF units, and no other axis but latitude and longitude"
        )
    axis = axes[0]
    if axis.attrs.get("bounds") in dataset and not _MONTHS.match(axis.attrs["units"]):
        return (
            _decoded(dataset[axis.attrs["bounds"]].to_numpy(), axis.attrs).reshape(-1, 2).tolist()
        )
    time = _decoded(axis.to_numpy().ravel(), axis.attrs)
    unit = (
        "M"
        if _MONTHS.match(axis.attrs["units"])
        else _STATED.get(dataset.attrs.get("time_coverage_resolution", ""))
    )
    return (_whole(time, unit) if unit else np.column_stack([time, time])).tolist()


def _decoded(values: np.ndarray, attrs: dict) -> np.ndarray:
    """In s since 1970."""
    if found := _MONTHS.match(attrs["units"]):  # which CF leaves undefined
        months = (
            12 * (int(found[1]) - 1970) + int(found[2]) - 1 + np.floor(values + 0.01).astype(int)
        )
        return months.astype("M8[M]").astype("M8[s]").astype(np.int64)
    keys = {key: attrs[key] for key in ("units", "calendar") if key in attrs}
    time = xr.decode_cf(xr.Dataset({"time": ("n", values.ravel(), keys)})).time.to_numpy()
    if time.dtype.kind != "M" or np.isnat(time).any():
        raise InputError("its times are missing, or not of the standard calendar")
    return time.astype("M8[s]").astype(np.int64)


def _whole(time: np.ndarray, unit: str) -> np.ndarray:
    """The ends (n, 2) of the day or month that holds each time."""
    first = time.astype("M8[s]").astype(f"M8[{unit}]")
    return np.column_stack([first, first + 1]).astype("M8[s]").astype(np.int64)


def _by_spacing(maps: list[_Map]) -> list[_Map]:
    """Maps that say nothing are means of months or days, if they lie that far apart."""
    time = np.array([each.start for each in maps])
    if any(each.end > each.start for each in maps):
        return maps
    closest = np.diff(time).min() if len(maps) > 1 else 0
    unit = "M" if 28 * DAY <= closest <= 31 * DAY else "D" if closest == DAY else None
    meaning = {"M": "monthly means", "D": "daily means", None: "snapshots"}[unit]
    log.warning("The maps have no time bounds, and are taken as %s.", meaning)
    if not unit:
        return maps
    return [
        _Map(span[0], span[1], each.path, each.index)
        for each, span in zip(maps, _whole(time, unit).tolist(), strict=True)
    ]
