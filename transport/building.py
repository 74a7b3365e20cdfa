"""Putting a 3D model together."""

import numpy as np
from numpy.typing import DTypeLike

from transport.chemistry.scheme import Chemistry
from transport.chemistry.table import OZONE, between_months
from transport.grid import Grid
from transport.levels import Levels
from transport.meteorology.layered import Layered
from transport.model import Model
from transport.moments import MEAN, Tracer


def layered_model(
    grid: Grid,
    levels: Levels,
    meteorology: Layered,
    coefficients: np.ndarray,
    start: int,
    dtype: DTypeLike,
    *,
    column: np.ndarray | None = None,
    destruction: float | None = 1.0,
) -> Model:
    """A model with the climatology of `coefficients`, scaled to a (lat, lon) `column` if given.

    `destruction` scales the cold tracer's ozone loss; None turns all chemistry off.
    """
    ozone = Tracer(grid, len(levels), dtype)
    ozone.air[:] = meteorology.air(start)
    profile = between_months(coefficients, start)[OZONE]
    ozone.mean[:] = profile[..., None]
    if column is not None:
        per_du = ozone.mean / ozone.column()
        horizontal = Tracer.from_column(grid, column, np.float64).cells[:, :, MEAN:]
        ozone.cells[:, :, MEAN : MEAN + 6] = per_du[:, :, None] * horizontal
    if destruction is None:
        return Model(ozone, meteorology)
    return Model(ozone, meteorology, Chemistry(coefficients, ozone, levels, destruction))
