"""However a run is interrupted, it ends with the same bytes in both stores."""

import itertools
import os
import shutil
import signal
import subprocess
import time

import pytest
import xarray as xr

import reanalysis
from reanalysis import InputError
from reanalysis.store import durable
from reanalysis.store.lock import locked


class Crash(BaseException):
    pass


def straight(case, **options):
    case.run(out=case.folder / "straight", **options)
    return case.stored(case.folder / "straight")


def started(case, *arguments):
    """A run in another process, once it has written one more checkpoint."""
    before = set(case.out.glob("checkpoints/*.npz"))
    command = case.command("run", case.file, "--out", case.out, *arguments)
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None and len(set(case.out.glob("checkpoints/*.npz")) - before) < 2:
        time.sleep(0.005)
    return process


@pytest.mark.slow
def test_a_crash_at_any_stage_of_writing_changes_no_bit(case, monkeypatch):
    monkeypatch.setattr("reanalysis.store.feedback._ROWS_PER_FILE", 256)
    monkeypatch.setattr("reanalysis.store.analysis._VALUES_PER_FILE", 36 * 36 * 4)
    case.observe(range(2), 250)
    expected, write = straight(case, end="2005-01-02"), durable.writing
    for crash_at in itertools.chain([0, 1, 2], itertools.count(3, 17)):
        countdown = itertools.count(crash_at, -1)

        def crashing(path, countdown=countdown):
            if next(countdown) == 0:
                path.with_name(f".{path.name}.partial").write_bytes(b"half")
                raise Crash
            return write(path)

        shutil.rmtree(case.out, ignore_errors=True)
        with monkeypatch.context() as patch:
            patch.setattr(durable, "writing", crashing)
            try:
                case.run(end="2005-01-02")
                break
            except Crash:
                pass
        case.run(end="2005-01-02")
        assert case.stored() == expected, f"after a crash at write {crash_at}"
    assert crash_at > 80


def test_a_later_end_extends_the_run_with_files_that_came_since(case):
    case.observe(range(2))
    case.run(end="2005-01-02")
    case.observe(range(2, 4))
    case.table("reaches back.csv", [("2005-01-02T23:55", 0, 179, 310)])
    case.run()
    assert case.stored() == straight(case)


def test_the_same_or_an_earlier_end_leaves_a_finished_run_alone(case):
    case.observe(range(4))
    case.run()
    before = case.stored()
    assert case.run().complete
    assert case.run(end="2005-01-02").complete
    assert case.stored() == before


def test_sigterm_stops_with_75_and_what_is_not_computed_is_nan(case):
    case.observe(range(4))
    process = started(case, "--years", "2005-2007")
    os.kill(process.pid, signal.SIGTERM)
    assert process.wait() == 75
    reached = reanalysis.status(case.out).reached
    ozone = xr.open_zarr(case.out / "analysis.zarr").total_ozone[:, 0, 0].to_series()
    assert (ozone.notna() == (ozone.index < reached)).all()


def test_the_walltime_stops_in_mid_day_and_the_run_goes_on_from_there(case):
    case.observe(range(4))
    for _ in range(3):
        status = case.run(walltime="0:00:00")
    assert (status.complete, f"{status.reached:%d %H:%M}") == (False, "01 01:30")
    case.run()
    assert case.stored() == straight(case)


def test_a_damaged_checkpoint_gives_way_to_the_one_before(case):
    case.observe(range(4))
    case.run(end="2005-01-03")
    newest = max(case.out.glob("checkpoints/*.npz"))
    content = bytearray(newest.read_bytes())
    content[len(content) // 2] ^= 1
    newest.write_bytes(content)
    assert reanalysis.status(case.out).reached.day == 3
    case.run()
    assert case.stored() == straight(case)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("grid.dlat", 5),
        ("period.start", "2005-01-02"),
        ("observations.A.error", 9),
        ("observations.A.files", "obs/0.csv"),
        ("observations.A.files", "obs/1.csv"),
        ("initial.total_ozone", 280),
        ("output.every", "3h"),
        ("observations", []),
    ],
)
def test_a_changed_setting_is_refused_by_name(case, key, value):
    case.observe(range(2))
    case.run(end="2005-01-02")
    before = case.stored()
    with pytest.raises(InputError, match=key):
        case.run(set={key: value})
    assert case.stored() == before


def test_a_run_and_its_files_can_move_and_checkpoint_at_another_interval(case):
    case.observe(range(4))
    case.run(end="2005-01-02")
    (case.folder / "obs").rename(case.folder / "elsewhere")
    case.out = case.out.rename(case.folder / "moved")
    changes = {"observations.0.files": "elsewhere", "checkpoint.every": "12h"}
    case.run(set=changes)
    assert case.stored() == straight(case, set=changes)


def test_new_data_for_days_already_done_get_a_notice(case, capsys):
    case.observe([0])
    case.run(end="2005-01-03")
    case.observe([1])
    case.run()
    for text in capsys.readouterr().err, (case.out / "log.txt").read_text():
        assert "changed on 1 day(s) already done, from 2005-01-02" in text


def test_finished_days_are_not_done_again_without_their_observations(case):
    case.observe(range(4))
    case.run(end="2005-01-03")
    max(case.out.glob("checkpoints/*.npz")).write_bytes(b"")
    (case.folder / "obs" / "2.csv").unlink()
    before = case.stored()
    with pytest.raises(InputError, match="cannot be done again"):
        case.run()
    assert case.stored() == before


def test_a_finished_run_without_its_results_is_not_called_complete(case):
    case.observe([0])
    case.run(end="2005-01-01")
    shutil.rmtree(case.out / "analysis.zarr")
    with pytest.raises(InputError, match=r"analysis\.zarr/total_ozone/c\.0\.0\.0: missing"):
        case.run(end="2005-01-01")


@pytest.mark.parametrize(
    ("lost", "cause"),
    [("checkpoints", "without a checkpoint"), ("feedback.zarr/observed", "observed/c.0: missing")],
)
def test_a_directory_with_parts_missing_is_not_overwritten(case, lost, cause):
    case.observe(range(2))
    case.run(end="2005-01-02")
    shutil.rmtree(case.out / lost)
    before = case.stored()
    with pytest.raises(InputError, match=cause):
        case.run()
    assert case.stored() == before


def test_a_second_writer_is_refused(case):
    case.out.mkdir()
    with locked(case.out), pytest.raises(InputError, match="another run"):
        case.run()


def test_a_store_from_a_later_release_is_refused(case, monkeypatch):
    case.observe([0])
    with monkeypatch.context() as patch:
        patch.setattr("reanalysis.store.provenance.FORMAT_VERSION", 3)
        case.run(end="2005-01-01")
    for call in case.run, lambda: reanalysis.omf(case.out):
        with pytest.raises(InputError, match="format version 3"):
            call()
