"""Bias corrections in whole runs: fitted, published, and tied to an anchor."""

import re

import numpy as np
import pytest
import xarray as xr

import reanalysis
from obsops.bias import files, presets
from reanalysis import InputError
from studies.validation import biases
from tests.obsops.readers.test_readers import grid_text
from tests.reanalysis.conftest import START
from transport.chemistry import builtin
from transport.times import DAY, iso

SMALL = {"grid": {"dlat": 10, "dlon": 15}, "output": {"dlat": 10, "dlon": 15, "every": "1d"}}


def rows_of(out, **options):
    return xr.open_zarr(out / "feedback.zarr", **options).to_dataframe()


def flat(case, name, days, total, lats=(2, 42)):
    """An instrument that sees the same 48 places every six hours."""
    times = [iso(START + int(t * DAY)) for t in np.arange(days.start, days.stop, 0.25)]
    rows = [(t, y, x, total, 32) for t in times for y in lats for x in range(-175, 180, 15)]
    case.table(f"{name}.txt", rows, "time,lat,lon,total_ozone,sza")
    return {"name": name, "files": f"obs/{name}.txt"}


def still(*fleet):
    return {"observations": list(fleet), "meteorology.source": "none", "initial.total_ozone": 300}


@pytest.mark.slow
def test_an_anchor_hands_over_and_its_state_survives_a_stop(case):
    follows = {"bias": {"method": "anchor", "anchor": ["old", "new"]}}
    keys = still(
        flat(case, "old", range(4), 300),
        flat(case, "new", range(13), 309) | follows,
        flat(case, "late", range(8, 13), 293) | follows,
    )
    fits = case.run(set=keys, end="2005-01-13").fits
    rows = rows_of(case.out)
    used = rows[rows.status == 0]
    np.testing.assert_allclose(used.observed, 300, atol=0.05)
    shifts = used.groupby("instrument").bias_correction.mean()
    np.testing.assert_allclose(shifts, [0, -9, 7], atol=0.05)
    held = rows[rows.status == 10]
    assert fits["new"].rejected == {"no_bias_estimate": 6 * 48}  # four intervals, and two of delay
    assert held[held.instrument == 2].observed.eq(293).all()

    pieces = case.folder / "pieces"
    for day in "01", "06", "09", "13":
        case.run(set=keys, end=f"2005-01-{day}", out=pieces)
    np.testing.assert_array_equal(rows_of(pieces).bias_correction, rows.bias_correction)


def anchored(*names):
    return {"bias": {"method": "anchor", "anchor": list(names)}}


@pytest.mark.slow
@pytest.mark.parametrize("fate", ["ends", "pauses", "covers less"])
def test_an_instrument_is_still_corrected_where_its_anchor_is_not(case, fate):
    """From the sixth day on it sees other latitudes, as another season would bring."""
    days = {"ends": [range(2)], "pauses": [range(2), range(6, 7)], "covers less": [range(7)]}
    files = [flat(case, f"a{n}", part, 300)["files"] for n, part in enumerate(days[fate])]
    anchor = {"name": "a", "files": files, "use": "monitor"}
    parts = flat(case, "b0", range(5), 309), flat(case, "b1", range(5, 7), 309, lats=(-38, 47))
    moving = {"name": "b", "files": [part["files"] for part in parts]} | anchored("a")
    keys = still(anchor, moving)
    fits = case.run(set=keys, end="2005-01-07").fits
    assert fits["b"].rejected == {"no_bias_estimate": 6 * 48}  # at the start, before any estimate
    rows = rows_of(case.out).query("instrument == 1 and status == 0")
    np.testing.assert_allclose(rows.bias_correction, -9, atol=0.05)
    own, near, far = rows.groupby("lat").bias_correction_error.mean()[[42, 47, -38]]
    assert own < 0.2 < 1 < near < 2 < far < 3

    if fate == "ends":
        for day in "04", "07":
            case.run(set=keys, end=f"2005-01-{day}", out=case.folder / "pieces")
        assert rows_of(case.folder / "pieces").equals(rows_of(case.out))


