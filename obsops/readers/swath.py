"""What level-2 readers share: their clocks, and the choice of good pixels."""

import logging
from collections.abc import Iterator
from datetime import date
from typing import Any

import numpy as np

from transport.times import midnight

_EPOCH = midnight(date(1993, 1, 1))
# The midnights that followed a leap second (IERS Bulletin C).
_JULY, _JANUARY = (1993, 1994, 1997, 2012, 2015), (1996, 1999, 2006, 2009, 2017)
_LEAPS = np.sort(
    [midnight(date(year, 7, 1)) for year in _JULY]
    + [midnight(date(year, 1, 1)) for year in _JANUARY]
)
_YEARS = midnight(date(1900, 1, 1)), midnight(date(2200, 1, 1))

_log = logging.getLogger(__name__)


def from_tai93(seconds: np.ndarray) -> np.ndarray:
    """Seconds since 1970 without leap seconds, from seconds since 1993 that count them."""
    starts = _LEAPS - _EPOCH + np.arange(len(_LEAPS))
    return _EPOCH + seconds - np.searchsorted(starts, seconds, side="right")


def blocks(count: int, size: int) -> Iterator[slice]:
    """Parts of `count` scans or pixels, to keep a large file's kernels out of memory."""
    return (slice(first, min(first + size, count)) for first in range(0, max(count, 1), size))


def notice_base(name: str, pixel: Any) -> None:
    """Say so if a file's `pixel` numbers do not bear out that they count from 0."""
    if np.any(pixel > 0) and not np.any(pixel == 0):
        _log.warning(f"{name} is never 0 in a file. It is taken as stored, but may count from 1.")


def select(good: np.ndarray, **fields: Any) -> dict[str, Any]:
    """The `fields` of the pixels that are `good` and have a time and a place, as rows.

    Each field's leading axes broadcast to those of `good`; further axes are kept.
    """
    time, lat, lon = fields["time"], fields["lat"], fields["lon"]
    dated = (time >= _YEARS[0]) & (time < _YEARS[1])
    good = good & dated & (abs(lat) <= 90) & (lon >= -180) & (lon <= 360)
    rows, every = {}, good.all()
    for name, field in fields.items():
        inner = np.shape(field)[good.ndim :]
        whole = np.broadcast_to(field, good.shape + inner)
        rows[name] = whole.copy().reshape(good.size, *inner) if every else whole[good]
    return rows | {"time": np.floor(rows["time"] + 1e-3)}  # float days may fall just short
