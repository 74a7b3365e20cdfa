"""Runs with several gases, and the commands on them. All data are SIMULATED or made up."""

import tomllib

import numpy as np
import pytest
import xarray as xr

import reanalysis
from reanalysis import InputError
from reanalysis.fetching import driver
from reanalysis.runfile.reading import load

KEYS = {"grid.dlat": 15.0, "grid.dlon": 20.0, "grid.levels": 12, "output.dlat": 15.0}
KEYS |= {"output.dlon": 20.0, "smoother.enabled": True, "smoother.look_ahead": "1d"}
KEYS |= {"period.start": "2009-10-01", "period.end": "2009-10-04"}
GASES = "n2o", "ch4", "h2o", "hno3", "no2"
STILL = {"grid": {"dlat": 30.0, "dlon": 30.0, "levels": 12}, "meteorology": {"source": "none"}}
STILL |= {
    "period": {"start": "2005-01-01", "end": "2005-01-10"},
    "output": {"dlat": 30, "dlon": 30},
}


def tables(gases=None):
    """The bundled twin with sparser tracks, and with only the instruments of the `gases`."""
    twin = tomllib.loads(reanalysis.init("twin-species"))
    twin["observations"] = [
        t for t in twin["observations"] if gases is None or t["species"] in gases
    ]
    for table in twin["observations"]:
        table["orbit"]["spacing"] = 1500
    return twin


def run(settings, out, keys=None, **options):
    options = {"threads": 1, "progress": False} | options
    return reanalysis.run(settings, out=out, set=KEYS | (keys or {}), **options).directory


def error(out, gas, store="analysis"):
    """The RMS on the last day but one, from 70 to 3 hPa."""
    data = xr.open_zarr(out / f"{store}.zarr").sel(time="2009-10-03", level=slice(3, 70))
    return float(np.sqrt(((data[gas] - data[f"{gas}_truth"]).astype(float) ** 2).mean()))


def stored(out):
    files = (path for path in out.glob("*.zarr/**/*") if path.is_file())
    return {path.relative_to(out): path.read_bytes() for path in files}


@pytest.fixture(scope="module")
def twin(tmp_path_factory):
    return run(tables(), tmp_path_factory.mktemp("species") / "twin")


@pytest.fixture(scope="module")
def n2o_alone(tmp_path_factory):
    """CH4 is only monitored."""
    keys = {"observations.simulated MIPAS CH4.use": "monitor", "smoother.enabled": False}
    return run(tables(["N2O", "CH4"]), tmp_path_factory.mktemp("species") / "n2o", keys)


@pytest.fixture(scope="module")
def ozone_alone(tmp_path_factory):
    """It is the other gases' control."""
    return run(tables(["O3"]), tmp_path_factory.mktemp("species") / "control")


def test_further_gases_change_no_bit_of_ozone(twin, tmp_path):
    alone = run(tables(["O3"]) | {"species": []}, tmp_path)
    groups = [(f"{name}.zarr", None) for name in ("analysis", "smoothed", "increments")]
    for store, group in [
        *groups,
        ("feedback.zarr", "profiles"),
        ("feedback.zarr", "smoothed_profiles"),
    ]:
        theirs = xr.open_zarr(alone / store, group=group)
        assert theirs.sizes["obs" if group else "time"]
        xr.testing.assert_equal(xr.open_zarr(twin / store, group=group)[list(theirs)], theirs)
    ours, theirs = (np.load(max(out.glob("checkpoints/*.npz"))) for out in (twin, alone))
    for name in "ozone", "sigma", "shape_error", "truth_ozone", "model_bias_correction":
        np.testing.assert_array_equal(ours[name], theirs[name])


