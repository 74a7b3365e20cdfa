"""NASA's SBUV version 8.6 level-2 profiles: partial columns on 21 layers, a file for each day.

The kernel leaves out the top layer, so only the total includes it. No covariance is stored: it is
(I - A) Sₐ, with the prior's Sₐ that the file's attributes describe.
"""

import logging
from collections.abc import Iterator

import numpy as np

from obsops.covariances import asymmetry
from obsops.profiles import Profiles
from obsops.readers import swath
from obsops.readers.formats import _estimation as oe
from obsops.readers.hdf import Hdf
from obsops.scenes import between
from obsops.units import in_du, in_pa
from transport.exceptions import InputError
from transport.times import DAY

NAME, STORAGE = "sbuv", "hdf"

_DATA, _GEO, _AUX = "SCIENCE_DATA/", "GEOLOCATION_DATA/", "ANCILLARY_DATA/"
_GOOD = 0, 10  # ascending and descending
_GOOD_IN_POOR_PERIODS = 100, 110, 200, 210  # NASA adds 100 or 200 for months or years on end
_TOLERANCE = 0.1  # the kernel is summed from finer layers, which leaves A Sₐ nearly symmetric

_log = logging.getLogger(__name__)


def recognises(file: Hdf) -> bool:
    return _DATA + "ProfileO3Retrieved" in file and _AUX + "ProfileO3APrioriLayer" in file


def read(file: Hdf) -> Iterator[Profiles]:
    levels = oe.quantity(file, _AUX + "PressureLevels", in_pa, "hPa")
    for part in swath.blocks(file.shape("nTimes")[0], oe.BLOCK):
        value = oe.quantity(file, _DATA + "ProfileO3Retrieved", in_du, "DU", part)
        total = value.sum(axis=1)
        if _DATA + "ProfileTotalO3" in file:
            total = oe.quantity(file, _DATA + "ProfileTotalO3", in_du, "DU", part)
        ground = oe.quantity(file, _AUX + "TerrainPressure", in_pa, "atm", part, needed=False)
        flag = file.stored(_DATA + "ProfileO3ErrorFlag", part)
        rows = swath.select(
            np.isin(flag, _GOOD + _GOOD_IN_POOR_PERIODS) & np.isfinite(value).any(axis=1),
            lesser=np.isin(flag, _GOOD_IN_POOR_PERIODS),
            time=_time(file, part),
            lat=file.values(_GEO + "Latitude", part),
            lon=file.values(_GEO + "Longitude", part),
            sza=oe.optional(file, _GEO + "SolarZenithAngle", part),
            cloud_fraction=oe.optional(file, _DATA + "CloudFraction", part),
            total_ozone=total,
            error=oe.error_of(total, file, _DATA + "ProfileTotalO3Error", "%", part),
            bounds=between(np.fmin(levels, ground[:, None])),
            value=value[:, :-1],
            prior=oe.quantity(file, _AUX + "ProfileO3APrioriLayer", in_du, "DU", part)[:, :-1],
            kernel=np.zeros((1, 20, 20)) + oe.optional(file, _DATA + "AveragingKernel", part),
        )
        for year in np.unique(rows["time"][rows.pop("lesser")].astype("M8[s]").astype("M8[Y]")):
            _log.warning(
                f"SBUV: profiles of {year} are from a period of lesser quality (flags of 100 and "
                "more). They are used; the instrument's start and end can leave them out."
            )
        oe.refuse_upside_down(rows["prior"], rows["bounds"])
        aloft = rows["bounds"][..., 0] > rows["bounds"][..., 1]
        prior = np.where(aloft, rows["prior"], 0)
        kernel = np.where(aloft[:, :, None] & aloft[:, None], rows.pop("kernel"), 0)
        try:
            kernel, covariance = _matrices(file, kernel, prior, rows["value"])
        except InputError as error:
            _log.warning(
                f"SBUV's profiles cannot be used: {error}. "
                'Set take = "columns" to use their totals.'
            )
            kernel = covariance = np.full(kernel.shape, np.nan)
        yield Profiles.of(**rows, unit="DU", kernel=kernel, covariance=covariance, vza=0, pixel=0)


def _time(file: Hdf, part: slice) -> np.ndarray:
    """The UTC time of day makes up for the leap seconds before 1993.

    The stored year is that of the file's start, so the stored date is wrong after New Year.
    """
    time = swath.from_tai93(file.values("nTimes", part))
    shift = (oe.optional(file, _GEO + "SecondsInDay", part) - time + DAY / 2) % DAY - DAY / 2
    return time + np.where(abs(shift) < 60, np.round(shift), 0)


def _matrices(
    file: Hdf, stored: np.ndarray, prior: np.ndarray, value: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The kernel and the total covariance in DU. The work is done in fractions of the prior."""
    if not len(stored):
        return stored, stored
    finite = np.isfinite(stored).all(axis=(1, 2))
    some = oe.sample(finite & np.isfinite(prior).all(axis=1))
    if not len(some):
        raise InputError("the AveragingKernel or its prior is absent, or has fill values")
    inverse = 1 / np.where(prior > 0, prior, 1)
    sizes = inverse, np.ones_like(prior), value * inverse  # in DU, or fractions of either profile
    kernels = [oe.rescaled(kernel, size) for size in sizes for kernel in (stored, stored.mT)]
    present = (prior > 0).astype(float)
    spreads = _prior_covariances(file)
    masked = [oe.scaled(spread, present[some]) for spread in spreads]
    misfits = np.array([[np.median(asymmetry(k[some], s)) for s in masked] for k in kernels])
    best = oe.choose([k[some] for k in kernels], list(misfits.min(axis=1)), _TOLERANCE, alike=0.2)
    spread = spreads[int(misfits[best].argmin())]

    # Where the prior covariance is the identity, the total covariance is I - A.
    absent = np.eye(20) * (1 - present[:, None])
    root = np.linalg.cholesky(oe.scaled(spread, present) + absent)
    rest = np.eye(20) - np.linalg.solve(root, np.nan_to_num(kernels[best]) @ root)
    variance, vectors = np.linalg.eigh(rest + rest.mT)
    # No variance is known better than the kernel is symmetric.
    doubt = np.linalg.norm((rest - rest.mT) @ vectors, axis=1)
    vectors = root @ vectors * np.sqrt(np.maximum(variance, doubt) / 2)[:, None]
    return oe.rescaled(kernels[best], prior), oe.scaled(vectors @ vectors.mT, prior)


def _prior_covariances(file: Hdf) -> list[np.ndarray]:
    """Relative ones, for each way to count the correlation length: the file gives it no unit."""
    error, length = (file.attribute("/", n) for n in ("ProfileO3APrioriError", "CorrelationLength"))
    if error is None or length is None:
        _log.warning("An SBUV file does not describe its prior's errors. Version 8.6's are used.")
        error, length = 0.5, 12
    if not (error > 0 and length > 0):
        raise InputError("the prior's error or correlation length is not positive")
    quarters = np.arange(80)
    fine = float(error) ** 2 * np.exp(-abs(quarters[:, None] - quarters) / length)
    return [fine.reshape(20, 4, 20, 4).mean(axis=(1, 3)), fine[::4, ::4], fine[:20, :20]]
