"""Another gridded record of total ozone: netCDF files such as the MSR's, or a Zarr store."""

import logging
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np
import xarray as xr

from obsops import readers
from obsops.maps.files import ozone_in, without_gap_marks
from obsops.maps.times import settled
from reanalysis.diagnostics.comparison.scores import Pairs
from reanalysis.diagnostics.comparison.source import Reference
from reanalysis.diagnostics.selection import Selection
from reanalysis.store.analysis import AnalysisReader
from transport.cf.maps import Map, in_file
from transport.cf.opening import open_unchecked, opened
from transport.cf.packed import File
from transport.exceptions import InputError, reading
from transport.grid import Grid
from transport.netcdf import (
    axis_of,
    candidates,
    horizontal_axes,
    ozone_name,
    require_global,
    sorted_map,
    with_ozone,
)
from transport.regrid import means_of_map

log = logging.getLogger(__name__)


def holds_maps(path: Path) -> bool:
    """Also if their variable has to be named, so that `Maps` can say so."""
    try:
        with opened(path) as dataset:
            known = ozone_name({str(name): each.attrs for name, each in dataset.data_vars.items()})
            likely = [known] if known else candidates(dataset) or list(map(str, dataset))
            if not any(_has_latitudes(dataset[name]) for name in likely):
                return path.is_dir()
    except InputError:
        return path.is_dir()  # a store can be nothing else, so let it say what is wrong
    return bool(known) or not _holds_observations(path)


def _has_latitudes(field: xr.DataArray) -> bool:
    try:
        return bool(axis_of(field, "latitude", "north"))
    except InputError:
        return False


def _holds_observations(path: Path) -> bool:
    try:
        return next(readers.read(path), None) is not None
    except InputError:
        return False


class Maps(Reference):
    """Each map against the run's mean over its time, on the coarsest grid, weighted by area."""

    def __init__(
        self,
        runs: list[AnalysisReader],
        selection: Selection,
        paths: list[Path],
        kind: str | None,
        variable: str | None = None,
    ) -> None:
        super().__init__(runs, selection)
        maps, shapes = [], [run.grid.shape for run in runs]
        self._variable = variable
        for file in (file for path in paths for file in with_ozone(path, variable)):
            with opened(file) as dataset:
                field, _ = ozone_in(dataset, variable)
                axes = horizontal_axes(field)
                require_global(*(field[axis].to_numpy() for axis in axes))
                shapes.append((field.sizes[axes[0]], field.sizes[axes[1]]))
                maps += in_file(file, dataset, field, axes)
                if dataset.attrs.get("simulated"):
                    log.warning("%s holds SIMULATED data.", file)
        self._grid = Grid(*np.min(shapes, axis=0).tolist())
        self._maps = settled(maps, kind)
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
        for file, maps in groupby(wanted, lambda each: each.file):
            for each, theirs, ours in self._read(file, maps):
                time = np.full(len(lat), (each.start + each.end) // 2)
                yield Pairs(
                    time,
                    lat,
                    lon,
                    np.arange(len(lat)),
                    theirs.ravel(),
                    ours.reshape(len(ours), -1),
                    weight=area,
                    errors=self._errors(each) if self.with_errors else None,
                )

    def why_empty(self) -> str:
        rule = "; a map counts only if its whole time is covered, and a cell by its centre"
        return super().why_empty() + rule * bool(self.times)

    def _errors(self, span: Map) -> np.ndarray:
        """(run, cell) in DU: the mean stated error, which is an upper bound on that of the mean."""
        means = np.array([self._mean(run, "total_ozone_error", span) for run in self.runs])
        return means.reshape(len(means), -1)

    def _read(
        self, file: File, maps: Iterator[Map]
    ) -> Iterator[tuple[Map, np.ndarray, np.ndarray]]:
        with reading(file):
            dataset = open_unchecked(file)
        with dataset:
            field, scale = ozone_in(dataset, self._variable)
            for each in maps:
                ours = [self._mean(run, "total_ozone", each) for run in self.runs]
                if all(mean is not None for mean in ours):
                    with reading(file):
                        theirs = self._regridded(field, scale, each.index)
                    yield each, theirs, np.array(ours)

    def _regridded(self, field: xr.DataArray, scale: float, index: int) -> np.ndarray:
        values, lat, lon = sorted_map(field, index)
        values = without_gap_marks(scale * values)
        known = np.isfinite(values)
        total, covered = (
            means_of_map(x, lat, lon, self._grid) for x in (np.where(known, values, 0), 1.0 * known)
        )
        return total / np.where(covered > 0.99, covered, np.nan)

    def _mean(self, run: AnalysisReader, name: str, span: Map) -> np.ndarray | None:
        """None unless the run covers the whole `span`."""
        times, every = run.times, run.settings.output.every
        moment = span.start == span.end
        if not len(times) or span.start < times[0] or span.end > times[-1] + every * (not moment):
            return None
        first, stop = times.searchsorted([span.start, span.end])
        if stop - first > 1:
            mean = sum(part.sum(axis=0, dtype=float) for part in run.fields(name, first, stop)) / (
                stop - first
            )
        else:
            step = float(np.interp((span.start + span.end) / 2, times, np.arange(len(times))))
            both = np.concatenate(list(run.fields(name, int(step), int(np.ceil(step)) + 1)))
            mean = both[0] + step % 1 * (both[-1] - both[0])
        return means_of_map(mean, run.grid.lat, run.grid.lon, self._grid)