@pytest.mark.parametrize("gas", GASES)
def test_each_gas_is_stored_and_beats_its_control(twin, ozone_alone, gas):
    data = xr.open_zarr(twin / "analysis.zarr")
    for name in gas, f"{gas}_error", f"{gas}_truth":
        assert data[name].dims == ("time", "level", "lat", "lon")
        assert 0 <= data[name].min() < data[name].max() < 1e-5
    assert data[gas].standard_name.startswith("mole_fraction_of_")
    assert error(twin, gas) < 0.8 * error(ozone_alone, gas)
    assert error(twin, gas, "smoothed") < error(twin, gas)
    table = reanalysis.omf(twin, species=gas)
    assert table.chi2.between(0.6, 1.6).all()
    assert (table.oma_rms < table.omf_rms).all()


def test_n2o_alone_improves_ch4_and_is_no_observation_of_ozone(n2o_alone, ozone_alone):
    assert error(n2o_alone, "ch4") < 0.8 * error(ozone_alone, "ch4")
    assert not np.load(max(n2o_alone.glob("checkpoints/*.npz")))["tally_fed"].any()
    table = reanalysis.validate(n2o_alone, instrument="simulated MIPAS CH4", progress=False)
    assert set(table.unit) == {"ppb"}
    assert abs(table.bias_percent).median() < 3


def test_stored_no2_has_its_daily_cycle(twin):
    noon = xr.open_zarr(twin / "analysis.zarr").no2.sel(time="2009-10-03T12").sel(lat=7.5)
    day, night = (noon.sel(level=8, lon=lon, method="nearest") for lon in (0, 120))
    assert night > 1.5 * day


@pytest.mark.slow
def test_threads_and_stops_change_no_byte(twin, tmp_path):
    run(tables(), tmp_path, {"period.end": "2009-10-01"}, threads=2)
    assert stored(run(tables(), tmp_path, threads=2)) == stored(twin)
    with pytest.raises(InputError, match=r"species\.N2O\.depth was 0\.4 and is now 0\.5"):
        run(tables(), tmp_path, {"species.N2O.depth": 0.5})


@pytest.mark.slow
def test_streams_that_spin_up_from_the_start_give_the_same_gases(twin, tmp_path):
    run(tables(), tmp_path, streams=2)
    for store, group in (
        ("smoothed", None),
        ("feedback", "profiles_no2"),
        ("feedback", "smoothed_profiles_h2o"),
    ):
        xr.testing.assert_equal(
            *(xr.open_zarr(out / f"{store}.zarr", group=group) for out in (twin, tmp_path))
        )
    assert reanalysis.status(tmp_path).seams[0].gases["age"] == 0
    run(
        tables(["N2O"]),
        tmp_path / "brief",
        {"streams.spin_up": "1d", "period.end": "2009-10-06"},
        streams=2,
    )
    assert reanalysis.status(tmp_path / "brief").seams[0].gases["N2O"] > 0.5


def test_omf_takes_a_gas_by_name_by_instrument_or_as_a_key(twin):
    table = reanalysis.omf(twin, "species").set_index("species")
    assert table.unit.to_dict() == {
        "O3": "ppm", "N2O": "ppb", "CH4": "ppb", "H2O": "ppm", "HNO3": "ppb", "NO2": "ppb",
    }  # fmt: skip
    rows = (
        xr.open_zarr(twin / "feedback.zarr", group="profiles_ch4")
        .to_dataframe()
        .query("status == 0")
    )
    rms = np.sqrt(((rows.observed - rows.forecast) ** 2).mean())
    by_name = reanalysis.omf(twin, instruments="simulated MIPAS CH4")
    assert [table.omf_rms["CH4"], by_name.omf_rms.item()] == pytest.approx([rms] * 2, rel=1e-5)
    with pytest.raises(InputError, match="simulated MIPAS CH4 observes CH4, not N2O"):
        reanalysis.omf(twin, species="N2O", instruments="simulated MIPAS CH4")
    with pytest.raises(InputError, match="the run has no 'CO', only O3, N2O"):
        reanalysis.omf(twin, species="CO")


def test_an_export_is_the_plain_mean_of_the_gas_alone(twin):
    means = reanalysis.export(
        twin, species="h2o", every="day", zonal=True, filtered=True, progress=False
    )
    assert set(means) == {"h2o", "h2o_error", "h2o_truth", "time_bounds"}
    day = xr.open_zarr(twin / "analysis.zarr").h2o.sel(time="2009-10-02").mean(("time", "lon"))
    np.testing.assert_allclose(means.h2o[1, :-1], day[:-1], rtol=0.01)


