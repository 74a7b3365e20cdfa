"""Short runs on real grids, in years that nothing was tuned on. `make validate` does them whole."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import reanalysis
from obsops.sources import FileSource
from studies.validation import records


@pytest.mark.parametrize("year", [pytest.param(1980, marks=pytest.mark.slow), 2006])
def test_withheld_days_beat_persistence_with_honest_errors(daily_grids, tmp_path, year):
    scores = records.run_withholding(daily_grids(year), tmp_path, f"{year}-08-25", f"{year}-09-30")
    for score, most in zip(scores, (0.75, 0.6), strict=True):  # the filter, and the smoother
        assert score.rms("analysis") < most * score.rms("persistence")
        assert 0.8 < score.rms("analysis") / score.rms("stated") < 1.25


@pytest.mark.slow
def test_a_cold_start_in_the_ozone_hole_finds_it_and_matches_the_msr(
    daily_grids, real_data, tmp_path
):
    fit = records.run(daily_grids(2006), tmp_path, "2006-09-25", "2006-10-31").fits["NASA"]
    assert sum(fit.rejected.values()) < 0.05 * fit.observations
    analysis = xr.open_zarr(tmp_path / "analysis.zarr").load()
    assert analysis.to_dataarray().notnull().all()
    assert analysis.total_ozone.sel(time="2006-09-27", lat=slice(-85, -75)).mean() < 150
    assert analysis.total_ozone.min() > 40  # no wild extrapolation
    error = analysis.total_ozone_error.sel(time="2006-10-31").mean(["time", "lon"])
    assert error.sel(lat=89.5) > 1.5 * error.sel(lat=60.5)  # the polar night

    difference = records.minus_msr(tmp_path, real_data, "2006-10").sel(lat=slice(-60, 60))
    assert records.bias_and_scatter(difference)[1] < 3.5
    assert np.isfinite(difference).all()


@pytest.mark.slow
def test_a_step_in_real_grids_is_flagged_although_they_have_no_rival(
    daily_grids, tmp_path, monkeypatch
):
    take, step = FileSource.take, np.datetime64("2006-03-15", "s").astype(int)

    def stepped(stream, start, end):
        rows = take(stream, start, end)
        return replace(
            rows, total_ozone=rows.total_ozone * np.float32(1.01 if start >= step else 1)
        )

    monkeypatch.setattr(FileSource, "take", stepped)
    records.run(daily_grids(2006), tmp_path, "2006-02-26", "2006-03-18", dlat=30, dlon=30)
    assert reanalysis.jumps(tmp_path).day.tolist() == ["2006-03-15"]
