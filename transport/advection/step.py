"""One advection step: the sweeps in their order, divided where the flow is too strong for one."""

import threading
from typing import Any

import numpy as np

from transport.advection import sweeps
from transport.advection.simd import aligned_zeros
from transport.fluxes import Fluxes
from transport.jit import share
from transport.moments import Tracer, Z

_per_thread: Any = threading.local()


def advect(tracer: Tracer, fluxes: Fluxes, step: int) -> None:
    """Move air and tracer by `fluxes`, in place.

    The sweeps run x, y, z when `step` is even and z, y, x when it is odd, which makes the
    splitting second-order. Raises ValueError if the fluxes would empty a cell for good.
    """
    _check(tracer, fluxes)
    cells, (levels, nlat) = tracer.padded, tracer.padded.shape[:2]
    size = tracer.air.size
    flow, deep = (fluxes.east, fluxes.north, fluxes.down), cells.shape[2] > Z
    parts = max(share(sweeps.parts_of_step, levels, cells, *flow, cells=size))
    if parts > sweeps.MAX_PARTS:
        raise ValueError("the mass fluxes take all the air out of a cell")

    def horizontal(first: int, stop: int, turn: int) -> None:
        sweeps.horizontal(first, stop, cells, *flow[:2], 1 / parts, turn, _scratch(cells))

    def vertical(first: int, stop: int) -> None:
        sweeps.vertical(first, stop, cells, fluxes.down, 1 / parts, _scratch(cells))

    for turn in range(step, step + parts):
        if deep and turn % 2:
            share(vertical, nlat, cells=size)
        share(horizontal, levels, turn, cells=size)
        if deep and not turn % 2:
            share(vertical, nlat, cells=size)


def _scratch(cells: np.ndarray) -> np.ndarray:
    """Room for two rows of faces, after a row that only gives the first a left neighbour."""
    kind, own = (3, *cells.shape[2:]), _per_thread.__dict__
    if (kind, cells.dtype) not in own:
        own[kind, cells.dtype] = aligned_zeros(kind, cells.dtype)
    own[kind, cells.dtype][:] = 0
    return own[kind, cells.dtype]


def _check(tracer: Tracer, fluxes: Fluxes) -> None:
    """The sweeps trust shapes and layout blindly."""
    for name, axis in ("down", 0), ("north", 1), ("east", 2):
        flux = getattr(fluxes, name)
        shape = tuple(n + (a == axis) for a, n in enumerate(tracer.air.shape))
        if (flux.shape, flux.dtype) != (shape, tracer.cells.dtype) or not flux.flags.c_contiguous:
            raise ValueError(
                f"the {name}ward flux must be contiguous {tracer.cells.dtype} of shape {shape}, "
                f"not {flux.dtype} of shape {flux.shape}"
            )
