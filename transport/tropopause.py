"""The thermal tropopause of the WMO (1957), from temperatures on layers."""

import numpy as np

from transport.jit import kernel
from transport.levels import ATMOSPHERE

_METRES_PER_KELVIN = 287.05 / 9.80665  # R / g: the scale height of each kelvin
_LAPSE, _DEPTH = 2e-3, 2000.0  # K/m, and the m above for which it has to hold
_HIGHEST, _LOWEST = 6000.0, 50_000.0  # Pa; lower down, inversions would be taken for it


def tropopause(temperature: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its pressure (Pa) and height above the sea (m): (lat, lon) each.

    `temperature` is (level, lat, lon) in K from the top down, between the pressures `edges`. It is
    the lowest height at which the lapse rate falls to 2 K/km, and stays below that on average for
    2 km. Where there is none, it is the coldest level. The ground's height is that of the standard
    atmosphere at the surface pressure.
    """
    log_p = np.log((edges[:-1] + edges[1:]) / 2)[::-1].reshape(len(temperature), -1)
    kelvin = temperature[::-1].reshape(log_p.shape).astype(np.float64)
    ground = 44_331 * (1 - (edges[-1].ravel() / ATMOSPHERE) ** 0.19026)
    means = np.vstack([kelvin[:1], (kelvin[1:] + kelvin[:-1]) / 2])
    depths = -np.diff(log_p, axis=0, prepend=np.log(edges[-1]).reshape(1, -1))
    height = ground + _METRES_PER_KELVIN * np.cumsum(means * depths, axis=0)
    found = _search(*(np.ascontiguousarray(field.T) for field in (kelvin, height, log_p)))
    return np.exp(found[0]).reshape(edges.shape[1:]), found[1].reshape(edges.shape[1:])


@kernel
def _search(kelvin: np.ndarray, height: np.ndarray, log_p: np.ndarray) -> np.ndarray:
    """The fields are (column, level), from the ground up. Returns log p and the height."""
    found = np.empty((2, len(kelvin)))
    for n in range(len(kelvin)):
        t, z, p = kelvin[n], height[n], log_p[n]
        allowed = (p > np.log(_HIGHEST)) & (p < np.log(_LOWEST))
        at = z[np.argmin(np.where(allowed, t, np.inf))]
        for k in range(1, len(t) - 1):
            above = (t[k] - t[k + 1]) / (z[k + 1] - z[k])
            if allowed[k] and above <= _LAPSE and _stays_stable(t, z, k):
                # Lapse rates hold between the levels, so the crossing lies between two middles.
                below = (t[k - 1] - t[k]) / (z[k] - z[k - 1])
                share = (below - _LAPSE) / (below - above) if below > _LAPSE else 0.0
                at = (z[k - 1] + z[k] + share * (z[k + 1] - z[k - 1])) / 2
                break
        k = min(max(np.searchsorted(z, at), 1), len(z) - 1)
        found[0, n] = p[k] + (p[k - 1] - p[k]) * (z[k] - at) / (z[k] - z[k - 1])
        found[1, n] = at
    return found


@kernel
def _stays_stable(t: np.ndarray, z: np.ndarray, k: int) -> bool:
    for m in range(k + 2, len(t)):
        if z[m] - z[k] <= _DEPTH and t[k] - t[m] > _LAPSE * (z[m] - z[k]):
            return False
    return True
