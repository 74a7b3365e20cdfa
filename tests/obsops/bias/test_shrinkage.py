"""What a fit does with the terms that its data leave in doubt. All data here are simulated."""

from datetime import date

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from obsops.bias import files, shrinkage
from obsops.bias.fits import bodeker, van_der_a
from tests.obsops.bias.test_regressions import SLOPES, at, globe, overpasses, scores, shift
from tests.obsops.bias.test_van_peet import day, fitted, in_layers


def test_the_values_are_the_posterior_mean_and_no_error_gets_smaller():
    values, covariance = np.array([-2.1, 0.4]), np.array([[6.25, -0.5], [-0.5, 0.09]])
    grid = np.stack(np.meshgrid(np.linspace(-25, 25, 401), np.linspace(-4, 4, 401)), axis=-1)
    prior = 0.9 * norm.pdf(grid, 0, [1, 0.3]) + 0.1 * norm.pdf(grid, 0, [5, 1.5])
    weight = prior.prod(axis=-1) * multivariate_normal(values, covariance).pdf(grid)
    found, doubt = shrinkage.shrunk(values, covariance, ["a", "b"], {"a": 1, "b": 0.3})
    np.testing.assert_allclose(found, np.tensordot(weight, grid, 2) / weight.sum(), rtol=1e-4)
    np.testing.assert_allclose(np.diag(doubt), np.diag(covariance) + (values - found) ** 2)


def test_what_stands_clear_of_its_error_is_left_alone():
    assert shrinkage.shrunk_alone(8.0, 2.5, 1.0) == (8.0, 2.5)
    terms = van_der_a.fit(overpasses(0, days=1100, every=5)).terms
    assert {name: terms[name].value for name in SLOPES} == pytest.approx(SLOPES, rel=0.12)


@pytest.mark.parametrize("method", [van_der_a, bodeker])
def test_three_stations_write_little_of_their_own_drifts(method, monkeypatch, tmp_path):
    def none(rows):
        return 0 * rows["lat"]

    def fits():
        for seed in range(15):
            rows = overpasses(seed, days=730, lat=[-70, 10, 60], truth=none)
            years = (rows["time"] - rows["time"].mean()) / 3.156e7
            own = np.random.default_rng(seed).normal(0, 3, 3)[rows["station"].astype(int)]
            yield method.fit(rows.assign(ground=rows["ground"] + own * years))

    def size(fits):
        return np.sqrt(np.nanmean([shift(fit, globe(1100))[0] ** 2 for fit in fits]))

    shrunk = list(fits())
    monkeypatch.setattr(shrinkage, "_CLEAR", 0)
    assert size(shrunk) < 0.85 * size(fits())
    told = next(fit for fit in shrunk if {"time", "drift"} & set(fit.shrunk or ()))
    assert "leave it in doubt" in told.describe()
    (path := tmp_path / "fit.toml").write_text(files.to_toml(told))
    assert path.read_text().startswith("format_version = 2") and files.read(path) == told


def test_a_dropped_term_stays_in_the_error():
    rows = overpasses(1).assign(temperature=np.nan)
    asked, not_asked = (van_der_a.fit(rows, terms) for terms in (["temperature"], []))
    (value, error), (same, less) = (at(fit, date(2005, 9, 1)) for fit in (asked, not_asked))
    assert (value, error) == pytest.approx((same, np.hypot(less, 2)))


def test_a_step_in_the_suns_angle_is_fitted():
    def stepped(rows):
        return 0.05 * rows["sza"] - 9 * (rows["sza"] >= 70)

    fit = van_der_a.fit(rows := overpasses(2, every=4, truth=stepped), ["sza", "sza_step"])
    below, above = (at(fit, date(2005, 9, 1), sza=sza)[0] for sza in (69.99, 70))
    assert above - below == pytest.approx(-9, abs=1)
    assert abs(scores(fit, globe(), stepped)).max() < 3
    assert (
        "each side of 70°"
        in van_der_a.fit(rows[rows.sza < 70], ["sza_step"]).undetermined["sza_step"]
    )


def test_noisy_years_and_bins_of_a_profile_stay_near_their_layers_factor(monkeypatch):
    random, sza = np.random.default_rng(0), np.repeat([10, 50, 65], 20)
    years = [date(year, 7, 1) for year in range(2008, 2014)]
    windows = [
        day(when, 60, random.normal(1.25, 0.25, (60, 7)).clip(1.02, 1.48), sza=sza)
        for when in years
    ]
    probes = in_layers(np.repeat([each.time[0] for each, _ in windows], 3), sza=[10, 50, 65] * 6)
    shrunk = fitted(*windows)
    monkeypatch.setattr(shrinkage, "_CLEAR", 0)
    left, raw = (each.factors(probes)[:, 2:] - 0.8 for each in (shrunk, fitted(*windows)))
    assert abs(left.mean()) < 0.01 and left.std() < 0.75 * raw.std()
    assert np.mean(abs(left) < 2 * shrunk.errors(probes)[:, 2:]) > 0.95
    assert "factors, toward that of wider angles" in shrunk.describe()
