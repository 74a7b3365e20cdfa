"""Smoothed runs: what they store, and that nothing about how they were run shows in it."""

import random
import shutil
from itertools import count

import numpy as np
import pytest
import xarray as xr

import reanalysis
from reanalysis import InputError
from reanalysis.runfile.reading import load
from reanalysis.runner import driver
from reanalysis.runner.parallel import joining, plan
from reanalysis.runner.parallel.clusters import Resources
from reanalysis.store import checkpoint
from reanalysis.store.trail import WINDOW, TrailStore
from studies.validation import damage, kills, records
from tests.reanalysis.conftest import START, Case
from transport.times import DAY

ON = {"smoother.enabled": True, "smoother.look_ahead": "1d", "period.end": "2005-01-09"}


@pytest.fixture(scope="module")
def straight(tmp_path_factory):
    """Nine days, of which the fifth has no observations."""
    case = Case(tmp_path_factory.mktemp("smoothed"))
    case.observe([0, 1, 2, 3, 5, 6, 7, 8], per_day=1500)
    case.run(set=ON, threads=1)
    return case


@pytest.fixture
def copied(straight, tmp_path):
    return shutil.copytree(straight.out, tmp_path / "copy")


def stores(run):
    return [xr.open_zarr(run / name, chunks=None).load() for name in records.STORES]


def test_a_gap_is_bridged_from_both_sides_and_the_filter_is_left_as_it_is(straight, tmp_path):
    filtered, smoothed = stores(straight.out)
    assert list(smoothed.variables) == list(filtered.variables)
    assert smoothed.sizes == filtered.sizes
    days = (filtered.time - np.datetime64("2005-01-01")) / np.timedelta64(1, "D")
    truth = 300 + 20 * np.cos(np.radians(2 * (filtered.lon - 8 * days)))
    gap = {"time": "2005-01-05", "lat": slice(-50, 50)}
    errors = [((s.total_ozone - truth).sel(gap) ** 2).mean() ** 0.5 for s in (filtered, smoothed)]
    assert errors[1] < 0.8 * errors[0]
    ratio = smoothed.total_ozone_error / filtered.total_ozone_error
    assert ratio.max() <= 1
    assert ratio.sel(gap).mean() < 0.95
    straight.run(set=ON | {"smoother.enabled": False}, out=tmp_path)
    np.testing.assert_array_equal(records.total_ozone(tmp_path), filtered.total_ozone)


def test_without_later_observations_the_smoothed_fields_are_the_filter_s(case):
    case.observe([0])
    case.run(set=ON, end="2005-01-03")
    filtered, smoothed = (s.sel(time=slice("2005-01-02", None)) for s in stores(case.out))
    xr.testing.assert_allclose(smoothed, filtered, rtol=3e-3)
    np.testing.assert_allclose(smoothed.total_ozone, filtered.total_ozone, atol=0.02)


def test_the_feedback_has_the_smoothed_field_at_each_row(case):
    case.observe(range(3))
    case.run(set=ON | {"output": {"every": "30min", "dlat": 2, "dlon": 3}}, end="2005-01-03")
    rows, later = (
        xr.open_zarr(case.out / "feedback.zarr", group=g).load() for g in ("", "smoothed")
    )
    np.testing.assert_array_equal(later.time, rows.time)
    where = {
        "time": (rows.time + np.timedelta64(1, "s")).dt.ceil("30min"),
        "lat": rows.lat,
        "lon": rows.lon,
    }
    filtered, smoothed = (s.total_ozone.sel(where, method="nearest") for s in stores(case.out))
    change = (later.smoothed - rows.analysis).values
    assert np.std(change - (smoothed - filtered).values) < 0.2 * np.std(change)
    table, oms = reanalysis.omf(case.out), (rows.observed - later.smoothed)[rows.status == 0]
    assert list(table)[-2:] == ["oms_mean", "oms_rms"]
    assert table.oms_rms[0] == pytest.approx(float((oms**2).mean() ** 0.5), rel=1e-4)


@pytest.mark.slow
def test_stops_threads_and_extensions_change_no_bit(straight, tmp_path):
    chance = random.Random(0)
    for end in "2005-01-02", "2005-01-05", "2005-01-06", "2005-01-09":
        settings, complete = load(straight.file, ON | {"period.end": end}), False
        while not complete:
            calls, most = count(), chance.randrange(20, 120)
            resources, stop = Resources(chance.randrange(1, 4)), lambda c=calls, m=most: next(c) > m
            complete = driver.run(settings, tmp_path, resources, stop, False).complete
            assert reanalysis.verify(tmp_path, progress=False).sound
        assert np.isfinite(records.total_ozone(tmp_path, filtered=False)).all()
    assert straight.stored(tmp_path) == straight.stored()


