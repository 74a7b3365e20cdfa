"""The 3D cycle, stage by stage, as its load grows."""

import subprocess
import sys
import time
import timeit
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import command, stages
from benchmarks.workload import RUN, START, Workload
from reanalysis.runfile.reading import load, to_toml

DAYS = 30  # enough for the first and last checkpoints to count for little
TURNS = 2
Cases = dict[str, dict[str, Any]]


def cost(work: Workload, keys: dict[str, Any]) -> Counter[str]:
    """Each stage's processor time, in seconds for a day."""
    with stages.timed() as seconds:
        work.run(keys)
    days = int((np.datetime64(keys["period.end"]) + 1 - START).astype(int))
    return Counter({stage: spent / days for stage, spent in seconds.items()})


def table(title: str, work: Workload, cases: Cases) -> None:
    """The cases take turns, and each is given by its quickest, the least disturbed."""
    for keys in cases.values():
        warm(work, keys)
    turns = [[cost(work, keys) for keys in cases.values()] for _ in range(TURNS)]
    costs = [min(each, key=Counter.total) for each in zip(*turns, strict=True)]
    rows = {stage: [each[stage] for each in costs] for stage in stages.STAGES}
    rows["all"] = [each.total() for each in costs]
    rows["all, over the first column"] = [each.total() / costs[0].total() for each in costs]
    print(f"\n{title + ', s a day':36}" + "".join(f"{name:>14}" for name in cases))
    for name, values in rows.items():
        print(f"{name:36}" + "".join(f"{value:14.2f}" for value in values), flush=True)


def warm(work: Workload, keys: dict[str, Any]) -> dict[str, Any]:
    """`keys`, once their kernels are compiled and loaded."""
    work.run(keys | {"period.end": "2005-01-01"})
    return keys


def by_stage(work: Workload, _: object) -> None:
    keys = work.keys(DAYS)
    cases = {"prepared winds": keys, "raw winds": work.keys(DAYS, prepared=False)}
    table("The 3D cycle", work, cases | {"30min": keys | {"filter.window": "30min"}})


def by_cells(work: Workload, _: object) -> None:
    table("More cells", work, {"2°×3°": work.keys(4), "1°×1°: 6×": work.keys(4, dlat=1, dlon=1)})


def finest(work: Workload, _: object) -> None:
    file = _written(work, warm(work, work.keys(1, dlat=0.5, dlon=0.5)))
    used = command.run(file, work.folder / "finest", "--threads=1")
    print(f"0.5°×0.5°: {used.seconds:.0f} s for a day with its start; {used.memory:.0f} MB")


def by_observations(work: Workload, _: object) -> None:
    cases = {
        "daily grids": work.keys(6),
        "100,000": work.with_pixels(6, 100_000),
        "1,000,000": work.with_pixels(6, 1_000_000),
        "with kernels": work.with_pixels(6, 1_000_000, kernels=True),
    }
    table("SIMULATED pixels a day", work, cases)


def hand_over(*_: object) -> None:
    """What it costs to give a spare thread some work, and to get its result."""
    with ThreadPoolExecutor(1) as pool:
        seconds = timeit.timeit(lambda: pool.submit(int).result(), number=5000) / 5000
    print(f"\nA hand-over to another thread and back: {1e6 * seconds:.0f} µs")


def _written(work: Workload, keys: dict[str, Any]) -> Path:
    (file := work.folder / "written.toml").write_text(to_toml(load(RUN, keys)))
    return file


def second_start(work: Workload, _: object) -> None:
    """The command, told to stop after one step, until it says that it begins that step."""
    file, out = _written(work, warm(work, work.keys(DAYS))), work.folder / "started"
    words = [sys.executable, "-m", "reanalysis", "run", file, "--out", out, "--walltime=0:00:00"]
    times = []
    for _attempt in range(4):
        began = time.perf_counter()
        with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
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
