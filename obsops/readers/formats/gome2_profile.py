"""The AC SAF's GOME-2 ozone profiles, O3MOHP and O3MNHP: partial columns, in HDF5.

The state vector begins with the layers' ozone; the albedo and other fitted quantities follow.
"""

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
from transport.errors import InputError
from transport.times import HOUR, midnight

NAME, STORAGE = "gome2-profile", "hdf"

_DATA, _GEO = "DATA/", "GEOLOCATION/"
_TIME = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d):(\d\d):(\d\d)", re.A)


def recognises(file: Hdf) -> bool:
    return _DATA + "StateRetrieved" in file and _DATA + "OutputPressureGrid" in file


def read(file: Hdf) -> Iterator[Profiles]:
    time = np.array([_seconds(text) for text in file.stored(_GEO + "Time").astype(str)])
    if len(time) and np.isnan(time).all():
        raise InputError(f"{_GEO}Time holds no time such as 2020-05-15T12:00:00")
    index = oe.optional(file, _GEO + "IndexInScan") + np.zeros(len(time))
    pixel = index if (index == 0).any() else index - 1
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
        # Not retrieved, not converged, out of bounds, or a poor fit.
        bad = (flags[:, 0] < 0) | (flags[:, 1] == 0) | (flags[:, 4] == 1) | (flags[:, 5] == 1)
        rows = swath.select(
            ~bad & np.isfinite(value).any(axis=1),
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
        convention.apply(rows, [np.ones_like(rows["value"])])
        error = oe.column_error(rows["covariance"], np.isfinite(rows["value"]))
        yield Profiles.of(**rows, unit="DU", error=error)


def _seconds(text: str) -> float:
    """Seconds since 1970, or NaN. Python's own parser refuses a leap second."""
    if not (found := _TIME.match(text)):
        return np.nan
    try:
        day = midnight(date.fromisoformat(found[1]))
    except ValueError:
        return np.nan
    return day + HOUR * int(found[2]) + 60 * int(found[3]) + int(found[4])
