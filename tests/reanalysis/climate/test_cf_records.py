"""Records as providers lay them out."""

import shutil

import numpy as np
import pytest
import xarray as xr

import reanalysis
from reanalysis import InputError
from tests.reanalysis.climate.cases import record

MONTHS = np.array(["2004-01", "2004-02", "2004-03"], "M8[M]")


def months():
    data = record(lambda *_: 0, "2004-01-01", 3, "MS", (6, 8))
    data.total_ozone.values += np.reshape([300, 310, 320], (3, 1, 1))
    return data


def days(count, start="2004-01-01"):
    return record(lambda day, *_: 300 + np.floor(day), start, count, grid=(6, 8))


def exported(tmp_path, data, **options):
    data.to_netcdf(path := tmp_path / "a.nc")
    return reanalysis.export(path, progress=False, **options)


def series(result):
    return result.total_ozone.mean(["lat", "lon"]).to_numpy()


def versions(data):
    final = data.where(data.time < data.time[2])
    preliminary = data.where(data.time > data.time[0]) + xr.DataArray([0, 50, 0], dims="time")
    return xr.concat([preliminary, final], "expver").assign_coords(expver=[5, 1])


def numbered_dates(data):
    return data.rename(time="date").assign_coords(date=[20040101, 20040201, 20040301])


def in_calendar(data, calendar, edges, start="2004-01-01"):
    bounds = np.transpose([edges[:-1], edges[1:]])
    attrs = {"units": f"days since {start}", "calendar": calendar, "bounds": "edges"}
    data = data.assign_coords(time=("time", bounds.mean(axis=1), attrs))
    return data.assign(edges=(("time", "two"), bounds))


@pytest.mark.parametrize(
    "layout",
    [
        versions,
        numbered_dates,
        lambda data: in_calendar(data, "noleap", [0, 31, 59, 90]),
        lambda data: in_calendar(data, "360_day", [0, 30, 60, 90]),
    ],
)
def test_every_layout_gives_the_same_months(tmp_path, layout):
    result = exported(tmp_path, layout(months()))
    assert series(result) == pytest.approx([300, 310, 320])
    assert (result.time.to_numpy().astype("M8[M]") == MONTHS).all()
    with xr.open_dataset(tmp_path / "a.nc") as decoded:
        assert series(reanalysis.export(decoded)) == pytest.approx([300, 310, 320])


@pytest.mark.parametrize(
    ("calendar", "start", "expected"),
    [
        ("noleap", "2004-02-27", [300, 301, np.nan, 302, 303]),
        ("360_day", "2004-02-28", [300, 301, 303]),
        ("360_day", "2004-03-29", [300, 301, np.nan, 302, 303]),
    ],
)
def test_a_model_s_days_keep_their_dates(tmp_path, caplog, calendar, start, expected):
    result = exported(tmp_path, in_calendar(days(4), calendar, np.arange(5), start), every="day")
    np.testing.assert_equal(series(result), expected)
    assert str(result.time.to_numpy()[0])[:10] == start
    assert ("only the 360_day calendar has" in caplog.text) == (len(expected) == 3)


@pytest.mark.parametrize("stated", [True, False])
def test_of_overlapping_forecasts_the_shortest_counts(tmp_path, stated):
    data = days(3).rename(time="forecast_reference_time")
    starts = data.forecast_reference_time - np.timedelta64(12, "h")
    steps = xr.DataArray([0, 12, 24], dims="forecast_period", attrs={"units": "hours"})
    data = data + xr.DataArray([-2, 2, 100], dims="forecast_period")
    data = data.assign_coords(forecast_reference_time=starts.data, forecast_period=steps)
    if stated:
        data["valid_time"] = data.forecast_reference_time + xr.Variable(
            steps.dims, steps.data.astype("m8[h]")
        )
    result = exported(tmp_path, data.transpose("forecast_period", ...), every="day")
    assert series(result)[:3] == pytest.approx([300, 301, 302])


def test_another_axis_is_refused_by_name(tmp_path):
    with pytest.raises(InputError, match="2 values along number"):
        exported(tmp_path, months().expand_dims(number=[0, 1]))


