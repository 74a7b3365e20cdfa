"""Whole runs with 3D-Var, 4D-Var and the quality control, as a user makes them."""

import re
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import reanalysis
from reanalysis import InputError
from reanalysis.runfile.reading import load
from studies.validation import records, species_twin, winds
from tests.reanalysis.runner.test_species_runs import stored

TWIN = {
    "period": {"start": "2008-03-01", "end": "2008-03-04"},
    "grid": {"dlat": 10, "dlon": 15, "levels": 8},
    "meteorology": {"source": "simulated"},
    "filter": {"window": "90min", "correlation_length": 800},
    "output": {"dlat": 10, "dlon": 15},
    "checkpoint": {"every": "1d"},
    "observations": [{"name": "A", "orbit": {"spacing": 500}, "error_correlation": 0}],
}
LIMB = {"orbit": {"swath": 0, "spacing": 1500, "retrieval": "limb"}}
EVERYTHING = {
    "period.end": "2008-03-03",
    "filter.method": "4dvar",
    "variational.winds.enabled": True,
    "quality_control.enabled": True,
    "smoother.enabled": True,
    "smoother.look_ahead": "1d",
    "species": [{"name": "N2O"}, {"name": "CH4"}],
    "observations": [
        *TWIN["observations"],
        {"name": "B"} | LIMB,
        {"name": "C", "species": "N2O"} | LIMB,
    ],
}


def run(out, keys, **options):
    options = {"threads": 1, "progress": False} | options
    return reanalysis.run(TWIN, out=out, set=keys, **options).directory


def error(out, store="analysis"):
    fields = xr.open_zarr(out / f"{store}.zarr").sel(time="2008-03-03")
    squares = (fields.total_ozone - fields.total_ozone_truth) ** 2
    return float(squares.weighted(np.cos(np.radians(fields.lat))).mean()) ** 0.5


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder, methods = tmp_path_factory.mktemp("methods"), ("kalman", "3dvar", "4dvar")
    return {name: run(folder / name, {"filter.method": name}) for name in methods}


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    return run(tmp_path_factory.mktemp("everything") / "run", EVERYTHING)


@pytest.mark.parametrize("method", ["3dvar", "4dvar"])
def test_one_key_gives_the_same_stores_and_an_error_like_the_filter_s(runs, method):
    assert error(runs[method]) < 1.15 * error(runs["kalman"])
    for store in "analysis.zarr", "feedback.zarr", "increments.zarr":
        ours, theirs = (xr.open_zarr(runs[name] / store) for name in (method, "kalman"))
        assert list(ours.variables) == list(theirs.variables)
    ours, theirs = (
        reanalysis.omf(runs[name], start="2008-03-03").iloc[0] for name in (method, "kalman")
    )
    assert ours.observations == theirs.observations
    assert ours.oma_rms < 0.9 * ours.omf_rms
    assert ours.omf_expected > theirs.omf_expected  # its forecasts are older


@pytest.mark.parametrize("method", ["3dvar", "4dvar"])
def test_the_budget_closes(runs, method):
    terms = reanalysis.increments(runs[method]).sum("level")
    means = terms.weighted(np.cos(np.radians(terms.lat))).mean("lat")
    assert abs(means.transport.item()) < 0.01 * abs(means.increment.item())


def test_the_cost_falls_and_hardly_jumps_between_outer_loops(runs):
    found = xr.open_zarr(runs["4dvar"] / "minimisation.zarr").load()
    assert found.converged.all()
    assert not (found.cost.diff("iteration") > 0).any()
    first, last = found.cost.isel(iteration=0), found.cost.min("iteration")
    assert (abs(first[:, 1] - last[:, 0]) < 0.05 * (first[:, 0] - last[:, 0])).all()
    log = (runs["4dvar"] / "log.txt").read_text("utf-8")
    assert len(re.findall(r"J fell from \d+ to \d+ in \d+, and from", log)) == 16


