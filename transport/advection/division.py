"""Dividing a step where the flow is too strong for one sweep."""

from functools import lru_cache
from typing import Any

import numpy as np

from transport.advection.schedule import CAP
from transport.fluxes import Division, Fluxes, Turns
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
        needed = np.empty((len(flows), 3, *flows[0][0].shape[:2]), np.int64)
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

    needed = most(1)
    if (parts := int(needed[0].max())) > _MAX_PARTS:
        raise ValueError("the mass fluxes take all the air out of a cell")
    _, across, down = needed if parts == 1 else most(parts)
    if down.max() > _MAX_PARTS:
        raise ValueError("the mass fluxes take all the air out of a cell")
    of_levels = tuple([_turns(tuple(rows)) for rows in across.tolist()])
    return Division(parts, of_levels, tuple(down.max(axis=0).tolist()))


@lru_cache(256)
def _turns(needed: tuple[int, ...]) -> Turns:
    """The fewest sweeps of rows that give each row of a level the parts that it has `needed`."""
    nlat = len(needed)
    widest = nlat // 3 // CAP * CAP if nlat > 4 * CAP else 0

    def cap(from_pole: tuple[int, ...], parts: int) -> tuple[int, int]:
        if not (short := [j for j in range(widest) if from_pole[j] > parts]):
            return 0, 1
        # A cap's last row has faces of both kinds, so it must do with the `parts` of the rest.
        rows = (short[-1] + 1) // CAP * CAP + CAP
        if rows > CAP:  # an edge inside a jet would cost accuracy
            rows = min(rows + CAP, widest)
        return rows, -(-max(from_pole[:widest]) // parts)

    inside = max(widest - 1, 0)
    least = max(needed[inside : nlat - inside])
    choices = [Turns(n, cap(needed, n), cap(needed[::-1], n)) for n in set(needed) if n >= least]
    return min(sorted(choices), key=lambda each: _row_sweeps(each, nlat))


def _row_sweeps(turns: Turns, nlat: int) -> int:
    return turns.parts * (nlat + sum(rows * (n - 1) for rows, n in (turns.south, turns.north)))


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
    """For each row, the `parts` of the step; and the x and y, and the z sweeps in `scale` of it.

    The air is multiplied by `per_times`, which comes to the same as dividing the fluxes by it.
    """
    (_, nlat, nlon), zero = air.shape, np.float32(0)
    for k in range(first, stop):
        for j in range(nlat):
            of_step = of_level = of_column = np.int32(0)
            for i in range(nlon):
                along, south, ahead = (
                    east[k, j, i + 1] - east[k, j, i],
                    north[k, j, i],
                    north[k, j + 1, i],
                )
                above, below = down[k, j, i], down[k + 1, j, i]
                level, column = along + ahead - south, below - above
                least = air[k, j, i] * per_times - max(level + column, zero)
                of_step = max(of_step, _demand(abs(level) + max(column, zero), least))
                # The z sweep may come before the other two, or after them.
                least -= scale * min(max(level, zero), max(-column, zero))
                least -= scale * min(max(column, zero), max(-level, zero))
                taken = scale * (max(along, zero) + _leaving(south, ahead))
                of_level = max(of_level, _demand(taken, least))
                of_column = max(of_column, _demand(scale * _leaving(above, below), least))
            parts[0, k, j], parts[1, k, j] = _parts(of_step), _parts(of_level)
            parts[2, k, j] = _parts(of_column)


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
