"""Putting a 3D model together."""

import numpy as np
from numpy.typing import DTypeLike

from transport import air_masses
from transport.cells.slots import MEAN
from transport.chemistry import Chemistry, depletion
from transport.chemistry.table import OZONE, between_months
from transport.grid import Grid
from transport.levels import Levels
from transport.meteorology.layered import Layered
from transport.model import FreeRun
from transport.moments import Tracer


def layered_model(
    grid: Grid,
    levels: Levels,
    meteorology: Layered,
    chemistry: Chemistry,
    coefficients: np.ndarray,
    start: int,
    dtype: DTypeLike,
    column: np.ndarray | None = None,
    *,
    by_air_mass: bool = False,
) -> FreeRun:
    """A model with the climatology of `coefficients`, scaled to a (lat, lon) `column` if given.

    Only with real weather can the climatology be placed `by_air_mass`.
    """
    ozone = Tracer(grid, len(levels), dtype)
    ozone.air[:] = meteorology.air(start)
    profile = depletion.on_date(between_months(coefficients, start)[OZONE], levels, start, grid.lat)
    ozone.mean[:] = profile[..., None]
    if by_air_mass and (fluxes := meteorology.during(start).fluxes):
        weather = ozone.air, meteorology.temperature(start), fluxes
        ozone.mean[:] = air_masses.placed(profile, grid, *weather)
    if column is not None:
        per_du = ozone.mean / ozone.column()
        horizontal = Tracer.from_column(grid, column, np.float64).cells[:, :, MEAN:]
        ozone.cells[:, :, MEAN : MEAN + 6] = per_du[:, :, None] * horizontal
    return FreeRun.of(ozone, meteorology, chemistry)
