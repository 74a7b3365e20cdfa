"""Errors by height: from made-up feedback whose statistics are known, and then from runs."""

import tomllib

import numpy as np
import pytest

import reanalysis
from obsops.status import Status
from reanalysis.calibration.tuning import limit
from reanalysis.calibration.tuning.shape import Shape
from reanalysis.calibration.tuning.track import Tracks
from reanalysis.calibration.tuning.trials import Trials
from reanalysis.runfile.reading import from_toml, overridden
from reanalysis.store.feedback import FeedbackReader, Piece
from tests.reanalysis.calibration.tuning.test_tune import correlations, settings
from tests.reanalysis.conftest import START
from transport.grid import unit_vectors
from transport.times import DAY, HOUR, STEP

KEYS = settings(grid={"dlat": 2, "dlon": 3, "levels": 44}, meteorology={"source": "none"})
HPA = np.geomspace(1, 100, 13)
OZONE = np.interp(np.log(HPA), np.log([1, 10, 100]), [3, 8, 1])  # ppm
# Relative errors. The gain is 0.6 at the top and 0.2 at the bottom, as Ménard et al. found.
FORECAST = np.linspace(0.06, 0.04, 13)
NOISE = FORECAST * np.sqrt(1 / np.linspace(0.6, 0.2, 13) - 1)


def upward(hpa, depth):
    x = abs(np.log(hpa[:, None] / hpa)) / depth
    return (1 + x) * np.exp(-x)


def along_a_track(windows, lengths, stated=(1, 1), depth=0.4, vza=np.nan):
    """Feedback of 36 profiles in each window, 330 km apart. `lengths` are at the top and bottom."""
    random, lat = np.random.default_rng(0), np.linspace(-52, 52, 36)
    across = [correlations(unit_vectors(lat, 0 * lat), km) for km in np.geomspace(*lengths, 13)]
    roots = np.linalg.cholesky(across + 1e-9 * np.eye(36))
    white = random.normal(size=(2, windows, 36, 13))
    error = np.einsum("kij,wjk->wik", roots, white[0] @ np.linalg.cholesky(upward(HPA, depth)).T)
    # The noise is deep too, which must not pass for the forecast's depth.
    omf = OZONE * (FORECAST * error + NOISE * (white[1] @ np.linalg.cholesky(upward(HPA, 1)).T))
    sigma, noise = stated[0] * FORECAST * OZONE, stated[1] * NOISE * OZONE
    oma = np.empty_like(omf)
    for k, each in enumerate(across):
        total = sigma[k] ** 2 * each + noise[k] ** 2 * np.eye(36)
        oma[..., k] = noise[k] ** 2 * omf[..., k] @ np.linalg.inv(total)
    observed = OZONE * (1 + 0.1 * (lat[:, None] > 0)) + omf  # with a bias in the north
    far = (abs(omf) > 2 * np.hypot(sigma, noise)).any(axis=2, keepdims=True)
    rows = {
        "time": START + STEP * np.arange(windows)[:, None, None] + 49 * np.arange(36)[:, None],
        "status": np.where(far, Status.FAR_FROM_FORECAST, Status.ASSIMILATED),
        "observed": np.where(random.random(omf.shape) < 0.002, 50, observed),  # some wild values
        "analysis": observed - oma,
    }
    rows |= {"lat": lat[:, None], "lon": 0.0, "instrument": 0, "vza": vza}
    rows |= {"top": HPA, "bottom": HPA, "forecast": OZONE}
    rows |= {"forecast_error": sigma, "observed_error": noise}
    return Piece(lambda name: np.broadcast_to(rows[name], omf.shape).ravel())


def shape_of(rows, keys=KEYS):
    tracks = Tracks(keys, len(rows["time"]))
    tracks.add(rows)
    return Shape(keys, tracks, tracks.fit()), tracks


