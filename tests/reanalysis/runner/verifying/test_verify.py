"""Damage to a run directory is never read as results, is named with its dates, and is mended."""

import re
import shutil
from contextlib import suppress
from datetime import date

import pytest
import xarray as xr

import reanalysis
from reanalysis import InputError
from reanalysis.store import checkpoint
from studies.validation import damage

KEYS = {"output.every": "1h"}  # 64 fields, or 2⅔ days, to a file


def six_days(case):
    case.observe(range(7))
    case.run(end="2005-01-06", set=KEYS)


@pytest.fixture
def done(once, monkeypatch):
    monkeypatch.setattr("reanalysis.store.feedback._ROWS_PER_FILE", 512)
    return once(six_days)


@pytest.fixture
def run(done):
    return done.out


def flip(file, place=-20):
    content = bytearray(file.read_bytes())
    content[place] ^= 1
    file.write_bytes(content)


def cut(file):
    file.write_bytes(file.read_bytes()[:-9])


@pytest.mark.slow
@pytest.mark.parametrize("times", [30, pytest.param(200, marks=pytest.mark.slow)])
def test_seeded_damage_is_harmless_or_reported(run, times):
    outcomes = damage.spoiled(run, times, seed=times)
    assert set(outcomes) <= {"harmless", "reported"}
    assert outcomes["reported"] > 0.8 * times


def test_a_flipped_bit_stops_every_reader_and_is_dated(done, run):
    flip(file := run / "analysis.zarr/total_ozone/c.1.0.0")
    with pytest.raises(
        InputError, match=f"{file}: damaged: its checksum is wrong; `reanalysis ver"
    ):
        reanalysis.export(run, every="day", progress=False)
    with pytest.raises(ValueError, match="checksum"):
        xr.open_zarr(run / "analysis.zarr", chunks=None).load()
    verified = done.call("verify", run)
    assert verified.returncode == 1
    assert f"{file} (2005-01-03 to 2005-01-06): damaged" in verified.stdout
    assert f"reanalysis verify {run} --repair" in verified.stdout


def test_lost_feedback_is_dated_by_its_times_or_by_those_beside_it(run):
    times = xr.open_zarr(run / "feedback.zarr").time[512:1024].to_series().dt.date
    for name in "observed", "time":
        (run / f"feedback.zarr/{name}/c.1").unlink()
        days = {(each.first, each.last) for each in reanalysis.verify(run).damage}
        assert days == {(times.min(), times.max())}


@pytest.mark.parametrize("spoil", [cut, lambda file: file.unlink(), lambda f: f.write_bytes(b"")])
@pytest.mark.parametrize("end", ["2005-01-06", "2005-01-07"], ids=["again", "extended"])
def test_a_run_does_not_go_on_over_an_old_file_of_the_wrong_length(done, run, spoil, end):
    spoil(file := run / "analysis.zarr/total_ozone_error/c.0.0.0")
    before = done.stored()
    with pytest.raises(InputError, match=re.escape(str(file))):
        done.run(end=end, set=KEYS)
    assert done.stored() == before


def copied_halfway(case):
    case.observe(range(4))
    case.run(end="2005-01-02")
    shutil.copytree(case.out, case.folder / "copied first")
    case.run()


@pytest.mark.slow
@pytest.mark.parametrize("older", ["analysis.zarr", "feedback.zarr", "feedback.zarr/sza"])
def test_a_copy_with_a_store_older_than_its_checkpoint_is_refused_and_mended(once, older):
    """The sun's angle is NaN in these rows, as it is in rows that were never written."""
    case = once(copied_halfway)
    whole = case.stored()
    shutil.copytree(case.folder / "copied first" / older, case.out / older, dirs_exist_ok=True)
    for command in case.run, lambda: reanalysis.report(case.out):
        with pytest.raises(InputError, match="older than the checkpoint"):
            command()
    assert {each.last for each in reanalysis.verify(case.out).damage} == {date(2005, 1, 4)}
    assert reanalysis.verify(case.out, repair=True, progress=False).sound
    assert case.stored() == whole


def test_repair_gives_back_every_byte(done, run):
    whole, entries = done.stored(), sorted(run.iterdir())
    flip(run / "analysis.zarr/total_ozone/c.0.0.0")
    flip(run / "analysis.zarr/zarr.json", 200)
    flip(min(run.glob("checkpoints/*")), 500)
    cut(run / "feedback.zarr/time/c.1")
    shutil.rmtree(run / "analysis.zarr/lat")
    (run / "resolved.toml").unlink()
    assert len(reanalysis.verify(run).damage) == 7
    assert reanalysis.verify(run, repair=True, progress=False).sound
    assert (done.stored(), sorted(run.iterdir())) == (whole, entries)


@pytest.mark.parametrize(("lost", "change"), [("*/c.1.0.0", "input"), ("*/c.*.0.0", "method")])
def test_repair_copies_nothing_from_a_run_that_differs(done, run, monkeypatch, lost, change):
    for file in run.glob(f"analysis.zarr/{lost}"):
        file.unlink()
    before = done.stored()
    if change == "input":
        done.observe([3], per_day=100)
    else:
        monkeypatch.setattr("transport.meteorology.inferred.RIPPLE_MIXING", 900.0)
    with pytest.raises(InputError, match="the repeated run differs"):
        reanalysis.verify(run, repair=True, progress=False)
    assert done.stored() == before


@pytest.mark.slow
def test_repair_repeats_the_seams_of_streams(case):
    case.observe(range(8))
    case.run(end="2005-01-08", streams=2, set=KEYS | {"streams.spin_up": "1d"})
    whole = case.stored()
    for file in "analysis.zarr/total_ozone/c.2.0.0", "feedback.zarr/forecast/c.0":
        flip(case.out / file)
    assert reanalysis.verify(case.out, repair=True, progress=False).sound
    assert case.stored() == whole
    flip(case.out / "seams.json", -40)
    assert [each.file.name for each in reanalysis.verify(case.out).damage] == ["seams.json"]


def test_no_bit_of_a_checkpoints_directory_loses_an_array_unseen(run):
    file = checkpoint.files(run)[0]
    whole, names = file.read_bytes(), set(checkpoint.load(file).arrays)
    first = whole.index(b"PK\x01\x02")
    for place in range(first, first + 120):
        flip(file, place)
        with suppress(*checkpoint.DAMAGE):
            assert set(checkpoint.load(file).arrays) == names
        file.write_bytes(whole)
