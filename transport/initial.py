"""A map of total ozone to start from, out of a CF netCDF file or a Zarr store."""

import logging
from pathlib import Path

import numpy as np

from transport.cf import maps
from transport.cf.clock import VERSION
from transport.cf.maps import Map
from transport.cf.opening import opened
from transport.cf.packed import File
from transport.exceptions import InputError
from transport.grid import Grid
from transport.netcdf import horizontal_axes, require_global, sorted_map, total_ozone, with_ozone
from transport.regrid import means_of_map
from transport.times import DAY, iso

log = logging.getLogger(__name__)


def read_map(path: Path, grid: Grid, time: int | None = None) -> np.ndarray:
    """The file's total ozone as cell means on `grid`, in DU. Of several maps, that for `time`."""
    file, index = _chosen(path, time)
    with opened(file) as dataset:
        field, in_du = total_ozone(dataset)
        values, lat, lon = sorted_map(field, index)
        values *= in_du
        require_global(lat, lon)
        if missing := int(np.isnan(values).sum()):
            raise InputError(f"the map has gaps: {missing} of its values are missing")
        low, high = values.min(), values.max()
        if low < 0 or not 1 < high < 2000:
            raise InputError(f"values from {low:g} to {high:g} DU are not total ozone")
    return means_of_map(values, lat, lon, grid)


def _chosen(path: Path, time: int | None) -> tuple[File, int]:
    """A lone map serves for any time, and need not have one."""
    files, found = with_ozone(path), []
    for file in files:
        with opened(file) as dataset:
            field = total_ozone(dataset)[0]
            axes = horizontal_axes(field)
            others = {dim: n for dim, n in field.sizes.items() if dim not in (*axes, VERSION)}
            count = int(np.prod(list(others.values())))
            if len(files) == count == 1:
                return file, 0
            if time is None:
                raise InputError(f"holds {max(count, len(files))} maps; keep just one")
            found += maps.in_file(file, dataset, field, axes)
    if time is None or not found:
        raise InputError(f"{path}: it holds no maps")
    best = _nearest(path, maps.freshest(found), time)
    return best.file, best.index


def _nearest(path: Path, found: list[Map], time: int) -> Map:
    """One up to a day away will do, since a run's last field lies before its period's end."""
    stamps = np.array([each.start for each in found if each.doubt])
    if kind := maps.kind_by_spacing(stamps, False):
        found = [each.taken_as(kind) if each.doubt else each for each in found]

    def away(each: Map) -> int:
        return max(each.start - time, time - max(each.end - 1, each.start), 0)

    best = min(found, key=away)
    if away(best) > DAY:
        first, last = min(found).start, max(found).start
        raise InputError(
            f"{path}: its {len(found)} maps run from {iso(first)} to {iso(last)}, but the run "
            f"starts at {iso(time)}"
        )
    if sum(each.start == best.start for each in found) > 1:
        raise InputError(f"{path}: has two maps for {iso(best.start)}")
    if away(best):
        log.warning("%s has no map for %s; that of %s is used.", path, iso(time), iso(best.start))
    return best
