"""The model's own bias, the stored increments, and the ozone budget."""

import numpy as np
import pytest
import xarray as xr

import reanalysis
from reanalysis import InputError
from reanalysis.assimilation.model_bias import ModelBias
from reanalysis.diagnostics.increments import budget
from tests.reanalysis.runner.test_session import TWIN
from transport.grid import Grid
from transport.times import DAY

STILL = {"meteorology.source": "none", "grid.levels": 4, "chemistry.scheme": "none"}
STILL |= {"initial.total_ozone": 300, "observations.A.error": 4, "filter.growth_scale": 0.5}


def tropical(case, name, days):
    store = xr.open_zarr(case.out / "increments.zarr", chunks=None)
    return float(store[name][days].sum("level").sel(lat=slice(-30, 30)).mean())


@pytest.mark.slow
def test_a_source_that_the_model_lacks_is_learnt_and_takes_the_place_of_the_increments(case):
    for day in range(16):
        case.observe([day], ozone=300 + 2 * day)
    case.run(end="2005-01-16", set=STILL | {"model_bias.memory": "4d"})
    assert tropical(case, "bias_correction", slice(12, 16)) == pytest.approx(2, abs=0.35)
    assert abs(tropical(case, "increment", slice(12, 16))) < 0.35
    case.out = case.folder / "without"
    case.run(end="2005-01-16", set=STILL | {"model_bias.enabled": False})
    assert tropical(case, "increment", slice(12, 16)) == pytest.approx(2, abs=0.35)


def test_a_wrong_start_is_not_taken_for_a_bias(case):
    case.observe(range(4), per_day=3000, ozone=308)
    case.run(set=STILL | {"filter.growth_scale": 2})
    assert tropical(case, "increment", slice(1)) > 7
    assert abs(tropical(case, "bias_correction", slice(1, 4))) < 0.3


def test_a_level_keeps_a_correction_only_while_it_is_well_known():
    """A drift of 1 DU a day, from the second level to the first, which is mended daily."""
    bias, shares = ModelBias(Grid(3, 4), 2, 10 * DAY, by_level=True), np.full((2, 3), 0.5)
    drift = np.array([[1.0], [-1]])

    def learnt(known, days):
        for _ in range(days):
            bias.add(-(drift + bias.daily(shares)) * known, np.arange(3))
            bias.learn(np.full((3, 3), known), shares)
        return -bias.daily(shares)[0, 1]

    assert learnt(0.9, 60) == pytest.approx(1, abs=0.02)
    assert abs(learnt(0.0, 10)) < 0.05
    assert 0 < learnt(0.2, 200) < 0.1


def test_increments_beyond_the_last_observed_row_teach_nothing():
    bias, shares = ModelBias(Grid(3, 4), 1, 10 * DAY, by_level=False), np.ones((1, 3))
    for _ in range(20):
        bias.add(np.ones((1, 3)) - bias.daily(shares), np.arange(2))
        bias.learn(np.full((1, 3), 0.9), shares)
    np.testing.assert_allclose(bias.daily(shares)[0], [1, 1, 0], atol=0.1)


def test_the_budget_closes_month_by_month(case):
    keys = {"period.start": "2005-01-30", "period.end": "2005-02-04", "output.every": "1d"}
    reanalysis.run(TWIN, out=case.out, set=keys, progress=False)
    means = reanalysis.increments(case.out, end="2005-02-03")
    table = budget(means)
    assert (table.month.tolist(), table.days.tolist()) == (["2005-01", "2005-02"], [2, 3])
    ozone = xr.open_zarr(case.out / "analysis.zarr").total_ozone[[0, 2, 5]].to_numpy()
    changes = np.diff([Grid(*field.shape).mean(field) for field in ozone])
    # Each of these is summed where it is made, and transport is what they leave unexplained.
    made = table.increment + table.bias_correction + table.chemistry
    np.testing.assert_allclose(made, changes, atol=0.01)
    assert abs(table[["increment", "bias_correction", "chemistry"]].iloc[1]).min() > 0.03
    assert abs(means.transport).max() > 1
    zonal = means.total_increment.mean("lon")
    np.testing.assert_allclose(zonal, means.increment.sum("level"), atol=0.05)

    result = case.call("increments", case.out, "--out", "means.nc", "--start", "2005-02-01")
    assert "SIMULATED" in result.stderr and result.stdout.split()[7:9] == ["2005-02", "4"]
    assert xr.load_dataset(case.folder / "means.nc").chemistry.dims == ("time", "level", "lat")
    with pytest.raises(InputError, match="only 2005-01-30 to 2005-02-04"):
        reanalysis.increments(case.out, years=2006)


def test_a_column_run_says_that_it_has_none(case):
    case.observe([0])
    case.run(end="2005-01-01")
    with pytest.raises(InputError, match="keeps no increments, since it is a column run"):
        reanalysis.increments(case.out)
