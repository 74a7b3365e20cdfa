"""The 3D advection step at 120×90×44 beside PyMPDATA's, in turns, on one thread each.

Both carry the same hill through the same flow, there and back, so the error is the distance from
the start. That flow is in a box of equal cells, which is PyMPDATA's fastest and most accurate
case. Our step is also timed on the sphere, where the polar rows need sub-cycles.
"""

import time
from collections.abc import Callable

import numpy as np
from PyMPDATA import Options, ScalarField, Solver, Stepper, VectorField
from PyMPDATA.boundary_conditions import Periodic

from transport.advection.step import advect
from transport.fluxes import Fluxes
from transport.grid import Grid
from transport.moments import Tracer
from validation import flows

GRID, LEVELS = Grid(90, 120), 44
TURNS, STEPS_PER_TURN = 20, 10


def in_a_box(dtype: type) -> tuple[Tracer, Fluxes]:
    """A steady eastward flow with overturning in both vertical planes; Courant numbers to 0.3."""
    tracer = hill(dtype)
    tracer.air[:] = 1
    z, y, x = np.ix_(*(np.sin(np.linspace(0, np.pi, n + 1)).round(12) for n in tracer.air.shape))
    zonal, meridional = 1.4 * z * x**2 * np.ones((GRID.nlat, 1)), 2 * z * y * np.ones(GRID.nlon)
    down = -np.diff(zonal, axis=2) - np.diff(meridional, axis=1)
    fluxes = 0.2 + np.diff(zonal, axis=0), np.diff(meridional, axis=0), down
    return tracer, Fluxes(*(flux.astype(dtype) for flux in fluxes))


def on_the_sphere(dtype: type) -> tuple[Tracer, Fluxes]:
    """39 m/s straight across the poles in 30-minute steps, with overturning."""
    across = flows.rotation(GRID, 576, 90, dtype, LEVELS)
    return hill(dtype), flows.combined(across, flows.overturning(GRID, LEVELS, 0.0015, dtype))


def hill(dtype: type) -> Tracer:
    return flows.project(GRID, lambda p: 1 + flows.hill(20, 0, 20)(p), dtype, LEVELS)


class Ours:
    def __init__(self, tracer: Tracer, fluxes: Fluxes) -> None:
        self.tracer, self.fluxes, self.steps = tracer, fluxes, 0
        self.field = tracer.mean

    def advance(self, steps: int) -> None:
        for _ in range(steps):
            advect(self.tracer, self.fluxes, self.steps)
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


def main() -> None:
    print("Compiling PyMPDATA takes a few minutes.", flush=True)
    schemes: dict[str, Ours | Mpdata] = {
        "PyMPDATA, float64": Mpdata(*in_a_box(np.float64)),
        "PyMPDATA, float32": Mpdata(*in_a_box(np.float32)),
        "Prather, float64": Ours(*in_a_box(np.float64)),
        "Prather, float32": Ours(*in_a_box(np.float32)),
        "  the same, over the poles": Ours(*on_the_sphere(np.float32)),
    }
    seconds: dict[str, list[float]] = {name: [] for name in schemes}
    for turn in range(TURNS):
        for name, scheme in schemes.items():
            if turn == TURNS // 2:
                scheme.reverse()
            began = time.process_time()
            scheme.advance(STEPS_PER_TURN)
            seconds[name].append((time.process_time() - began) / STEPS_PER_TURN)

    start = hill(np.float64).mean
    theirs = min(seconds["PyMPDATA, float64"], seconds["PyMPDATA, float32"], key=np.median)
    print(f"{'':30}{'ms/step':>9}{'ns/cell':>9}{'speed-up':>10}{'l2 error':>10}")
    for name, scheme in schemes.items():
        step, ratio = np.median(seconds[name]), np.median(np.divide(theirs, seconds[name]))
        error = flows.l2_error(scheme.field - 1, start - 1, GRID)
        print(f"{name:30}{1e3 * step:9.1f}{1e9 * step / start.size:9.1f}{ratio:10.1f}{error:10.1e}")


if __name__ == "__main__":
    main()
