"""Lasting errors and bridged days: closed forms, and a run on made-up grids and zonal means."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import reanalysis
from reanalysis.climate import bridged
from reanalysis.climate.budget import standards
from reanalysis.climate.budget.holdings import Holdings
from reanalysis.climate.budget.table import BANDS
from reanalysis.runfile.observations import Observations
from studies.validation import records
from tests.reanalysis.climate.cases import cf_complaints
from tests.reanalysis.conftest import Case
from transport.times import DAY, first_day

FIRST = 30 * 12  # January 2000


def budget_of(count, **instruments):
    """Each is its run-file keys, with the `months` in which it has daily rows of 300 DU."""
    holdings = Holdings(range(first_day(FIRST), first_day(FIRST + count)), len(instruments))
    tables = []
    for number, (name, keys) in enumerate(instruments.items()):
        months = keys.pop("months")
        days = np.arange(first_day(FIRST + months.start), first_day(FIRST + months.stop))
        rows = {"time": DAY * days[: keys.pop("days", None), None], "lat": BANDS[2:-2]}
        rows |= {"lon": keys.pop("lon", 0.0), "instrument": number, "observed": 300.0}
        rows |= {"status": int(keys.get("use") == "monitor"), "analysis_error": 1.0}
        rows |= {"observed_error": keys.pop("noise", 3.0), "forecast_error": 2.0}
        rows |= {"bias_correction_error": keys.pop("doubt", 0.0)}
        arrays = (each.flatten() for each in np.broadcast_arrays(*rows.values()))
        holdings.add_columns(dict(zip(rows, arrays, strict=True)))
        if anchor := keys.pop("anchor", None):
            keys["bias"] = {"method": "anchor", "anchor": anchor}
        source = {} if "orbit" in keys else {"files": "-"}
        tables.append(Observations.model_validate({"name": name} | source | keys))
    return standards.budget(holdings, tables)


def test_shares_go_by_precision_and_zonal_means_hold_only_the_days_without_grids():
    budget = budget_of(
        3,
        Z={"months": range(3), "lon": np.nan, "noise": 0.01},
        A={"months": range(2), "days": 31 + 8, "noise": 1.0},
        B={"months": range(1), "noise": 2.0},
        watched={"months": range(3), "use": "monitor"},
    )
    assert budget.instruments == ["Z", "A", "B"]
    expected = [[0, 0.8, 0.2], [14 / 29, 15 / 29, 0], [1, 0, 0]]  # A's last day holds for a week
    for band in 0, 9:  # the pole takes after the edge
        np.testing.assert_allclose(budget.share[..., band], expected, atol=1e-12)


def test_tied_instruments_share_their_standard_s_errors_and_renew_their_own():
    budget = budget_of(
        121,
        Z={"months": range(121), "lon": np.nan, "use": "monitor", "systematic_percent": 1.0},
        A={"months": range(60), "anchor": "Z", "doubt": 1.5},
        B={"months": range(60, 121), "anchor": "Z", "doubt": 3.0},
    )
    month = np.arange(121)
    drift, own = 0.3 * (month - 60) / 120, np.where(month < 60, 0.5, 1.0)
    same = (month < 60) == (month < 60)[:, None]
    expected = 1 + np.outer(drift, drift)
    expected += np.outer(own, own) * same * np.exp(-abs(month - month[:, None]) / 12)
    np.testing.assert_allclose(budget.covariance(np.eye(18)[9]), expected, atol=1e-9)
    np.testing.assert_allclose(budget.percent(FIRST, np.array([3.0])), expected[0, 0] ** 0.5)


def test_an_instrument_that_outlives_its_anchor_keeps_its_errors_and_drifts_on_by_itself():
    budget = budget_of(
        181,
        A={"months": range(61), "doubt": 0.9, "drift_percent": 2.0},
        B={"months": range(48, 181), "anchor": ["A", "B"], "doubt": 1.5},
    )
    # At the hand-over A is 30 months past its middle. B's 0.5 % holds A's 0.3 %.
    np.testing.assert_allclose(budget.drift[[60, 180], :, 9], [[0.5, 0], [0.5, 1]], atol=1e-9)
    np.testing.assert_allclose(budget.offset[180, :, 9], [0.3, 0.4])
    assert budget.covariance(np.eye(18)[9])[61, 180] == pytest.approx(0.25 + 0.25 + 1 / 120)


def test_a_simulated_instrument_does_not_drift_unless_it_is_said_to():
    budget = budget_of(
        3,
        A={"months": range(3), "orbit": {}},
        B={"months": range(3), "orbit": {}, "drift_percent": 12.0},
    )
    np.testing.assert_allclose(budget.drift[2, :, 9], [0, 0.05])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Zonal means within 60° from January to 22 March, and tied columns until 24 January."""
    case = Case(tmp_path_factory.mktemp("bridged"))
    case.observe(range(24), per_day=400)
    lat, time = np.arange(-57.5, 60, 5), pd.date_range("2005-01", periods=4, freq="MS")
    ozone = ("time", "lat"), np.full((4, len(lat)), 297.0), {"units": "DU"}
    means = xr.Dataset({"total_ozone": ozone}, {"time": time, "lat": lat})
    reanalysis.export(means, out=case.folder / "means.nc", maps="monthly", progress=False)
    tables = [
        {"name": "Z", "files": [str(case.folder / "means.nc")], "systematic_percent": 1.0},
        {
            "name": "=A",
            "files": [str(case.folder / "obs")],
            "bias": {"method": "anchor", "anchor": "Z"},
        },
    ]
    keys = {"observations": tables, "grid.dlat": 15, "grid.dlon": 30, "checkpoint.every": "100d"}
    case.run(end="2005-03-22", set=keys | {"output.dlon": 30}, threads=1)
    return case.out