@pytest.mark.slow
def test_figures_and_the_report_show_each_gas(twin, tmp_path):
    for figure, label in ("polar", "HNO3 at 30 hPa (ppb)"), ("time-pressure", "HNO3 (ppb)"):
        path = reanalysis.plot(twin, figure, tmp_path / "a.svg", species="HNO3")
        assert label in path.read_text("utf-8")
    with pytest.raises(InputError, match="it is of total columns, and HNO3 has none"):
        reanalysis.plot(twin, "omf-map", tmp_path / "a.png", species="HNO3")
    page = reanalysis.report(twin, out=tmp_path / "a.html", species="CH4").read_text("utf-8")
    for words in (
        "CH4: Profile errors",
        "The increments of N2O correct it",
        "simulated MIPAS CH4</td>",
    ):
        assert words in page
    assert "No observations from" not in page


def test_a_forecast_carries_the_gases_and_is_scored_by_gas(twin, tmp_path):
    reanalysis.forecast(twin, days=1, out=tmp_path, progress=False, threads=1)
    first, last = (
        xr.open_zarr(out / "analysis.zarr").n2o[n] for out, n in ((tmp_path, 0), (twin, -1))
    )
    start = xr.open_zarr(twin / "analysis.zarr").n2o[0]
    assert abs(first - last).mean() < 0.5 * abs(first - start).mean()
    skill = reanalysis.forecast_skill(twin, every="3d", days=1, species="N2O", progress=False)
    skill = skill.query("band == 'all'").set_index("against")
    assert 0.8 < skill.actual_over_stated["observations"] < 1.3
    assert skill.rms["analysis"] < skill.persistence_rms["analysis"]


@pytest.mark.slow
def test_tune_finds_a_gas_s_noise_and_limit(tmp_path):
    """The filter is told of twice the noise, and of a third of the control's error."""
    settings = tables(["N2O"]) | {"species": [{"name": "N2O", "error": 0.02, "tropical_factor": 1}]}
    settings["observations"][0] |= {
        "error_scale": 2.0,
        "orbit": {"swath": 0, "retrieval": "limb", "spacing": 500},
    }
    out = run(settings, tmp_path / "run", {"period.end": "2009-10-14", "smoother.enabled": False})
    tuned = reanalysis.tune(out, species="N2O", out=tmp_path / "tuned.toml", progress=False)
    assert tuned.settings["observations.0.error_scale"] == pytest.approx(1, abs=0.1)
    assert dict(map(tuple, tuned.settings["species.N2O.error"]))[22] > 0.04
    assert tomllib.loads(str(tuned))["species"][0]["name"] == "N2O"
    assert not reanalysis.check(tmp_path / "tuned.toml", out=tmp_path / "next").problems


def test_a_user_s_gases_are_passive_or_decay_by_height():
    own = [{"name": "inert", "unit": "ppt", "initial": [[1, 2], [100, 6]]}]
    own.append({"name": "CFC-11", "unit": "ppt", "initial": 250, "lifetime": [[10, 5], [100, 500]]})
    session = reanalysis.Session(STILL | {"species": own})
    before = session.fields()
    session.advance("5d")
    after = session.fields()
    xr.testing.assert_equal(after.inert.drop_vars("time"), before.inert.drop_vars("time"))
    days = 5 * (after.level.clip(10, 100) / 10) ** 2
    np.testing.assert_allclose(after.cfc_11[:, 0, 0], 250e-12 * np.exp(-5 / days), rtol=1e-5)


