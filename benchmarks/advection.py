"""The 3D advection step at 120×90×44 beside PyMPDATA's, in turns.

Both carry the same hill through the same flow, there and back, so the error is the distance from
the start. That flow is in a box of equal cells, which is PyMPDATA's fastest and most accurate
case. Our step is also timed on the sphere, where the polar rows need sub-cycles.
PyMPDATA runs in float64, in which it is three to four times as fast as in float32.
"""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from PyMPDATA import Options, ScalarField, Solver, Stepper, VectorField
from PyMPDATA.boundary_conditions import Periodic

from studies.validation import flows
from transport import threads
from transport.advection import schedule, sweeps
from transport.advection.division import divide
from transport.advection.simd import (
    _VECTOR_BYTES,
    aligned_zeros,
    fixed,
    lanes,
    load,
    pointer,
    store,
)
from transport.advection.step import UNCOUNTED, advect, advect_all
from transport.fluxes import Fluxes, Turns
from transport.grid import Grid
from transport.jit import kernel
from transport.moments import Tracer

GRID, LEVELS = Grid(90, 120), 44
TURNS, STEPS_PER_TURN = 20, 12  # a turn is the six hours between two fields of wind
# Products, minima, maxima and blends for a vector of cells in one sweep, counted in the AVX2
# assembly. On AMD's Zen 3 they all need one of a core's two multipliers.
MULTIPLIES = 93


def in_a_box(dtype: type) -> tuple[Tracer, Fluxes]:
    """A steady eastward flow with overturning in both vertical planes; Courant numbers to 0.3."""
    tracer = hill(dtype)
    tracer.air[:] = 1
    z, y, x = np.ix_(*(np.sin(np.linspace(0, np.pi, n + 1)).round(12) for n in tracer.air.shape))
    zonal, meridional = 1.4 * z * x**2 * np.ones((GRID.nlat, 1)), 2 * z * y * np.ones(GRID.nlon)
    down = -np.diff(zonal, axis=2) - np.diff(meridional, axis=1)
    fluxes = 0.2 + np.diff(zonal, axis=0), np.diff(meridional, axis=0), down
    return tracer, Fluxes(*(flux.astype(dtype) for flux in fluxes))


def over_the_poles(grid: Grid, levels: int, dtype: type) -> Fluxes:
    """39 m/s straight across the poles in 30-minute steps, with overturning."""
    across = flows.rotation(grid, 576, 90, dtype, levels)
    return flows.combined(across, flows.overturning(grid, levels, 0.0015, dtype))


def hill(dtype: type) -> Tracer:
    return flows.project(GRID, lambda p: 1 + flows.hill(20, 0, 20)(p), dtype, LEVELS)


class Ours:
    def __init__(self, tracer: Tracer, fluxes: Fluxes) -> None:
        self.tracer, self.fluxes, self.steps = tracer, fluxes, 0
        self.field = tracer.mean

    def advance(self, steps: int) -> None:
        """As in a run, the flow is checked at both ends of its interval."""
        fluxes = replace(self.fluxes, division=divide(*[(self.tracer.air, self.fluxes)] * 2))
        for _ in range(steps):
            advect(self.tracer, fluxes, self.steps)
            self.steps += 1

    def reverse(self) -> None:
        self.fluxes = flows.combined(self.fluxes, self.fluxes, -2)


class Mpdata:
    def __init__(self, tracer: Tracer, fluxes: Fluxes) -> None:
        options = Options(n_iters=2, nonoscillatory=True, dtype=tracer.cells.dtype.type)
        # Nothing crosses the walls, so wrapping round there is harmless.
        layout = {"halo": options.n_halo, "boundary_conditions": (Periodic(),) * 3}
        self.solver = Solver(
            Stepper(options=options, grid=tracer.air.shape, n_threads=1),
            ScalarField(tracer.mean.copy(), **layout),
            VectorField((fluxes.down, fluxes.north, fluxes.east), **layout),
        )
        self.advance: Callable[[int], None] = self.solver.advance

    @property
    def field(self) -> np.ndarray:
        return self.solver.advectee.get()

    def reverse(self) -> None:
        for axis in range(3):
            self.solver.advector.get_component(axis)[:] *= -1


