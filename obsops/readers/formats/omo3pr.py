"""KNMI's OMI ozone profiles, OMO3PR: partial columns on 18 layers, in HDF-EOS5."""

import logging
from collections.abc import Iterator

import numpy as np

from obsops.profiles import Profiles
from obsops.readers import swath
from obsops.readers.formats import _estimation as oe
from obsops.readers.hdf import Hdf
from obsops.scenes import between
from obsops.units import in_du, in_pa

NAME, STORAGE = "omo3pr", "hdf"

_DATA, _GEO = (f"HDFEOS/SWATHS/O3Profile/{kind} Fields/" for kind in ("Data", "Geolocation"))
_COST, _FLAGS = "ReflectanceCostFunction", ("ProcessingQualityFlags", "MeasurementQualityFlags")
_WORST_FIT = 30  # of the reflectances; the row anomaly exceeds it
_TOLERANCE = 0.1  # a kernel in DU per DU loses its smallest elements when packed into integers

_log = logging.getLogger(__name__)


def recognises(file: Hdf) -> bool:
    return _DATA + "O3" in file


def read(file: Hdf) -> Iterator[Profiles]:
    scans, pixels, layers = file.shape(_DATA + "O3")
    prior = file.first(_DATA + "O3Apriori", _DATA + "O3APriori")
    absolute = file.units(_DATA + "CovarianceMatrix", "").upper().startswith(("DU", "(DU"))
    for name in _COST, *_FLAGS:
        if _DATA + name not in file:
            _log.warning(f"An OMO3PR file has no {name}, so it is not screened by it.")
    convention = oe.Convention(tolerance=_TOLERANCE)
    for part in swath.blocks(scans, max(oe.BLOCK // max(pixels, 1), 1)):
        value = oe.quantity(file, _DATA + "O3", in_du, "DU", part)
        total = value.sum(axis=-1)
        if _DATA + "ColumnAmountO3" in file:
            total = oe.quantity(file, _DATA + "ColumnAmountO3", in_du, "DU", part)
        rows = swath.select(
            _passing(file, part, np.isfinite(value).any(axis=-1)),
            time=swath.from_tai93(file.values(_GEO + "Time", part))[:, None],
            lat=file.values(_GEO + "Latitude", part),
            lon=file.values(_GEO + "Longitude", part),
            sza=oe.optional(file, _GEO + "SolarZenithAngle", part),
            vza=oe.optional(file, _GEO + "ViewingZenithAngle", part),
            pixel=np.arange(pixels),
            cloud_fraction=oe.optional(file, _DATA + "EffectiveCloudFractionUV2", part),
            total_ozone=total,
            bounds=between(oe.quantity(file, _GEO + "Pressure", in_pa, "hPa", part)),
            value=value,
            precision=oe.error_of(value, file, _DATA + "O3Precision", "", part),
            prior=oe.quantity(file, prior, in_du, "DU", part),
            kernel=file.values(_DATA + "AveragingKernel", part),
            covariance=_unpacked(file, "CovarianceMatrix", part, layers),
            spread=_unpacked(file, "APrioriCovarianceMatrix", part, layers),
        )
        oe.refuse_upside_down(rows["prior"], rows["bounds"])
        value, ones = rows["value"], np.ones_like(rows["value"])
        sizes = (ones, value) if absolute else (value, ones)
        convention.apply(rows, sizes)
        log = convention.settled and sizes[convention.kernel_size] is value
        spread = rows.pop("spread")
        if sizes[convention.covariance_size] is value:
            spread = oe.scaled(spread, value if log else rows["prior"])
        oe.refuse_noise(rows["kernel"], rows["covariance"], spread)
        error = oe.column_error(rows["covariance"], ones)
        if log:
            _log.warning("OMO3PR's kernel is fractional. It is taken to act on ln(ozone).")
            inverse = 1 / np.where(value > 0, value, np.nan)
            rows["kernel"] = oe.rescaled(rows["kernel"], inverse)
            rows["covariance"] = oe.scaled(rows["covariance"], inverse)
        yield Profiles.of(**rows, unit="DU", error=error, log=log)


def _passing(file: Hdf, part: slice, retrieved: np.ndarray) -> np.ndarray:
    good = retrieved.copy()
    if _DATA + _COST in file:
        good &= file.values(_DATA + _COST, part) <= _WORST_FIT
    for name in _FLAGS:
        if _DATA + name in file:
            flags = file.stored(_DATA + name, part)
            raised = (flags if flags.ndim == 2 else flags[:, None]) != 0
            if (good & raised).any():
                _log.warning(f"OMO3PR's {name} are not decoded: any of them rejects a profile.")
            good &= ~raised
    return good


def _unpacked(file: Hdf, name: str, part: slice, layers: int) -> np.ndarray:
    """Ozone's block of a covariance of the whole state, whose lower triangle is stored by rows."""
    if _DATA + name not in file and name != "CovarianceMatrix":
        return np.full((1, 1, layers, layers), np.nan)
    i, j = np.sort(np.indices((layers, layers)), axis=0)
    return file.values(_DATA + name, part)[..., j * (j + 1) // 2 + i]
