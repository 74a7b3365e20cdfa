"""sbatch refuses a job that asks for memory in two ways, so no script may force one of them."""

import re
from pathlib import Path

import dask
import pytest
from dask_jobqueue.slurm import SLURMJob

from reanalysis.runner.parallel import clusters


def test_the_requeuing_script_leaves_memory_to_the_command_line():
    script = (Path(__file__).parents[4] / "runs/requeue.slurm").read_text()
    assert not re.search("^#SBATCH.*--mem", script, re.M)


@pytest.mark.parametrize(
    ("extra", "memory"),
    [
        ([], "--mem=4G"),
        (["--mem-per-cpu=3G"], "--mem-per-cpu=3G"),
        (["--mem-per-gpu 8G"], "--mem-per-gpu"),
    ],
)
def test_a_stream_s_job_asks_for_memory_once(monkeypatch, extra, memory):
    class Submitted(Exception):
        """Ends the test's cluster before it opens a port."""

    def submit(scheduler_options, **keys):
        raise Submitted(SLURMJob("tcp://127.0.0.1:0", **keys).job_header)

    monkeypatch.setattr("dask_jobqueue.SLURMCluster", submit)
    site = {"job-extra-directives": extra, "job-directives-skip": ["-n 1"]}
    with (
        dask.config.set({f"jobqueue.slurm.{key}": value for key, value in site.items()}),
        pytest.raises(Submitted) as header,
    ):
        clusters._queue("slurm", site, 1, 2)
    assert re.findall(r"--mem\S*", str(header.value)) == [memory]
    assert "-n 1" not in str(header.value)
