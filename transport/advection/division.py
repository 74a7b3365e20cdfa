"""Dividing a step where the flow is too strong for one sweep."""

from typing import Any

import numpy as np

from transport.advection.schedule import cap_of
from transport.fluxes import Division, Fluxes
from transport.jit import inline, kernel
from transport.threads import share

Real = Any  # float32 or float64, like the cells
_MAX_PARTS = 1000
_MOST_TAKEN = 0.9  # of a cell's air by successive sweeps, so that rounding in the rest stays small


def divide(*states: tuple[np.ndarray, Fluxes], times: int = 1) -> Division:
    """The division that serves each pair of air (level, lat, lon) and fluxes in `states`.

    For a longer step, the fluxes are multiplied by `times`.
    It serves all blends of them too, since the air taken is convex and the air left is concave.
    Raises ValueError if the fluxes would empty a cell for good.
    """
    flows = [(np.ascontiguousarray(air), f.east, f.north, f.down) for air, f in states]

    def most(parts: int) -> np.ndarray:
        needed = np.empty((len(flows), 2, *flows[0][0].shape[:2]), np.int64)
        for flow, found in zip(flows, needed, strict=True):
            air = flow[0]
            share(
                _parts_needed,
                len(air),
                *flow,
                *map(air.dtype.type, (1 / times, 1 / parts)),
                found,
                cells=air.size,
            )
        return needed.max(axis=0)

    of_step, of_rows = most(1)
    if (parts := int(of_step.max())) > _MAX_PARTS:
        raise ValueError("the mass fluxes take all the air out of a cell")
    of_rows, nlat = of_rows if parts == 1 else most(parts)[1], of_rows.shape[1]
    inside = max(cap_of(nlat) - 1, 0)  # a cap's last row has faces of both kinds
    of_rest = of_rows[:, inside : nlat - inside].max(axis=1)
    of_caps = -(-of_rows.max(axis=1) // of_rest)
    return Division(parts, tuple(zip(of_rest.tolist(), of_caps.tolist(), strict=True)))


@kernel
def _parts_needed(
    first: int,
    stop: int,
    air: np.ndarray,
    east: np.ndarray,
    north: np.ndarray,
    down: np.ndarray,
    per_times: Real,
    scale: Real,
    parts: np.ndarray,
) -> None:
    """For each row, the `parts` of the step, and the pairs of x and y sweeps in `scale` of it.

    The air is multiplied by `per_times`, which comes to the same as dividing the fluxes by it.
    """
    (_, nlat, nlon), zero = air.shape, np.float32(0)
    for k in range(first, stop):
        for j in range(nlat):
            of_step = of_level = np.int32(0)
            for i in range(nlon):
                along, south, ahead = (
                    east[k, j, i + 1] - east[k, j, i],
                    north[k, j, i],
                    north[k, j + 1, i],
                )
                above, below = down[k, j, i], down[k + 1, j, i]
                level, column = along + ahead - south, below - above
                least = air[k, j, i] * per_times - max(level + column, zero)
                of_step = max(of_step, _demand(abs(level) + _leaving(above, below), least))
                # The z sweep may come before the other two, or after them.
                least -= scale * min(max(level, zero), max(-column, zero))
                least -= scale * min(max(column, zero), max(-level, zero))
                taken = scale * (max(along, zero) + _leaving(south, ahead))
                of_level = max(of_level, _demand(taken, least))
            parts[0, k, j], parts[1, k, j] = _parts(of_step), _parts(of_level)


@inline
def _leaving(before: Real, after: Real) -> Real:
    """The air that leaves a cell through two opposite faces."""
    zero = np.float32(0)
    return max(after, zero) - min(before, zero)


@inline
def _demand(taken: Real, least: Real) -> np.int32:
    """`taken` over the `least` air, as an integer in the same order, whose maximum vectorises."""
    ratio = np.float32(taken / max(least, np.float32(0)))
    return np.int32(ratio.view(np.int32) & np.int32(0x7FFFFFFF))  # NaN comes last


@inline
def _parts(demand: np.int32) -> int:
    ratio = np.int32(demand).view(np.float32) / _MOST_TAKEN
    return int(ratio) + 1 if ratio < _MAX_PARTS else _MAX_PARTS + 1
