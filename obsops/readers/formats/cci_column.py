"""Ozone_cci level-2 total ozone in netCDF: a list of pixels, or a swath with the layers first."""

import logging
import math
import re
from collections.abc import Iterator
from datetime import date

import numpy as np

from obsops.columns import Columns
from obsops.readers.formats._pixels import BLOCK, Block, table
from obsops.readers.hdf import Hdf
from obsops.readers.swath import blocks, notice_base
from obsops.scenes import between
from obsops.units import in_pa
from transport.exceptions import InputError
from transport.times import DAY, midnight

NAME, STORAGE = "cci-column", "hdf"

log = logging.getLogger(__name__)

_OZONE = "total_ozone_column"
_KERNEL, _PRIOR, _EDGES = "averaging_kernels", "apriori_ozone_profile", "atmosphere_pressure_grid"
_DAYS = re.compile(r"days since (\d{4})-(\d\d?)-(\d\d?)(?:[ T][0:.]+)? ?(?:Z|UTC)?", re.I)
_CLOCK = "days since 1995-01-01"
_PASSES = {"processing_flags": 0, "convergence_flag": 1}


def recognises(file: Hdf) -> bool:
    """Gridded products use the same names, but do not give a place for each column."""
    names = _OZONE, "latitude", "longitude"
    if not all(n in file for n in names) or len({math.prod(file.shape(n)) for n in names}) > 1:
        return False
    # Other CF points can have these names too, but then with another clock and none of its own.
    own = any(name in file for name in (_KERNEL, f"{_OZONE}_random_error", *_PASSES))
    return own or "time" not in file or bool(_DAYS.fullmatch(file.units("time", _CLOCK)))


def read(file: Hdf) -> Iterator[Columns]:
    whole = Block(file)
    since = _DAYS.fullmatch(clock := file.units("time", _CLOCK))
    if not since:
        raise InputError(f"time: {clock!r} is not days since a midnight")
    unit = _unit(file, _OZONE, 5, "mol m-2", "DU")
    fields = {
        "time": midnight(date(*map(int, since.groups()))) + whole.values("time") * DAY,
        "lat": whole.values("latitude"),
        "lon": whole.values("longitude"),
        "total_ozone": whole.converted(_OZONE, unit),
        "error": whole.error(f"{_OZONE}_random_error", unit),
        "sza": whole.optional("solar_zenith_angle"),
        "vza": whole.optional("viewing_zenith_angle"),
        "pixel": whole.optional("pixel_number"),
        "cloud_fraction": whole.optional("cloud_fraction"),
    }
    notice_base("Ozone_cci: pixel_number", fields["pixel"])
    shape = file.shape(_OZONE)
    good = np.ones(math.prod(shape), bool)
    for name, passes in _PASSES.items():
        if name in file:
            log.warning("Ozone_cci: %s is taken to be %d for good pixels", name, passes)
            good &= whole.flags(name).ravel() == passes
        else:
            log.warning("Ozone_cci: a file has no %s, so it is not screened by it", name)
    flat = {name: _flat(name, field, shape) for name, field in fields.items()}
    for rows, layers in _layers(file, len(good), unit):
        yield table(good[rows], **{name: field[rows] for name, field in flat.items()}, **layers)


def _flat(name: str, field: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if np.ndim(field) and field.size != math.prod(shape):
        raise InputError(f"{name} is not given for each pixel")
    return np.broadcast_to(np.ravel(field), math.prod(shape))


def _layers(file: Hdf, count: int, unit: str) -> Iterator[tuple[slice, dict[str, np.ndarray]]]:
    """Blocks of the `count` pixels, with their kernels if the file has any."""
    if not all(name in file for name in (_KERNEL, _PRIOR, _EDGES)):
        if _KERNEL in file:
            log.warning("Ozone_cci: the kernel is not used: its prior or pressures are absent")
        yield from ((rows, {}) for rows in blocks(count, BLOCK))
        return
    shape, pressure = file.shape(_KERNEL), _unit(file, _EDGES, 2000, "hPa", "Pa")
    swath = len(shape) == 3
    scans, width = shape[1:] if swath else (shape[0], 1)
    if scans * width != count:
        raise InputError(f"{_KERNEL} is not given for each pixel")
    for rows in blocks(scans, BLOCK // max(width, 1) + 1):
        block = Block(file, (slice(None), rows) if swath else rows)
        parts = [block.values(_KERNEL), block.converted(_PRIOR, unit)]
        parts.append(block.converted(_EDGES, pressure, in_pa))
        kernel, prior, edges = (part.reshape(len(part), -1).T if swath else part for part in parts)
        pixels = slice(rows.start * width, rows.stop * width)
        yield pixels, {"kernel": kernel, "prior": prior, "bounds": between(edges)}


def _unit(file: Hdf, path: str, limit: float, below: str, above: str) -> str:
    """The unit of a variable. Versions differ, so where none is stated its size must tell."""
    if stated := file.units(path, ""):
        return stated
    unit = above if (Block(file).values(path) > limit).any() else below
    log.warning("Ozone_cci: %s has no units; by its size it is in %s", path, unit)
    return unit