def test_a_session_assimilates_a_gas_from_memory():
    session = reanalysis.Session(STILL | {"species": [{"name": "N2O"}, {"name": "CH4"}]})
    saved, before = session.snapshot(), session.fields().sel(lat=45, lon=15)
    level = before.level.sel(level=20, method="nearest").item()
    seen = xr.Dataset({"lat": 45.0, "lon": 15.0, "pressure": ("layer", [level], {"units": "hPa"})})
    seen["n2o"] = "layer", [1.1 * before.n2o.sel(level=level).item()], {"units": "1"}
    seen["n2o_error"] = seen.n2o.copy(data=seen.n2o / 100)
    rows = session.assimilate(seen, name="mine", species="N2O")
    assert rows.forecast.item() < rows.analysis.item() < rows.observed.item() < 400
    ratio = (session.fields().sel(lat=45, lon=15) / before).sel(level=level)
    assert ratio.n2o > ratio.ch4 > 1.01
    assert ratio.ozone == 1
    session.restore(saved)
    xr.testing.assert_equal(session.fields().sel(lat=45, lon=15), before)
    with pytest.raises(InputError, match=r"N2O.*CH4"):
        session.assimilate(seen, name="mine", species="CH4")


def harp(path, gas, unit, values):
    data = xr.Dataset(attrs={"Conventions": "HARP-1.0"})
    data["datetime"] = "time", [0.5], {"units": "days since 2005-01-01"}
    data["latitude"] = "time", [45.0], {"units": "degree_north"}
    data["longitude"] = "time", [15.0], {"units": "degree_east"}
    data["pressure"] = "vertical", [50.0, 20, 10], {"units": "hPa"}
    for end, share in ("", 1), ("_uncertainty", 0.02):
        name = f"{gas}_volume_mixing_ratio{end}"
        data[name] = ("time", "vertical"), [share * np.array(values)], {"units": unit}
    data.to_netcdf(path)
    return str(path)


def test_files_are_converted_to_the_gas_s_unit_or_else_refused_naming_both(tmp_path):
    def with_file(gas, stated, values, **keys):
        file = harp(tmp_path / "a.nc", gas, stated, values)
        table = {"name": "A", "files": file, "species": "N2O"} | keys
        settings = STILL | {"species": [{"name": "N2O"}], "observations": [table]}
        return reanalysis.run(settings, out=tmp_path / "out", end="2005-01-01", progress=False)

    with pytest.raises(InputError, match=r"a\.nc.*holds CH4, but the run file says N2O"):
        with_file("CH4", "ppmv", [1.4, 1.2, 1])
    with pytest.raises(InputError, match=r"a\.nc.*ppmv.*ppbv"):
        with_file("N2O", "ppmv", [0.23, 0.17, 0.12], unit="ppbv")
    with pytest.raises(InputError, match=r"a\.nc.*ppmv.*ppb"):
        with_file("N2O", "ppmv", [230, 170, 120])
    out = with_file("N2O", "ppmv", [0.23, 0.17, 0.12]).directory
    rows = xr.open_zarr(out / "feedback.zarr", group="profiles_n2o")
    np.testing.assert_allclose(rows.observed, [230, 170, 120], rtol=1e-3)
    assert rows.observed.units == "ppb"
    pairs = reanalysis.validate(out, tmp_path / "a.nc", species="N2O", pairs=True, progress=False)
    assert sorted(pairs.observed) == pytest.approx([120, 170, 230])
    # The file's time is that of a stored field, which has not seen it yet.
    np.testing.assert_allclose(sorted(pairs.analysis), sorted(rows.forecast.values), rtol=0.03)


def test_real_mls_ozone_is_refused_as_water(real_data, tmp_path):
    table = {"name": "MLS", "files": str(real_data / "satellite/mls"), "species": "H2O"}
    settings = STILL | {"species": [{"name": "H2O"}], "observations": [table]}
    with pytest.raises(InputError, match="holds O3, but the run file says H2O"):
        reanalysis.run(settings, out=tmp_path, years=2006, progress=False)


def seeing(gas, **keys):
    return {"observations": [{"files": "a", "species": gas} | keys]}


