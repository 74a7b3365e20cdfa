"""Runs with a temperature anomaly, and the commands on them. All data are SIMULATED or made up."""

import tomllib

import numpy as np
import pytest
import xarray as xr

import reanalysis
from obsops.bias import files
from reanalysis import InputError
from reanalysis.runfile.reading import load
from transport.chemistry import builtin
from transport.chemistry.table import BY_TEMPERATURE, RATE, between_months

KEYS = {"grid.dlat": 15.0, "grid.dlon": 20.0, "output.dlat": 15.0, "output.dlon": 20.0}
KEYS |= {"period.start": "2009-10-01", "period.end": "2009-10-04"}
SMOOTHED = {"smoother.enabled": True, "smoother.look_ahead": "1d"}
OZONE, LIMB, AMSU = (f"observations.simulated {name}" for name in ("MLS O3", "MLS T", "AMSU-A"))
STILL = {"grid": {"dlat": 30.0, "dlon": 30.0, "levels": 20}, "meteorology": {"source": "none"}}
STILL |= {"period": {"start": "2005-03-20"}, "species": [{"name": "temperature"}]}


def tables():
    twin = tomllib.loads(reanalysis.init("twin-coupled"))
    for table in twin["observations"]:
        table["orbit"]["spacing"] = 1150
    return twin


def run(out, keys=None, **options):
    options = {"threads": 1, "progress": False} | options
    return reanalysis.run(tables(), out=out, set=KEYS | (keys or {}), **options).directory


def error(out, store="analysis", day="2009-10-03"):
    data = xr.open_zarr(out / f"{store}.zarr").sel(time=day, level=slice(1, 100))
    return float(np.sqrt(((data.temperature - data.temperature_truth) ** 2).mean()))


def stored(out):
    paths = (path for path in out.glob("*.zarr/**/*") if path.is_file())
    return {path.relative_to(out): path.read_bytes() for path in paths}


# Everything at once, for the tests that results do not depend on how a run was made.
BUSY = SMOOTHED | {"coupling.balance": "statistical", "quality_control.enabled": True}
BUSY |= {f"{AMSU}.use": "assimilate", f"{AMSU}.planted_bias": {}}


@pytest.fixture(scope="module")
def twin(tmp_path_factory):
    return run(tmp_path_factory.mktemp("coupled") / "twin", BUSY)


@pytest.fixture(scope="module")
def control(tmp_path_factory):
    keys = {f"{name}.use": "monitor" for name in (OZONE, LIMB)}
    return run(tmp_path_factory.mktemp("coupled") / "control", keys)


def test_the_temperature_is_stored_in_kelvin_and_beats_its_control(twin, control):
    data = xr.open_zarr(twin / "analysis.zarr")
    for name in "temperature", "temperature_error", "temperature_truth":
        assert (data[name].dims, data[name].units) == (("time", "level", "lat", "lon"), "K")
    assert 170 < data.temperature.min() < data.temperature.max() < 310
    assert error(twin, "smoothed") < error(twin) < 0.6 * error(control)
    table = reanalysis.omf(twin, species="temperature")
    assert len(table) == 2
    fit = reanalysis.status(twin).fits["simulated MLS T"]
    assert (fit.unit, round(fit.omf_rms)) == ("K", 1)
    assert table.chi2.between(0.7, 1.3).all()


def test_threads_and_stops_change_no_byte(twin, tmp_path):
    run(tmp_path, BUSY | {"period.end": "2009-10-01"}, threads=2)
    assert stored(run(tmp_path, BUSY, threads=2)) == stored(twin)
    with pytest.raises(InputError, match=r"coupling\.heating was 1\.0 and is now 0\.0"):
        run(tmp_path, BUSY | {"coupling.heating": 0})


@pytest.mark.slow
def test_streams_that_spin_up_from_the_start_give_the_same(twin, tmp_path):
    run(tmp_path, BUSY, streams=2)
    for store, group in ("smoothed", None), ("feedback", "profiles_temperature"):
        both = (xr.open_zarr(out / f"{store}.zarr", group=group) for out in (twin, tmp_path))
        xr.testing.assert_equal(*both)


