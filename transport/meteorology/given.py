"""Winds and temperature that a caller hands over as an xarray Dataset."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from transport.exceptions import InputError
from transport.grid import Grid
from transport.levels import Levels
from transport.meteorology.files.datasets import Opened
from transport.meteorology.files.source import Files
from transport.meteorology.layered import Snapshot
from transport.times import iso

_SECONDS = {"standard_name": "time", "units": "seconds since 1970-01-01"}


class Given:
    """Its snapshots for a `span` of time. All are made at once, so bad values are found early."""

    def __init__(
        self, data: Any, grid: Grid, levels: Levels, span: tuple[int, int], dtype: DTypeLike
    ) -> None:
        if not isinstance(data, xr.Dataset):
            raise InputError(f"should be an xarray Dataset, not {type(data)}")
        files = Files([Opened("the Dataset", _with_seconds(data, span))], grid, levels, span, dtype)
        self.times = files.times
        self._snapshots = [files.snapshot(index) for index in range(len(self.times))]

    def snapshot(self, index: int) -> Snapshot:
        return self._snapshots[index]


def _with_seconds(data: xr.Dataset, span: tuple[int, int]) -> xr.Dataset:
    """With times as numbers, as files have them. Data without a time hold for the whole span."""
    name = next((n for n in ("time", "valid_time") if n in data.coords), None)
    if name is None:
        data, name, seconds = data.expand_dims(time=2), "time", np.array(span)
    elif data[name].dtype.kind != "M":
        raise InputError(f"{name} should be of type datetime64")
    else:
        seconds = np.ravel(data[name].to_numpy().astype("M8[s]").astype(np.int64))
        if seconds.min() > span[0] or seconds.max() < span[1]:
            raise InputError(
                f"its times run from {iso(seconds.min())} to {iso(seconds.max())}, but "
                f"{iso(span[0])} to {iso(span[1])} is needed. Drop the time to hold one state fixed"
            )
    dims = data[name].dims if name in data.coords else (name,)
    return data.assign_coords({name: (dims, seconds, _SECONDS)})
