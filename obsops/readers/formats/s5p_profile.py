"""Sentinel-5P's ozone profiles, L2__O3__PR: number densities at levels, in netCDF-4."""

from collections.abc import Iterator
from datetime import date
from numbers import Real
from typing import Any

import numpy as np

from obsops import units
from obsops.profiles import Profiles
from obsops.readers import swath
from obsops.readers.formats import _estimation as oe
from obsops.readers.hdf import Hdf
from transport.exceptions import InputError
from transport.times import midnight

NAME, STORAGE = "s5p-profile", "hdf"

_MAIN = "PRODUCT/"
_RESULTS, _INPUT, _GEO = (
    f"PRODUCT/SUPPORT_DATA/{name}/" for name in ("DETAILED_RESULTS", "INPUT_DATA", "GEOLOCATIONS")
)
_OZONE, _TOTAL = _MAIN + "ozone_profile", _MAIN + "ozone_total_column"
_UNIT = "mol m-3"


def recognises(file: Hdf) -> bool:
    return _OZONE in file


def read(file: Hdf) -> Iterator[Profiles]:
    _, scans, pixels, _ = file.shape(_OZONE)
    start = midnight(date(2010, 1, 1)) + file.values(_MAIN + "time")[0]
    pressure = file.first(_MAIN + "pressure", _INPUT + "pressure")
    cloud = (_INPUT if _INPUT + "cloud_fraction_crb" in file else _RESULTS) + "cloud_fraction_crb"
    convention = oe.Convention(documented=True)
    for part in swath.blocks(scans, max(oe.BLOCK // max(pixels, 1), 1)):
        at = 0, part
        value = oe.quantity(file, _OZONE, _in_mol, _UNIT, at)
        delay = file.values(_MAIN + "delta_time", at) / 1000
        quality = file.stored(_MAIN + "qa_value", at)
        quality = quality / 100 if quality.dtype.kind in "iu" else quality
        total = np.full(quality.shape, np.nan)
        if _TOTAL in file:
            total = oe.quantity(file, _TOTAL, units.in_du, "mol m-2", at)
        more = {}
        if _INPUT + "temperature" in file:
            more["temperature"] = oe.quantity(file, _INPUT + "temperature", _in_kelvin, "K", at)
        rows = swath.select(
            (quality > 0.5) & (quality <= 1) & np.isfinite(value).any(axis=-1),
            time=start + (delay if delay.ndim == 2 else delay[:, None]),
            lat=file.values(_MAIN + "latitude", at),
            lon=file.values(_MAIN + "longitude", at),
            sza=oe.optional(file, _GEO + "solar_zenith_angle", at),
            vza=oe.optional(file, _GEO + "viewing_zenith_angle", at),
            pixel=np.arange(pixels),
            cloud_fraction=oe.optional(file, cloud, at),
            total_ozone=total,
            error=oe.error_of(total, file, _TOTAL + "_precision", "mol m-2", at),
            pressure=oe.quantity(file, pressure, units.in_pa, "Pa", at),
            value=value,
            precision=oe.error_of(value, file, _OZONE + "_precision", _UNIT, at, _in_mol),
            prior=oe.quantity(file, _INPUT + "ozone_profile_apriori", _in_mol, _UNIT, at),
            kernel=file.values(_RESULTS + "averaging_kernel", at),
            covariance=file.values(_RESULTS + "ozone_profile_error_covariance_matrix", at),
            spread=_prior_covariance(file, at),
            **more,
        )
        stored = np.full(rows["value"].shape, _in_mol(file.units(_OZONE, _UNIT) or _UNIT))
        convention.apply(rows, (stored, rows["value"]))
        oe.refuse_noise(rows["kernel"], rows["covariance"], rows.pop("spread") + 0 * rows["kernel"])
        yield Profiles.of(**rows, unit=_UNIT)


def _prior_covariance(file: Hdf, at: Any) -> np.ndarray:
    """NaN if the file does not describe it."""
    path = _INPUT + "ozone_profile_apriori_precision"
    height = (_MAIN if _MAIN + "altitude" in file else _INPUT) + "altitude"
    length = file.attribute(path, "correlation_length") if path in file else None
    if height not in file or not isinstance(length, Real) or length <= 0:
        return np.full((1, 1, 1, 1), np.nan)
    z, sigma = file.values(height, at), oe.quantity(file, path, _in_mol, _UNIT, at)
    distance = abs(z[..., None] - z[..., None, :])
    return sigma[..., None] * sigma[..., None, :] * np.exp(-distance / float(length))


def _in_mol(unit: str) -> float:
    return units.factor(unit, "number density")[1] / units.factor(_UNIT, "number density")[1]


def _in_kelvin(unit: str) -> float:
    if unit.lower() not in ("k", "kelvin"):
        raise InputError(f"{unit!r} is not kelvin")
    return 1
