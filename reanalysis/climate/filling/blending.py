"""Going over smoothly from one field to another across its gaps (section 9.3).

A field is an array (2, lat, lon) of ozone and its error in DU, with NaN in the gaps.
"""

import numpy as np

from transport.grid import EARTH_RADIUS
from transport.jit import kernel

_BOX, _REACH, _SECTORS = 20, 1000.0, 6  # cells each way, km, and directions


class Blender:
    """For a grid with the rows `lat` and `nlon` evenly spaced columns."""

    def __init__(self, lat: np.ndarray, nlon: int) -> None:
        wide = min(_BOX, (nlon - 1) // 2)
        dj, di = (each.ravel() for each in np.mgrid[-_BOX : _BOX + 1, -wide : wide + 1])
        rows = np.arange(len(lat))[:, None] + dj
        here, there = np.radians(lat)[:, None], np.radians(lat)[rows.clip(0, len(lat) - 1)]
        east = di * 2 * np.pi / nlon
        cosine = np.sin(here) * np.sin(there) + np.cos(here) * np.cos(there) * np.cos(east)
        distance = EARTH_RADIUS * np.arccos(cosine.clip(-1, 1))
        distance[(rows < 0) | (rows >= len(lat))] = np.inf
        north = np.cos(here) * np.sin(there) - np.sin(here) * np.cos(there) * np.cos(east)
        bearing = np.arctan2(np.sin(east) * np.cos(there), north)
        sector = (bearing / (2 * np.pi) * _SECTORS + 1e-9) % _SECTORS
        weight = np.cos(distance.clip(0, _REACH) * np.pi / (2 * _REACH)) * (distance < _REACH)
        order = np.argsort(distance, axis=1, kind="stable")
        by_distance = (np.take_along_axis(each, order, 1) for each in (sector.astype(int), weight))
        self._around = dj[order], di[order], *by_distance

    def __call__(self, primary: np.ndarray, secondary: np.ndarray) -> np.ndarray:
        """`primary` where it has values. Equations 16 and 17 elsewhere."""
        fields = (np.ascontiguousarray(field, np.float64) for field in (primary, secondary))
        return _blend(*fields, *self._around)


@kernel
def _blend(
    primary: np.ndarray,
    secondary: np.ndarray,
    dj: np.ndarray,
    di: np.ndarray,
    sector: np.ndarray,
    weight: np.ndarray,
) -> np.ndarray:
    """The error is that of a mixture: the proxy's values are no independent looks at the gap."""
    (_, nlat, nlon), blend = primary.shape, primary.copy()
    for j in range(nlat):
        for i in range(nlon):
            if not np.isnan(primary[0, j, i]):
                continue
            found, nearest, weights, total, squares = 0, 0.0, 0.0, 0.0, 0.0
            for n in range(dj.shape[1]):
                if weight[j, n] == 0 or found == 2**_SECTORS - 1:
                    break
                row, column = j + dj[j, n], (i + di[j, n]) % nlon
                value = primary[0, row, column]
                if not np.isnan(value) and not found >> sector[j, n] & 1:
                    found |= 1 << sector[j, n]
                    nearest, weights = max(nearest, weight[j, n]), weights + weight[j, n]
                    total += weight[j, n] * value
                    squares += weight[j, n] * (value**2 + primary[1, row, column] ** 2)
            value, variance = secondary[0, j, i], secondary[1, j, i] ** 2
            if found:
                proxy = total / weights
                value = nearest * proxy + (1 - nearest) * value
                variance = nearest * (squares / weights - proxy**2) + (1 - nearest) * variance
            blend[0, j, i], blend[1, j, i] = value, np.sqrt(abs(variance))
    return blend