def test_planted_variances_and_lengths_are_recovered_at_each_level():
    shape, tracks = shape_of(along_a_track(3000, (1000, 500), stated=(2, 0.7)))
    levels = shape.levels
    np.testing.assert_allclose(levels.hPa, HPA)
    np.testing.assert_allclose((levels.forecast / 100) ** 2, FORECAST**2, rtol=0.1)
    np.testing.assert_allclose((levels.noise / 100) ** 2, NOISE**2, rtol=0.1)
    np.testing.assert_allclose(levels.gain, np.linspace(0.6, 0.2, 13), rtol=0.1)
    assert tracks.fit()[0].noise.scale == pytest.approx(1 / 0.7, rel=0.03)

    new, old = overridden(KEYS, shape.keys(KEYS)).filter.shape, KEYS.filter.shape
    pressures, lengths = np.array([new.pressures, new.correlation_length])
    seen = pressures <= 100
    assert seen.sum() > 6
    np.testing.assert_allclose(lengths[seen], 1000 / pressures[seen] ** np.log10(2**0.5), rtol=0.1)
    # What the track cannot show is as it was.
    assert lengths[~seen].tolist() == [500, 500]
    before = np.interp(np.log(pressures), np.log(old.pressures), old.error)
    np.testing.assert_allclose(new.error, before, atol=1e-6)
    assert "correlation_length is left as it is at 250, 700 hPa" in shape.notes()[1]


@pytest.mark.parametrize("depth", [0.25, 0.6])
def test_the_depth_is_the_forecasts_and_desroziers_agrees_where_the_gain_is_right(depth):
    shape, _ = shape_of(along_a_track(1000, (700, 700), depth=depth))
    assert shape.keys(KEYS)["filter.shape.depth"] == pytest.approx(depth, rel=0.1)
    np.testing.assert_allclose(shape.levels.forecast_desroziers / 100, FORECAST, rtol=0.05)
    np.testing.assert_allclose(shape.levels.noise_desroziers / 100, NOISE, rtol=0.05)


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"windows": 200, "lengths": (700, 700), "vza": 20.0}, "nadir profiles"),
        ({"windows": 90, "lengths": (700, 700)}, "limb profiles on 3 days"),
        ({"windows": 200, "lengths": (60, 60)}, "stands out from the noise"),
    ],
)
def test_what_the_profiles_cannot_show_is_left_with_the_reason(options, why):
    shape, _ = shape_of(along_a_track(**options))
    assert shape.keys(KEYS) == {}
    assert why in " ".join(shape.notes())


def test_the_limit_is_what_the_column_and_the_noise_leave_of_a_free_runs_error():
    random, count = np.random.default_rng(1), 3000
    hpa, knots = np.geomspace(2, 700, 40), np.array([2.0, 10, 30, 100, 250, 700])
    planted = np.array([0.04, 0.05, 0.08, 0.2, 0.3, 0.15])
    ozone, mass = 8 * np.exp(-(np.log(hpa / 8) ** 2) / 4), np.gradient(hpa)
    spread = ozone * (0.1 + np.exp(-((np.log(hpa / 100) / 1.6) ** 2)))  # as the filter has it
    spread /= mass @ spread
    loadings = (np.eye(40) - np.outer(spread, mass)) * ozone
    column, noise, correlation = 0.04 * (mass @ ozone) * spread, 0.04 * ozone, upward(hpa, 0.3)
    eta = random.normal(size=(2 * count, 40)) @ np.linalg.cholesky(correlation).T
    omf = eta * np.interp(np.log(hpa), np.log(knots), planted) @ loadings.T
    omf += column * random.normal(size=(2 * count, 1)) + noise * random.normal(size=omf.shape)
    omf[::200] += 3 * ozone  # bad flights

    # Sondes reach 8 hPa. The limb sounder is far off below that, where it must not count.
    profile, level = np.indices(omf.shape).reshape(2, -1)
    limb, high = profile >= count, hpa[level] < 7
    omf = np.where(limb & ~high, 2, 1) * omf.ravel()
    fields = limb * 1, profile, 0 * profile, hpa[level], ozone[level], omf, noise[level]
    fields += column[level] / 2, loadings[level]
    rows = limit.Departures(*(field[limb | ~high] for field in fields))
    _, tracks = shape_of(along_a_track(5, (700, 700)))
    fitting = limit.Limit(rows, np.append(0.1, knots), {1: tracks.fit()[0]})
    found = fitting.fit(correlation, 100 * hpa, np.ones(7), column=2)
    assert found.against.tolist() == ["limb"] + ["sondes"] * 5
    np.testing.assert_allclose(found.error, planted, rtol=0.1)


