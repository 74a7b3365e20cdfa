"""Another gridded record of total ozone: netCDF files such as the MSR's, or a Zarr store."""

import logging
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np
import xarray as xr

from reanalysis.diagnostics.selection import Selection
from reanalysis.maps.files import open_maps, opened, without_gap_marks
from reanalysis.maps.times import Map, in_file, settled
from reanalysis.store.analysis import AnalysisReader
from reanalysis.validating.scores import Pairs
from reanalysis.validating.source import Source
from transport.errors import InputError, reading
from transport.grid import Grid
from transport.netcdf import (
    axis_of,
    horizontal_axes,
    require_global,
    sorted_map,
    total_ozone,
)
from transport.regrid import means_of_map

log = logging.getLogger(__name__)


def holds_maps(path: Path) -> bool:
    try:
        with opened(path) as dataset:
            axis_of(total_ozone(dataset, check_units=False)[0], "latitude", "north")
    except InputError:
        return path.is_dir()  # a store can be nothing else, so let it say what is wrong
    return True


class Maps(Source):
    """Each map against the run's mean over its time, on the coarsest grid, weighted by area."""

    def __init__(
        self, runs: list[AnalysisReader], selection: Selection, paths: list[Path], kind: str | None
    ) -> None:
        super().__init__(runs, selection)
        maps, shapes = [], [run.grid.shape for run in runs]
        for path in paths:
            with opened(path) as dataset:
                field, _ = total_ozone(dataset)
                axes = horizontal_axes(field)
                require_global(*(field[axis].to_numpy() for axis in axes))
                shapes.append((field.sizes[axes[0]], field.sizes[axes[1]]))
                maps += in_file(path, dataset, field)
                if dataset.attrs.get("simulated"):
                    log.warning("%s holds SIMULATED data.", path)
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
        self, path: Path, maps: Iterator[Map]
    ) -> Iterator[tuple[Map, np.ndarray, np.ndarray]]:
        with reading(path):
            dataset = open_maps(path)
        with dataset:
            field, scale = total_ozone(dataset)
            for each in maps:
                ours = [self._mean(run, "total_ozone", each) for run in self.runs]
                if all(mean is not None for mean in ours):
                    with reading(path):
                        theirs = self._regridded(field, scale, each.index)
                    yield each, theirs, np.array(ours)

    def _regridded(self, field: xr.DataArray, scale: float, index: int) -> np.ndarray:
        axes = horizontal_axes(field)
        one = field.isel(
            {dim: index * (field.sizes[dim] > 1) for dim in field.dims if dim not in axes}
        )
        values, lat, lon = sorted_map(one)
        values = without_gap_marks(scale * values.astype(float))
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
