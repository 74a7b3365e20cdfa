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
    gap = np.isnan(field[0]) & np.isfinite(one[0] + other[0])
    field[:, gap] = _linear(one[:, gap], other[:, gap], 0.5)


def _linear(one: np.ndarray, other: np.ndarray, share: np.ndarray | float) -> np.ndarray:
    """The errors add in quadrature, as in the paper, and with that of a random walk between."""
    step = other[0] - one[0]
    variance = one[1] ** 2 + other[1] ** 2 + share * (1 - share) * step**2
    return np.array([one[0] + share * step, np.sqrt(variance)])


def _along_parallels(field: np.ndarray) -> None:
    nlon, known = field.shape[2], np.isfinite(field[0])
    rows = np.flatnonzero(known.any(axis=1) & ~known.all(axis=1))
    index, thrice = np.arange(-nlon, 2 * nlon), np.tile(known[rows], 3)
    west = np.maximum.accumulate(np.where(thrice, index, -nlon), axis=1)[:, nlon:-nlon]
    east = np.minimum.accumulate(np.where(thrice, index, 2 * nlon)[:, ::-1], axis=1)[:, ::-1]
    width = east[:, nlon:-nlon] - west
    n, i = np.nonzero((width > 0) & (width * 360 <= _WIDEST * nlon))
    j, share = rows[n], (i - west[n, i]) / width[n, i]
    one, other = (field[:, j, end % nlon] for end in (west[n, i], (west + width)[n, i]))
    field[:, j, i] = _linear(one, other, share)