def test_a_break_in_the_suns_angle_reaches_the_estimate(case):
    times = [iso(START + quarter * DAY // 4) for quarter in range(12)]
    for name, step in ("a", 0), ("b", 10):
        suns = (41, 69.5, 300), (44, 70.5, 300 + step)
        rows = [(t, y, x, z, sza) for t in times for y, sza, z in suns for x in range(0, 360, 15)]
        case.table(f"{name}.txt", rows, "time,lat,lon,total_ozone,sza")
    keys = still(
        {"name": "a", "files": "obs/a.txt"}, {"name": "b", "files": "obs/b.txt"} | anchored("a")
    )
    with pytest.raises(InputError, match=r"b\.bias\.sza_breaks: 71° is not between two bins"):
        case.run(set=keys | {"observations.b.bias.sza_breaks": [70, 71]})
    assert not case.out.exists()
    case.run(set=keys | {"observations.b.bias.sza_breaks": [70]}, end="2005-01-03")
    used = rows_of(case.out).query("instrument == 1 and status == 0")
    assert len(used) > 100
    np.testing.assert_allclose(used.observed, 300, atol=0.05)


def test_an_anchor_that_never_met_the_one_before_says_so(case, capsys):
    old = flat(case, "old", range(-9, -8), 300) | {"end": "2004-12-25"}
    new = flat(case, "new", range(1), 309) | anchored("old", "new")
    case.run(set=still(old, new), end="2005-01-01")
    assert re.search(r"new is the anchor on 2005-01-01, .* UNCORRECTED", capsys.readouterr().err)


@pytest.mark.parametrize(("a", "b"), [(anchored("b"), anchored("a")), (anchored("a", "b"), {})])
def test_anchors_in_a_circle_are_refused(case, a, b):
    with pytest.raises(InputError, match=r"observations\.a\.bias\.anchor: a follows .*circle"):
        case.run(set=still(flat(case, "a", range(1), 300) | a, flat(case, "b", range(1), 301) | b))


def test_a_preset_names_a_missing_predictor_and_a_distant_period(case, capsys):
    case.observe(range(1))
    case.run(set={"observations.A.bias": {"preset": "GOME2"}}, end="2005-01-01")
    notices = capsys.readouterr().err
    assert notices.count("A: observations without sza are held back") == 1
    assert "to 2008-12-31, but these observations are from 2005-01-01 to 2005-01-01" in notices


@pytest.mark.parametrize(
    ("title", "preset", "message"),
    [
        ("OMI TO3    STD", "TOMS2a", "OMI TO3 STD; its preset is OMTO3"),
        ("EP/TOMS CORRECTED", "TOMS2b", "EP/TOMS CORRECTED; no preset is for that"),
    ],
)
def test_a_preset_is_refused_for_another_products_grids(case, title, preset, message):
    grid = grid_text(f" Day:   2 Jan  2, 2005    {title} OZONE  LECT: 01:45 pm")
    (case.folder / "obs" / "day.csv").write_text(grid)
    with pytest.raises(InputError, match=rf"bias: {preset} is for .*day\.csv holds .*{message}"):
        case.run(set={"observations.A.bias": {"preset": preset}})


def test_a_fit_goes_on_without_an_instrument_that_the_ground_has_nothing_for(tmp_path):
    keys = {"grid": {"dlat": 15, "dlon": 20, "levels": 12}, "ground": {"simulated_stations": 150}}
    keys["observations"] = [biases.OMI, biases.PROFILER]
    period = {"start": "2005-01-01", "end": "2005-01-02"}
    with pytest.raises(InputError, match=r"profiles: ground.files holds no sondes. Written: .*OMI"):
        reanalysis.bias_fit(biases.TWIN, out=tmp_path, set=keys, progress=False, **period)
    fit = files.read(tmp_path / "simulated-OMI.toml")
    assert set(fit.terms) | set(fit.undetermined) == {"offset", "sza", "vza", "time", "temperature"}


@pytest.fixture
def saved(case):
    case.observe(range(3))
    path = case.folder / "omi.toml"
    path.write_text(files.to_toml(presets.get("OMTO3")))
    return path


def test_a_file_corrects_as_its_preset_does_and_the_feedback_keeps_the_size(case, saved, capsys):
    keys = still(flat(case, "A", range(1), 300))
    case.run(set=keys | {"observations.A.bias": "omi.toml"}, end="2005-01-01")
    assert "effective temperatures come from the climatology" in capsys.readouterr().err
    other = case.folder / "other"
    case.run(set=keys | {"observations.A.bias": {"preset": "OMTO3"}}, end="2005-01-01", out=other)
    rows = rows_of(case.out)
    assert rows.equals(rows_of(other))
    assert rows.bias_correction.between(1, 8).all()
    np.testing.assert_allclose(rows.observed - rows.bias_correction, 300, atol=0.02)
    np.testing.assert_allclose(rows.observed_error, presets.get("OMTO3").noise, rtol=1e-3)


def test_a_run_resumes_with_a_moved_correction_but_not_with_another(case, saved):
    case.run(set={"observations.A.bias": "omi.toml"}, end="2005-01-01")
    moved = saved.rename(case.folder / "moved.toml")
    moved.write_text("# a remark\n" + moved.read_text())
    assert case.run(set={"observations.A.bias": "moved.toml"}, end="2005-01-02").complete
    moved.write_text(files.to_toml(presets.get("TOMS2a")))
    with pytest.raises(InputError, match=r"file of observations\.A\.bias has changed"):
        case.run(set={"observations.A.bias": "moved.toml"}, end="2005-01-03")


@pytest.mark.parametrize(
    ("bias", "edit", "message"),
    [
        ("none.toml", None, r"A\.bias: .*none\.toml: no such file"),
        ("run.toml", None, "not a bias correction"),
        ("omi.toml", ("version = 1", "version = 3"), "needs a newer version"),
        ("omi.toml", ("method", "colour = 1\nmethod"), r"omi\.toml: colour"),
        ({"preset": "OMT03"}, None, "OMTO3"),
        ({"method": "anchor", "anchor": "B"}, None, "'B' is not another instrument"),
        ({"method": "anchor"}, None, "go together"),
        ("OMTO3", None, 'write { preset = "OMTO3" }'),
        ({"preset": "OMTO3", "bins": "temperature"}, None, "first_estimate and sza_breaks are for"),
    ],
)
def test_a_bad_correction_is_refused_before_anything_is_written(case, saved, bias, edit, message):
    if edit:
        saved.write_text(saved.read_text().replace(*edit, 1))
    with pytest.raises(InputError, match=message):
        case.run(set={"observations.A.bias": bias})
    assert not case.out.exists()


def test_the_whole_chain_removes_a_planted_bias(tmp_path):
    planted = biases.OMI | {"planted_bias": {"offset": -9.0}}
    planted["orbit"] = planted["orbit"] | {"spacing": 400}
    keys = SMALL | {"observations": [planted], "ground.simulated_stations": 150}
    options = {"start": "2004-07-01", "progress": False}
    ((path, text),) = reanalysis.bias_fit(
        biases.TWIN, out=tmp_path, end="2004-07-25", set=keys, terms="offset", **options
    ).items()
    assert files.read(path).simulated
    assert re.search(r"offset +\+\d.* ± .* DU", text)
    with pytest.raises(InputError, match="is there already"):
        reanalysis.bias_fit(biases.TWIN, out=tmp_path, end="2004-07-25", set=keys, **options)

    keys["observations"] = [planted | {"bias": str(path)}]
    reanalysis.run(biases.TWIN, out=tmp_path / "out", end="2004-07-01", set=keys, **options)
    rows = rows_of(tmp_path / "out")
    assert abs(rows.bias_correction.mean() - 9) < 3 * rows.bias_correction_error.mean() < 1.5
    single = rows[rows["count"] == 1]
    assert len(single) > 100
    both = np.hypot(planted["error"], single.bias_correction_error)
    np.testing.assert_allclose(single.observed_error, both, rtol=1e-4)
    assert (single.observed_error > 1.0003 * planted["error"]).all()


@pytest.mark.slow
def test_the_command_fits_profiles_and_a_run_applies_the_factors(case):
    profiler = biases.PROFILER | {"planted_bias": {"layers": [10]}}
    keys = {"observations": [profiler], "grid": {"dlat": 15, "dlon": 20, "levels": 12}}
    keys["ground"] = {"simulated_sondes": {"stations": 60, "days_between": 1}, "max_distance": 300}
    options = {"start": "2005-03-01", "set": keys, "progress": False}
    (path,) = reanalysis.bias_fit(biases.TWIN, out=case.folder, end="2005-03-05", **options)
    keys["observations"] = [profiler | {"bias": str(path)}]
    reanalysis.run(biases.TWIN, out=case.out, end="2005-03-01", **options)
    rows = rows_of(case.out, group="profiles").query("20 < top < 60")
    assert (rows.bias_correction / rows.observed).mean() == pytest.approx(-0.1, abs=0.025)

    refused = case.spawn("bias", "fit", biases.TWIN, "--out", "b", "--step", "2004-05-01")
    assert (refused.returncode, refused.stderr) == (2, "error: --step needs --method bodeker\n")


def test_the_climatologys_effective_temperature_is_near_era_interims():
    lat = np.arange(-59.0, 60)
    kelvin = builtin.effective_temperature(START + 22 * DAY, lat)
    assert abs(np.average(kelvin, weights=np.cos(np.radians(lat))) - 226.55) < 1.5


@pytest.fixture(scope="module")
def omi(daily_grids):
    return daily_grids(2006)


@pytest.mark.slow
def test_the_preset_brings_real_omi_to_the_msr(omi, tmp_path):
    assert abs(biases.minus_msr(omi, tmp_path, "2006-10", "OMTO3")) < 2


def test_one_real_station_cannot_determine_an_offset(omi, tmp_path):
    biases.south_pole(omi[:60], tmp_path, "2006", "van-der-a")
    assert "offset" in files.read(tmp_path / "NASA.toml").undetermined
