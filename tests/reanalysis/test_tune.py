"""Each estimator on made-up errors whose statistics are known, and then all on a twin."""

import tomllib

import numpy as np
import pytest

import reanalysis
from reanalysis import InputError
from reanalysis.filter import correlation
from reanalysis.filter.growth import ONE_DAY_ERROR
from reanalysis.runfile.settings import Settings
from reanalysis.tuning.ageing import Ageing
from reanalysis.tuning.desroziers import Desroziers
from reanalysis.tuning.differences import Differences
from reanalysis.tuning.hollingsworth import Variogram
from reanalysis.tuning.innovations import Innovations, Noise
from transport.grid import unit_vectors
from transport.times import DAY, HOUR, STEP


def settings(**tables):
    return Settings.model_validate({"observations": [{"files": ["x"]}]} | tables)


def correlations(position, length):
    points = np.ascontiguousarray(position.T)
    return correlation.between(points, points, np.array([correlation.shape_of(length, 0.6)]))[0]


def test_hollingsworth_lonnberg_and_desroziers_recover_known_errors():
    random, size = np.random.default_rng(0), 150
    lat, lon = random.uniform(-30, 30, size), random.uniform(0, 20, size)
    position, sigma, count = (
        unit_vectors(lat, lon),
        random.uniform(2, 4, size),
        1 + np.arange(size) % 6,
    )
    forecast = np.outer(sigma, sigma) * correlations(position, 600)
    noise = 16 * (0.7 / count + 0.3)
    omf = random.multivariate_normal(np.zeros(size), forecast + np.diag(noise), 400)
    oma = noise * np.linalg.solve(forecast + np.diag(noise), omf.T).T

    def rows(bias, factor):  # with both errors stated `factor` times as large
        same = lat, position, factor * sigma, factor**2 * 16 / count, np.full(size, factor**2 * 16)
        lats, places, *stated = (np.concatenate([field] * 400) for field in same)
        zero = np.zeros(omf.size, int)
        window = np.arange(omf.size) // size
        return Innovations(
            window, zero, zero, lats, places, omf.ravel() + bias, oma.ravel(), *stated
        )

    variogram, desroziers = (
        Variogram(settings(), omf.size),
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
    rows = Innovations(
        window, 0 * cell, cell, grid.lat[cell // 36], ones, omf, omf, ones, ones, ones
    )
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
