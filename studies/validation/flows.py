"""Flows with known answers, for the tests and the benchmarks."""

from collections.abc import Callable

import numpy as np

from transport.cells.slots import MEAN, XX, XY, YY, X, Y
from transport.fluxes import Fluxes
from transport.grid import Grid, unit_vectors
from transport.moments import Tracer

Shape = Callable[[np.ndarray], np.ndarray]  # of unit vectors (..., 3)


def hill(lat: float, lon: float, sharpness: float = 5.0) -> Shape:
    """A Gaussian of height 1."""
    return lambda points: np.exp(2 * sharpness * (points @ unit_vectors(lat, lon) - 1))


def project(grid: Grid, shape: Shape, dtype: type, levels: int = 1) -> Tracer:
    """A tracer with the exact horizontal moments of `shape`, by Gaussian quadrature."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    sines = grid.sin_edges[:-1, None] + np.diff(grid.sin_edges)[:, None] * (nodes + 1) / 2
    lons = grid.lon[:, None] + nodes * 180 / grid.nlon
    values = shape(unit_vectors(np.degrees(np.arcsin(sines))[:, :, None, None], lons))
    basis = weights / 2 * np.array([nodes**0, 3 * nodes, 5 * (1.5 * nodes**2 - 0.5)])
    tracer = Tracer(grid, levels, dtype)
    orders = {MEAN: (0, 0), X: (0, 1), Y: (1, 0), XX: (0, 2), YY: (2, 0), XY: (1, 1)}
    for slot, (in_y, in_x) in orders.items():
        tracer.cells[:, :, slot] = np.einsum("jaib,a,b->ji", values, basis[in_y], basis[in_x])
    return tracer


def rotation(grid: Grid, steps: int, tilt: float, dtype: type, levels: int = 1) -> Fluxes:
    """One turn in `steps` about an axis `tilt` degrees from the pole (Williamson et al. 1992)."""
    corners = unit_vectors(grid.lat_edges[:, None], grid.lon_edges[:-1])
    psi = -2 * np.pi / steps * (corners @ unit_vectors(90 - tilt, 180))
    return Fluxes.from_stream_function(np.stack([psi / levels] * levels), dtype)


def deformation(grid: Grid, step: int, steps: int, dtype: type) -> Fluxes:
    """Two vortices that stretch a field and undo it, while going round the globe once.

    Case 4 of Nair and Lauritzen (2010), with κ = 2 and a period of 5.
    """
    phase = (step + 0.5) / steps
    lat, lon = np.radians(grid.lat_edges)[:, None], np.radians(grid.lon_edges[:-1])
    swirl = 10 * (np.sin(lon - 2 * np.pi * phase) * np.cos(lat)) ** 2 * np.cos(np.pi * phase)
    return Fluxes.from_stream_function((swirl - 2 * np.pi * np.sin(lat)) / steps, dtype)


def overturning(grid: Grid, levels: int, strength: float, dtype: type) -> Fluxes:
    """Cells that turn in both vertical planes, without divergence; `strength` is per step."""
    height = np.sin(np.pi * np.arange(levels + 1) / levels)[:, None, None]
    height[-1] = 0
    lon = np.radians(np.append(grid.lon_edges[:-1], -180))
    across = (1 - grid.sin_edges[:, None] ** 2) ** 2 * np.full(grid.nlon, 2 * np.pi / grid.nlon)
    meridional = strength * height * across
    zonal = strength * height * np.diff(grid.sin_edges)[:, None] * np.sin(2 * lon)
    down = -np.diff(meridional, axis=1) - np.diff(zonal, axis=2)
    fluxes = np.diff(zonal, axis=0), np.diff(meridional, axis=0), down
    return Fluxes(*(flux.astype(dtype) for flux in fluxes))


def combined(a: Fluxes, b: Fluxes, share: float = 1.0) -> Fluxes:
    """`a` plus `share` of `b`."""
    return Fluxes(a.east + share * b.east, a.north + share * b.north, a.down + share * b.down)


def l2_error(field: np.ndarray, exact: np.ndarray, grid: Grid) -> float:
    """The area-weighted error relative to the exact field (Williamson et al. 1992)."""
    return float(np.sqrt(np.sum(grid.area * (field - exact) ** 2) / np.sum(grid.area * exact**2)))