def in_the_cache() -> Callable[[int], None]:
    """As many sweeps of a row as in a step, but all x and y sweeps on the same 22 rows (124 kB)."""
    (tracer, fluxes), rows = in_a_box(np.float32), 22
    slots, width = tracer.padded.shape[2:]
    level, scratch = (aligned_zeros((*n, slots, width), np.float32) for n in ((1, rows), (4,)))
    level[:] = tracer.padded[20, :rows]
    layout, parts = (
        (slots, fixed(width // sweeps.BLOCK), fixed(1), np.zeros(1, np.int64), fixed(1)),
        LEVELS * GRID.nlat * 3 // (2 * rows),
    )
    (jobs,) = schedule.phases((rows, GRID.nlon), (Turns(parts),), (), 0, False)
    flow = fluxes.east[20:21, :rows].copy(), fluxes.north[20:21, : rows + 1].copy()

    def advance(steps: int) -> None:
        for step in range(steps):
            sweeps.horizontal(
                0, 1, level, layout, jobs, (*flow, (-1.0) ** step, UNCOUNTED), scratch
            )

    return advance


@kernel
def _multiply_add(first: int, stop: int, values: np.ndarray) -> None:
    """Ten chains at once, which is enough to keep two multipliers busy."""
    row = pointer(values)
    step = lanes(row)
    a, b, c, d = load(row, 0), load(row, step), load(row, 2 * step), load(row, 3 * step)
    e, f, g = load(row, 4 * step), load(row, 5 * step), load(row, 6 * step)
    h, i, j = load(row, 7 * step), load(row, 8 * step), load(row, 9 * step)
    m = load(row, 10 * step)
    for _ in range(first, stop):
        a, b, c, d, e = a * m + m, b * m + m, c * m + m, d * m + m, e * m + m
        f, g, h, i, j = f * m + m, g * m + m, h * m + m, i * m + m, j * m + m
    store(row, 11 * step, a + b + c + d + e + f + g + h + i + j)


def multiplying(steps: int) -> None:
    """As many vector operations as a step gives the multipliers, with nothing to wait for."""
    cells, values = LEVELS * GRID.nlat * GRID.nlon, np.full(12 * 16, 0.5, np.float32)
    vectors = 3 * cells * 4 // _VECTOR_BYTES
    threads.share(_multiply_add, steps * vectors * MULTIPLIES // 10, values, cells=cells)


def streaming(tracer: Tracer, fluxes: Fluxes) -> Callable[[int], None]:
    """What a step has to move through memory: the cells twice, in and out, and the fluxes once."""

    def advance(steps: int) -> None:
        for _ in range(steps):
            for flux in fluxes.east, fluxes.north, fluxes.down:
                flux.max()
            for _ in range(2):
                tracer.padded *= 1

    return advance


def several() -> None:
    """Five tracers over the time of one: as runs do it, in one sweep, and in turn."""
    print(f"{'Five tracers over one':24}{'one, ms':>9}{'as run':>8}{'together':>10}{'in turn':>9}")
    for grid, levels in (Grid(30, 60), 20), (GRID, LEVELS):
        one, *others = np.median(_turns_of_five(grid, levels), axis=0)
        cells = f"{grid.nlon}×{grid.nlat}×{levels}"
        print("{:24}{:9.2f}{:8.1f}{:10.1f}{:9.1f}".format(cells, 1e3 * one, *others), flush=True)


def _turns_of_five(grid: Grid, levels: int) -> list[list[float]]:
    five = [flows.project(grid, flows.hill(20, n, 20), np.float32, levels) for n in range(5)]
    fluxes, air = over_the_poles(grid, levels, np.float32), five[0].air.copy()
    fluxes = replace(fluxes, division=divide((air, fluxes)))
    calls = [
        lambda step: advect(five[0], fluxes, step),
        lambda step: advect_all(five, air, fluxes, step),
        lambda step: advect(five[0], fluxes, step, *five[1:]),
        lambda step: [advect(each, fluxes, step) for each in five],
    ]

    def timed(call: Callable[[int], object]) -> float:
        began = time.perf_counter()
        for step in range(STEPS_PER_TURN):
            call(step)
        return (time.perf_counter() - began) / STEPS_PER_TURN

    turns = [list(map(timed, calls)) for _ in range(TURNS)]
    return [[one, *(each / one for each in others)] for one, *others in turns]


def report(mpdata: Mpdata) -> None:
    schemes: dict[str, Ours | Mpdata] = {
        "PyMPDATA, float64": mpdata,
        "Prather, float64": Ours(*in_a_box(np.float64)),
        "Prather, float32": Ours(*in_a_box(np.float32)),
        "  on two threads": Ours(*in_a_box(np.float32)),
        "  over the poles": Ours(hill(np.float32), over_the_poles(GRID, LEVELS, np.float32)),
    }
    calls = {name: scheme.advance for name, scheme in schemes.items()}
    calls["  its arithmetic, in the cache"] = in_the_cache()
    calls["  its multiplications alone"] = calls["    on two threads"] = multiplying
    calls["  its memory traffic alone"] = streaming(*in_a_box(np.float32))
    seconds: dict[str, list[float]] = {name: [] for name in calls}
    for turn in range(TURNS):
        for scheme in schemes.values() if turn == TURNS // 2 else ():
            scheme.reverse()
        for name, advance in calls.items():
            with threads.using(2 if "two threads" in name else 1):
                began = time.perf_counter()
                advance(STEPS_PER_TURN)
                seconds[name].append((time.perf_counter() - began) / STEPS_PER_TURN)

    start = hill(np.float64).mean
    print(f"{'Advection':32}{'ms/step':>8}{'speed-up':>10}{'over float32':>14}{'l2 error':>10}")
    for name, own in seconds.items():
        ratios = (
            np.median(np.divide(seconds[k], own)) for k in ("PyMPDATA, float64", "Prather, float32")
        )
        line = "{:32}{:8.1f}{:10.1f}{:14.2f}".format(name, 1e3 * np.median(own), *ratios)
        if name in schemes:
            line += f"{flows.l2_error(schemes[name].field - 1, start - 1, GRID):10.1e}"
        print(line, flush=True)
