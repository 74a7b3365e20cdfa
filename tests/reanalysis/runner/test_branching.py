"""Forecasts and branches start from a run's whole state."""

import numpy as np
import pytest
import xarray as xr

import reanalysis
from reanalysis import InputError
from tests.reanalysis.runner.test_session import TWIN

SHORT = {"period.end": "2005-01-04", "output": {"dlat": 10, "dlon": 15, "ozone": "model"}}


def fields(run, since="2005"):
    return xr.open_zarr(run / "analysis.zarr", chunks=None).sel(time=slice(since, None)).load()


@pytest.mark.parametrize(
    ("keep", "replayed"), [(None, "2 day(s)"), ("1.5d", "0.5 day(s)"), ("2d", "")]
)
def test_a_forecast_equals_the_run_whose_instruments_end(case, capsys, keep, replayed):
    case.observe(range(4))
    case.run(set={"checkpoint.keep": keep})
    case.run(out=case.folder / "ended", set={"observations.A.end": "2005-01-02"})
    capsys.readouterr()
    status = reanalysis.forecast(case.out, date="2005-01-03", days=2, progress=False)
    assert status.directory.name == "out-forecast-2005-01-03"
    assert fields(status.directory).title == "Total ozone forecast"
    xr.testing.assert_equal(fields(status.directory), fields(case.folder / "ended", "2005-01-03"))
    notices = capsys.readouterr().err
    assert f"so {replayed} are replayed" in notices if replayed else not notices


@pytest.mark.slow
def test_so_it_does_in_3d_and_a_branch_with_the_same_settings_repeats_the_run(tmp_path):
    def run(name, **keys):
        return reanalysis.run(TWIN, out=tmp_path / name, set=SHORT | keys, progress=False).directory

    control = run("control", **{"checkpoint.keep": "3d"})
    ended = run("ended", **{f"observations.{name}.end": "2005-01-03" for name in "ABC"})
    forecast = reanalysis.forecast(control, date="2005-01-04", days=1, progress=False).directory
    xr.testing.assert_equal(fields(forecast), fields(ended, "2005-01-04"))
    branch = {"initial.run": control, "period.start": "2005-01-04"}
    xr.testing.assert_equal(fields(run("branch", **branch)), fields(control, "2005-01-04"))
    turned = run("turned", **branch, observations=TWIN["observations"][::-1])
    biases = (
        reanalysis.omf(each, instruments="B", start="2005-01-04") for each in (control, turned)
    )
    np.testing.assert_allclose(*(table[["count", "omf_mean"]] for table in biases), atol=0.05)


@pytest.mark.slow
def test_a_branch_resumes_without_its_parent_and_refuses_one_that_does_not_fit(case):
    case.observe(range(4))
    case.run(end="2005-01-02")
    keys = {"initial.run": "out", "period.start": "2005-01-02", "filter.growth_scale": 2}
    for change, cause in (
        ({"grid.dlat": 5}, "grid.dlat = 10"),
        ({"period.start": "2005-01-04"}, "no state"),
    ):
        with pytest.raises(InputError, match=f"initial.run: .*{cause}"):
            case.run(out=case.folder / "b", set=keys | change)
        assert (
            cause
            in reanalysis.check(case.file, out=case.folder / "b", set=keys | change).problems[0]
        )
    case.run(out=case.folder / "a", set=keys)
    case.run(out=case.folder / "b", set=keys, walltime="0:00:00")
    case.out.rename(case.folder / "gone")
    case.run(out=case.folder / "b", set=keys)
    assert case.stored(case.folder / "a") == case.stored(case.folder / "b")
    assert reanalysis.forecast(
        case.folder / "b", date="2005-01-03", days=1, progress=False
    ).complete


def test_a_replay_on_changed_input_says_so(case, capsys):
    case.observe(range(4))
    case.run()
    case.observe([2], ozone=290)
    reanalysis.forecast_skill(case.out, every="1d", days=1, progress=False)
    assert "at 2005-01-04T00:00:00. The input" in capsys.readouterr().err
    case.observe([0], ozone=260)
    reanalysis.forecast(case.out, date="2005-01-02", days=1, progress=False)
    assert "The replayed state is up to" in capsys.readouterr().err


@pytest.mark.slow
def test_a_forecast_starts_from_the_stream_that_made_the_fields(case):
    case.observe(range(8))
    status = case.run(
        end="2005-01-08", streams=2, set={"streams.spin_up": "1d", "checkpoint.keep": "3d"}
    )
    assert len(list(case.out.glob("checkpoints/kept/*"))) == 3
    for day in "2005-01-03", status.seams[0].day, "2005-01-07":
        forecast = reanalysis.forecast(case.out, date=day, days=1, progress=False).directory
        xr.testing.assert_equal(fields(forecast).isel(time=0), fields(case.out, day).isel(time=0))


def test_the_check_knows_the_days_that_are_withheld(case):
    case.observe(range(4))
    outlook = reanalysis.check(
        case.file, set={"observations.A.withhold": [{"start": "2005-01-03"}]}
    )
    assert "2005-01-01 to 2005-01-02, 2 of 2 days" in str(outlook)


def test_withholding_equals_leaving_the_rows_out(case):
    case.observe(range(2))
    withheld = [{"region": [0, 90, 170, -90]}, {"region": [-90, -30], "start": "2005-01-02"}]
    case.run(end="2005-01-02", set={"observations.A.withhold": withheld})
    for file in case.folder.glob("obs/*"):
        rows = [line.split(",") for line in file.read_text().splitlines()[1:]]
        case.table(file.name, [
            (time, lat, lon, ozone) for time, lat, lon, ozone in rows
            if not (float(lat) > 0 and not -90 < float(lon) < 170)
            and not (float(lat) < -30 and file.name == "1.csv")
        ])  # fmt: skip
    case.run(out=case.folder / "without", end="2005-01-02")
    xr.testing.assert_equal(fields(case.out), fields(case.folder / "without"))


def test_a_branch_that_gains_profiles_inherits_the_model_s_bias_once(tmp_path):
    keys = SHORT | {"observations": TWIN["observations"][:1], "checkpoint.keep": "1d"}
    reanalysis.run(TWIN, out=tmp_path / "columns", set=keys, progress=False)
    branch = {"initial.run": tmp_path / "columns", "period.start": "2005-01-04"}
    reanalysis.run(TWIN, out=tmp_path / "profiles", set=SHORT | branch, progress=False)
    before, after = (
        xr.open_zarr(tmp_path / name / "increments.zarr").bias_correction.sel(time="2005-01-04")
        for name in ("columns", "profiles")
    )
    assert abs(before).max() > 0.01
    np.testing.assert_allclose(after.sum("level"), before.sum("level"), atol=1e-3)
