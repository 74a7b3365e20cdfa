"""Today's code beside the first release, which is taken from git and timed in turns."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.workload import START, Workload
from studies.validation import records
from transport.threads import available_cores

RELEASE = "6c670c1"
TURNS = 3
# Run in a tree's folder, these import that tree. They answer each line with the seconds it took.
_API = """
import json, logging, shutil, sys, time
import reanalysis
logging.disable()
for line in sys.stdin:
    name, file, options = json.loads(line)
    shutil.rmtree(options["out"], ignore_errors=True)
    began = time.perf_counter()
    getattr(reanalysis, name)(f"runs/{file}.toml", progress=False, **options)
    print(time.perf_counter() - began, flush=True)
"""
_ADVECTION = """
import sys, time
from benchmarks.advection import Ours, in_a_box
scheme = Ours(*in_a_box("float32"))
for line in sys.stdin:
    began = time.perf_counter()
    scheme.advance(12)
    print((time.perf_counter() - began) / 12, flush=True)
"""
Call = Callable[..., float]


def unpacked(work: Workload) -> Path | None:
    """The release's tree, if this checkout has it."""
    if not (folder := work.folder / RELEASE).exists():
        archive = subprocess.run(["git", "archive", RELEASE], cwd=records.ROOT, capture_output=True)
        if archive.returncode:
            print(f"\nSkipping the release: this checkout has no commit {RELEASE}")
            return None
        folder.mkdir()
        subprocess.run(["tar", "x"], cwd=folder, input=archive.stdout, check=True)
    return folder


@contextmanager
def _served(tree: Path, program: str) -> Iterator[Call]:
    """Yields a function that gives its arguments to the `program`, which runs in `tree`."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    env = os.environ | {"PYTHONPATH": str(tree)}
    with subprocess.Popen([sys.executable, "-c", program], cwd=tree, env=env, **pipes) as server:

        def call(*request: object) -> float:
            print(json.dumps(request), file=server.stdin, flush=True)
            return float(server.stdout.readline() or sys.exit(f"{request} failed in {tree}"))

        yield call


def cases(work: Workload) -> dict[str, tuple[str, int, dict[str, Any]]]:
    """The run file, the days and the overrides of each. The 3D case lacks its winds."""

    def real(days: int, **keys: object) -> dict[str, Any]:
        return {"period.end": str(START + days - 1)} | records.only(work.grids[:days], **keys)

    return {
        "Column model": ("column", 60, real(60, name="OMI", bias={"preset": "OMTO3"})),
        "3D": ("msr", 30, real(30, name="OMI", error=4.59)),
        "SIMULATED twin": ("twin", 120, {"period.end": "2008-04-29"}),
    }


def _runner(call: Call, out: Path, file: str, keys: dict[str, Any], winds: Path) -> Call:
    """A function that runs the case, whose winds are prepared and whose kernels are loaded."""
    if file == "msr":
        store = str(out.with_suffix(".zarr"))
        call("prepare", file, {"set": keys | {"meteorology.files": str(winds)}, "out": store})
        keys = keys | {"meteorology.files": store}

    def run(threads: int = 1, more: dict[str, str] | None = None) -> float:
        return call("run", file, {"set": keys | (more or {}), "out": str(out), "threads": threads})

    run(1, {"period.end": keys["period.end"][:4] + "-01-03"})
    return run


def _turn(old: Call, new: Call, other: Call, window: str) -> list[float]:
    seconds = [old(), new(), new(1, {"filter.window": window}), new(min(available_cores(), 2))]
    with ThreadPoolExecutor(1) as pool:
        beside = pool.submit(other)
        return [*seconds, (new() + beside.result()) / 4]


def cycles(work: Workload, _: object) -> None:
    """Amdahl's law gives the serial share from the gain of two threads, and the gain of more."""
    if not (tree := unpacked(work)):
        return
    print(
        f"\n{'':16}{'s a day':>18}{'speed-up':>18}{'over one thread':>22}{'serial':>8}{'so on':>13}"
        f"\n{'':16}{RELEASE:>9}{'now':>9}{'now':>9}{'other':>9}{'2 threads':>11}{'2 runs':>11}"
        f"{'share':>8}{'16':>7}{'64':>6}"
    )
    root, off = records.ROOT, {"smoother.enabled": False}
    with _served(tree, _API) as then, _served(root, _API) as now, _served(root, _API) as also:
        for name, (file, days, keys) in cases(work).items():
            window = "1h" if file == "column" else "30min"  # the one that its recipe lacks
            runners = [
                _runner(call, work.folder / f"tree-{n}", file, own, work.winds)
                for n, (call, own) in enumerate(
                    [(then, keys), (now, keys | off), (also, keys | off)]
                )
            ]
            old, new, short, two, pair = (
                np.transpose([_turn(*runners, window) for _ in range(TURNS)]) / days
            )
            ratios = np.median([old / new, old / short, new / two, new / pair], axis=1)
            serial = float(np.clip(2 / ratios[2] - 1, 0, 1))
            gains = (1 / (serial + (1 - serial) / cores) for cores in (16, 64))
            row = name, np.median(old), np.median(new), *ratios, serial, *gains
            line = "{:16}{:9.3f}{:9.3f}{:9.2f}{:9.2f}{:11.2f}{:11.2f}{:8.2f}{:7.1f}{:6.1f}"
            print(
                line.format(*row),
                f"  other: {window}; by turn: {np.round(old / new, 2)}",
                flush=True,
            )


def advection(work: Workload, _: object) -> None:
    if not (tree := unpacked(work)):
        return

    def ratio() -> float:
        with _served(tree, _ADVECTION) as then, _served(records.ROOT, _ADVECTION) as now:
            return np.median([then() / now() for _ in range(16)][1:])

    ratios = [ratio() for _ in range(5)]  # a process keeps the luck of where its memory lies
    print(
        f"\nAdvection in a box: {np.median(ratios):.2f} times as fast as that of {RELEASE}; "
        f"by process: {np.round(ratios, 2)}"
    )


def first_start(work: Workload, _: object) -> None:
    """The twin's command with no kernel compiled, until its first step has been checkpointed."""
    if not (tree := unpacked(work)):
        return

    def seconds(tree: Path, *options: str) -> float:
        shutil.rmtree(scratch := work.folder / "first", ignore_errors=True)
        env = os.environ | {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": str(scratch / "kernels")}
        command = [sys.executable, "-m", "reanalysis", "run", "runs/twin.toml", *options]
        command += [f"--out={scratch / 'out'}", "--walltime=0:00:00"]
        began = time.perf_counter()
        subprocess.run(command, cwd=tree, env=env, capture_output=True)
        if not any(scratch.glob("out/checkpoints/*.npz")):
            sys.exit(f"the first start failed in {tree}")
        return time.perf_counter() - began

    old, new, alone = seconds(tree), seconds(records.ROOT), seconds(records.ROOT, "--threads=1")
    print(
        f"\nThe first start takes {new:.0f} s, or {new / old:.2f} of the {old:.0f} s of {RELEASE}. "
        f"On one thread it takes {alone:.0f} s"
    )