def test_a_run_that_is_ended_where_it_stands_is_smoothed_to_there(straight, copied, tmp_path):
    checkpoint.files(copied)[0].unlink()
    for out in copied, tmp_path / "short":
        assert straight.run(set=ON, out=out, end="2005-01-08").complete
    assert straight.stored(copied) == straight.stored(tmp_path / "short")
    assert reanalysis.verify(copied, progress=False).sound


@pytest.mark.slow
def test_so_is_a_stream_that_is_not_yet_joined(straight, tmp_path, monkeypatch):
    out = tmp_path / "streams"
    plan.save(parts := plan.cut(out, load(straight.file, ON), [(START, START + 3 * DAY)]))
    with monkeypatch.context() as patch:
        patch.setattr(joining, "join", lambda *_: None)
        patch.setattr(plan, "remove", lambda _: None)
        straight.run(set=ON, out=out)
    checkpoint.files(parts[1].folder)[0].unlink()
    for each in out, tmp_path / "short":
        assert straight.run(set=ON, out=each, end="2005-01-08").complete
    assert straight.stored(out) == straight.stored(tmp_path / "short")
    assert reanalysis.verify(out, progress=False).sound


@pytest.mark.slow
def test_a_stream_without_errors_of_the_shape_is_joined_to_a_branch_with_them(case):
    case.file = kills.run_file(case.folder, "smoothed")
    case.run(end="2005-01-01", out=case.folder / "parent")
    keys = {"initial.run": "parent", "output.ozone": "columns", "streams.spin_up": "1d"}
    keys["observations"] = [{"name": "A", "orbit": {"spacing": 600}}]
    assert case.run(set=keys, start="2005-01-02", end="2005-01-07", streams=2).complete
    assert np.isfinite(stores(case.out)[1].stratospheric_ozone).all()


def test_the_trail_does_not_grow_with_the_run(case):
    case.observe([0])
    case.run(set=ON | {"checkpoint.every": "300d"}, end="2005-01-21")
    assert 1 <= len(list((case.out / "smoother").iterdir())) <= 4


def test_a_lost_checkpoint_costs_nothing(straight, copied):
    checkpoint.files(copied)[0].unlink()
    straight.run(set=ON, out=copied)
    assert straight.stored(copied) == straight.stored()


@pytest.mark.slow
@pytest.mark.parametrize("days", [(3,), (4, 5, 8)])
def test_streams_that_spin_up_from_the_start_give_a_serial_run_s_bytes(straight, tmp_path, days):
    """The seams fall inside blocks and between them, and some streams hold no whole block."""
    cuts = [(START, START + day * DAY) for day in days]
    plan.save(plan.cut(tmp_path, load(straight.file, ON), cuts))
    assert len(straight.run(set=ON, out=tmp_path).seams) == len(days)
    assert straight.stored(tmp_path) == straight.stored()
    assert reanalysis.verify(tmp_path, progress=False).sound
    checkpoint.files(tmp_path)[0].unlink()
    straight.run(set=ON, out=tmp_path)
    assert straight.stored(tmp_path) == straight.stored()


@pytest.mark.slow
def test_profiles_are_smoothed_alike_by_streams_that_extend_a_run(case):
    case.file = kills.run_file(case.folder, "smoothed")
    keys = {"output.ozone": "model", "output.every": "6h"}
    case.run(set=keys, out=case.folder / "serial")
    case.run(set=keys, end="2005-01-02")
    case.run(set=keys, streams=2)
    assert case.stored() == case.stored(case.folder / "serial")

    filtered, smoothed = (s.sel(time=slice("2005-01-03", "2005-01-07")) for s in stores(case.out))
    for name in "total_ozone", "ozone":
        errors = [(s[name] / s[f"{name}_truth"] - 1).std() for s in (filtered, smoothed)]
        assert errors[1] < errors[0]
    parts = smoothed.tropospheric_ozone + smoothed.stratospheric_ozone
    np.testing.assert_allclose(parts, smoothed.total_ozone, atol=0.1)


