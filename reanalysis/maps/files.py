"""Opening a netCDF file or a Zarr store of maps, and finding the gaps in its values."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from obsops.screening import RANGE
from transport.errors import InputError, reading
from transport.netcdf import open_unchecked

_MOST = 900.0  # DU: more than was ever seen, and less than the 999 that marks a gap

log = logging.getLogger(__name__)


def without_gap_marks(values: np.ndarray) -> np.ndarray:
    """NaN in place of what cannot be total ozone in DU."""
    known = (values >= RANGE[0]) & (values <= _MOST)
    marked = np.unique(values[values > 0]) if not known.any() else np.empty(0)
    if len(marked) > 1 or (marked < _MOST).any():
        raise InputError(f"values up to {np.nanmax(values):g} DU are not total ozone")
    if (values[~known] > 0).any():
        log.warning("Values outside %g-%g DU are taken as gaps.", RANGE[0], _MOST)
    return np.where(known, values, np.nan)


def open_maps(path: Path) -> xr.Dataset:
    """With its times as numbers. For callers that are already `reading`."""
    if path.is_dir():
        return xr.open_zarr(path, chunks=None, decode_times=False, consolidated=False)
    return open_unchecked(path)


@contextmanager
def opened(path: Path) -> Iterator[xr.Dataset]:
    with reading(path), open_maps(path) as dataset:
        yield dataset
