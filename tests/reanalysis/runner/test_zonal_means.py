"""Runs with monthly zonal means. All but the last two have made-up observations."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import reanalysis
from reanalysis import InputError
from studies.validation import records
from transport import climatology

LAT = np.arange(-87.5, 90, 5)
MONTHS = pd.date_range("2005-01", periods=4, freq="MS")
ANOMALY = np.array([-12.0, 0, 9, 4])
SBUV = {"name": "SBUV", "files": ["zonal.nc"]}
TIED = {"name": "A", "files": ["obs/*.csv"], "bias": {"method": "anchor", "anchor": "SBUV"}}


def write_means(case, ozone=None):
    middles = (MONTHS + pd.Timedelta(days=15)).as_unit("s").asi8[:, None]
    ozone = climatology.total_ozone(middles, LAT) + ANOMALY[:, None] if ozone is None else ozone
    attrs = {"units": "DU", "cell_methods": "time: mean longitude: mean"}
    coords = {"time": MONTHS, "lat": ("lat", LAT, {"units": "degrees_north"})}
    values = np.where(abs(LAT) < 60, ozone, np.nan) + np.zeros((4, 1))
    means = xr.Dataset({"total_ozone": (("time", "lat"), values, attrs)}, coords)
    means.to_netcdf(case.folder / "zonal.nc")
    return means.total_ozone


def run(case, *tables, name="out", end="2005-02-28", keys=None, **options):
    keys = {"observations": list(tables), "checkpoint.every": "10d"} | (keys or {})
    return case.run(end=end, out=case.folder / name, set=keys, **options)


def store(case, name="out", which="analysis"):
    return xr.open_zarr(case.folder / name / f"{which}.zarr", chunks=None).load()


@pytest.mark.slow
def test_means_are_met_without_steps_and_leave_the_weather_s_error(case):
    observed, rows = write_means(case), {"grid.dlat": 2.5, "grid.dlon": 90}
    status = run(case, SBUV, end="2005-03-01", keys=rows)
    run(case, SBUV | {"use": "monitor"}, name="free", end="2005-03-01", keys=rows)
    for name, used in ("out", 0), ("free", 1):
        ozone = store(case, name).total_ozone.mean("lon")
        # A month's samples are at the ends of its six-hour intervals.
        monthly = (
            ozone[1:].resample(time="MS", closed="right").mean()[-3:-1].sel(lat=slice(-60, 60))
        )
        feedback = store(case, name, "feedback")
        assert (feedback.status == used).all()
        assert feedback.lon.isnull().all()
        np.testing.assert_allclose(feedback.analysis, monthly.values.ravel(), atol=0.5)
        off = float(abs(monthly - observed).mean())
        assert off > 5 if used else off < 0.8
        assert abs(ozone[2:].diff("time")).max() < 0.6
    xr.testing.assert_equal(*(store(case, n).total_ozone_error for n in ("out", "free")))
    assert (status.gaps, status.zonal_only) == ([], [(date(2005, 1, 1), date(2005, 3, 1))])


def test_a_band_that_stands_out_is_rejected_also_at_the_edge(case):
    write_means(case, write_means(case).values + 60 * np.isin(LAT, (-57.5, 12.5)))
    status = run(case, SBUV | {"end": date(2005, 1, 20)}, start="2005-01-10", end="2005-01-31")
    assert status.fits["SBUV"].rejected == {"far_from_forecast": 2}
    assert abs(status.fits["SBUV"].oma_mean) < 1


def test_a_withheld_month_is_not_seen_from_the_month_before(case):
    write_means(case)
    run(case, SBUV | {"withhold": [{"start": date(2005, 2, 1)}]}, end="2005-01-31")
    write_means(case, write_means(case).values + np.array([[0], [30], [0], [0]]))
    run(case, SBUV | {"end": date(2005, 1, 31)}, name="other", end="2005-01-31")
    xr.testing.assert_equal(*(store(case, n).total_ozone for n in ("out", "other")))


@pytest.mark.slow
def test_a_tie_removes_a_bias_however_the_run_is_cut(case):
    write_means(case, 300.0)
    case.observe(range(59), 300, ozone=309)
    keys = {"smoother.enabled": True, "smoother.look_ahead": "2d", "streams.spin_up": "1d"}
    options = {"start": "2005-01-15", "end": "2005-02-02", "keys": keys, "threads": 1}
    status = run(case, TIED, SBUV, **options)
    assert (status.uncorrected, status.standards) == ([], ["SBUV"])
    rows = store(case, which="feedback").to_dataframe()
    shift = rows.bias_correction[rows.instrument == 0]
    assert abs(shift + 9).max() < 2
    assert abs(shift.mean() + 9) < 0.3
    assert abs(store(case).total_ozone[20:].sel(lat=slice(-50, 50)).mean() - 300) < 0.5
    smoothed = xr.open_zarr(case.out / "feedback.zarr", group="smoothed", chunks=None).smoothed
    np.testing.assert_array_equal(smoothed.isnull(), rows.instrument == 1)

    for end in "2005-01-20", "2005-01-31", "2005-02-02":
        run(case, TIED, SBUV, name="steps", **options | {"end": end})
    assert case.stored(case.folder / "steps") == case.stored()
    run(case, TIED, SBUV, name="streams", streams=2, **options | {"threads": 2})
    theirs = store(case, "streams", "feedback").to_dataframe()
    both = rows.merge(theirs, on=["time", "lat", "lon", "count"])
    assert len(both) > 0.95 * len(rows)
    np.testing.assert_array_equal(both.bias_correction_x, both.bias_correction_y)


def test_an_instrument_that_never_meets_its_standard_is_named(case, capsys):
    write_means(case, 300.0)
    case.observe(range(4))
    run(case, TIED, SBUV | {"start": date(2005, 3, 1)}, end="2005-01-02")
    assert "A has not overlapped its standard by 2005-01" in capsys.readouterr().err
    assert store(case, which="feedback").bias_correction_error.min() > 7


def test_a_branch_follows_a_new_level_of_the_standard_at_once(case):
    write_means(case, 300.0)
    case.observe(range(59), 100, ozone=309)
    run(case, TIED, SBUV, start="2005-01-31", end="2005-01-31")
    level = 'format_version = 2\nmethod = "level"\noffset_percent = 3.0\nerror_percent = 0.2\n'
    (case.folder / "level.toml").write_text(level)
    options = {"start": "2005-02-01", "end": "2005-02-01", "keys": {"initial.run": "out"}}
    run(case, TIED, SBUV | {"bias": "level.toml"}, name="branch", **options)
    assert abs(store(case, "branch", "feedback").bias_correction.mean()) < 1


def test_means_that_arrive_after_they_could_have_been_used_earn_a_notice(case, capsys):
    means = write_means(case)
    with xr.open_dataset(case.folder / "zonal.nc") as whole:
        whole.isel(time=[0, 2, 3]).to_netcdf(case.folder / "first.nc")
    (case.folder / "first.nc").replace(case.folder / "zonal.nc")
    run(case, SBUV, start="2005-01-30", end="2005-01-31")
    write_means(case, means.values)
    run(case, SBUV, start="2005-01-30", end="2005-02-01")
    assert "SBUV: the fields of 2005-01 would have used" in capsys.readouterr().err


def test_the_next_standard_stands_in_for_one_that_is_skipped(case):
    write_means(case, 300.0)
    case.observe(range(31), 200, ozone=309)
    tied = TIED | {"bias": {"method": "anchor", "anchor": ["closed", "SBUV"]}}
    closed = {"name": "closed", "files": ["nowhere"], "fetch": "skip"}
    run(case, tied, closed, SBUV | {"use": "monitor", "error": 1.0}, end="2005-01-01")
    assert abs(store(case, which="feedback").bias_correction.mean() + 9) < 0.5


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ([TIED | {"bias": None}, SBUV | {"bias": TIED["bias"] | {"anchor": "A"}}], "cannot follow"),
        ([TIED | {"bias": TIED["bias"] | {"bins": "temperature"}}, SBUV], "not for SBUV's zonal"),
        ([TIED | {"bias": TIED["bias"] | {"anchor": ["SBUV", "A"]}}, SBUV], "so leave A out"),
        ([SBUV | {"files": ["zonal.nc", "obs"]}], "give each kind its own"),
        ([SBUV | {"bias": {"preset": "OMTO3"}}], "corrects columns, but the run uses its zonal"),
    ],
)
def test_what_cannot_work_is_refused_by_the_run_and_by_its_check(case, tables, cause):
    write_means(case)
    case.observe(range(2))
    tables = [{key: value for key, value in table.items() if value} for table in tables]
    with pytest.raises(InputError, match=cause):
        run(case, *tables)
    assert cause in reanalysis.check(case.file, set={"observations": tables}).problems[0]


def test_in_3d_real_layers_are_followed(case, real_data):
    files = [str(real_data / "reference" / "sbuv-zonal" / "n18_v8_mn2006_du.dat")]
    keys = {"grid.levels": 30, "grid.dlon": 90, "meteorology.source": "none"}
    options, misfit = {"start": "2006-06-01", "end": "2006-06-30", "keys": keys}, {}
    for use in "monitor", "assimilate":
        status = run(case, {"name": "SBUV", "files": files, "use": use}, name=use, **options)
        rows = xr.open_zarr(case.folder / use / "feedback.zarr", group="profiles").to_dataframe()
        misfit[use] = np.sqrt(((rows.analysis / rows.observed - 1) ** 2).groupby(rows.layer).mean())
    assert len(misfit["monitor"]) == 12
    assert (misfit["assimilate"] < misfit["monitor"]).all()
    assert misfit["assimilate"].max() < 0.05  # their error
    assert status.fits["SBUV"].oma_rms < 3 < status.fits["SBUV"].omf_rms / 2  # DU


@pytest.mark.slow
def test_real_omi_tied_to_sbuv_comes_close_to_the_msr(tmp_path, real_data, daily_grids):
    files = daily_grids(2006)[:32]
    keys = records.only(files, bias=TIED["bias"]) | {"grid.dlat": 4, "grid.dlon": 6}
    keys["observations"].append(SBUV | {"files": [str(real_data / "reference" / "sbuv-zonal")]})
    options = {"start": "2006-01-01", "end": "2006-01-31", "out": tmp_path / "run"}
    reanalysis.run(records.COLUMN_RUN, set=keys | {"smoother.enabled": False}, **options)
    difference = records.minus_msr(tmp_path / "run", real_data, "2006-01").sel(lat=slice(-60, 60))
    assert abs(records.bias_and_scatter(difference)[0]) < 2  # raw, it is -4