@pytest.mark.slow
def test_a_monitored_sounder_sees_the_smoothed_profile(case):
    case.file = kills.run_file(case.folder, "smoothed")
    limb = {
        "name": "C",
        "orbit": {"swath": 0, "spacing": 900, "retrieval": "limb"},
        "use": "monitor",
    }
    fleet = [{"name": "B", "orbit": {"spacing": 700, "retrieval": "omi"}}, limb]
    case.run(set={"observations": fleet, "output.ozone": "model"}, end="2005-01-02")
    rows, later = (
        xr.open_zarr(case.out / "feedback.zarr", group=name).to_dataframe()
        for name in ("profiles", "smoothed_profiles")
    )
    rows = rows.assign(change=later.smoothed / rows.analysis - 1)
    rows = rows.query("instrument == 1 and 8 < top < 60")
    filtered, smoothed = stores(case.out)
    where = {name: xr.DataArray(rows[name].values) for name in ("time", "lat", "lon")}
    where["level"] = xr.DataArray(rows.top.values)
    change = (smoothed.ozone / filtered.ozone - 1).sel(where, method="nearest")
    assert np.corrcoef(change, rows.change)[0, 1] > 0.8
    assert change.std() == pytest.approx(rows.change.std(), rel=0.3)
    scores = [reanalysis.validate(case.out, instrument="C", filtered=f).bias for f in (True, False)]
    assert not np.allclose(*scores)


def test_damage_is_named_stops_an_extension_and_is_repaired(straight, copied):
    whole, trail = straight.stored(copied), max((copied / "smoother").iterdir())
    files = [
        trail,
        copied / "smoothed.zarr/total_ozone/c.0.0.0",
        copied / "feedback.zarr/smoothed/smoothed/c.0",
    ]
    kept = trail.read_bytes()
    trail.unlink()
    with pytest.raises(InputError, match=f"{trail}: missing"):
        straight.run(set=ON, out=copied, end="2005-01-10")
    assert straight.stored(copied) == whole
    for file in files[1:]:
        file.write_bytes(file.read_bytes()[:-1])
    assert {each.file for each in reanalysis.verify(copied).damage if each.first} == set(files)
    assert reanalysis.verify(copied, repair=True, progress=False).sound
    assert (straight.stored(copied), trail.read_bytes()) == (whole, kept)


def test_seeded_damage_to_the_trail_is_harmless_or_named(copied):
    file, chance = max((copied / "smoother").iterdir()), random.Random(0)
    whole, times = file.read_bytes(), range(START + 8 * DAY, START + 9 * DAY, 1800)

    def content():
        trail = TrailStore(copied)
        trail.check(times.start, times.stop, 1800, wholly=True)
        found = (trail.read(time, kind) for time in times for kind in (WINDOW, "state", "columns"))
        return [array.tobytes() for record in found for array in record.values()]

    right, named = content(), 0
    for _ in range(200):
        damage.spoil(file, chance)
        try:
            assert content() == right
        except InputError as error:
            named += str(file) in str(error)
        file.write_bytes(whole)
    assert named > 150


def test_commands_take_the_smoothed_fields_say_so_and_can_be_told_not_to(
    straight, tmp_path, capsys
):
    run, options = straight.out, {"every": "day", "progress": False}
    for filtered, store in zip((True, False), records.STORES, strict=True):
        means = reanalysis.export(run, filtered=filtered, **options)
        assert ("using the smoothed" in capsys.readouterr().err) != filtered
        assert ("smoothed" in means.title) != filtered
        np.testing.assert_allclose(
            means.total_ozone, reanalysis.export(run / store, **options).total_ozone, 1e-6
        )
        page = reanalysis.report(run, out=tmp_path / "page.html", filtered=filtered).read_text()
        assert ("fields are the smoothed ones" in page) != filtered
        capsys.readouterr()
    holes = [reanalysis.hole(run, daily=True, filtered=f).minimum for f in (True, False)]
    assert not np.allclose(*holes)
    scores = [
        reanalysis.validate(run, straight.folder / "obs/6.csv", filtered=f) for f in (True, False)
    ]
    assert scores[1].scatter.iloc[-1] < scores[0].scatter.iloc[-1]
    maps = [
        reanalysis.plot(run, "map", tmp_path / "a.png", date="2005-01-05", filtered=f).read_bytes()
        for f in (True, False)
    ]
    assert maps[0] != maps[1]


def test_a_run_that_is_not_complete_gives_the_filter_s_fields(straight, copied, capsys):
    checkpoint.files(copied)[0].unlink()
    assert "smoothed" not in reanalysis.export(copied, every="day", progress=False).title
    assert "not complete" in capsys.readouterr().err


def test_smoothing_cannot_be_switched_on_a_run_that_has_begun(straight, copied):
    with pytest.raises(InputError, match=r"smoother\.enabled was True and is now False"):
        straight.run(set=ON | {"smoother.enabled": False}, out=copied)
    with pytest.raises(InputError, match=r"smoother\.look_ahead.*whole days"):
        straight.run(set=ON | {"smoother.look_ahead": "36h"}, out=copied)