def test_the_first_cost_is_that_of_the_feedback_s_departures(runs):
    rows = xr.open_zarr(runs["3dvar"] / "feedback.zarr").to_dataframe().query("status == 0")
    errors = np.hypot(rows.observed_error, 0.25 * rows.forecast_error)
    costs = ((rows.observed - rows.forecast) / errors) ** 2 / 2
    stored_costs = xr.open_zarr(runs["3dvar"] / "minimisation.zarr").cost[:, 0, 0]
    np.testing.assert_allclose(stored_costs, costs.groupby(rows.time.dt.floor("6h")).sum(), 1e-2)


@pytest.mark.parametrize("method", ["3dvar", "4dvar"])
def test_without_observations_the_window_is_the_filter_s_forecast(tmp_path, method):
    """And each observation is compared at its own time, as the filter does it."""
    keys = {"observations.A.use": "monitor", "period.end": "2008-03-01"}
    ours, theirs = (
        run(tmp_path / name, keys | {"filter.method": name}) for name in (method, "kalman")
    )
    for store in "analysis.zarr", "feedback.zarr":
        xr.testing.assert_equal(xr.open_zarr(ours / store), xr.open_zarr(theirs / store))


@pytest.mark.slow
def test_a_minimisation_that_does_not_converge_is_named_with_its_date(tmp_path, caplog):
    run(
        tmp_path / "run",
        {"filter.method": "3dvar", "variational.iterations": 2, "period.end": "2008-03-01"},
    )
    assert re.search(r"window from 2008-03-01T06:00\S* did not converge", caplog.text)
    page = reanalysis.report(tmp_path / "run").read_text("utf-8")
    assert "4 of 4 did not converge: those from 2008-03-01T00:00" in page
    assert 'id="cost"' in page


@pytest.mark.slow
def test_threads_and_stops_change_no_byte(everything, tmp_path):
    run(tmp_path, EVERYTHING | {"period.end": "2008-03-02"}, threads=2)
    assert stored(run(tmp_path, EVERYTHING, threads=2)) == stored(everything)


@pytest.mark.slow
def test_verify_makes_the_minimisations_again(everything, tmp_path):
    copy = shutil.copytree(everything, tmp_path / "run")
    next(copy.glob("minimisation.zarr/u/c.*")).unlink()
    assert not reanalysis.verify(copy).sound
    reanalysis.verify(copy, repair=True)
    assert stored(copy) == stored(everything)


@pytest.mark.slow
def test_streams_that_spin_up_from_the_start_give_the_same_run(everything, tmp_path):
    run(tmp_path, EVERYTHING, streams=2)
    for store in "analysis.zarr", "minimisation.zarr", "smoothed.zarr":
        xr.testing.assert_equal(xr.open_zarr(tmp_path / store), xr.open_zarr(everything / store))


@pytest.mark.slow
def test_the_smoother_forecasts_and_figures_work_with_4d_var(everything, tmp_path):
    assert error(everything, "smoothed") < error(everything)
    skill = reanalysis.forecast_skill(everything, every="1d", days=1, progress=False)
    assert (skill.query("band == 'all'").eval("rms < persistence_rms")).all()
    for figure, keys in ("cost", {}), ("winds", {"pressure": 50, "date": "2008-03-02"}):
        assert (
            reanalysis.plot(everything, figure, out=tmp_path / "a.png", **keys).stat().st_size
            > 20_000
        )
    assert (reanalysis.omf(everything, "species").flagged_percent < 2).all()


def test_a_further_gas_changes_no_bit_of_ozone(runs, tmp_path):
    keys = {"filter.method": "3dvar", "species": [{"name": "N2O"}]}
    run(tmp_path, keys | {"observations": EVERYTHING["observations"][::2]})
    ours, alone = (
        xr.open_zarr(each / "analysis.zarr").total_ozone for each in (tmp_path, runs["3dvar"])
    )
    xr.testing.assert_equal(ours, alone)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["kalman", "3dvar"])