@pytest.mark.slow
def test_a_mean_s_lasting_error_is_that_of_the_feedback_and_does_not_shrink(run):
    maps, zonal = (reanalysis.export(run, zonal=z).sel(lat=2.5) for z in (False, True))
    rows = xr.open_zarr(run / "feedback.zarr", chunks=None).load()
    own = (rows.instrument == 1) & (abs(rows.lat) < 10)
    tie = 100 * (rows.bias_correction_error / rows.observed).where(own).mean().item()
    assert tie > 0.2
    for mean in maps.isel(lon=3), zonal:
        percent = 100 * mean.lasting_error / mean.total_ozone
        np.testing.assert_allclose(percent, [np.hypot(1, tie), 1, 1], rtol=0.02)
        assert (mean.total_ozone_error > mean.lasting_error).all()


def test_a_bridged_month_s_map_keeps_its_waves_and_its_zonal_mean_has_none(run, capsys):
    maps, zonal = (reanalysis.export(run, zonal=z) for z in (False, True))
    assert "left out" not in capsys.readouterr().err
    assert zonal["count"][:, 0].values.tolist() == [31, 28, 22]
    daily = xr.open_zarr(run / "analysis.zarr").total_ozone_error.sel(time="2005-02").mean("time")
    rows = xr.open_zarr(run / "feedback.zarr", chunks=None).load()
    rows = rows.isel(obs=rows.lon.isnull() & (rows.time.dt.month == 2))
    of_map, of_zonal = (
        np.sqrt(each.total_ozone_error**2 - each.lasting_error**2)[1] for each in (maps, zonal)
    )
    inside = {"lat": slice(-60, 60)}
    expected = np.hypot(bridged.standing_share(daily.lat), 26**-0.5)[:, None] * daily
    np.testing.assert_allclose(of_map.sel(inside), expected.sel(inside), rtol=0.05)
    ratio = of_zonal.sel(inside) / rows.analysis_error.values
    assert 1 < ratio.min() < ratio.max() < 1.5
    np.testing.assert_allclose(of_zonal[-1], daily[-1].mean(), rtol=0.05)  # no band is near
    again = reanalysis.export(maps, zonal=True).total_ozone_error[1]
    np.testing.assert_allclose(again, zonal.total_ozone_error[1], rtol=0.05)


def test_a_daily_export_gives_the_run_s_means_and_budget(run, tmp_path):
    for name, start, end in ("b.nc", None, "2005-02-10"), ("a.zarr", "2005-02-11", None):
        reanalysis.export(run, every="day", start=start, end=end, out=tmp_path / name)
    assert cf_complaints(tmp_path / "b.nc") == []
    monthly = reanalysis.export([tmp_path / "a.zarr", tmp_path / "b.nc"], stations={"S": (50, 10)})
    xr.testing.assert_allclose(monthly, reanalysis.export(run, stations={"S": (50, 10)}), rtol=1e-4)
    assert monthly.instrument_name.values.tolist() == ["Z", "=A"]


def test_bridged_days_give_no_hole_and_are_gaps_to_merge_and_fill(run, capsys):
    for record in run, reanalysis.export(run, every="day"):
        table = reanalysis.hole(record, daily=True)
        assert table.minimum.notna().tolist() == [True] * 31 + [False] * 50
        assert table.iloc[31:, 1:].isna().all(axis=None)
        notices = capsys.readouterr().err
        assert notices.count("50 day(s) get no values, in 2005-02 to 2005-03") == 1
    period = {"start": "2005-01-30", "end": "2005-02-02"}
    merged = reanalysis.merge([run], **period)
    assert merged["count"].max(["lat", "lon"]).values.tolist()[::3] == [1, 0]
    assert (reanalysis.fill(run, **period).origin[-1] > 0).all()


def test_a_run_file_s_tied_instrument_is_merged_with_the_run_s_correction(run, tmp_path):
    (file := tmp_path / "run.toml").write_text((run / "resolved.toml").read_text())
    day = {"start": "2005-01-10", "end": "2005-01-10"}
    of_file, of_run = (reanalysis.merge(each, **day).total_ozone for each in (file, run))
    raw = reanalysis.merge(file, set=records.only([run.parent / "obs"]), **day).total_ozone
    assert (of_file - raw).mean() == pytest.approx(-3, abs=1)  # the columns lie about 300 DU
    assert abs(of_file - of_run).mean() < 0.3


def test_a_year_of_bridged_months_keeps_the_waves_that_last():
    time, lat = pd.date_range("2005-01-01T12", periods=365), [-10.0, 10.0]
    values = {"total_ozone": 260.0, "total_ozone_error": 8.0, "zonal_mean_error": 1.2}
    fields = {
        name: (("time", "lat", "lon"), np.full((365, 2, 6), value), {"units": "DU"})
        for name, value in values.items()
    }
    data = xr.Dataset(fields, {"time": time, "lat": lat, "lon": np.arange(-150.0, 180, 60)})
    year = reanalysis.export(data, every="year", maps="daily").total_ozone_error[0, :, 0]
    among = [c + (1 - c) * np.eye(12) for c in bridged.standing_correlation(lat)]
    waves = 8 * bridged.standing_share(lat) * np.sqrt(np.mean(among, axis=(1, 2)))
    np.testing.assert_allclose(year, np.hypot(waves, 8 / 363**0.5), rtol=1e-5)
    zonal = reanalysis.export(data, every="year", zonal=True, maps="daily").total_ozone_error
    np.testing.assert_allclose(zonal, 1.2 * (1 / 12 + 1 / 363) ** 0.5, rtol=1e-5)
