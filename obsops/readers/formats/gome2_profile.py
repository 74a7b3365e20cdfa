"""The AC SAF's GOME-2 ozone profiles, O3MOHP and O3MNHP: partial columns, in HDF5.

The state vector begins with the layers' ozone; the albedo and other fitted quantities follow.
"""

import logging
import re
from collections.abc import Iterator
from datetime import date

import numpy as np

from obsops.profiles import Profiles
from obsops.readers import swath
from obsops.readers.formats import _estimation as oe
from obsops.readers.hdf import Hdf
from obsops.scenes import between
from obsops.units import in_du, in_pa
from transport.exceptions import InputError
from transport.times import HOUR, midnight

NAME, STORAGE = "gome2-profile", "hdf"

_DATA, _GEO = "DATA/", "GEOLOCATION/"
_TIME = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d):(\d\d):(\d\d)", re.A)
_SCAN, _FORWARD = 32, 24  # pixels

_log = logging.getLogger(__name__)


def recognises(file: Hdf) -> bool:
    return _DATA + "StateRetrieved" in file and _DATA + "OutputPressureGrid" in file


def read(file: Hdf) -> Iterator[Profiles]:
    time = np.array([_seconds(text) for text in file.stored(_GEO + "Time").astype(str)])
    if len(time) and np.isnan(time).all():
        raise InputError(f"{_GEO}Time holds no time such as 2020-05-15T12:00:00")
    pixel = _pixels(oe.optional(file, _GEO + "IndexInScan") + np.zeros(len(time)))
    back = pixel >= _FORWARD  # it sees the same air again
    # The pixel is the last axis, unless the shapes rule that out.
    arrays = "StateRetrieved", "OutputPressureGrid", "QualityProcessing"
    axis = -1 if all(file.shape(_DATA + name)[-1] == len(time) for name in arrays) else 0
    convention = oe.Convention()
    for part in swath.blocks(len(time), oe.BLOCK):
        at = (..., part) if axis else part
        edges, state, prior, kernel, covariance, flags = (
            np.moveaxis(array, axis, 0)
            for array in (
                oe.quantity(file, _DATA + "OutputPressureGrid", in_pa, "hPa", at),
                oe.quantity(file, _DATA + "StateRetrieved", in_du, "DU", at),
                oe.quantity(file, _DATA + "Apriori", in_du, "DU", at),
                file.values(_DATA + "AveragingKernel", at),
                file.values(_DATA + "ErrorCovarianceTotal", at),
                file.stored(_DATA + "QualityProcessing", at),
            )
        )
        layers = edges.shape[1] - 1
        # Should the grid be padded, what follows the ozone must not pass for a layer.
        present = np.isfinite(np.diff(edges))
        value = np.where(present, state[:, :layers], np.nan)
        rows = swath.select(
            _passing(flags) & ~back[part] & np.isfinite(value).any(axis=1),
            time=time[part],
            lat=file.values(_GEO + "LatitudeCenter", part),
            lon=file.values(_GEO + "LongitudeCenter", part),
            sza=oe.optional(file, _GEO + "SolarZenithAngle_F", part),
            vza=abs(oe.optional(file, _GEO + "LineOfSightZenithAngle_F", part)),
            pixel=pixel[part],
            cloud_fraction=oe.optional(file, _DATA + "CloudFraction", part),
            total_ozone=np.where(present, value, 0).sum(axis=1),
            bounds=between(edges),
            value=value,
            precision=np.full(value.shape, np.nan),
            prior=prior[:, :layers],
            kernel=kernel[:, :layers, :layers],
            covariance=covariance[:, :layers, :layers],
        )
        oe.refuse_upside_down(rows["prior"], rows["bounds"])
        convention.apply(rows, [np.ones_like(rows["value"])])
        error = oe.column_error(rows["covariance"], np.isfinite(rows["value"]))
        yield Profiles.of(**rows, unit="DU", error=error)


def _passing(flags: np.ndarray) -> np.ndarray:
    # Retrieved, converged, within bounds, and well fitted.
    good = (flags[:, 0] >= 0) & (flags[:, 1] != 0) & (flags[:, 4] != 1) & (flags[:, 5] != 1)
    # Sources differ on whether the first flag or the second tells of convergence.
    doubtful = flags[:, 0] == 0
    if (good & doubtful).any():
        _log.warning(
            "GOME-2: profiles whose first flag in QualityProcessing is 0 are left out, "
            "as they may not have converged."
        )
    return good & ~doubtful


def _pixels(index: np.ndarray) -> np.ndarray:
    """Positions in the scan from 0, or NaN if `index` does not look like them."""
    first = 0 if (index == 0).any() else 1
    # In the total columns' product, the same name numbers the quarters of a scan.
    if not 4 <= np.fmax.reduce(index - first, initial=0) < _SCAN:
        _log.warning(
            f"GOME-2: IndexInScan is absent, or does not number a scan's {_SCAN} pixels. "
            "The profiles get no pixel number, and the back scan is kept."
        )
        return np.full(index.shape, np.nan)
    _log.warning(
        f"GOME-2: IndexInScan is taken to count from {first}. "
        f"Pixels after the first {_FORWARD} are left out as the back scan."
    )
    return np.where(index >= first, index - first, np.nan)


def _seconds(text: str) -> float:
    """Seconds since 1970, or NaN. Python's own parser refuses a leap second."""
    if not (found := _TIME.match(text)):
        return np.nan
    try:
        day = midnight(date.fromisoformat(found[1]))
    except ValueError:
        return np.nan
    return day + HOUR * int(found[2]) + 60 * int(found[3]) + int(found[4])