@pytest.mark.parametrize(
    ("species", "more", "message"),
    [
        ([{"name": "N20"}], {}, r"species\.N20: it is none of O3, N2O.*needs a unit"),
        ([{"name": "N2O", "unit": "ppm"}], {}, "its unit is ppb, not ppm"),
        ([{"name": "N2O", "lifetime": 3}], {}, "built in, so lifetime is for"),
        ([{"name": "N2O"}, {"name": "n2o"}], {}, "'N2O' is used twice"),
        ([{"name": "lat", "unit": "ppb", "initial": 1}], {}, "the name lat is needed"),
        ([{"name": "O3", "error": 0.1}], {}, "O3 takes no keys here"),
        ([{"name": "O3"}, {"name": "H2O", "eror": 1}], {}, r"species\.H2O\.eror; did you mean"),
        ([{"name": "H2O", "error": [[0, 1]]}], {}, "pairs of a pressure in hPa and a number"),
        ([{"name": "H2O", "corrected_from": "CH4"}], {}, "corrected_from: 'CH4' should be another"),
        ([{"name": "H2O"}], {"grid": {}}, "need grid.levels above 1"),
        ([], seeing("N2O"), r"give it a \[\[species\]\] table"),
        ([{"name": "age"}], seeing("age"), "no instrument measures age"),
        ([{"name": "N2O"}], seeing("N2O", error=3), "error is for ozone"),
    ],
)  # fmt: skip
def test_a_mistake_in_the_species_is_named(species, more, message):
    with pytest.raises(InputError, match=message):
        reanalysis.check(STILL | {"species": species} | more)


def test_the_run_file_for_real_mls_asks_for_each_product(tmp_path):
    (file := tmp_path / "mls.toml").write_text(reanalysis.init("mls"))
    outlook = reanalysis.check(file, out=tmp_path / "out")
    assert "44 levels and N2O, CH4, H2O, HNO3" in str(outlook)
    assert all(
        any(f"MLS {gas}" in each for each in outlook.problems) for gas in ("O3", "N2O", "H2O")
    )
    with pytest.raises(InputError, match="mls-h2o holds H2O, but the run file says O3"):
        list(driver._sources(load(file, {"observations.MLS O3.fetch": "mls-h2o"}), None, None))


def test_maps_of_no2_need_fields_that_follow_the_sun(twin):
    for options in {}, {"noon": True}, {"noon": True, "zonal": True}:
        with pytest.raises(InputError, match="NO2 changes too much in the 12h between"):
            reanalysis.export(twin, species="NO2", every="day", **options)
    assert reanalysis.export(twin, species="NO2", every="day", zonal=True).no2.max() > 5e-9


@pytest.mark.parametrize("more", [{}, {"valid_range": [0, 1e9]}])
def test_a_user_s_gas_has_errors_by_its_amounts_alone_also_where_it_starts_with_none(more):
    gas = {"name": "X", "unit": "ppt", "initial": [[10, 0], [100, 200]]} | more
    error = reanalysis.Session(STILL | {"species": [gas]}).fields().x_error.mean(("lat", "lon"))
    np.testing.assert_allclose(error[[0, -1]], [2e-12, 20e-12], rtol=1e-3)


def test_check_gives_each_gas_s_gaps_and_set_takes_its_name_in_any_case():
    keys = {"observations.simulated MLS N2O.end": "2008-01-01", "species.n2o.depth": 0.3}
    said = str(reanalysis.check(tables(["O3", "N2O"]), end="2008-01-12", set=keys))
    assert "Gaps with no O3 to assimilate: none" in said
    assert "Gaps with no N2O to assimilate: 2008-01-02 to 2008-01-12" in said


def test_an_instrument_that_the_valid_range_empties_is_named(tmp_path, caplog):
    gas = {"name": "CO", "unit": "ppb", "initial": 20, "valid_range": [0, 5]}
    sounder = {"name": "limb", "species": "CO", "orbit": {"swath": 0, "retrieval": "limb"}}
    keys = {"period.end": KEYS["period.start"], "smoother.enabled": False}
    run(tables() | {"species": [gas], "observations": [sounder]}, tmp_path, keys)
    assert "out of range. See the valid_range and lowest of species.CO" in caplog.text
