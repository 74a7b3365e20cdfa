"""Placing a zonal climatology by where each cell's air belongs, not by where it is.

Over days, air keeps its potential temperature θ and its potential vorticity. So ozone is close to
a function of θ and equivalent latitude: the latitude whose polar cap is as large as the area within
that contour of potential vorticity (Butchart and Remsberg 1986, J. Atmos. Sci. 43, 1319).
Fields are (level, lat, lon), from the top down.
"""

import numpy as np
from scipy.ndimage import map_coordinates

from transport.fluxes import Fluxes
from transport.grid import Grid
from transport.levels import ATMOSPHERE
from transport.times import STEP
from transport.tropopause import tropopause

_KAPPA, _GRAVITY, _ROTATION = 2 / 7, 9.80665, 7.292e-5
_ISENTROPES = np.geomspace(280, 2000, 80)  # K
# Between these, latitude gives way to equivalent latitude: away from the equator, where potential
# vorticity vanishes, and downward, as chemistry gets slower than the winds.
_DEGREES, _PASCALS = (10, 25), (500, 2000)


def potential_vorticity(
    grid: Grid, air: np.ndarray, theta: np.ndarray, fluxes: Fluxes
) -> np.ndarray:
    """Ertel's, in PVU. `theta` is in K."""
    depth, cosine = air / grid.area, np.cos(np.radians(grid.lat))[:, None]
    dx, dy = 2 * np.pi / grid.nlon * cosine, np.pi / grid.nlat  # radians
    # The winds are in radians a second, since the Earth's radius cancels.
    u = (fluxes.east[..., 1:] + fluxes.east[..., :-1]) / (2 * STEP * depth * dy)
    v = (fluxes.north[:, 1:] + fluxes.north[:, :-1]) / (2 * STEP * depth * dx)

    def east(field: np.ndarray) -> np.ndarray:
        return (np.roll(field, -1, axis=2) - np.roll(field, 1, axis=2)) / (2 * dx)

    def north(field: np.ndarray) -> np.ndarray:
        return np.gradient(field, dy, axis=1)

    def down(field: np.ndarray) -> np.ndarray:
        return np.gradient(field, axis=0)

    coriolis = 2 * _ROTATION * np.sin(np.radians(grid.lat))[:, None]
    spin = coriolis + east(v) - north(u * cosine) / cosine
    tilted = spin * down(theta) - down(v) * east(theta) + down(u) * north(theta)
    pressure = _middles(_edges(grid, air))
    return -1e6 * _GRAVITY * tilted / (pressure * down(np.log(pressure)))


def equivalent_latitude(grid: Grid, vorticity: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """In degrees. `theta` must not rise downward."""
    isentropes = np.broadcast_to(_ISENTROPES[:, None, None], (len(_ISENTROPES), *grid.shape))
    order = _in_columns(isentropes, theta[::-1], vorticity[::-1]).reshape(len(isentropes), -1)
    order = order.argsort(axis=1, kind="stable")
    area = np.broadcast_to(grid.area, grid.shape).ravel()[order]
    np.put_along_axis(sine := np.empty(area.shape), order, area.cumsum(axis=1) - area / 2, axis=1)
    lat = np.degrees(np.arcsin(sine / (2 * np.pi) - 1)).reshape(isentropes.shape)
    return _in_columns(theta, isentropes, lat)


def placed(
    ozone: np.ndarray, grid: Grid, air: np.ndarray, temperature: np.ndarray, fluxes: Fluxes
) -> np.ndarray:
    """The field of a zonal climatology of `ozone` (level, lat), in the same unit."""
    edges, lat = _edges(grid, air), grid.lat[:, None]
    pressure = _middles(edges)
    theta = temperature * (1e5 / pressure) ** _KAPPA
    theta = np.maximum.accumulate(theta[::-1])[::-1]
    away = equivalent_latitude(grid, potential_vorticity(grid, air, theta, fluxes), theta) - lat
    share = np.interp(abs(lat), _DEGREES, (0, 1)) * np.interp(pressure, _PASCALS, (0, 1))
    row = np.interp(lat + share * away, grid.lat, np.arange(grid.nlat))

    # The climatology on isentropes, by the zonal mean θ of the day.
    usual = np.log(theta.mean(axis=2))
    on_isentropes = _in_columns(np.log(_ISENTROPES)[:, None], usual[::-1], ozone[::-1])
    surface = np.interp(np.log(theta), np.log(_ISENTROPES), np.arange(len(_ISENTROPES)))
    moved = map_coordinates(on_isentropes, [surface, row], order=1, mode="nearest")

    # Below the tropopause, potential vorticity tells of friction and rain, not of ozone.
    plain = np.broadcast_to(ozone[..., None], air.shape)
    above = ((tropopause(temperature, edges)[0] - edges[:-1]) / np.diff(edges, axis=0)).clip(0, 1)
    field = above * moved + (1 - above) * np.where(pressure < 5e4, np.minimum(moved, plain), plain)
    return plain + np.interp(pressure, _PASCALS, (0, 1)) * (field - plain)


def _edges(grid: Grid, air: np.ndarray) -> np.ndarray:
    """The pressures between the layers, in Pa."""
    return np.insert(air.cumsum(axis=0, dtype=float), 0, 0, axis=0) * ATMOSPHERE / grid.area


def _middles(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2


def _in_columns(x: np.ndarray, xp: np.ndarray, fp: np.ndarray) -> np.ndarray:
    """`np.interp` along the first axis."""
    sites = xp.shape[1:]
    flat = (
        np.broadcast_to(each, (len(each), *sites)).reshape(len(each), -1) for each in (x, xp, fp)
    )
    by_site = zip(*(each.T.astype(float, order="C") for each in flat), strict=True)
    return np.array([np.interp(*site) for site in by_site]).T.reshape(len(x), *sites)
