"""What a run computes and stores."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import reanalysis
from transport.grid import Grid

STILL = {"meteorology.source": "none", "initial.total_ozone": 300}


def stores(out):
    return (xr.open_zarr(out / f"{name}.zarr").load() for name in ("analysis", "feedback"))


def test_the_stores_keep_the_contract(case):
    case.observe([0, 1, 3])  # a day without data is no error
    assert case.run().complete
    analysis, feedback = stores(case.out)
    assert analysis.total_ozone.dims == analysis.total_ozone_error.dims == ("time", "lat", "lon")
    assert list(analysis.time) == list(pd.date_range("2005-01-01", periods=16, freq="6h"))
    assert analysis.lat.values.tolist() == list(np.arange(-87.5, 90, 5))
    assert analysis.lon.values.tolist() == list(np.arange(-175, 180, 10))
    assert "total_ozone_truth" not in analysis
    assert analysis.to_dataarray().notnull().all()
    assert feedback["count"].sum() == 1800
    assert feedback.instruments == ["A"]
    assert feedback.status.flag_meanings.split()[0] == "assimilated"
    assert set(feedback.time.dt.day.values) == {1, 2, 4}
    for store in analysis, feedback:
        assert (store.format_version, store.simulated) == (2, 0)
        assert tomllib.loads(store.run_file)["grid"]["dlat"] == 10
    analysis.to_netcdf(case.folder / "copy.nc")
    assert xr.load_dataset(case.folder / "copy.nc").total_ozone.equals(analysis.total_ozone)


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_one_observation_gives_the_scalar_kalman_update(case, precision):
    case.table("a.csv", [("2005-01-01T03:10", 45, 0.2, 320, 6)], "time,lat,lon,total_ozone,error")
    fine = {f"{table}.d{k}": v for table in ("grid", "output") for k, v in [("lat", 2), ("lon", 3)]}
    case.run(end="2005-01-01", set=STILL | fine | {"grid.precision": precision})
    analysis, feedback = stores(case.out)
    row = feedback.isel(obs=0)
    gain = float(row.forecast_error**2 / (row.forecast_error**2 + 36))
    assert (row.observed, row.forecast, row.observed_error) == (320, 300, 6)
    assert row.analysis_error == pytest.approx(6 * np.sqrt(gain), rel=1e-3)
    assert row.analysis == pytest.approx(300 + 20 * gain, abs=0.01)
    ozone = analysis.total_ozone.sel(lat=45, lon=1.5).values
    np.testing.assert_allclose(ozone, [300] + [300 + 20 * gain] * 3, atol=0.02)
    assert (analysis.total_ozone.sel(lat=slice(-90, 20)) == 300).all()


def test_a_free_run_conserves_mass_in_the_output(case):
    case.run(set={"observations": [], "meteorology.source": "simulated"}, end="2005-01-20")
    analysis, feedback = stores(case.out)
    means = [Grid.spaced(5, 10).mean(field) for field in analysis.total_ozone.values]
    np.testing.assert_allclose(means, means[0], rtol=1e-5)
    assert feedback.sizes["obs"] == 0
    assert reanalysis.omf(case.out, "instrument,day").empty


def test_a_cold_start_far_from_the_truth_is_not_locked_out(case):
    case.observe(range(4), 15_000, ozone=150)
    fit = case.run(set=STILL | {"grid.dlat": 2, "grid.dlon": 3}).fits["A"]
    assert sum(fit.rejected.values()) < 0.02 * fit.observations
    analysis, _ = stores(case.out)
    assert abs(analysis.total_ozone[-1].sel(lat=slice(-50, 50)) - 150).max() < 15


def test_a_lone_station_that_keeps_disagreeing_is_heard_in_the_end(case):
    case.table("a.csv", [(f"2005-01-0{day}T12:00", 5, 7.5, 200) for day in range(1, 9)])
    case.run(set=STILL, end="2005-01-08")
    _, feedback = stores(case.out)
    assert feedback.status[0] != 0
    assert feedback.status[-1] == 0


def test_rejected_and_monitored_observations_are_recorded_and_change_nothing(case):
    rows = [
        ("2005-01-01T03:00", 5, 7, value, sza) for value, sza in [(900, 9), (310, 88), (310, 9)]
    ]
    case.table("a.csv", rows, "time,lat,lon,total_ozone,sza")
    fit = case.run(set=STILL | {"observations.A.use": "monitor"}).fits["A"]
    analysis, feedback = stores(case.out)
    meanings = np.array(feedback.status.flag_meanings.split())
    assert meanings[feedback.status].tolist() == ["monitored", "out_of_range", "low_sun"]
    assert (analysis.total_ozone == 300).all()
    assert fit.rejected == {"out_of_range": 1, "low_sun": 1}
    assert reanalysis.omf(case.out).empty
    assert reanalysis.omf(case.out, monitored=True).omf_mean.tolist() == [10]


def test_omf_and_the_summary_agree_with_the_feedback(case, monkeypatch):
    monkeypatch.setattr("reanalysis.store.feedback._ROWS_PER_FILE", 256)
    case.observe(range(4))
    fit = case.run().fits["A"]
    _, feedback = stores(case.out)
    rows = feedback.to_dataframe().query("status == 0")
    omf, oma = rows.observed - rows.forecast, rows.observed - rows.analysis
    table = reanalysis.omf(case.out, "day,instrument")
    assert list(table)[:7] == ["day", "instrument", "count"] + [
        f"{a}_{b}" for a in ("omf", "oma") for b in ("mean", "rms")
    ]
    assert table.day.tolist() == [f"2005-01-0{day}" for day in range(1, 5)]
    np.testing.assert_allclose(table.omf_mean, omf.groupby(rows.time.dt.day).mean(), atol=1e-4)
    np.testing.assert_allclose(table.oma_rms**2, (oma**2).groupby(rows.time.dt.day).mean(), 1e-5)
    assert (fit.count, fit.omf_rms) == (len(rows), pytest.approx(np.sqrt((omf**2).mean()), 1e-3))


def test_the_twin_recovers_its_truth_and_knows_how_well(case):
    case.file.write_text(reanalysis.init("twin-column"))
    coarse = {"grid.dlat": 4, "grid.dlon": 6, "output.dlat": 4, "output.dlon": 6}

    def rms(out, name):
        analysis = xr.open_zarr(out / "analysis.zarr").sel(time=slice("2008-01-11", None))
        assert analysis.simulated == 1
        assert "SIMULATED" in analysis.title
        analysis["actual"] = analysis.total_ozone - analysis.total_ozone_truth
        return Grid.spaced(4, 6).mean((analysis[name] ** 2).mean("time").values) ** 0.5

    status = case.run(end="2008-01-20", set=coarse | {"observations.0.orbit.spacing": 300})
    case.run(end="2008-01-20", set=coarse | {"observations": []}, out=case.folder / "free")
    assert "SIMULATED" in str(status)
    assert rms(case.out, "actual") < rms(case.folder / "free", "actual") / 3
    assert 0.8 < rms(case.out, "actual") / rms(case.out, "total_ozone_error") < 1.25
