"""Means, local noon, stations and the written files, against closed forms and the real MSR."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import reanalysis
from reanalysis import InputError
from reanalysis.climate.means import weighted_mean
from tests.reanalysis.climate.cases import cf_complaints, record


def wave(days, lat, lon):
    return 300 + lat / 2 + 20 * np.cos(np.radians(lon)) + days


@given(st.integers(0, 10**6), st.integers(3, 40))
def test_a_mean_follows_the_paper_s_equations(seed, count):
    random = np.random.default_rng(seed)
    x, sigma = random.normal(300, 20, count), random.uniform(1, 9, count)
    maps = [
        {"total_ozone": np.array([a]), "total_ozone_error": np.array([b])}
        for a, b in zip(x, sigma, strict=True)
    ]
    maps.insert(1, {name: np.array([np.nan]) for name in maps[0]})
    mean, revised = weighted_mean(lambda: maps), sigma**2 + (x - x.mean()) ** 2
    assert mean["count"] == count
    assert mean["total_ozone"] == pytest.approx(np.average(x, weights=1 / revised))
    expected = np.sqrt(np.average(revised, weights=sigma**-2) / (count - 2))
    assert mean["total_ozone_error"] == pytest.approx(expected)


def test_a_month_with_too_few_days_is_missing_and_named_and_so_is_its_year(capsys):
    data = record(lambda d, lat, lon: wave(d / 2, lat, lon), count=730, grid=(4, 6))
    data.total_ozone[31:40] = np.nan  # February keeps 19 days
    data.total_ozone[400:420, 0] = np.nan
    monthly = reanalysis.export(data)
    assert "Missing: 2005-02, which have under 20 days" in capsys.readouterr().err
    assert monthly.total_ozone[1].isnull().all()
    assert (monthly["count"][1] == 19).all()
    expected = data.total_ozone.resample(time="MS").mean()
    np.testing.assert_allclose(
        reanalysis.export(data, min_days=19).total_ozone[:13], expected[:13], 1e-6
    )
    annual = reanalysis.export(data, every="year").total_ozone
    assert annual.isnull().sum(["lat", "lon"]).values.tolist() == [24, 6]
    np.testing.assert_allclose(annual[1, 1:], data.total_ozone[365:, 1:].mean("time"), 1e-6)


def test_local_noon_and_daily_means_of_snapshots():
    data = record(lambda days, lat, lon: 300 + 24 * days, count=12, freq="6h", error=2)
    noon = reanalysis.export(data, every="day", noon=True).total_ozone[1, 0]
    np.testing.assert_allclose(noon, 324 + 12 - noon.lon / 15, 1e-6)
    daily = reanalysis.export(data.drop_isel(time=9), every="day").isel(lat=0, lon=0)
    np.testing.assert_allclose(daily.total_ozone, [309, 333, np.nan])
    assert daily.total_ozone_error[0] == 2


def test_zonal_means_need_the_whole_circle():
    data = record(wave, error=6)
    data.total_ozone[:, 0, :4] = np.nan
    zonal = reanalysis.export(data, every="day", zonal=True).isel(time=0)
    assert zonal.total_ozone[0].isnull()
    np.testing.assert_allclose(zonal.total_ozone[1:], 300.5 + zonal.lat[1:] / 2, 1e-6)
    assert zonal.total_ozone_error[9] == pytest.approx(6 / 24**0.5)
    assert zonal.total_ozone_error[-1] > 3.9  # near the pole, few errors are independent


def test_stations_from_text_tables_and_across_the_date_line(tmp_path):
    (table := tmp_path / "sites.csv").write_text(
        "Sites\nLon;Name;Lat\n179,5;=Fiji;-17,5\n0;Pole;-90\n89,75;Total;-53,75\n"
    )
    data = record(wave, grid=(90, 180), count=2)
    out = reanalysis.export(
        data, every="day", stations=["Ny Ålesund=78.9,11.9", table], out=tmp_path / "s.csv"
    )
    rows = pd.read_csv(out).drop_duplicates("station")
    assert rows.station.tolist() == ["Ny Ålesund", "'=Fiji", "Pole"]
    expected = [wave(0.5, 78.9, 11.9), wave(0.5, -17.5, 179.5), 300.5 - 89 / 2]
    np.testing.assert_allclose(rows.total_ozone, expected, atol=0.01)


def test_another_provider_s_layout_gives_the_same(tmp_path):
    data = record(wave, error=3)
    theirs = data.assign_coords(lon=data.lon % 360).sortby("lon").isel(lat=slice(None, None, -1))
    theirs = theirs.rename(total_ozone="tco", total_ozone_error="tco_uncertainty", lat="latitude")
    theirs = theirs.transpose("lon", "latitude", "time") * 4.4615e-4
    theirs.tco.attrs["units"] = "mol m-2"
    for name, part in ("b.nc", slice(10)), ("a.nc", slice(10, None)):
        theirs.isel(time=part).to_netcdf(tmp_path / name)
    xr.testing.assert_allclose(reanalysis.export(str(tmp_path / "*.nc")), reanalysis.export(data))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"every": "day", "noon": True},
        {"every": "year", "zonal": True},
        {"zonal": True},
        {"stations": {"Lauder": (-45.04, 169.68), "Arosa": (46.78, 9.68)}},
    ],
)
def test_files_pass_the_cf_checker_and_hold_the_dataset(tmp_path, options):
    data = record(wave, count=124, freq="6h", error=2).assign_attrs(simulated=1)
    expected = reanalysis.export(data, **options)
    for name in "a.nc", "a.zarr", "a.zarr":
        with xr.open_dataset(reanalysis.export(data, out=tmp_path / name, **options)) as written:
            xr.testing.assert_equal(written, expected)
            assert "SIMULATED" in written.title
    assert cf_complaints(tmp_path / "a.nc") == []
    rows = pd.read_csv(reanalysis.export(data, out=tmp_path / "a.csv", **options))
    np.testing.assert_allclose(rows.total_ozone, expected.total_ozone.values.ravel(), 1e-5)
    assert set(rows.data) == {"SIMULATED"}


def test_an_export_is_a_record_in_its_turn(tmp_path):
    data = record(wave, count=1460, freq="6h", error=2, grid=(6, 6))
    daily = reanalysis.export(data, every="day", out=tmp_path / "daily.zarr")
    xr.testing.assert_allclose(reanalysis.export(daily), monthly := reanalysis.export(data))
    zonal = reanalysis.export(monthly, zonal=True, out=tmp_path / "zonal.nc")
    annual = reanalysis.export(zonal, every="year")
    np.testing.assert_allclose(annual.total_ozone[0], 300 + annual.lat / 2 + 182.4, atol=1.5)
    assert (annual["count"] == 365).all()


def test_a_script_for_the_msr_reads_our_monthly_files(tmp_path, real_data):
    def script(path):
        with netCDF4.Dataset(path) as file:
            ozone, spread = (
                file[f"total_ozone_column{end}"] for end in ("", "_standard_deviation")
            )
            layout = ozone.dimensions, ozone.dtype, ozone._FillValue, spread.shape, file.data_model
            axes = [file[name][:].tolist() for name in ("time", "latitude", "longitude")]
            return (
                (layout, axes, file["time"].units, list(file.Ozone_field_date)),
                ozone[0],
                spread[0],
            )

    real = next((real_data / "reference" / "msr-monthly").glob("*200510*"))
    (ours,) = reanalysis.export(
        record(wave, "2005-10-01", grid=(90, 120)), msr=True, out=tmp_path / "a"
    ).iterdir()
    layout, ozone, spread = script(ours)
    assert layout == script(real)[0]
    assert ozone[200, 359] == pytest.approx(wave(15.5, 10, 0), abs=0.6)
    assert (spread == 9).all()
    (advice,) = cf_complaints(ours)  # the price of the MSR's own unit of time
    assert "months or years is not recommended" in advice
    (again,) = reanalysis.export(real, msr=True, out=tmp_path / "b").iterdir()
    np.testing.assert_array_equal(script(again)[1], script(real)[1])


def test_a_run_s_unobserved_days_are_left_out(case):
    case.observe([0, 1])
    case.run(end="2005-01-12")
    result = case.call("export", case.out, "--every=day", "--zonal", "--out", "z.nc")
    assert "3 day(s) long after any observation" in result.stderr
    assert xr.load_dataset(case.folder / "z.nc").total_ozone[:, 0].notnull().sum() == 9
    store = xr.open_zarr(case.out / "analysis.zarr").total_ozone.resample(time="D").mean()
    kept = reanalysis.export(case.out, every="day", unobserved=True)
    np.testing.assert_allclose(kept.total_ozone, store, 1e-6)
    with pytest.raises(InputError, match=r"output\.ozone"):
        reanalysis.export(case.out, troposphere=True)


def test_tropospheric_and_stratospheric_columns_of_a_3d_run(case):
    keys = {"grid.levels": 30, "meteorology.source": "simulated", "observations": []}
    case.run(end="2005-01-01", set=keys | {"output.ozone": "columns"})
    out = reanalysis.export(case.out, every="day", troposphere=True, out=case.folder / "t.nc")
    day = xr.load_dataset(out)
    np.testing.assert_allclose(
        day.tropospheric_ozone + day.stratospheric_ozone, day.total_ozone, atol=0.1
    )
    assert 15 < day.tropospheric_ozone.sel(lat=slice(-60, 60)).mean() < 45  # as sondes have it
    assert (day.tropospheric_ozone_error < day.stratospheric_ozone_error).all()
    assert cf_complaints(out) == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"every": "week"}, "should be day, month or year"),
        ({"noon": True}, "local noon needs snapshots"),
        ({"stations": "A=95,0"}, "a latitude from -90 to 90"),
        ({"stations": "Lauder"}, "NAME=LAT,LON"),
        ({"years": 1999}, "it spans 2005-01-01 to 2005-01-31"),
        ({"out": "in.nc"}, "would spoil the input"),
        ({"out": "other.zarr"}, "did not write"),
        ({"out": "a.txt"}, "should end in"),
        ({"min_days": 1}, "from 3 to 28"),
    ],
)
def test_bad_requests_are_named_and_lose_nothing(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    record(wave).to_netcdf("in.nc")
    (tmp_path / "other.zarr").mkdir()
    with pytest.raises(InputError, match=message):
        reanalysis.export("i*.nc", **options)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.nc", "other.zarr"]


def test_no_form_of_the_input_and_no_other_store_is_overwritten(tmp_path):
    (tmp_path / "maps").mkdir()
    record(wave).to_netcdf(path := tmp_path / "maps" / "a.nc")
    (sites := tmp_path / "sites.csv").write_text("name,lat,lon\nA,0,0\n")
    theirs = record(wave).assign_attrs(history="from the ERA5 reanalysis with cdo")
    theirs.to_zarr(tmp_path / "era5.zarr", zarr_format=2)
    with xr.open_dataset(path) as opened:
        for source, options in [
            (path.parent, {"out": path}),
            (opened, {"out": path}),
            (xr.Dataset(dict(opened.data_vars)), {"out": path}),
            (path, {"out": path.parent, "msr": True}),
            (path, {"out": sites, "stations": sites}),
            (path, {"out": tmp_path / "era5.zarr"}),
        ]:
            with pytest.raises(InputError, match=r"would spoil the input|did not write"):
                reanalysis.export(source, **options)


def test_parts_of_a_skewed_month_add_up_and_a_day_of_gap_marks_is_a_gap():
    random = np.random.default_rng(0)
    data = record(lambda d, lat, lon: 250 + random.exponential(30, (33, 18, 24)), count=33, error=2)
    data["tropospheric_ozone"] = 30 + 0.1 * data.total_ozone[::-1].assign_coords(time=data.time)
    data["stratospheric_ozone"] = data.total_ozone - data.tropospheric_ozone
    data.total_ozone[32] = 999
    january = reanalysis.export(data, troposphere=True).isel(time=0)
    parts = january.tropospheric_ozone + january.stratospheric_ozone
    np.testing.assert_allclose(parts, january.total_ozone, 1e-6)
    plain = reanalysis.export(data.convert_calendar("noleap"), plain=True).total_ozone[0]
    np.testing.assert_allclose(plain, data.total_ozone[:31].mean("time"), 1e-6)