def test_without_heating_or_observations_of_it_ozone_is_that_of_an_uncoupled_run():
    plain = tables() | {"species": [], "coupling": {}}
    plain["observations"] = plain["observations"][:1]
    keys = KEYS | {f"{OZONE}.use": "monitor"}
    found = []
    for settings in plain, plain | {"species": STILL["species"], "coupling": {"heating": 0}}:
        with reanalysis.Session(settings, set=keys) as session:
            session.advance("1d")
            found.append(session.fields())
    xr.testing.assert_equal(found[0].ozone, found[1].ozone)
    assert (found[0].ozone_truth != found[1].ozone_truth).any()  # whose chemistry feels T'


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [{"filter.method": "3dvar"}, {"filter.method": "4dvar", "variational.winds.enabled": True}],
)
def test_the_variational_methods_take_the_temperature(keys, control, tmp_path):
    assert error(run(tmp_path, keys | {"period.end": "2009-10-03"})) < 0.75 * error(control)


def sounding(session, name, size, share):
    """At the level nearest 2 hPa, `size` times the forecast, with a `share` of that as error."""
    here = session.fields().sel(lat=15, lon=15).sel(level=2, method="nearest")
    seen = xr.Dataset({"lat": 15.0, "lon": 15.0})
    seen["pressure"] = "layer", [here.level.item()], {"units": "hPa"}
    seen[name] = "layer", [size * here[name].item()], {"units": here[name].units}
    return seen.assign({f"{name}_error": seen[name].copy(data=share * seen[name])})


def increments(coupling):
    with reanalysis.Session(
        STILL | {"coupling": coupling, "grid": STILL["grid"] | {"precision": "float64"}}
    ) as session:
        before = session.fields()
        session.assimilate(sounding(session, "temperature", 1.01, 0.002), species="temperature")
        return before, session.fields() - before


def test_one_temperature_changes_ozone_only_through_a_balance():
    before, change = increments({})
    assert change.temperature.max() > 1
    assert not change.ozone.any()

    before, change = increments({"balance": "photochemical"})
    levels = load(STILL, {}).grid.vertical
    table = builtin.table().at(levels.samples, before.lat.to_numpy()).mean(axis=3)
    a = between_months(table.swapaxes(0, 1), int(before.time.astype("M8[s]").astype(int)))
    expected = -(a[BY_TEMPERATURE] / a[RATE])[..., None] * change.temperature
    np.testing.assert_allclose(change.ozone[:8], expected[:8], rtol=1e-6, atol=1e-16)
    assert not change.ozone.sel(level=slice(30, None)).any()


def test_the_statistical_balance_is_the_dense_analysis_of_both():
    """For one value with the error r, whose variances and correlation are all that count."""
    correlation = {"pressures": [1, 100], "lat": [0], "values": [[-0.8], [-0.8]]}
    before, change = increments({"balance": "statistical", "correlation": correlation})
    before, change = (
        x.sel(lat=15, lon=15).sel(level=2, method="nearest") for x in (before, change)
    )
    # The error of the total column, which is left as it is, has a small share at this level.
    t, o3 = before.temperature_error.item(), before.ozone_error.item()
    assert change.ozone / change.temperature == pytest.approx(-0.8 * o3 / t, rel=0.02)
    explained = 0.8**2 * (1 - (1 + change.temperature_error / t) ** 2)
    np.testing.assert_allclose(1 + change.ozone_error / o3, np.sqrt(1 - explained), rtol=0.03)


def test_ozone_s_own_observations_are_not_counted_twice_with_a_balance():
    """A precise one of ozone leaves nothing of the balanced increment where it is."""
    with reanalysis.Session(STILL | {"coupling": {"balance": "overhead"}}) as session:
        when = {"time": np.datetime64("2005-03-20T00:29")}
        for name, size in ("temperature", 1.03), ("ozone", 1):
            session.add(sounding(session, name, size, 1e-3).assign(when), name, species=name)
        rows = session.advance("30min", feedback=True).set_index("instrument")
    assert rows.analysis["temperature"] > rows.forecast["temperature"] + 4
    assert rows.analysis["ozone"] == pytest.approx(rows.observed["ozone"], rel=0.025)


