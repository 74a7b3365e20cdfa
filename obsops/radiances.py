"""The stratospheric channels of a microwave sounder like AMSU-A. They are only ever SIMULATED.

    Tb = Σ T (t above - t below)        t = exp(-(p / pc)ⁿ sec θ)

t is the transmittance from a layer's edge to space, at the viewing zenith angle θ. This stands in
for the radiative transfer of Ménard et al. (2019, section 4).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from obsops.profiles import Profiles
from transport.atmosphere import Atmosphere
from transport.levels import ATMOSPHERE

PEAKS = 50.0, 25.0, 10.0, 5.0, 2.5  # pc of channels 10 to 14, hPa
NOISE = 0.4, 0.4, 0.6, 0.8, 1.2  # K
_STEEPNESS = 1.5  # n, which makes each about 11 km wide
SLABS = (100.0, 10.0), (10.0, 1.0)  # hPa: the layers whose thickness a bias may follow


@dataclass(frozen=True)
class Radiances(Profiles):
    """Brightness temperatures in K. Each element is a channel, whose `top` and `bottom` are pc."""

    def layer_weights(self, edges: np.ndarray) -> np.ndarray:
        return weighting_functions(edges[:, None], self.top[..., None], self.vza[:, None, None])


def weighting_functions(edges: np.ndarray, peak: ArrayLike, vza: ArrayLike) -> np.ndarray:
    """Of the layers between `edges` (..., layer + 1). The lowest stands in for the ground.

    `peak` is pc, in the unit of the edges, and `vza` is θ in degrees. All broadcast.
    """
    reaching = np.exp(-((edges / peak) ** _STEEPNESS) / np.cos(np.radians(vza, dtype=float)))
    reaching[..., -1] = 0
    return -np.diff(reaching)


def thicknesses(atmosphere: Atmosphere, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Those of the SLABS, as their mean temperatures in log pressure: (n, slab), K."""
    places = atmosphere.ozone.grid.locate(lat, lon)
    bottoms = ATMOSPHERE / 100 * np.cumsum(atmosphere.ozone.air_at(places), axis=1, dtype=float)
    edges = np.pad(bottoms, [(0, 0), (1, 0)])
    weights = np.array([np.diff(np.log(edges.clip(top, bottom))) for bottom, top in SLABS])
    return (np.vecdot(weights, atmosphere.temperature_at(places)) / weights.sum(axis=2)).T
