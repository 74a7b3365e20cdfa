"""Field 1: gaps closed by interpolation over short distances (section 9.1).

A field is an array (2, lat, lon) of ozone and its error in DU, with NaN in the gaps.
"""

import numpy as np

_WIDEST = 30.0  # degrees of longitude between two values


def interpolated(field: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """`field` with what its neighbours in space, and on the days `before` and `after`, can fill."""
    field, gaps = field.copy(), -1
    while gaps != (gaps := np.isnan(field[0]).sum()):
        _between(field, np.roll(field, 1, axis=2), np.roll(field, -1, axis=2))
        _between(field[:, 1:-1], field[:, :-2].copy(), field[:, 2:].copy())
        _between(field, before, after)
        _along_parallels(field)
    return field


def _between(field: np.ndarray, one: np.ndarray, other: np.ndarray) -> None:
    """The mean of two neighbours, with their errors added in quadrature."""
    gap = np.isnan(field[0]) & np.isfinite(one[0] + other[0])
    field[:, gap] = (one[0, gap] + other[0, gap]) / 2, np.hypot(one[1, gap], other[1, gap])


def _along_parallels(field: np.ndarray) -> None:
    """Linear. The error grows toward the middle, as a random walk's does between two known ends."""
    nlon, known = field.shape[2], np.isfinite(field[0])
    rows = np.flatnonzero(known.any(axis=1) & ~known.all(axis=1))
    index, thrice = np.arange(-nlon, 2 * nlon), np.tile(known[rows], 3)
    west = np.maximum.accumulate(np.where(thrice, index, -nlon), axis=1)[:, nlon:-nlon]
    east = np.minimum.accumulate(np.where(thrice, index, 2 * nlon)[:, ::-1], axis=1)[:, ::-1]
    width = east[:, nlon:-nlon] - west
    n, i = np.nonzero((width > 0) & (width * 360 <= _WIDEST * nlon))
    j, share = rows[n], (i - west[n, i]) / width[n, i]
    one, other = (field[:, j, end % nlon] for end in (west[n, i], (west + width)[n, i]))
    step = other[0] - one[0]
    variance = one[1] ** 2 + other[1] ** 2 + share * (1 - share) * step**2
    field[:, j, i] = one[0] + share * step, np.sqrt(variance)
