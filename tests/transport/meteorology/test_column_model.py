import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.special import lpmv

from studies.validation import references
from transport import climatology
from transport.cells.slots import Y
from transport.chemistry import Chemistry
from transport.grid import EARTH_RADIUS, Grid
from transport.meteorology import Meteorology
from transport.meteorology.inferred import STANDING, Inferred
from transport.meteorology.night import POLES
from transport.meteorology.simulated import Seasons, Simulated
from transport.meteorology.waves import LATITUDES, RUNNING_MEAN, Waves, _fitted, coefficients
from transport.mixing import Mixing
from transport.model import FreeRun
from transport.moments import Tracer
from transport.regrid import means_of_moments
from transport.times import DAY, STEP

GRID = Grid(45, 60)
SEPTEMBER_2006 = 13392  # days since 1970


def inferred(column):
    return FreeRun.of(Tracer.from_column(GRID, column), Meteorology(), Inferred(GRID))


def one_day_errors(pattern, days):
    """Of a model that is given the climatology plus `pattern(day)` at each midnight."""
    model, errors = inferred(climatology.total_ozone(0, GRID.lat[:, None])), []
    for day in range(days):
        now, then = (
            climatology.total_ozone(d * DAY, GRID.lat[:, None]) + pattern(d) for d in (day, day + 1)
        )
        model.ozone.fill(now)
        for time in range(day * DAY, (day + 1) * DAY, STEP):
            model.step(time)
        errors.append(
            [np.std((each - then)[abs(GRID.lat) < 50]) for each in (model.ozone.mean[0], now)]
        )
    return np.transpose(errors)


@pytest.mark.parametrize("speeds", [(-10, 9), (14, -4)])
def test_each_wave_s_own_speed_is_learned(speeds):
    def pattern(day):
        waves = zip((2, 8), speeds, strict=True)
        return sum(15 * np.cos(m * np.radians(GRID.lon - speed * day)) for m, speed in waves)

    forecast, persistence = one_day_errors(pattern, 25)
    assert forecast[-1] < 0.8 * forecast[1]
    assert forecast[-1] < 0.7 * persistence[-1]