@pytest.mark.slow
def test_the_anchored_fit_finds_the_instrument_s_bias_and_the_free_one_the_difference(tmp_path):
    keys = KEYS | {"period.end": "2009-10-14", f"{OZONE}.end": "2000-01-01"}
    keys |= {
        f"{AMSU}.orbit.spacing": 750,
        f"{LIMB}.orbit.spacing": 400,
        f"{AMSU}.planted_bias": {"offset": 1, "vza": 0.01},
    }

    def fit(name, more):
        (path,) = reanalysis.bias_fit(
            tables(), out=tmp_path / name, set=keys | more, progress=False
        )
        return path, np.array([each.offset for each in files.read(path).channels])

    wrong, free = {"coupling.planted_bias": 2.0}, {f"{LIMB}.use": "monitor"}
    path, offsets = fit("anchored", wrong)
    planted = 1 + 0.01 * files.read(path).channels[0].means["vza"]
    np.testing.assert_allclose(offsets, planted, atol=0.1)
    assert files.read(path).channels[0].slopes["vza"] == pytest.approx(0.01, abs=0.002)
    early = {f"{LIMB}.end": "2009-10-07", "period.end": "2009-10-14"}
    np.testing.assert_allclose(fit("anchor ends", wrong | early)[1], planted, atol=0.2)
    own = fit("its own", free | {"coupling.heating": 0})[1]  # with the mean of the random heating
    np.testing.assert_allclose(own, planted, atol=1)
    np.testing.assert_allclose(
        fit("free", free | wrong | {"coupling.heating": 0})[1], own - 2, atol=0.01
    )

    out = run(
        tmp_path / "run", keys | wrong | {f"{AMSU}.use": "assimilate", f"{AMSU}.bias": str(path)}
    )
    rows = xr.open_zarr(out / "feedback.zarr", group="profiles_temperature").to_dataframe()
    assert rows.query("instrument == 2").bias_correction.mean() == pytest.approx(-planted, abs=0.1)
    assert error(out, day="2009-10-14") < 0.6


def test_bias_fit_says_what_microwave_channels_need(tmp_path):
    for options, message in (
        ({}, "need over 5 days"),
        ({"instruments": "simulated AMSU-A", "method": "bodeker"}, 'have the method "radiance"'),
        ({"instruments": "simulated MLS O3", "method": "radiance"}, "has no microwave channels"),
    ):
        with pytest.raises(InputError, match=message):
            reanalysis.bias_fit(tables(), out=tmp_path, set=KEYS, progress=False, **options)


def test_the_other_commands_take_the_temperature(twin, control, tmp_path):
    own = {"species": "temperature", "progress": False}
    means = reanalysis.export(twin, every="day", zonal=True, filtered=True, **own)
    day = xr.open_zarr(twin / "analysis.zarr").temperature.sel(time="2009-10-02")
    np.testing.assert_allclose(means.temperature[1, :-1], day.mean(("time", "lon"))[:-1], atol=0.3)
    path = reanalysis.plot(twin, "latitude-pressure", tmp_path / "a.svg", species="temperature")
    assert "Actual error (K)" in path.read_text("utf-8")
    table = reanalysis.validate(control, instrument="simulated MLS T", progress=False)
    assert set(table.unit) == {"K"}
    skill = reanalysis.forecast_skill(twin, every="3d", days=1, **own)
    assert skill.attrs["unit"] == "K"
    assert 0.2 < skill.query("band == 'all' and against == 'truth'").rms.item() < 1
    assert "20 levels and temperature" in str(reanalysis.check(tables(), out=tmp_path / "next"))


def test_a_file_of_temperatures_is_assimilated_and_validated(tmp_path):
    data = xr.Dataset(attrs={"Conventions": "HARP-1.0"})
    data["datetime"] = "time", [0.5], {"units": "days since 2005-03-20"}
    data["latitude"] = "time", [45.0], {"units": "degree_north"}
    data["longitude"] = "time", [15.0], {"units": "degree_east"}
    data["pressure"] = "vertical", [50.0, 20, 10], {"units": "hPa"}
    data["temperature"] = ("time", "vertical"), [[217.0, 219, 226]], {"units": "K"}
    data["temperature_uncertainty"] = ("time", "vertical"), [[0.3] * 3], {"units": "K"}
    data.to_netcdf(path := tmp_path / "a.nc")
    settings = STILL | {"observations": [{"files": str(path), "species": "Temperature"}]}
    out = reanalysis.run(settings, out=tmp_path / "out", end="2005-03-20", progress=False).directory
    rows = xr.open_zarr(out / "feedback.zarr", group="profiles_temperature")
    np.testing.assert_allclose(rows.observed, [217, 219, 226], atol=0.01)
    assert (abs(rows.analysis - rows.observed) < abs(rows.forecast - rows.observed).max() / 2).all()
    pairs = reanalysis.validate(out, path, species="temperature", pairs=True, progress=False)
    np.testing.assert_allclose(sorted(pairs.analysis), sorted(rows.forecast.values), atol=0.3)


