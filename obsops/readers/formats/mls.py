"""Aura MLS level-2 ozone (L2GP, HDF-EOS5): mixing ratios at levels, with a precision only."""

import logging
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from obsops import units
from obsops.profiles import Profiles
from obsops.readers.hdf import Hdf
from obsops.readers.swath import blocks, from_tai93, select
from transport.exceptions import InputError

NAME, STORAGE = "mls", "hdf"

_FILE = "HDFEOS/ADDITIONAL/FILE_ATTRIBUTES"
_DATA, _GEO = "HDFEOS/SWATHS/O3/Data Fields/", "HDFEOS/SWATHS/O3/Geolocation Fields/"
_TOP = 2.0  # Pa. Higher up, the noise is as large as the ozone.
_BLOCK = 1000

_log = logging.getLogger(__name__)


class _Limits(NamedTuple):
    bottom: float  # Pa, just below the lowest useful level
    quality: float  # must be exceeded
    convergence: float  # must not be reached
    low_tropical_quality: float = 0.0  # below 100 hPa, within 30° of the equator


# Version 2 as in NCEP's GSI, 4 as in HARP, 5 as in JCSDA's converter. 3 is unconfirmed.
_LIMITS = {
    2: _Limits(21_600, 0.4, 1.8, 1.2),
    3: _Limits(26_200, 0.6, 1.18),
    4: _Limits(26_200, 1.0, 1.03),
    5: _Limits(26_200, 1.0, 1.03),
}


def recognises(file: Hdf) -> bool:
    return _FILE in file and str(file.attribute(_FILE, "InstrumentName")).startswith("MLS")


def read(file: Hdf) -> Iterator[Profiles]:
    """The profiles that pass screening. They get no solar angle, as MLS needs no sun."""
    if _DATA + "L2gpValue" not in file:
        raise InputError("an MLS file, but not of level-2 ozone: it has no swath O3")
    limits = _limits(str(file.attribute(_FILE, "PGEVersion", default="")).strip('"'))
    pressure = file.converted(_GEO + "Pressure", units.in_pa)
    useful = (pressure > _TOP) & (pressure < limits.bottom)
    if not useful.any():
        raise InputError(f"no level lies between {limits.bottom / 100:g} and {_TOP / 100:g} hPa")
    pressure = pressure[useful]

    for rows in blocks(file.shape(_GEO + "Time")[0], _BLOCK):
        value, precision = (
            file.converted(_DATA + name, units.in_ppm, rows)[:, useful]
            for name in ("L2gpValue", "L2gpPrecision")
        )
        lat, quality = file.values(_GEO + "Latitude", rows), file.values(_DATA + "Quality", rows)
        doubtful = (abs(lat) < 30) & (quality <= limits.low_tropical_quality)
        # A negative precision marks a level that mostly repeats the prior.
        value[~(precision > 0) | (doubtful[:, None] & (pressure > 10_100))] = np.nan
        good = file.stored(_DATA + "Status", rows) % 2 == 0
        good &= (quality > limits.quality) & np.isfinite(value).any(axis=1)
        if _DATA + "Convergence" in file:
            good &= file.values(_DATA + "Convergence", rows) < limits.convergence
        elif rows.start == 0:
            _log.warning("An MLS file has no Convergence, so its profiles are not screened by it.")
        time = from_tai93(file.values(_GEO + "Time", rows))
        lon = file.values(_GEO + "Longitude", rows)
        fields = select(good, time=time, lat=lat, lon=lon, value=value, precision=precision)
        yield Profiles.of(**fields, unit="ppmv", pressure=pressure)


def _limits(version: str) -> _Limits:
    """The thresholds of a version such as "V04-23" or "v5.00", or of the nearest one known."""
    number = re.match(r"v?0*(\d+)", version, re.I)
    major = int(number[1]) if number else max(_LIMITS)
    nearest = min(_LIMITS, key=lambda known: abs(known - major))
    limits = _LIMITS[nearest]
    if not number or major not in (2, 4, 5) or "NRT" in version.upper():
        _log.warning(
            f"The screening thresholds of MLS version {version!r} are not known for certain. "
            f"Profiles are kept if Quality > {limits.quality} and "
            f"Convergence < {limits.convergence}."
        )
    return limits
