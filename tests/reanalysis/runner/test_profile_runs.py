"""Whole runs with profiles and column kernels, from files and in the twin."""

import numpy as np
import pytest
import xarray as xr

import reanalysis
from obsops.scenes import between
from obsops.simulated.retrievals import RETRIEVALS
from reanalysis import InputError
from reanalysis.store import feedback
from studies.validation import limb
from studies.validation import profiles as twin

STILL = {"meteorology.source": "none", "grid.levels": 16, "observations.A.files": "obs/*"}
TIME, LAYER = ("time",), ("time", "vertical")


def harp(path, seconds, lat, lon, edges, **ozone):
    variables = {
        "datetime": (TIME, seconds, {"units": "seconds since 2005-01-01"}),
        "latitude": (TIME, lat, {"units": "degree_north"}),
        "longitude": (TIME, lon, {"units": "degree_east"}),
        "pressure_bounds": ((*LAYER, "independent_2"), edges, {"units": "hPa"}),
    }
    for suffix, (dims, values, units) in ozone.items():
        name = f"O3_column_number_density_{suffix}".removesuffix("_value")
        variables[name] = dims, values, {"units": units}
    xr.Dataset(variables, attrs={"Conventions": "HARP-1.0"}).to_netcdf(path)


def write_profiles(path, count=200, days=2, units="DU", spoil=False):
    random = np.random.default_rng(count)
    prior, kernel, covariance, _ = (
        table[9, 3][None].repeat(count, 0) for table in RETRIEVALS["omi"]._tables()
    )
    bounds = between(RETRIEVALS["omi"].edges)[None].repeat(count, 0)
    if spoil:
        kernel[0, 2, 3], covariance[1:3, 4, 4], bounds[3:6, 5] = np.nan, -1, [400, 600]
    matrix, seconds = (*LAYER, "vertical_2"), random.uniform(0, days * 86400, count)
    harp(
        path, seconds, random.uniform(-15, 15, count), random.uniform(-180, 180, count), bounds,
        value=(LAYER, prior * 1.03, units), apriori=(LAYER, prior, "DU"),
        avk=(matrix, kernel, ""), covariance=(matrix, covariance, "DU2"),
    )  # fmt: skip


def test_bad_profiles_are_counted_and_skipped_and_the_summary_says_why(case):
    write_profiles(case.folder / "obs/a.nc", spoil=True)
    result = case.run(end="2005-01-02", set=STILL)
    assert (
        "rejected 3.00%: 3 pressures out of order, 1 kernel or prior not finite, "
        "2 covariance not positive definite"
    ) in str(result)
    fit = result.fits["A"]
    assert (fit.observations, fit.unit) == (200, "%")
    assert fit.oma_rms < fit.omf_rms / 2

    rows = xr.open_zarr(case.out / "feedback.zarr", group="profiles").to_dataframe()
    assert rows.equals(xr.open_zarr(case.out / "feedback.zarr/profiles").to_dataframe())
    assert rows.groupby("status")["count"].sum().to_dict() == {0: 194 * 18, 6: 3, 7: 1, 8: 2}
    layer = rows.query("status == 0 and layer == 7")
    assert (layer.top.unique(), layer.bottom.unique()) == (10, 20)
    prior = RETRIEVALS["omi"]._tables()[0][9, 3, 7]
    np.testing.assert_allclose(layer.observed, 1.03 * prior / 7.891, rtol=1e-3)
    assert (layer.analysis_error < layer.forecast_error).all()
    assert xr.open_zarr(case.out / "feedback.zarr").sizes["obs"] == 0


@pytest.mark.parametrize(
    ("keys", "units", "cause"),
    [
        (STILL, "stone", "a.nc: O3_column_number_density: 'stone' is not a known unit"),
        ({"observations.A.files": "obs/a.nc"}, "DU", "without total columns, but grid.levels = 1"),
        (STILL, "DU", "a.nc holds profiles and .*0.csv columns"),
    ],
)
def test_files_that_will_not_do_are_refused_before_anything_is_written(case, keys, units, cause):
    write_profiles(case.folder / "obs/a.nc", units=units)
    case.observe([0])
    with pytest.raises(InputError, match=cause):
        case.run(set=keys)
    assert not case.out.exists()


@pytest.mark.slow
def test_a_run_with_profiles_resumes_to_the_same_bytes_on_any_threads(case, monkeypatch):
    monkeypatch.setattr(feedback, "_ROWS_PER_FILE", 2048)
    monkeypatch.setattr("transport.threads.CELLS_PER_THREAD", 100)
    write_profiles(case.folder / "profiles.nc", 300)
    case.observe(range(2))
    fleet = [{"name": "A", "files": "obs"}, {"name": "B", "files": "profiles.nc"}]
    keys = STILL | {"observations": fleet, "output.ozone": "model"}
    case.run(end="2005-01-02", set=keys, out=case.folder / "whole", threads=1)
    case.run(end="2005-01-01", set=keys, threads=3)
    case.run(end="2005-01-02", set=keys, threads=2)
    assert case.stored() == case.stored(case.folder / "whole")


