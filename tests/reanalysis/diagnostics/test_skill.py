"""Forecast scores, against closed forms and against forecasts that are stored."""

import numpy as np
import pytest
import xarray as xr

import reanalysis
from reanalysis.diagnostics.skill import Scores


def test_scores_of_an_autoregressive_field():
    random, rho = np.random.default_rng(0), 0.6
    start, noise, normal = random.normal(size=(3, 200_000))
    later = rho * start + (1 - rho**2) ** 0.5 * noise
    scores, lat = Scores(), random.uniform(-90, 90, len(start))
    scores.add(
        lat, normal, 1 - rho**2, *(normal + each for each in (later, rho * start + 0.1, start))
    )
    row = scores.rows()[0]
    assert [row["acc"], row["persistence_acc"]] == pytest.approx([rho, rho], abs=0.01)
    assert [row["bias"], row["actual_over_stated"]] == pytest.approx([0.1, 1.008], abs=0.01)
    assert row["persistence_rms"] == pytest.approx((2 - 2 * rho) ** 0.5, abs=0.01)
    # Equation 4 of Rochon et al. (2019).
    a, b, c = (np.cov(x, aweights=np.cos(np.radians(lat))) for x in (later, start, later - start))
    assert row["acc"] == pytest.approx((a + b - c) / (2 * np.sqrt(a * b)), abs=1e-12)


def test_the_table_agrees_with_stored_forecasts_and_a_run_that_monitors(case):
    case.observe(range(5))
    keys = {"output.dlat": 10, "output.dlon": 15, "period.end": "2005-01-05"}
    case.run(set=keys)
    table = reanalysis.forecast_skill(case.out, every="2d", days=2, progress=False)
    table = table.set_index(["against", "lead", "band"]).sort_index()

    keys |= {"initial.run": "out", "period.start": "2005-01-03", "observations.A.use": "monitor"}
    free = case.run(out=case.folder / "free", set=keys).directory
    analysis, forecast = (
        xr.open_zarr(run / "analysis.zarr").total_ozone for run in (case.out, free)
    )
    end, weights = "2005-01-05T00", np.cos(np.radians(analysis.lat))
    for name, field in ("rms", forecast.sel(time=end)), ("persistence_rms", forecast[0]):
        square = (
            ((field - analysis.sel(time=end)) ** 2).sel(lat=slice(30, 60)).weighted(weights).mean()
        )
        assert table.loc[("analysis", 2, "30-60N"), name] == pytest.approx(
            float(square) ** 0.5, abs=0.01
        )
    omf = reanalysis.omf(free, "day", monitored=True).omf_rms[:2]
    np.testing.assert_allclose(table.loc["observations", :, "all"].rms, omf, rtol=0.15)

    printed = case.call("forecast", case.out, "--every", "2d", "--days", "2", "--out", "skill.nc")
    assert printed.returncode == 0, printed.stderr
    assert xr.load_dataset(case.folder / "skill.nc").rms.dims == ("against", "lead", "band")
    with pytest.raises(reanalysis.InputError, match="no forecast of 9 day"):
        reanalysis.forecast_skill(case.out, days=9)
