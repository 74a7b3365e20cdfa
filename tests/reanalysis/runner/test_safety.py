"""What a cluster does to a run: signals, kills, full disks, lost files and missing locks."""

import errno
import itertools
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from zarr.core.buffer import cpu
from zarr.storage import MemoryStore

import reanalysis
from obsops import catalogue
from reanalysis import InputError
from reanalysis.assembly.engine import Engine
from reanalysis.store.stores import Stores
from studies.validation import kills, weather
from transport.times import DAY

ROOT = Path(__file__).parents[3]
START = 12784 * DAY


def straight(case, **options):
    case.run(out=case.folder / "straight", **options)
    return case.stored(case.folder / "straight")


def on_day(monkeypatch, day, action):
    """Do something to a run as it begins a step on this day after its start."""
    advance = Engine.advance

    def hooked(engine):
        if engine.time == START + day * DAY:
            action(engine)
        return advance(engine)

    monkeypatch.setattr(Engine, "advance", hooked)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=[pytest.mark.slow] * (k != "column")) for k in kills.KINDS]
)
def test_kills_at_random_moments_change_no_bit(tmp_path, kind):
    runs, wrong = kills.killed(tmp_path, kind, kills=2, seed=len(kind))
    assert (runs > 0, wrong) == (True, 0)


@pytest.mark.parametrize("name", ["SIGTERM", "SIGUSR1", "SIGINT"])
def test_a_signal_finishes_the_step_and_checkpoints(case, monkeypatch, name):
    case.observe(range(2))
    on_day(monkeypatch, 1.25, lambda _: signal.raise_signal(getattr(signal, name)))
    assert f"{case.run().reached:%d %H:%M}" == "02 06:30"


def test_a_long_check_of_the_input_can_be_stopped_and_goes_on_from_there(case, monkeypatch):
    case.observe(range(4))
    describe, read = catalogue.describe, []

    def slow(path, order):
        read.append(path.name)
        return describe(path, order)

    with monkeypatch.context() as patch:
        patch.setattr(catalogue, "describe", slow)
        patch.setattr(
            "reanalysis.assembly.surveying.time", SimpleNamespace(monotonic=lambda: 10 * len(read))
        )
        for _ in range(3):
            status = case.run(walltime="0:00:00")
            assert (status.complete, status.reached) == (False, status.start)
        assert case.run().complete
    assert read == ["0.csv", "1.csv", "2.csv", "3.csv"]


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524])
def test_a_file_system_without_locks_gets_a_notice(case, monkeypatch, capsys, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", flock)
    case.observe([0])
    assert case.run(end="2005-01-01").complete
    assert "cannot be locked" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(("threads", "files"), [(1, 90), (2, 135), (2, 160)])
def test_a_full_disk_is_named_and_loses_nothing(case, monkeypatch, threads, files):
    case.observe(range(4))
    room = itertools.count(files, -1)

    def fsync(_):
        if next(room) <= 0:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=f"No space left on device: '{case.out}/"):
            case.run(threads=threads)
    assert not list(case.out.rglob("*.partial"))
    case.run()
    assert case.stored() == straight(case)


@pytest.mark.slow
@pytest.mark.parametrize("threads", [1, 2])
def test_an_input_that_vanishes_is_named_and_loses_nothing(case, monkeypatch, threads):
    case.observe(range(4))
    with monkeypatch.context() as patch:
        on_day(patch, 0, lambda _: (case.folder / "obs/3.csv").unlink())
        with pytest.raises(InputError, match=r"3\.csv: no such file"):
            case.run(threads=threads)
    assert reanalysis.status(case.out).reached.day == 4
    case.observe([3])
    case.run()
    assert case.stored() == straight(case)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [{}, {"grid.levels": 4, "meteorology.source": "none"}, {"output.every": "4d"}],
    ids=["column", "3D", "only checkpoints"],
)
def test_a_state_that_is_not_finite_is_not_written(case, monkeypatch, keys):
    case.observe(range(4))
    with monkeypatch.context() as patch:
        on_day(
            patch, 1.125, lambda engine: engine.state.atmosphere.ozone.mean[0, 0, :1].fill(np.nan)
        )
        with pytest.raises(FloatingPointError, match="ozone is not finite at 2005-01-0"):
            case.run(set=keys)
    assert reanalysis.status(case.out).reached.day == 2
    case.run(set=keys)
    assert case.stored() == straight(case, set=keys)


