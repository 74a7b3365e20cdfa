"""Each estimator on made-up errors whose statistics are known, and then all on a twin."""

import tomllib

import numpy as np
import pytest

import reanalysis
from reanalysis import InputError
from reanalysis.assimilation.covariance import correlation
from reanalysis.assimilation.covariance.growth import ONE_DAY_ERROR
from reanalysis.assimilation.covariance.surface import Surface
from reanalysis.calibration.tuning.ageing import Ageing
from reanalysis.calibration.tuning.desroziers import Desroziers
from reanalysis.calibration.tuning.differences import Differences
from reanalysis.calibration.tuning.hollingsworth import Variogram
from reanalysis.calibration.tuning.innovations import Innovations, Noise
from reanalysis.runfile.fields import factor_at
from reanalysis.runfile.settings import Settings
from tests.reanalysis.assimilation.test_filter import dense_correlation, likeness
from tests.reanalysis.conftest import START
from transport.grid import unit_vectors
from transport.times import DAY, HOUR, STEP, iso


def settings(**tables):
    return Settings.model_validate({"observations": [{"files": ["x"]}]} | tables)


def correlations(position, length):
    return dense_correlation(position, position, length)


def test_hollingsworth_lonnberg_and_desroziers_recover_known_errors():
    random, size = np.random.default_rng(0), 150
    lat, lon = random.uniform(-30, 30, size), random.uniform(0, 20, size)
    position, sigma, count = (
        unit_vectors(lat, lon),
        random.uniform(2, 4, size),
        1 + np.arange(size) % 6,
    )
    ozone = random.uniform(280, 320, size)
    forecast = np.outer(sigma, sigma) * correlations(position, 600) * likeness(sigma, ozone)
    noise = 16 * (0.7 / count + 0.3)
    omf = random.multivariate_normal(np.zeros(size), forecast + np.diag(noise), 400)
    oma = noise * np.linalg.solve(forecast + np.diag(noise), omf.T).T

    def rows(bias, factor):  # with both errors stated `factor` times as large
        same = lat, position, factor * sigma, factor**2 * 16 / count, np.full(size, factor**2 * 16)
        lats, places, *stated = (np.concatenate([field] * 400) for field in (*same, lat, ozone))
        zero = np.zeros(omf.size, int)
        window = np.arange(omf.size) // size
        return Innovations(
            window, zero, zero, lats, places, omf.ravel() + bias, oma.ravel(), *stated
        )

    variogram, desroziers = (
        Variogram(settings(meteorology={"source": "none"}), omf.size),
        Desroziers(settings(observations=[{"files": ["x"], "error_correlation": 0.3}])),
    )
    variogram.add(rows(bias=10, factor=2))
    desroziers.add_columns(rows(bias=0, factor=2))
    fit, sums = variogram.fit(), desroziers.table().loc[0]
    assert fit.length == pytest.approx(600, rel=0.1)
    assert (fit.noise[0].scale, fit.forecast[0]) == pytest.approx((0.5, 0.5), rel=0.05)
    assert fit.noise[0].correlation == pytest.approx(0.3, abs=0.05)
    assert (sums.observation, sums.forecast / sums.stated) == pytest.approx((0.25, 0.25), rel=0.04)


