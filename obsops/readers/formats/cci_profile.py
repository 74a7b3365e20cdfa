"""Ozone_cci level-2 nadir profiles, on one set of pressure levels, in netCDF.

The prior is a mixing ratio and the matrices are those of number densities. The profile is stored
as both, which gives the density of the air.
"""

import logging
import re
from collections.abc import Iterator
from datetime import date

import numpy as np

from obsops import units
from obsops.profiles import Profiles
from obsops.readers import swath
from obsops.readers.formats import _estimation as oe
from obsops.readers.hdf import Hdf
from transport.exceptions import InputError
from transport.times import HOUR, midnight

NAME, STORAGE = "cci-profile", "hdf"

_SINCE = re.compile(r"(\d{4})-(\d\d?)-(\d\d?)(.*)")

_log = logging.getLogger(__name__)


def recognises(file: Hdf) -> bool:
    return "o3_nd" in file and "levs" in file


def read(file: Hdf) -> Iterator[Profiles]:
    start = _start(file)
    _log.warning("Ozone_cci: no quality flag of the profiles is known, so none is applied.")
    swath.notice_base("Ozone_cci: scp", oe.optional(file, "scp"))
    levels = oe.quantity(file, "levs", units.in_pa, "hPa")
    convention = oe.Convention(documented=True)
    for part in swath.blocks(file.shape("o3_nd")[0], oe.BLOCK):
        value = oe.quantity(file, "o3_vmr", units.in_ppm, "ppv", part)
        rows = swath.select(
            np.isfinite(value).any(axis=1),
            time=start + HOUR * file.values("time", part),
            lat=file.values("lat", part),
            lon=file.values("lon", part),
            sza=oe.optional(file, "sza", part),
            vza=abs(oe.optional(file, "lza", part)),
            pixel=oe.optional(file, "scp", part),
            cloud_fraction=oe.optional(file, "cloudf", part),
            ground=oe.quantity(file, "spres", units.in_pa, "hPa", part, needed=False),
            value=value,
            density=oe.quantity(file, "o3_nd", _per_cm3, "cm-3", part),
            precision=oe.error_of(value, file, "o3_error", "%", part, units.in_ppm),
            prior=oe.quantity(file, "o3_ap", units.in_ppm, "ppv", part),
            kernel=file.values("ak", part),
            covariance=file.values("sx", part),
        )
        value, density, ground = rows["value"], rows.pop("density"), rows.pop("ground")[:, None]
        ppm = value / np.where(density != 0, density, np.nan)  # of one molecule per cm³
        buried = (levels > ground) & np.isnan(value)
        rows["kernel"][(np.isnan(ppm) & ~buried).any(axis=1)] = np.nan  # it cannot be converted
        convention.apply(rows, (ppm, ppm / 1e6, np.full(value.shape, 1e6)))
        weights = _weights(np.where(buried, np.nan, levels), ground)
        yield Profiles.of(
            **rows,
            unit="ppm",
            pressure=np.where(buried, np.nan, levels),
            total_ozone=np.where(buried, 0, weights * value).sum(axis=1),
            error=oe.column_error(rows["covariance"], weights),
        )


def _start(file: Hdf) -> int:
    """The midnight that `time` counts from. Its units must not name another moment."""
    try:
        day = date.fromisoformat(str(file.attribute("/", "Data_date"))[:10])
    except ValueError:
        raise InputError("no date such as 2008-01-31 in the attribute Data_date") from None
    unit = file.units("time", "") or "hours"
    since = _SINCE.search(unit)
    other = since and (date(*map(int, since.group(1, 2, 3))) != day or re.search("[1-9]", since[4]))
    if other or not unit.lower().startswith("h"):
        raise InputError(f"time: {unit!r} is not hours since the start of Data_date, {day}")
    return midnight(day)


def _weights(levels: np.ndarray, ground: np.ndarray) -> np.ndarray:
    """DU per ppm at `levels` (n, m), for a mixing ratio that is linear in ln p between them."""
    order = np.argsort(levels, axis=1)  # top first, absent last
    p = np.take_along_axis(np.minimum(levels, np.where(ground > 0, ground, np.inf)), order, 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        means = np.where(np.diff(p) == 0, p[:, 1:], np.diff(p) / np.diff(np.log(p)))
    surface = np.where(ground > 0, ground, np.fmax.reduce(p, axis=1, keepdims=True))
    edges = np.hstack([0 * surface, np.where(np.isnan(means), surface, means), surface])
    return units.DU_PER_PPM_PA * np.take_along_axis(np.diff(edges), np.argsort(order, axis=1), 1)


def _per_cm3(unit: str) -> float:
    return units.factor(unit, "number density")[1] / 1e6
