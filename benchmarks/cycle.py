"""The whole cycle: beside PyMPDATA's step, on two threads, and as its load grows."""

import itertools
import multiprocessing
import subprocess
import sys
import time
from collections import Counter
from typing import Any
from unittest import mock

import numpy as np

from benchmarks import stages
from benchmarks.advection import Mpdata
from benchmarks.workload import RUN, Workload
from reanalysis.runfile.reading import load, to_toml
from reanalysis.runner.segment import Segment
from transport.threads import available_cores
from transport.times import DAY, STEP

DAYS = 40  # enough for the first and last checkpoints to count for little
_MPDATA_EVERY, _MPDATA_STEPS = 24, 3


def cost(work: Workload, mpdata: Mpdata, keys: dict[str, Any]) -> tuple[Counter[str], float]:
    """Each stage's processor time over that of PyMPDATA's step, and the latter in seconds.

    PyMPDATA takes its turns inside the run, so both meet the same load on the machine.
    """
    windows, turns = itertools.count(), itertools.count()

    def between() -> None:
        if next(windows) % _MPDATA_EVERY == 0:
            mpdata.advance(_MPDATA_STEPS)
            next(turns)

    with stages.timed(between) as seconds:
        work.run(keys)
    step, count = seconds.pop(stages.BETWEEN) / (next(turns) * _MPDATA_STEPS), next(windows)
    return Counter({stage: spent / count / step for stage, spent in seconds.items()}), step


def table(title: str, columns: dict[str, tuple[Counter[str], float]]) -> None:
    print(f"\n{title:26}" + "".join(f"{name:>14}" for name in columns))
    shares = [each for each, _ in columns.values()]
    rows = {stage: [each[stage] for each in shares] for stage in stages.STAGES}
    rows["all, over PyMPDATA's step"] = [each.total() for each in shares]
    rows["all, over the first column"] = [each.total() / shares[0].total() for each in shares]
    rows["all, in ms"] = [1e3 * each.total() * step for each, step in columns.values()]
    for name, values in rows.items():
        print(f"{name:26}" + "".join(f"{value:14.2f}" for value in values), flush=True)


def warm(work: Workload, keys: dict[str, Any]) -> dict[str, Any]:
    """`keys`, once their kernels are compiled and loaded."""
    work.run(keys | {"period.end": "2005-01-01"})
    return keys


def by_stage(work: Workload, mpdata: Mpdata) -> None:
    cases = {
        f"{DAYS} days": work.keys(DAYS),
        f"{DAYS // 10} days": work.keys(DAYS // 10),
        "raw winds": work.keys(DAYS // 2, prepared=False),
    }
    table("A step of the cycle", {k: cost(work, mpdata, warm(work, v)) for k, v in cases.items()})


def by_cells(work: Workload, mpdata: Mpdata) -> None:
    cases = {
        "2°×3°": work.keys(4),
        "1°×1°: 6×": work.keys(4, dlat=1, dlon=1),
        "10×": work.keys(4, dlat=0.75, dlon=0.8),
    }
    table("More cells", {k: cost(work, mpdata, warm(work, v)) for k, v in cases.items()})


def by_observations(work: Workload, mpdata: Mpdata) -> None:
    cases = {
        "daily grids": work.keys(6),
        "100,000": work.with_pixels(6, 100_000),
        "1,000,000": work.with_pixels(6, 1_000_000),
        "with kernels": work.with_pixels(6, 1_000_000, kernels=True),
    }
    table(
        "Pixels a day (SIMULATED)", {k: cost(work, mpdata, warm(work, v)) for k, v in cases.items()}
    )


def by_threads(work: Workload, _: Mpdata) -> None:
    if available_cores() < 2:
        print("\nSkipping threads: there is one core")
        return
    keys, go, seconds = warm(work, work.keys(DAYS // 2)), Segment.go, []

    def timed(*args: Any) -> None:
        began = time.perf_counter()
        go(*args)
        seconds.append(time.perf_counter() - began)

    def beside_a_copy() -> None:
        """What the machine gives when nothing is shared: the most that a second thread can."""
        other = multiprocessing.get_context("fork").Process(target=work.run, args=(keys, 1, "copy"))
        other.start()
        work.run(keys)
        other.join()

    with mock.patch.object(Segment, "go", timed):
        for _turn in range(3):
            work.run(keys), work.run(keys, 2), beside_a_copy()
    one, two, pair = np.reshape(seconds, (-1, 3)).T
    step = 1e3 * np.median(two) / (DAYS // 2 * DAY // STEP)
    ratios = ", ".join(f"{ratio:.2f}" for ratio in one / two)
    print(f"\nThe cycle on two threads over one, three times: {ratios}; {step:.1f} ms a step")
    print("Two separate runs at once over one:", ", ".join(f"{r:.2f}" for r in 2 * one / pair))


def second_start(work: Workload, _: Mpdata) -> None:
    """The command, told to stop after one step, until it says that it begins that step."""
    keys, out = warm(work, work.keys(DAYS)), work.folder / "started"
    (file := work.folder / "started.toml").write_text(to_toml(load(RUN, keys)))
    command = [sys.executable, "-m", "reanalysis", "run", file, "--out", out, "--walltime=0:00:00"]
    times = []
    for _attempt in range(4):
        began = time.perf_counter()
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        ) as process:
            assert process.stderr
            next(line for line in process.stderr if line.startswith((b"Starting", b"Resuming")))
            first_step = time.perf_counter() - began
            process.stderr.read()
        times.append((first_step, time.perf_counter() - began))
    (new, _), (resumed, whole) = times[0], np.median(times[1:], axis=0)
    print(
        f"\nTo the first step: {new:.1f} s for a new run, input check included; {resumed:.1f} s on "
        f"resuming, and {whole:.1f} s until that step is checkpointed and the command has ended"
    )