def test_the_growth_curve_follows_the_law_that_made_it():
    random, keys = np.random.default_rng(1), settings(grid={"dlat": 10, "dlon": 10})
    grid, ageing = keys.grid.horizontal, Ageing(keys)
    steps = np.rint(np.exp(random.uniform(0, np.log(500), (648, 300)))).astype(int)
    order = np.argsort(steps.cumsum(axis=1).ravel(), kind="stable")
    window, age = steps.cumsum(axis=1).ravel()[order], STEP * steps.ravel()[order]
    cell, ones = order // 300, np.ones(order.size)
    usual = np.array([ONE_DAY_ERROR(day * DAY, grid.lat) for day in range(window.max() // 48 + 1)])
    error = 0.5 * usual[window // 48, cell // 36] * 3 * age / (2 * DAY + age)
    omf = np.hypot(error, 0.5) * random.normal(size=order.size)
    rows = Innovations(window, 0 * cell, cell, grid.lat[cell // 36], ones, omf, omf, *[ones] * 5)
    for piece in np.array_split(np.arange(order.size), 7):
        ageing.add(rows[piece])
    curve = ageing.curve({0: Noise(0.25, 0)})
    assert curve.error[1:] == pytest.approx((1.5 * curve.hours / (48 + curve.hours))[1:], rel=0.06)
    assert 36 * HOUR <= curve.half_time <= 60 * HOUR


def test_differences_give_back_their_length_and_depth():
    keys = settings(grid={"dlat": 6, "dlon": 6, "levels": 12}, meteorology={"source": "none"})
    grid, height = keys.grid.horizontal, np.log(keys.grid.vertical.middles)
    across = np.linalg.cholesky(
        correlations(grid.centres.reshape(-1, 3), 800) + 1e-9 * np.eye(1800)
    )
    x = abs(height[:, None] - height) / 0.6
    upward, random = np.linalg.cholesky((1 + x) * np.exp(-x)), np.random.default_rng(2)
    differences = Differences(keys)
    for _ in range(30):
        levels = (upward @ random.normal(size=(12, 1800)) @ across.T).reshape(12, 30, 60)
        levels = (levels + 3) * (2 + np.sin(grid.lat))[:, None]  # mean and variance do not matter
        differences.add(np.concatenate([levels[:1], levels]))
    found = differences.fit()
    assert [found.zonal, found.meridional, *found.by_pressure] == pytest.approx([800] * 8, rel=0.12)
    assert found.depth == pytest.approx(0.6, rel=0.1)


def test_differences_give_back_lengths_by_latitude_and_direction():
    keys = settings(grid={"dlat": 4, "dlon": 5})
    grid, random = keys.grid.horizontal, np.random.default_rng(3)
    zonal, meridional = (lambda lat: 1000 - 5 * abs(lat)), (lambda lat: 550 + 2 * lat)
    points = Surface.bent(grid, zonal, meridional).points().reshape(5, -1)
    root = np.linalg.cholesky(correlation.between(points, points, 0.3))
    differences = Differences(keys)
    for field in random.normal(size=(80, len(root))) @ root.T:
        differences.add(field.reshape(1, *grid.shape))
    found = differences.fit()
    lat, *lengths = found.by_band.T
    np.testing.assert_allclose(lengths, [zonal(lat), meridional(lat)], rtol=0.12)
    along, across = (factor_at(curve, lat) for curve in found.factors().values())
    np.testing.assert_allclose(along / across, zonal(lat) / meridional(lat), rtol=0.15)


@pytest.mark.slow
def test_a_planted_curve_of_errors_by_solar_angle_is_recovered(case):
    random, size = np.random.default_rng(4), 60_000
    time = START + random.integers(0, 4 * DAY, size)
    lat, lon = np.degrees(np.arcsin(random.uniform(-1, 1, size))), random.uniform(-180, 180, size)
    sza, planted = 84 - abs(lon) * 64 / 180, [[50, 3], [85, 9]]  # DU
    rows = map(iso, time), lat, lon, 300 + random.normal(0, factor_at(planted, sza)), sza
    case.table("a.csv", zip(*rows, strict=True), "time,lat,lon,total_ozone,sza")
    keys = {"meteorology.source": "none", "initial.total_ozone": 300, "filter.growth_scale": 0.02}
    keys |= {"grid.dlat": 2, "grid.dlon": 3, "screening.max_omf": 10}
    case.run(set=keys)
    found = reanalysis.tune(case.out, trials=False, progress=False)
    assert "observations.0.latitude_factors" not in found.settings
    angle, factor = np.transpose(found.settings["observations.0.sza_factors"])
    error = 4 * found.settings["observations.0.error_scale"] * factor
    np.testing.assert_allclose(error, factor_at(planted, angle), rtol=0.08)
    assert tomllib.loads(str(found))["observations"][0]["sza_factors"][-1] == [
        angle[-1],
        factor[-1],
    ]

    case.run(set=keys | found.settings, out=case.folder / "tuned")
    np.testing.assert_allclose(reanalysis.omf(case.folder / "tuned", "sza:30").chi2, 1, atol=0.15)


@pytest.mark.parametrize("noise", [1, 2])
def test_errors_by_latitude_are_told_from_a_misstated_forecast_error(noise):
    """In the north the forecast is three times as wrong as it says, and the noise maybe twice."""
    random, size, windows = np.random.default_rng(5), 200, 300
    lat = np.concatenate([random.uniform(-29, -16, size // 2), random.uniform(16, 29, size // 2)])
    position, north = unit_vectors(lat, random.uniform(0, 15, size)), lat > 0
    sigma, count = random.uniform(0.1, 0.2, size), 1 + np.arange(size) % 4
    root = np.linalg.cholesky(correlations(position, 500) * likeness(sigma, np.ones(size)))
    omf = random.normal(size=(windows, size)) @ root.T * sigma * np.where(north, 3, 1)
    omf = (omf + random.normal(size=omf.shape) * np.where(north, noise, 1) / count**0.5).ravel()
    window, one = np.arange(omf.size) // size, np.ones(omf.size)
    lat, position, *errors = (
        np.concatenate([x] * windows) for x in (lat, position, sigma, 1 / count)
    )
    variogram = Variogram(settings(meteorology={"source": "none"}), omf.size)
    variogram.add(
        Innovations(
            window, 0 * window, window, lat, position, omf, omf, *errors, one, np.nan * one, one
        )
    )
    fit = variogram.fit()
    curve = fit.factors[0].get("latitude_factors", [])
    found = fit.noise[0].scale * factor_at(curve, np.array([-22.0, 22.0]))
    np.testing.assert_allclose(found, [1, noise], rtol=0.1)


@pytest.mark.parametrize(("observed", "forecast"), [(2, 0.5), (0.5, 2)])
@pytest.mark.slow
def test_a_twin_with_errors_wrong_by_two_is_tuned_to_the_truth(case, observed, forecast):
    case.file.write_text(reanalysis.init("twin-column"))
    wrong = {"observations.0.error_scale": observed, "filter.growth_scale": 0.33 * forecast}
    coarse = {"grid.dlat": 4, "grid.dlon": 6, "output.dlat": 30, "output.dlon": 30}
    case.run(end="2008-01-10", set=wrong | coarse | {"observations.0.orbit.spacing": 250})
    tuning = reanalysis.tune(case.out, out=case.folder / "tuned.toml", progress=False)
    assert tuning.instruments.tuned.item() == pytest.approx(4.6, rel=0.1)
    printed = tomllib.loads(str(tuning))
    assert (
        printed["observations"][0]["error_scale"] == tuning.settings["observations.0.error_scale"]
    )
    assert printed["filter"]["growth_scale"] == tuning.settings["filter.growth_scale"]
    assert tuning.correlations.column.between(150, 1000).tolist() == [True] * 3

    case.file = case.folder / "tuned.toml"
    case.run(end="2008-01-18", out=case.folder / "again")
    assert 0.9 < reanalysis.omf(case.folder / "again", start="2008-01-11").chi2.item() < 1.1
    with pytest.raises(InputError, match="it exists"):
        reanalysis.tune(case.out, out=case.file)


def test_what_tune_lacks_is_named(case):
    case.observe(range(4))
    case.run()
    with pytest.raises(InputError, match="nothing to tune with: no columns from 1999"):
        reanalysis.tune(case.out, years=1999)
    for file in (case.folder / "obs").iterdir():
        file.unlink()
    with pytest.raises(InputError, match=r"no file matches.*--no-trials"):
        reanalysis.tune(case.out)
    assert reanalysis.tune(case.out, trials=False).instruments.stated.item() == pytest.approx(
        4, 1e-4
    )