def test_a_wave_follows_its_equation():
    """Against the matrix exponential of one wavenumber's operator."""
    waves, m = Waves(GRID), 3
    rate, south, north, _ = (each[1, :, m] for each in coefficients(_fitted(), GRID, m + 1))
    operator = np.diag(rate - south - north) + np.diag(south[1:], -1) + np.diag(north[:-1], 1)
    modes = np.zeros_like(waves.share)
    modes[1, :, m] = start = np.exp(-(((GRID.lat - 40) / 12) ** 2))
    waves.step(modes, waves.turn(), DAY // STEP)
    np.testing.assert_allclose(modes[1, :, m], expm(operator) @ start, atol=2e-3)


@given(st.builds(Grid, st.integers(1, 400), st.integers(1, 40)), st.integers(0, 2**32))
def test_no_mode_grows_on_any_grid_whatever_is_learned(grid, seed):
    waves, random = Waves(grid), np.random.default_rng(seed)
    modes, extra = random.normal(size=(2, *waves.share.shape, 2)) @ np.array([1, 1j])
    before = abs(modes) ** 2 * grid.area
    waves.step(modes, waves.turn(5 * extra[0]), 3)
    assert ((abs(modes) ** 2 * grid.area).sum(axis=1) < before.sum(axis=1)).all()


@pytest.mark.parametrize("gain", [0.05, 0.3, 1])
@pytest.mark.parametrize("steps", [1, 24, 48, 144])
def test_corrections_at_any_pace_settle(gain, steps):
    """The modes' shares exceed 1, so the loop of forecast and analysis could be unstable."""
    waves = Waves(GRID)
    modes = np.random.default_rng(0).normal(size=waves.share.shape) + 0j
    for _ in range(60 * 48 // steps):
        modes -= gain * waves.share * modes.sum(axis=0)
        waves.step(modes, waves.turn(), steps)
    assert abs(modes).max() < 0.01


def forecast(start, days, departure):
    """What is left of a `departure` from the climatology that the model starts with."""
    first, last = (
        climatology.total_ozone(day * DAY, GRID.lat[:, None]) for day in (start, start + days)
    )
    ozone = (model := inferred(first + departure)).ozone
    for time in range(start * DAY, (start + days) * DAY, STEP):
        model.step(time)
    return ozone.mean[0] - last


def test_a_zonal_anomaly_fades_toward_the_running_mean_without_overshooting():
    normal = climatology.total_ozone(np.array([[0], [3 * DAY]]), GRID.lat)[..., None]
    ozone = (model := inferred(normal[0])).ozone
    ozone.fill(normal[0] + 30)
    for time in range(0, 3 * DAY, STEP):
        model.step(time)
    decay = np.interp(GRID.lat[:, None], LATITUDES, _fitted()["decay"][0, :, 0])
    rate = decay + DAY / RUNNING_MEAN
    expected = 30 - 30 * decay / rate * (1 - np.exp(-3 * rate))
    assert abs(ozone.mean[0] - normal[1] - expected)[GRID.lat < 40].max() < 0.2


def test_the_hole_opens_without_observations():
    assert abs(forecast(SEPTEMBER_2006, 30, 0)).max() < 1
    pole = climatology.total_ozone(DAY * (SEPTEMBER_2006 + np.array([0, 30])), -90)
    assert pole[1] < 140 < 200 < pole[0]


def test_the_arctic_night_follows_its_edge_and_the_antarctic_night_does_not():
    arctic, antarctic = forecast(0, 30, -20), forecast(150, 60, -20)
    assert arctic[-1].mean() == pytest.approx(-20 * POLES[0].follows[1], abs=2)
    assert -12 < antarctic[0].mean() < -4
    np.testing.assert_allclose(antarctic[GRID.lat > -40], -20, atol=0.1)


def test_a_departure_does_not_feed_on_itself_through_a_winter_without_observations():
    assert abs(forecast(-110, 220, -20)).max() < 35


def test_a_vortex_off_the_pole_is_carried_into_the_arctic_night():
    wave = 40 * np.cos(np.radians(GRID.lon - 70))
    found = forecast(-25, 30, np.where(GRID.lat[:, None] < 63, wave, 0))
    edge, inside = (found[GRID.lat == lat][0] @ wave / (wave @ wave) for lat in (56, 76))
    assert edge == pytest.approx(np.exp(-30 * DAY / STANDING), rel=0.1)
    assert 0.3 < inside / edge < 1
    assert np.ptp(found[-1]) < 10


def test_stale_slopes_do_not_outlive_a_step():
    ozone = (model := inferred(300.0)).ozone
    ozone.cells[:, :, Y] = 10
    model.step(0)
    rows = means_of_moments(ozone.column_moments(), GRID, Grid(180, 1))
    assert abs(np.diff(rows[:, 0], 2)).max() < 0.1


@pytest.mark.parametrize(("n", "m"), [(2, 0), (4, 4), (3, 1)])
@pytest.mark.parametrize("grid", [GRID, Grid(360, 60)])
def test_mixing_damps_a_spherical_harmonic_at_its_own_rate(grid, n, m):
    field = lpmv(m, n, np.sin(np.radians(grid.lat)))[:, None] * np.cos(m * np.radians(grid.lon))
    rate = n * (n + 1) * 0.5 * (300 / EARTH_RADIUS) ** 2 * STEP / DAY
    change = Mixing(grid, 300)(field)
    assert grid.mean((change + rate * field) ** 2) < 0.02**2 * grid.mean((rate * field) ** 2)


@given(st.builds(Grid, st.integers(1, 200), st.integers(1, 40)), st.integers(0, 2**32))
def test_mixing_conserves_the_mean_and_makes_no_extreme(grid, seed):
    field = np.random.default_rng(seed).random(grid.shape)
    mixed = field + Mixing(grid, 300)(field)
    assert grid.mean(mixed) == pytest.approx(grid.mean(field), rel=1e-10)
    assert field.min() - 1e-10 <= mixed.min() <= mixed.max() <= field.max() + 1e-10


def test_moments_from_means_are_exact_for_a_parabola_in_area_up_to_the_poles():
    def means(grid, power):
        return np.diff(grid.sin_edges ** (power + 1)) / np.diff(grid.sin_edges) / (power + 1)

    fine = Grid(180, 1)
    for power, rows in (1, slice(None)), (2, slice(4, -4)):
        ozone = Tracer.from_column(GRID, 300 + 100 * means(GRID, power)[:, None], np.float64)
        found = means_of_moments(ozone.column_moments(), GRID, fine)[:, 0]
        np.testing.assert_allclose(found[rows], 300 + 100 * means(fine, power)[rows], atol=1e-6)


def test_the_simulated_forecast_conserves_ozone_and_departs_from_the_truth():
    start = climatology.total_ozone(0, GRID.lat)[:, None]
    forecast, truth = (
        FreeRun.of(
            Tracer.from_column(GRID, start),
            Simulated(GRID, truth=truth),
            Seasons() if truth else Chemistry(),
        )
        for truth in (False, True)
    )
    mass = forecast.ozone.mass()
    for time in range(0, 31 * DAY, STEP):
        forecast.step(time)
        truth.step(time)
    assert forecast.ozone.mass() == pytest.approx(mass, rel=1e-5)
    assert np.std(forecast.ozone.mean - truth.ozone.mean) > 8


def test_the_climatology_matches_the_years_that_it_was_not_fitted_to(real_data):
    def misfit(rows):
        rows = rows[pd.to_datetime(rows.time, unit="s").dt.year % 2 == 0]
        assert len(rows) > 300
        return np.sqrt(np.mean((climatology.total_ozone(rows.time, rows.lat) - rows.ozone) ** 2))

    assert misfit(references.sbuv_zonal_means(real_data).query("days >= 20")) < 11
    pole = references.south_pole(real_data).query("time > 0")
    assert misfit(pole[pd.to_datetime(pole.time, unit="s").dt.month.between(4, 9)]) < 25


def test_the_climatology_has_no_jumps_and_stays_plausible_in_any_year():
    time = DAY * np.concatenate([np.arange(400) + 365 * year for year in (-70, 14, 30, 200)])
    ozone = climatology.total_ozone(time.reshape(4, -1, 1), np.arange(-90, 91, 5))
    assert 110 < ozone.min() < ozone.max() < 470
    assert abs(np.diff(ozone, axis=1)).max() < 4
