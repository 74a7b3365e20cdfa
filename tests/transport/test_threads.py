import numpy as np
import pytest

from transport import threads


@pytest.mark.parametrize("name", ["SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "NSLOTS"])
def test_the_default_respects_the_allocation(monkeypatch, tmp_path, name):
    for each in threads._ALLOCATIONS:
        monkeypatch.delenv(each, raising=False)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(threads, "_QUOTA", quota := tmp_path / "cpu.max")
    for given, expected in ("", 64), ("0", 64), ("4(x2)", 64), ("128", 64), ("12", 12):
        monkeypatch.setenv(name, given)
        assert threads.available_cores() == expected
    for limit, expected in ("max 100000", 12), ("250000 100000", 3):
        quota.write_text(limit)
        assert threads.available_cores() == expected


@pytest.mark.parametrize("count", [1, 2, 64])
def test_each_item_is_done_once(count):
    done = np.zeros(1000, int)
    with threads.using(count):
        threads.share(lambda a, b: np.add.at(done, range(a, b), 1), len(done), cells=10**9)
    assert (done == 1).all()
