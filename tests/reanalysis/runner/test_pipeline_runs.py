import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

import reanalysis
from reanalysis.runner import segment
from reanalysis.store import checkpoint

TWIN = Path(__file__).parents[3] / "runs" / "twin.toml"


@pytest.mark.slow
@pytest.mark.parametrize("ozone", ["none", "model"])
def test_a_twin_whose_truth_is_in_another_process_stops_anywhere(case, monkeypatch, ozone):
    keys = {"period.end": "2008-01-02", "grid.dlat": 15, "grid.dlon": 20, "output.ozone": ozone}
    keys |= {"smoother.enabled": True, "checkpoint.every": "5h"}
    straight, options = case.folder / "straight", {"set": keys, "progress": False}
    reanalysis.run(TWIN, out=straight, threads=1, **options)

    def go(self, engine, directory, _, *rest, original=segment.Segment.go):
        original(self, engine, directory, lambda: engine.time // 3600 % 13 == 0, *rest)

    monkeypatch.setattr(segment.Segment, "go", go)
    runs = 1
    while not reanalysis.run(TWIN, out=case.out, threads=2, **options).complete:
        runs += 1
    assert runs > 3
    assert case.stored() == case.stored(straight)
    ours, theirs = (checkpoint.newest(out).arrays for out in (case.out, straight))
    np.testing.assert_equal(ours, theirs)


@pytest.mark.slow
def test_a_signal_to_all_processes_of_a_job_still_gets_its_checkpoint(case):
    case.observe(range(2))
    command = case.command("run", case.file, "--out", case.out, "--years=2005-2019", "--threads=2")
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, start_new_session=True, **quiet) as job:
        while job.poll() is None and len(checkpoint.files(case.out)) < 2:
            time.sleep(0.005)
        os.killpg(job.pid, signal.SIGTERM)
    assert job.returncode == 75
    assert not reanalysis.verify(case.out, progress=False).damage
    with pytest.raises(ProcessLookupError):
        os.killpg(job.pid, 0)


def test_a_readers_notice_from_the_other_process_reaches_the_user_and_the_log(case, capsys):
    case.observe(range(2))
    case.table("twice.csv", [("2005-01-03T12:00:00", 0, 0, 300)] * 2)
    case.run(threads=2)
    for said in capsys.readouterr().err, (case.out / "log.txt").read_text():
        assert said.count("A: rows are repeated, first at 2005-01-03") == 1
