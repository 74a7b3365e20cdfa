"""The 3D advection step at 120×90×44 beside PyMPDATA's, in turns, on one thread each.

Both carry the same hill through the same flow on the sphere, there and back, so the error is the
distance from the start. PyMPDATA cannot sub-cycle the polar rows, so the shared flow keeps its
Courant numbers below one there. Our cost with a gale across the poles is timed as well.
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


def shared_flow(dtype: type) -> Fluxes:
    around = flows.rotation(GRID, 400, 0, dtype, LEVELS)
    return flows.combined(around, flows.overturning(GRID, LEVELS, 0.0015, dtype))


def hill() -> Tracer:
    return flows.project(GRID, lambda p: 1 + flows.hill(20, 0, 20)(p), np.float32, LEVELS)


class Ours:
    def __init__(self, fluxes: Fluxes) -> None:
        self.tracer, self.fluxes, self.steps = hill(), fluxes, 0
        self.field = self.tracer.mean

    def advance(self, steps: int) -> None:
        for _ in range(steps):
            advect(self.tracer, self.fluxes, self.steps)
            self.steps += 1

    def reverse(self) -> None:
        self.fluxes = flows.combined(self.fluxes, self.fluxes, -2)


class Mpdata:
    """Two iterations, non-oscillatory; the air mass is its G factor."""

    def __init__(self, dtype: type) -> None:
        options = Options(n_iters=2, nonoscillatory=True, dtype=dtype)
        # Nothing crosses the poles, the top or the ground, so wrapping round there is harmless.
        layout = {"halo": options.n_halo, "boundary_conditions": (Periodic(),) * 3}
        tracer, fluxes = hill(), shared_flow(dtype)
        self.solver = Solver(
            Stepper(options=options, grid=tracer.air.shape, non_unit_g_factor=True, n_threads=1),
            ScalarField(tracer.mean.astype(dtype), **layout),
            VectorField((fluxes.down, fluxes.north, fluxes.east), **layout),
            ScalarField(tracer.air.astype(dtype), **layout),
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
    gale = flows.combined(
        shared_flow(np.float32), flows.rotation(GRID, 576, 90, np.float32, LEVELS)
    )
    schemes: dict[str, Ours | Mpdata] = {
        "PyMPDATA, float64": Mpdata(np.float64),
        "Prather, float32": Ours(shared_flow(np.float32)),
        "  with 39 m/s over the poles": Ours(gale),
    }
    seconds: dict[str, list[float]] = {name: [] for name in schemes}
    for turn in range(TURNS):
        for name, scheme in schemes.items():
            if turn == TURNS // 2:
                scheme.reverse()
            began = time.process_time()
            scheme.advance(STEPS_PER_TURN)
            seconds[name].append((time.process_time() - began) / STEPS_PER_TURN)

    start, theirs = hill().mean, np.array(seconds["PyMPDATA, float64"])
    print(f"{'':30}{'ms/step':>9}{'ns/cell':>9}{'speed-up':>10}{'l2 error':>10}")
    for name, scheme in schemes.items():
        step, ratio = np.median(seconds[name]), np.median(theirs / seconds[name])
        error = flows.l2_error(scheme.field - 1, start - 1, GRID)
        print(f"{name:30}{1e3 * step:9.1f}{1e9 * step / start.size:9.1f}{ratio:10.1f}{error:10.1e}")


if __name__ == "__main__":
    main()