def test_an_uncertainty_is_used_or_named(tmp_path, caplog):
    data = months().rename(total_ozone="tco")
    error = (0 * data.tco + 4).assign_attrs(units="DU")
    assert (exported(tmp_path, data.assign(tco_uncert=error)).total_ozone_error == 4).all()
    assert "NOT used" not in caplog.text
    for name, units in ("spread_sd", "DU"), ("tco_error", "%"):
        result = exported(tmp_path, data.assign({name: error.assign_attrs(units=units)}))
        assert "total_ozone_error" not in result
        assert f"{name} is NOT used as the error" in caplog.text


def test_the_user_may_name_the_variable(tmp_path):
    data = days(3, "2004-09-20").rename(total_ozone="O3_mean")
    with pytest.raises(InputError, match="may be O3_mean; choose with --variable"):
        exported(tmp_path, data.assign(cloud=data.O3_mean.drop_attrs()))
    path, options = tmp_path / "a.nc", {"variable": "O3_mean", "progress": False}
    assert series(reanalysis.export(path, every="day", **options)) == pytest.approx([300, 301, 302])
    assert series(reanalysis.fill(path, **options)) == pytest.approx([300, 301, 302])
    assert reanalysis.hole(path, daily=True, **options).minimum.tolist() == [300, 301, 302]
    with pytest.raises(InputError, match="did you mean O3_mean"):
        reanalysis.hole(path, variable="O3_means")


def test_a_zip_of_months_and_other_variables(tmp_path, caplog):
    (folder := tmp_path / "members").mkdir()
    for n in range(3):
        months().isel(time=[n]).to_netcdf(folder / f"{2 - n}.nc")
    months().rename(total_ozone="tp").to_netcdf(folder / "accum.nc")
    result = reanalysis.export(shutil.make_archive(tmp_path / "a", "zip", folder), progress=False)
    assert series(result) == pytest.approx([300, 310, 320])
    assert "no total ozone is in accum.nc" in caplog.text


def test_the_msr_as_it_is_downloaded(real_data):
    folder, options = real_data / "reference", {"start": "2005-01-01", "end": "2005-01-31"}
    packed = reanalysis.export(folder / "msr-januaries-as-downloaded.zip", **options)
    (plain,) = folder.glob("msr-monthly/*200501*")
    xr.testing.assert_equal(packed, reanalysis.export(plain))
    with pytest.raises(InputError, match="monthly means, which cannot serve as observations"):
        reanalysis.inspect(plain)


def test_a_run_starts_from_another_s_store_and_assimilates_a_grid(case):
    case.observe(range(2), 200)
    case.run(set={"period.end": "2005-01-02"})
    theirs = xr.open_zarr(case.out / "analysis.zarr", chunks=None).total_ozone
    days(2, "2005-01-02").to_netcdf(grid := case.folder / "grid.nc")
    keys = {"period.start": "2005-01-02", "period.end": "2005-01-02"}
    keys |= {"initial.file": str(case.out / "analysis.zarr"), "observations.A.files": [str(grid)]}
    case.run(out=case.folder / "next", set=keys)
    ours = xr.open_zarr(case.folder / "next" / "analysis.zarr", chunks=None).total_ozone[0]
    away = abs(theirs - ours).mean(["lat", "lon"])
    assert away.idxmin() == ours.time
    assert away.min() < 1.5
    assert reanalysis.omf(case.folder / "next")["count"].sum() > 10


def test_merge_trends_and_validate_take_the_variable(case):
    days(3, "2005-01-01").rename(total_ozone="O3").to_netcdf(theirs := case.folder / "a.nc")
    merged = reanalysis.merge(theirs, days(3, "2005-01-01") + 2, error=1, variable="O3")
    assert series(merged) == pytest.approx([301, 302, 303])

    rising = record(lambda day, *_: 300 + day / 365.25, "1990-01-01", 240, "MS", (6, 8))
    rising.rename(total_ozone="O3").to_netcdf(case.folder / "b.nc")
    fit = reanalysis.trends(case.folder / "b.nc", variable="O3", zonal=True)
    xr.testing.assert_allclose(fit, reanalysis.trends(rising, zonal=True))

    case.observe(range(1), 50)
    case.run(set={"period.end": "2005-01-02"})
    with pytest.raises(InputError, match="may be O3; choose with --variable"):
        reanalysis.validate(case.out, theirs)
    days(3, "2005-01-01").to_netcdf(usual := case.folder / "c.nc")
    named = reanalysis.validate(case.out, theirs, variable="O3")
    assert len(named)
    assert named.equals(reanalysis.validate(case.out, usual))