def test_analysed_temperatures_get_no_heating_unless_it_is_asked_for():
    real = STILL | {"meteorology": {"files": "a"}}
    assert load(real, {}).coupling.heating == 0
    assert load(real, {"coupling.heating": 1}).coupling.heating == 1
    assert load(STILL, {}).coupling.heating == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"species": [], "observations": []}, r"coupling needs a \[\[species\]\] table"),
        ({"coupling": {"balance": "statistical"}}, "needs a correlation"),
        ({"coupling.correlation.lat": [0]}, "a row for each pressure, with a number for each lat"),
        ({"coupling.balance": "overhead", "filter.method": "3dvar"}, 'needs filter.method = "kal'),
        (
            {"coupling.balance": "overhead", "chemistry.scheme": "none"},
            "needs the linear chemistry",
        ),
        ({"species.temperature.log": True}, "log and corrected_from are for gases"),
        ({"species.temperature.unit": "ppm"}, "its unit is K, not ppm"),
        (
            {"species": [*STILL["species"], {"name": "N2O", "corrected_from": "temperature"}]},
            "should be a gas",
        ),
        ({f"{AMSU}.species": "O3"}, 'needs species = "temperature"'),
        ({f"{LIMB}.bias": "a.toml"}, "bias is for ozone, not for temperature"),
    ],
)
def test_a_mistake_in_the_coupling_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        reanalysis.check(tables(), set=keys)


def test_an_increment_is_not_carried_from_the_climatology_to_given_weather(caplog):
    axes = {"level": [0.1, 10, 1000], "lat": np.arange(-90, 91, 30), "lon": np.arange(0, 360, 30)}
    calm = xr.DataArray(0.0, axes, list(axes))
    calm.level.attrs["units"] = "hPa"
    with reanalysis.Session(STILL | {"coupling": {"heating": 0}}) as session:

        def after(kelvin):
            session.advance("1h", weather=xr.Dataset({"u": calm, "v": calm, "t": calm + kelvin}))
            return float(abs(session.fields().temperature - kelvin).max())

        session.assimilate(sounding(session, "temperature", 1.02, 0.002), species="temperature")
        assert after(240) < 1e-3
        assert "the temperature starts afresh" in caplog.text
        session.assimilate(sounding(session, "temperature", 1.02, 0.002), species="temperature")
        assert after(241) > 2


def test_the_truth_does_not_depend_on_the_forecast_s_keys():
    found = []
    for keys in {}, {"heating": 0, "damping_time": 1, "planted_bias": 2}:
        with reanalysis.Session(tables() | {"coupling": keys}, set=KEYS) as session:
            session.advance("6h")
            found.append(session.fields().temperature_truth)
    xr.testing.assert_equal(*found)


@pytest.mark.slow
def test_tune_leaves_the_microwave_channels_and_their_bias_out(tmp_path):
    keys, options = {f"{OZONE}.end": "2000-01-01"}, {"trials": False, "progress": False}
    outs = run(tmp_path / "a", keys), run(tmp_path / "b", keys | {f"{AMSU}.end": "2000-01-01"})
    ours, theirs = (reanalysis.tune(out, species="temperature", **options) for out in outs)
    assert ours.settings == theirs.settings
    assert ours.ratios.equals(theirs.ratios)


@pytest.mark.slow
def test_jumps_finds_a_step_of_one_kelvin(tmp_path):
    keys = {"period.end": "2009-10-22", f"{OZONE}.end": "2000-01-01"}
    keys[f"{AMSU}.planted_bias"] = {"step": 0.43, "step_date": "2009-10-16"}
    found = reanalysis.jumps(run(tmp_path, keys), species="temperature")
    assert found[["day", "instrument"]].to_numpy().tolist() == [["2009-10-16", "simulated AMSU-A"]]
