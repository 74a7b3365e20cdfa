"""The adjoint beside the forward step, and the variational methods beside the filter."""

import time
from dataclasses import replace
from itertools import product

import numpy as np

from benchmarks import command
from benchmarks.advection import GRID, LEVELS, over_the_poles
from benchmarks.workload import RUN, Workload
from reanalysis.runfile.reading import load, to_toml
from studies.validation import flows
from transport.advection.division import divide
from transport.advection.linear import LinearStep
from transport.advection.step import advect

DAYS, TURNS = 4, 30


def adjoint(*_: object) -> None:
    tracer = flows.project(GRID, flows.hill(20, 0, 20), np.float32, LEVELS)
    fluxes = over_the_poles(GRID, LEVELS, np.float32)
    fluxes = replace(fluxes, division=divide((tracer.air, fluxes)))
    step, air = LinearStep(tracer, fluxes, 0), tracer.air.copy()
    calls = {
        "step": lambda _: advect(tracer, fluxes, 0),
        "tangent linear": step.forward,
        "adjoint": step.backward,
    }
    times = np.empty((TURNS, len(calls)))
    for turn, (n, (name, call)) in product(range(TURNS), enumerate(calls.items())):
        if name != "adjoint":
            tracer.air[:] = air
        began = time.perf_counter()
        call(tracer)
        times[turn, n] = time.perf_counter() - began
    for name, ms in zip(calls, 1e3 * np.median(times, axis=0), strict=True):
        print(f"{name:20}{ms:6.2f} ms")


def methods(work: Workload, _: object) -> None:
    """Whole commands. A run of one day is taken off each, and with it the start."""
    print(f"{'s a day':12}{'one thread':>12}{'two':>8}{'MB at most':>12}")
    for method in "kalman", "3dvar", "4dvar":
        seconds = []
        for threads in 1, 2:
            spent = []
            for days in (1, 1, 1 + DAYS) if threads == 1 else (1, 1 + DAYS):
                keys = work.keys(1 + DAYS) | {
                    "filter.method": method,
                    "period.end": f"2005-01-{days:02}",
                }
                (file := work.folder / "method.toml").write_text(to_toml(load(RUN, keys)))
                spent.append(
                    command.run(
                        file,
                        work.folder / f"{method}-{threads}-{len(spent)}",
                        f"--threads={threads}",
                    )
                )
            seconds.append((spent[-1].seconds - spent[-2].seconds) / DAYS)
        print(
            f"{method:12}{seconds[0]:12.2f}{seconds[1]:8.2f}{spent[-1].memory:12.0f}",
            flush=True,
        )