def test_the_quality_control_finds_planted_gross_errors(tmp_path, method):
    keys = {"filter.method": method, "screening.max_omf": 100, "quality_control.enabled": True}
    keys |= {
        "observations.A.orbit.spacing": 1100,
        "observations.A.error": 12,
        "filter.growth_scale": 0.5,
    }
    clean = run(tmp_path / "clean", keys)
    spoilt = run(tmp_path / "spoilt", keys | {"observations.A.orbit.gross_errors": 0.05})
    good, rows = (xr.open_zarr(each / "feedback.zarr").to_dataframe() for each in (clean, spoilt))
    planted = abs(rows.observed - good.observed) / rows.observed_error
    assert (rows.weight[(planted > 6) & (rows.time > "2008-03-02")] < 0.25).mean() > 0.9
    assert (rows.weight[planted == 0] < 0.25).mean() < 0.005
    keys |= {"observations.A.orbit.gross_errors": 0.05, "quality_control.enabled": False}
    assert error(spoilt) - error(clean) < 0.4 * (error(run(tmp_path / "raw", keys)) - error(clean))


def test_a_session_takes_in_a_column_by_3d_var_and_cuts_a_window():
    with reanalysis.Session(TWIN, set={"filter.method": "4dvar"}) as session:
        session.advance("2h")
        first = session.fields().sel(lat=45, lon=7.5)
        seen = pd.DataFrame(
            {"lat": [45], "lon": [7.5], "total_ozone": [first.total_ozone.item() + 10]}
        )
        (row,) = session.assimilate(seen, "mine", error=5.0).itertuples()
    gain = row.forecast_error**2 / (row.forecast_error**2 * (1 + 0.25**2) + 25)
    assert row.analysis - row.forecast == pytest.approx(
        gain * (row.observed - row.forecast), rel=0.02
    )


@pytest.mark.slow
def test_the_tracers_correct_the_twin_s_winds(tmp_path):
    keys = {
        "grid.dlat": 10,
        "grid.dlon": 15,
        "grid.levels": 12,
        "output.dlat": 10,
        "output.dlon": 15,
    }
    species_twin.run(tmp_path, "2008-01-01", 5, keys, winds.SETS[-1], winds.RUN_FILE)
    found = winds.rms(winds.errors(tmp_path, 3))
    assert found.after < 0.9 * found.before


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"filter.method": "var"}, "filter.method"),
        ({"variational.window": "5h"}, "variational.window.*divide a day"),
        (
            {"filter.method": "3dvar", "variational.winds.enabled": True},
            'needs filter.method = "4dvar"',
        ),
        (
            EVERYTHING
            | {"meteorology.source": "none", "observations": [], "species": [], "grid.levels": 1},
            "variational.winds needs winds",
        ),
        ({"observations.A.orbit": {"retrieval": "limb", "gross_errors": 0.1}}, "gross_errors"),
    ],
)
def test_a_mistake_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        load(TWIN, keys)


def test_the_filter_has_no_cost_to_draw(runs, tmp_path):
    with pytest.raises(InputError, match=r"only a run with filter\.method"):
        reanalysis.plot(runs["kalman"], "cost", out=tmp_path / "a.png")
    with pytest.raises(InputError, match="does not correct its winds"):
        reanalysis.plot(runs["4dvar"], "winds", out=tmp_path / "a.png")


def test_the_quality_control_keeps_real_omi(daily_grids, tmp_path):
    keys = records.only(daily_grids(2006)[10:15])
    keys |= {"filter.method": "3dvar", "quality_control.enabled": True, "smoother.enabled": False}
    period = {"start": "2006-01-11", "end": "2006-01-15"}
    reanalysis.run(records.COLUMN_RUN, out=tmp_path / "run", set=keys, progress=False, **period)
    assert reanalysis.omf(tmp_path / "run", start="2006-01-14").flagged_percent.item() < 1


def test_rochon_s_settings_run_on_real_omi(real_data, daily_grids, tmp_path):
    files = daily_grids(2005)[19:21]
    keys = {"grid.dlat": 6, "grid.dlon": 6, "grid.levels": 12, "observations.OMI.fetch": "none"}
    keys |= {"meteorology": {"files": str(real_data / "meteorology/hindcast-2005-01")}}
    keys |= {"observations.OMI.files": list(map(str, files))}
    settings = tomllib.loads(reanalysis.init("rochon"))
    result = reanalysis.run(
        settings,
        start="2005-01-20",
        end="2005-01-21",
        out=tmp_path / "run",
        set=keys,
        progress=False,
    )
    assert result.fits["OMI"].oma_rms < 0.7 * result.fits["OMI"].omf_rms
    assert xr.open_zarr(result.directory / "minimisation.zarr").converged.all()