def test_meteorology_that_changed_behind_the_run_is_noticed(case, capsys):
    case.observe(range(4))
    winds = weather.rotating_winds().isel(
        latitude=slice(None, None, 10), longitude=slice(None, None, 10)
    )

    def write(day, factor=1):
        dated = winds.assign_coords(valid_time=[np.datetime64(START + day * DAY, "s")])
        (dated * factor).to_netcdf(new := case.folder / "new")
        new.replace(case.folder / f"winds-{day}.nc")

    keys = {"meteorology.files": "winds-*.nc", "grid.levels": 3, "chemistry.scheme": "none"}
    for day in range(5):
        write(day)
    case.run(set=keys, walltime="0:00:00")
    write(2, 0.5)
    case.run(set=keys, end="2005-01-02")
    assert "changed" not in capsys.readouterr().err
    write(1, 0.5)
    case.run(set=keys)
    assert "winds-1.nc has changed since the run used it" in capsys.readouterr().err


class Restless(MemoryStore):
    """A store that is at its next checkpoint each time that anything is read from it."""

    def __init__(self, states):
        super().__init__(read_only=True)
        self.states = states

    async def get(self, key, prototype=None, byte_range=None):
        state = self.states.pop(0) if len(self.states) > 1 else self.states[0]
        files = {k: cpu.Buffer.from_bytes(content) for k, content in state.items() if k == key}
        return await MemoryStore(files).get(key, prototype, byte_range)


def test_plain_xarray_reads_right_values_however_it_is_overtaken(case, monkeypatch):
    case.observe(range(2))
    states, flush = [], Stores.flush

    def remembered(stores):
        flush(stores)
        states.append(case.stored())

    monkeypatch.setattr(Stores, "flush", remembered)
    case.run(end="2005-01-02", set={"checkpoint.every": "4h", "output.every": "30min"}, threads=1)
    for name, part in (
        ("analysis", lambda d: d.total_ozone[:, 20, 20]),
        ("feedback", lambda d: d.lat),
    ):
        final = part(xr.open_zarr(case.out / f"{name}.zarr", chunks=None)).to_numpy()
        inside = [{k.removeprefix(f"{name}.zarr/"): v for k, v in s.items()} for s in states]
        for first in range(len(states)):
            store = Restless([inside[first]])
            lazy = part(xr.open_zarr(store, chunks=None))
            store.states = inside[first:]
            known = np.isfinite(seen := lazy.to_numpy())
            assert known[: 8 * (first + 1)].all()
            np.testing.assert_array_equal(seen[known], final[: len(seen)][known])


@pytest.mark.slow
def test_readers_may_look_at_any_time(case):
    case.observe(range(4))
    keys = {"checkpoint.every": "3h"}
    case.run(set=keys, walltime="0:00:00")
    command = case.command("run", case.file, "--out", case.out, "--set", "checkpoint.every=3h")
    reached = set()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
        while run.poll() is None:
            reached.add(time := reanalysis.status(case.out).reached)
            ozone = xr.open_zarr(case.out / "analysis.zarr", chunks=None).total_ozone[:, 0, 0]
            assert ozone[ozone.time < np.datetime64(time)].notnull().all()
            if time.day > 1:
                assert reanalysis.omf(case.out)["count"].sum() > 0
    assert (run.returncode, len(reached) > 2) == (0, True)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "requeued"), [("SIGUSR1", "requeue 7\n"), ("SIGTERM", "")])
def test_the_slurm_script_requeues_itself_unless_it_is_cancelled(case, name, requeued):
    case.observe(range(4))
    for tool, script in {
        "scontrol": f'echo "$@" >> {case.folder}/calls',
        "reanalysis": f'exec {sys.executable} -m reanalysis "$@"',
    }.items():
        (case.folder / tool).write_text(f"#!/bin/sh\n{script}\n")
        (case.folder / tool).chmod(0o755)
    (case.folder / "calls").touch()
    known = {"PATH": f"{case.folder}:{os.environ['PATH']}", "SLURM_JOB_ID": "7"}
    command = [
        "bash",
        ROOT / "runs/requeue.slurm",
        case.file,
        "--out",
        case.out,
        "--years=2005-2009",
    ]
    environment = os.environ | known | {"REANALYSIS": "reanalysis"}
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    ) as job:
        assert any(line.startswith(b"Starting") for line in job.stderr)
        job.send_signal(getattr(signal, name))
        job.stderr.read()
    assert (job.returncode, (case.folder / "calls").read_text()) == (75, requeued)


def test_kernels_work_where_no_cache_can_be_written(tmp_path):
    package = shutil.copytree(
        ROOT / "transport", tmp_path / "transport", ignore=lambda *_: ["__pycache__"]
    )
    for blocked in package / "__pycache__", package / "cells/__pycache__", tmp_path / "home":
        blocked.touch()  # a file in the folder's place stops root too
    environment = {"HOME": str(tmp_path / "home"), "PATH": os.environ["PATH"]}
    code = "import transport.moments as m; print(m.__file__, m.Tracer(m.Grid(2, 2)).column().any())"
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True
    )
    assert printed == f"{package / 'moments.py'} False\n"
    assert not list(tmp_path.rglob("*.nbi"))
