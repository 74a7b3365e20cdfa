"""Streams. With a spin-up that reaches back to the start, they must give a serial run's bytes."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import reanalysis
from reanalysis import InputError
from reanalysis.runner.parallel import clusters, joining, plan
from reanalysis.store import durable
from reanalysis.store.lock import locked
from studies.validation import kills
from transport.grid import Grid
from transport.times import DAY

# A shard then holds 32 hours, so that streams have shards of their own and shards in common.
OFTEN = {"output.every": "30min"}


def serial(case, **options):
    status = case.run(out=case.folder / "serial", **options)
    return status, case.stored(case.folder / "serial")


def until(condition):
    deadline = time.monotonic() + 300
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def under_way(case):
    """Whether a later stream has written a checkpoint beyond its first."""
    return len(list(case.out.glob("streams/*/checkpoints/*.npz"))) > 1


def children(pid):
    listed = subprocess.run(["pgrep", "-P", str(pid)], capture_output=True, text=True, check=False)
    return listed.stdout.split()


def background(stack, command, **options):
    process = stack.enter_context(subprocess.Popen(command, text=True, **options))
    stack.callback(process.kill)
    return process


@given(st.integers(0, 500), st.integers(1, 20_000), st.integers(1, 200), st.integers(1, 400))
def test_the_cuts_divide_what_is_left_evenly(done, days, count, spin_up):
    reached, end = done * DAY + 1800, (done + days) * DAY
    cuts = plan._cuts(0, reached, end, count, spin_up * DAY)
    assert len(cuts) == min(count, days) - 1
    assert all(a < b for a, b in pairwise([reached, *(start for _, start in cuts), end]))
    assert all(begin == max(start - spin_up * DAY, 0) for begin, start in cuts)
    if cuts and days > 2 * spin_up + count:
        stops = [start for _, start in cuts] + [end]
        work = np.diff([done * DAY, *stops]) / DAY + spin_up * (np.arange(count) > 0)
        assert np.ptp(work) <= 1


@pytest.mark.slow
def test_local_streams_with_profiles_join_to_a_serial_run_that_can_be_extended(case):
    case.file = kills.run_file(case.folder, "profile")
    options = {"end": "2005-01-06", "set": OFTEN}
    expected, stored = serial(case, **options)
    status = case.run(streams=3, **options)
    assert case.stored() == stored
    assert [seam.largest for seam in status.seams] == [0, 0]
    for name, fit in expected.fits.items():
        assert status.fits[name].observations == fit.observations
        assert status.recent_fits[name].omf_rms == pytest.approx(fit.omf_rms)
    assert not (case.out / "streams").exists()
    case.run(set=OFTEN)
    assert case.stored() == serial(case, set=OFTEN)[1]


@pytest.mark.slow
def test_a_killed_worker_s_stream_is_taken_up_again(case):
    case.observe(range(30))
    options = {"end": "2005-01-30", "set": OFTEN}
    dask, quiet = [sys.executable, "-m", "dask"], {"stderr": subprocess.DEVNULL}
    where = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    where += ["--scheduler-file", file := case.folder / "scheduler.json"]
    with ExitStack() as stack:
        background(stack, [*dask, "scheduler", "--port", "0", *where], **quiet)
        worker = [*dask, "worker", "--no-nanny", "--nthreads", "1", *where]
        workers = [background(stack, worker, **quiet) for _ in range(2)]
        address = json.loads(until(lambda: file.exists() and file.read_text()))["address"]
        command = case.command("run", case.file, "--out", case.out, "--end", "2005-01-30")
        command += ["--set", "output.every=30min", "--streams", "2", "--scheduler", address]
        run = background(stack, command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        until(lambda: under_way(case))
        busy = max(workers, key=lambda each: children(each.pid)[:1])
        busy.kill()
        out, errors = run.communicate()
    assert run.returncode == 0, errors
    assert "Joined from 2 streams" in out
    # The first stream always resumes, from the checkpoint with which the run began.
    assert (case.out / "log.txt").read_text().count("Resuming at") == 2
    assert case.stored() == serial(case, **options)[1]


@pytest.mark.slow
def test_streams_survive_a_stop_a_kill_and_crashes_while_they_are_joined(case, monkeypatch):
    case.observe(range(30))
    options = {"end": "2005-01-30", "set": OFTEN}
    command = case.command("run", case.file, "--out", case.out, "--end", "2005-01-30")
    command += ["--set", "output.every=30min", "--streams", "2"]
    with ExitStack() as stack:
        run = background(stack, command, stdout=subprocess.PIPE, start_new_session=True)
        until(lambda: under_way(case))
        with pytest.raises(InputError, match="another run"):
            case.run(**options)
        os.killpg(run.pid, signal.SIGINT)  # as Ctrl-C does, to Dask's processes too
        assert "Stream 2005-01-23 to 2005-01-30: reached 2005-01-" in run.communicate()[0]
        assert run.returncode == 75

        before = set(case.out.glob("streams/*/checkpoints/*.npz"))
        run = background(stack, command)
        until(lambda: set(case.out.glob("streams/*/checkpoints/*.npz")) - before)
        run.kill()
    with pytest.raises(InputError, match=r"period\.end"):
        case.run(end="2005-01-20", set=OFTEN)

    join, writing = joining.join, durable.writing

    def join_after_crashes(*arguments):
        for crash_at in 0, 9, 30, 45:
            countdown = iter(range(crash_at))
            with monkeypatch.context() as patch, pytest.raises(StopIteration):
                patch.setattr(durable, "writing", lambda p, c=countdown: (next(c), writing(p))[1])
                join(*arguments)
        join(*arguments)

    monkeypatch.setattr(joining, "join", join_after_crashes)
    assert case.run(**options).complete  # without Dask, one after the other
    assert case.stored() == serial(case, **options)[1]


@pytest.mark.slow
def test_a_seam_is_the_difference_from_a_serial_run_and_slurm_gets_a_job_for_each(case):
    case.observe(range(4))
    (tools := case.folder / "bin").mkdir()
    for name, script in {
        "sbatch": f'cat "$1" >> {case.folder}/jobs\n'
        'worker=$(grep dask_worker "$1"); $worker >/dev/null 2>&1 &\necho "Submitted batch job $!"',
        "scancel": 'kill "$1"',
    }.items():
        (tools / name).write_text(f"#!/bin/bash\n{script}\n")
        (tools / name).chmod(0o755)
    site = {"queue": "ozone", "scheduler-options": {"host": "127.0.0.1"}}
    site["worker-extra-args"] = ["--host", "127.0.0.1"]
    (tools / "jobqueue.json").write_text(json.dumps({"jobqueue": {"slurm": site}}))
    environment = {"PATH": f"{tools}:{os.environ['PATH']}", "DASK_CONFIG": str(tools)}
    keys = {"streams.spin_up": "1d", "output.dlat": 10, "output.dlon": 15}
    command = case.command("run", case.file, "--out", case.out, "--streams", 2, "--scheduler=slurm")
    command += ["--walltime", "0:03:00"]  # should no worker come
    command += [f"--set={key}={value}" for key, value in keys.items()]
    run = subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, check=False
    )
    assert run.returncode == 0, run.stderr
    assert (case.folder / "jobs").read_text().count("#SBATCH -p ozone") == 2

    serial(case, set=keys)
    (seam,) = reanalysis.status(case.out).seams
    ours, theirs = (
        xr.open_zarr(out / "analysis.zarr").total_ozone
        for out in (case.out, case.folder / "serial")
    )
    difference = (ours - theirs).sel(time=f"{seam.day}T00").values
    inner = abs(ours.lat.values[:, None]) < 60
    rms = np.sqrt(Grid(18, 24).mean(inner * difference**2) / np.sin(np.radians(60)))
    assert seam.rms_within_60 == pytest.approx(rms, abs=0.01)
    assert rms > 0.5
    assert "a longer streams.spin_up" in run.stderr
    assert not ours.isnull().any()
    times = [xr.open_zarr(o / "feedback.zarr").time for o in (case.out, case.folder / "serial")]
    assert (np.diff(times[0].values.astype("M8[s]").astype(int) // 1800) >= -1).all()
    assert len(times[0]) == pytest.approx(len(times[1]), rel=0.02)


@pytest.mark.slow
def test_a_refused_job_is_named(case, monkeypatch):
    case.observe(range(2))
    (sbatch := case.folder / "sbatch").write_text("#!/bin/sh\necho invalid partition >&2; exit 1\n")
    sbatch.chmod(0o755)
    site = {"jobqueue": {"slurm": {"scheduler-options": {"host": "127.0.0.1"}}}}
    (case.folder / "jobqueue.json").write_text(json.dumps(site))
    monkeypatch.setenv("PATH", f"{case.folder}:{os.environ['PATH']}")
    monkeypatch.setenv("DASK_CONFIG", str(case.folder / "jobqueue.json"))
    result = case.spawn("run", case.file, "--streams=2", "--scheduler=slurm", "--walltime=0:00:30")
    assert result.returncode == 2
    assert result.stderr.endswith("error: scheduler: sbatch refused the job (invalid partition)\n")
    assert "Traceback" not in result.stderr


def test_observations_that_vanish_before_their_stream_starts_are_missed(case, monkeypatch):
    case.observe(range(4))
    save = plan.save
    monkeypatch.setattr(plan, "save", lambda p: (save(p), (case.folder / "obs/3.csv").unlink()))
    with pytest.raises(InputError, match=r"A\.files: those for 2005-01-04 have changed or gone"):
        case.run(streams=2)


def test_a_stream_that_could_not_learn_an_anchored_bias_is_refused(case):
    case.file = kills.run_file(case.folder, "anchor")
    keys = {"observations.A.end": "2005-02-01"}
    with pytest.raises(InputError, match=r"B\.bias: its anchor ends on 2005-02-01"):
        case.run(years=2005, streams=2, set=keys)
    assert not case.out.exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"streams": 0}, "streams: 0 should be"),
        ({"scheduler": "slurm"}, "needs --streams"),
        ({"streams": 2, "scheduler": "slrum"}, "should be slurm, pbs or an address"),
        ({"streams": 2, "scheduler": "pbs"}, "needs qsub"),
    ],
)
def test_bad_options_are_named(case, monkeypatch, options, message):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match=message):
        case.run(**options)


def test_a_stream_s_lock_keeps_the_next_run_out(case, monkeypatch):
    monkeypatch.setattr("reanalysis.runner.parallel.worker.PATIENCE", 0.1)
    (stream := case.out / "streams" / "2005-01-03").mkdir(parents=True)
    with locked(stream), pytest.raises(InputError, match="another run"):
        case.run()


def test_a_later_attempt_at_a_stream_pushes_out_one_that_is_still_alive(tmp_path):
    script = "import sys, pathlib; from reanalysis.runner.parallel import worker\n"
    script += "with worker._as_only_attempt(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with ExitStack() as stack:
        command = [sys.executable, "-c", script, tmp_path / "attempt"]
        first = background(stack, command, **pipes)
        first.stdout.readline()
        second = background(stack, command, **pipes)
        assert first.wait(60) == 1
        assert second.communicate("\n")[0] == "\n"
        assert second.returncode == 0


def test_two_runs_on_one_machine_can_each_have_a_cluster():
    resources = clusters.Resources(streams=2)
    with clusters.connected(resources, 2) as one, clusters.connected(resources, 2) as other:
        assert one.scheduler.address != other.scheduler.address
