"""Finding total ozone in a file of maps, and the gaps in its values."""

import logging

import numpy as np
import xarray as xr

from obsops.screening import RANGE
from transport.cf.opening import opened
from transport.exceptions import InputError
from transport.netcdf import total_ozone

__all__ = ["opened", "ozone_in", "without_gap_marks"]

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


def ozone_in(dataset: xr.Dataset, variable: str | None) -> tuple[xr.DataArray, float]:
    """The `variable` that the user names, or else the usual one; and its unit's size in DU."""
    return total_ozone(dataset, name=variable, remedy="choose with --variable")
