"""One advection step: the sweeps in their order, shared between threads."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from transport import threads
from transport.advection import schedule, sweeps
from transport.advection.division import divide
from transport.advection.simd import aligned_zeros, fixed
from transport.fluxes import Fluxes
from transport.jit import Kernel
from transport.moments import Tracer, Z

_OWN_KERNELS = 100_000  # cells, from which sweeps compiled for one width repay the compiling
_LEVELS_PER_THREAD = 3  # with fewer, the x and y sweeps are shared out by rows and by strips
_per_thread: Any = threading.local()


def advect(
    tracer: Tracer,
    fluxes: Fluxes,
    step: int,
    *,
    polar: bool = False,
    vertical: Callable[[], None] | None = None,
) -> None:
    """Move air and tracer by `fluxes`, in place.

    The sweeps run x, y, z when `step` is even and z, y, x when it is odd, which makes the
    splitting second-order. Raises ValueError if the fluxes would empty a cell for good.

    For a flat tracer that is `polar`, the empty rows around the equator are left out, which
    leaves the air in and beside them wrong. `vertical` takes the place of the z sweep of a step
    that is not divided.
    """
    _check(tracer, fluxes)
    parts, of_levels = fluxes.division or divide((tracer.air, fluxes))
    grid, deep = tracer.grid, tracer.cells.shape[2] > Z
    fine = threads.worth_waking(tracer.air.size) > max(len(tracer.air) // _LEVELS_PER_THREAD, 1)
    gaps = _empty_rows(tracer) if polar and parts == 1 else ()
    flow = fluxes.east, fluxes.north, 1 / parts
    if not vertical or parts > 1:
        vertical = partial(sweep, sweeps.vertical, grid.nlat, tracer, fluxes.down, 1 / parts)
    for turn in range(step, step + parts):
        if deep and turn % 2:
            vertical()
        for phase in schedule.phases(grid.shape, of_levels, gaps, turn % 2, fine):
            sweep(sweeps.horizontal, len(phase[1]) - 1, tracer, phase, flow)
        if deep and not turn % 2:
            vertical()


def _empty_rows(tracer: Tracer) -> schedule.Gaps:
    """Those around the equator that one sweep cannot bring any tracer near."""
    nlat, held = tracer.grid.nlat, tracer.held_rows()
    held[:, : schedule.CAP] = held[:, -schedule.CAP :] = True
    south = nlat // 2 - held[:, : nlat // 2][:, ::-1].argmax(axis=1)
    north = nlat // 2 + held[:, nlat // 2 :].argmax(axis=1)
    # In steps of four rows, so that a schedule serves for long.
    return tuple(zip(((south + 5) // 4 * 4).tolist(), ((north - 2) // 4 * 4).tolist(), strict=True))


def sweep(kernel: Kernel, count: int, tracer: Tracer, *args: Any) -> None:
    """Share `count` items of `kernel(first, stop, cells, layout, *args, scratch)`."""
    cells, size = tracer.padded, tracer.air.size
    layout: sweeps.Layout = cells.shape[2], cells.shape[3] // sweeps.BLOCK
    if size >= _OWN_KERNELS and layout[1] < 1000:  # numba's longest tuple
        layout = fixed(layout[0]), fixed(layout[1])

    def work(first: int, stop: int) -> None:
        kernel(first, stop, cells, layout, *args, _scratch(cells))

    threads.share(work, count, cells=size)


def _scratch(cells: np.ndarray) -> np.ndarray:
    """Two rows of slabs for y or z and one for x, which has an idle row as its left neighbour."""
    kind, own = (4, *cells.shape[2:]), _per_thread.__dict__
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