def test_thinning_and_a_range_of_pixels(case):
    rows = [("2005-01-01T03:10", n - 45, 2 * n, 300, n % 30) for n in range(90)]
    case.table("a.csv", rows, "time,lat,lon,total_ozone,pixel")
    keys = {"observations.A.pixels": [1, 28], "observations.A.thinning": 4}
    assert case.run(end="2005-01-01", set=keys).fits["A"].observations == 3 * 28 / 4


def test_a_column_kernel_and_its_prior_give_the_scalar_kalman_update(case):
    """Half of the signal, and half of a prior of 200 DU, in two pixels of one cell."""
    harp(
        case.folder / "obs/a.nc", [9000.0] * 2, [4.0, 6.0], [7.0, 8.0],
        [between([1000, 100, 0])] * 2,
        value=(TIME, [247.0, 267.0], "DU"), uncertainty=(TIME, [4.0, 4.0], "DU"),
        avk=(LAYER, [[0.4, 0.4], [0.6, 0.6]], ""), apriori=(LAYER, [[50, 150]] * 2, "DU"),
    )  # fmt: skip
    keys = STILL | {"chemistry.scheme": "none", "initial.total_ozone": 300}
    case.run(end="2005-01-01", set=keys | {"output.dlat": 10, "output.dlon": 15})
    row = xr.open_zarr(case.out / "feedback.zarr").isel(obs=0).load()
    cell = xr.open_zarr(case.out / "analysis.zarr").sel(lat=5, lon=7.5).load()
    assert (row["count"], row.observed, row.forecast) == (2, 257, pytest.approx(250, abs=0.02))
    assert row.forecast_error == pytest.approx(float(cell.total_ozone_error[0]) / 2, rel=0.02)
    gain = float(row.forecast_error**2 / (row.forecast_error**2 + 12))
    assert cell.total_ozone[1] == pytest.approx(300 + 2 * 7 * gain, abs=0.05)


@pytest.mark.slow
def test_the_bundled_run_files_with_profiles_work(case):
    case.file.write_text(reanalysis.init("twin-profiles"))
    coarse = {"grid.dlat": 12, "grid.dlon": 15, "output.dlat": 12, "output.dlon": 15}
    fleet = [t | {"orbit": t["orbit"] | {"spacing": 700}} for t in twin.EXPERIMENTS["both"]]
    errors = []
    for name, observations in ("free", []), ("both", [*fleet, twin.FLEET["sondes"]]):
        keys = coarse | {"observations": observations}
        case.run(end="2008-01-31", set=keys, out=case.folder / name)
        errors.append(twin.scores(case.folder / name).level_error.sel(level=slice(3, 30)))
    assert (errors[1] < 0.8 * errors[0]).all()

    case.file.write_text(reanalysis.init("van-peet"))
    write_profiles(case.folder / "obs/a.nc", 3000, days=0.125)
    write_profiles(case.folder / "obs/b.nc", 2999, days=0.125)
    keys = {"observations.OMI.files": "obs/a.nc", "observations.GOME-2.files": "obs/b.nc"}
    keys |= coarse | {"meteorology": {"source": "none"}}
    fits = case.run(start="2005-01-01", end="2005-01-01", set=keys).fits
    assert fits["GOME-2"].observations == pytest.approx(3000 / 3, abs=6)
    assert fits["OMI"].observations == pytest.approx(3000 / 31, abs=6)
    assert fits["OMI"].oma_rms < fits["OMI"].omf_rms


@pytest.mark.slow
def test_real_mls_and_omi_together_fit_withheld_mls_better(tmp_path, real_data):
    limb.lay_out(real_data, tmp_path)
    coarse = {"grid.dlat": 6, "grid.dlon": 10, "grid.levels": 24, "period.start": "2006-01-01"}
    columns, both = (limb.withheld_fit(tmp_path, use, coarse) for use in (["OMI"], ["OMI", "MLS"]))
    assert (both.loc["%"] < 0.7 * columns.loc["%"]).all()
    assert max(both.attrs["rejected"].values()) < 0.05


@pytest.mark.parametrize(
    ("day", "file"),
    [("2007-05-05", "20070505.ecc.2z.6674.uah.csv"), ("2014-01-01", "le140101.b11")],
)
def test_a_real_sonde_draws_the_analysis_to_its_own_column(real_data, tmp_path, day, file):
    (tmp_path / "run.toml").write_text('meteorology.source = "none"')
    keys = {"grid": {"dlat": 15, "dlon": 30, "levels": 44}, "output": {"dlat": 15, "dlon": 30}}
    keys["observations"] = [{"files": str(real_data / "sondes" / file)}]
    reanalysis.run(tmp_path / "run.toml", start=day, end=day, out=tmp_path / "out", set=keys)
    rows = xr.open_zarr(tmp_path / "out/feedback.zarr", group="profiles").to_dataframe()
    sums = rows[["observed", "forecast", "analysis"]].mul(rows.bottom - rows.top, axis=0).sum()
    assert abs(sums.analysis / sums.observed - 1) < 0.02 < abs(sums.forecast / sums.observed - 1)