def test_an_error_hidden_by_the_noise_lowers_a_large_limit_and_leaves_a_small_one():
    ones, omf = np.ones(200), 0.05 * (-1.0) ** np.arange(200)
    fields = 0 * ones, np.arange(200), ones, 10 * ones, ones, omf, 0.05 * ones, 0 * ones
    fitting = limit.Limit(limit.Departures(*fields, ones[:, None]), np.array([10.0]), {})
    large, small = (fitting.fit(np.eye(1), np.array([1e3]), np.array([a]), 1) for a in (0.3, 0.01))
    assert large.error.item() == pytest.approx(0.05 * 0.2**0.5)  # twice the sampling error
    assert small.empty


TWIN = """
period = { start = 2008-01-01, end = 2008-01-10 }
grid = { dlat = 15, dlon = 30, levels = 10 }
meteorology = { source = "simulated" }
smoother = { enabled = false }
output = { dlat = 30, dlon = 30, every = "1d" }
[[observations]]
name = "sondes"
sondes = { stations = 24, days_between = 1 }
use = "monitor"
"""


@pytest.mark.slow
def test_a_twin_with_sondes_gets_the_limit_that_explains_its_free_run(case):
    case.file.write_text(TWIN)
    case.run(threads=1, set={"filter.shape.error": 1.0, "filter.growth_scale": 0.01})
    tuning = reanalysis.tune(case.out, out=case.folder / "tuned.toml", progress=False)
    tuned = from_toml((case.folder / "tuned.toml").read_text())
    printed = tomllib.loads(str(tuning))["filter"]["shape"]
    assert printed == {"pressures": tuned.filter.shape.pressures, "error": tuned.filter.shape.error}
    assert "needs the track of a limb sounder" in tuning.left[-1]
    assert tuning.limits["count"].eq(48).all()

    reanalysis.run(case.folder / "tuned.toml", out=case.folder / "again", progress=False)
    (rows,) = FeedbackReader(case.folder / "again", profiles=True).pieces()
    rows = rows.where(rows["time"] >= rows["time"].max() // DAY * DAY - DAY)
    rows = rows.where(abs(np.log(rows["top"] / 100)) < 0.35)
    expected = np.hypot(rows["observed_error"], rows["forecast_error"])
    misfit = (rows["observed"] - rows["forecast"]) / expected
    assert np.sqrt(np.mean(misfit**2)) == pytest.approx(1, abs=0.25)

    # The parts that the limit is fitted with add up to the error that the filter states.
    start, stored = tuned.period.span[0], FeedbackReader(case.out, profiles=True)
    trials = Trials(case.out, stored.settings, np.array([start // DAY]))
    keys = overridden(stored.settings, {"filter.shape.error": 0.1, "filter.growth_scale": 1.0})
    with trials.free(keys, start, start + DAY, [0]) as engine:
        parts = limit.departures(engine, start, start + 3 * HOUR, {}, [0])
    with trials.free(keys, start, start + DAY, [0]) as engine:
        windows = [rows for _ in range(6) for rows in engine.advance().of("profiles")]
    stated = np.concatenate([w["forecast_error"][w["forecast"] > 0] for w in windows])
    correlation = upward(keys.grid.vertical.middles, keys.filter.shape.depth)
    of_shape = 0.1**2 * np.vecdot(parts.shape @ correlation, parts.shape)
    np.testing.assert_allclose(np.sqrt(parts.column**2 + of_shape), stated, rtol=1e-3)


def test_one_real_day_of_mls_fills_the_table_but_sets_no_key(case, real_data):
    mls = {"name": "MLS", "files": [str(real_data / "satellite" / "mls" / "*.he5")]}
    keys = {"observations": [mls], "meteorology.source": "none", "grid.levels": 20}
    case.run(start="2006-01-01", end="2006-01-01", threads=1, set=keys)
    tuning = reanalysis.tune(case.out, trials=False, progress=False)
    assert tuning.levels.hPa.iloc[[0, -1]].tolist() == pytest.approx([0.0215, 261], rel=0.01)
    assert not [key for key in tuning.settings if key.startswith("filter.shape")]
    assert "the profiles span under 10 days" in tuning.left[0]
    assert "limb profiles on 3 days" in tuning.left[1]
