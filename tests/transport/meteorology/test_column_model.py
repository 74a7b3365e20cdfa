import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import lpmv

from studies.validation import references
from transport import climatology
from transport.chemistry import Chemistry
from transport.grid import EARTH_RADIUS, Grid
from transport.meteorology.inferred import DAMPING, RUNNING_MEAN, Inferred, Relaxation
from transport.meteorology.night import POLES
from transport.meteorology.simulated import Seasons, Simulated
from transport.mixing import Mixing
from transport.model import FreeRun
from transport.moments import Tracer, Y
from transport.regrid import means_of_moments
from transport.times import DAY, STEP

GRID = Grid(45, 60)
SEPTEMBER_2006 = 13392  # days since 1970


def test_the_drift_of_a_travelling_pattern_is_learned_in_each_hemisphere():
    speed = np.where(GRID.lat > 0, 9.0, -4.0)  # degrees a day
    ozone = Tracer.from_column(GRID, 300.0)
    inferred, relaxation = Inferred(GRID), Relaxation(GRID)
    atmosphere = FreeRun.of(ozone, inferred, relaxation).atmosphere
    for time in range(0, 40 * DAY, STEP):
        lon = np.radians(GRID.lon - speed[:, None] * time / DAY)
        ozone.fill(300 + 20 * np.cos(3 * lon) + 10 * np.sin(5 * lon))
        relaxation.react(atmosphere, time)
    away = abs(GRID.lat) > 15
    np.testing.assert_allclose(np.degrees(inferred.drift(atmosphere))[away], speed[away], atol=0.3)
    turned = inferred.during(0, atmosphere).fluxes.east[0, :, 0] / GRID.area[:, 0] * 6 * DAY / STEP
    np.testing.assert_allclose(turned[away], speed[away], atol=0.3)


def forecast(start, days, departure):
    """What is left of a `departure` from the climatology that the model starts with."""
    first, last = (
        climatology.total_ozone(day * DAY, GRID.lat[:, None]) for day in (start, start + days)
    )
    ozone = Tracer.from_column(GRID, first + departure)
    model = FreeRun.of(ozone, Inferred(ozone.grid), Relaxation(ozone.grid))
    for time in range(start * DAY, (start + days) * DAY, STEP):
        model.step(time)
    return ozone.mean[0] - last


def test_an_anomaly_fades_toward_the_running_mean():
    normal = climatology.total_ozone(np.array([[0], [3 * DAY]]), GRID.lat)[..., None]
    ozone = Tracer.from_column(GRID, normal[0])
    model = FreeRun.of(ozone, Inferred(ozone.grid), Relaxation(ozone.grid))
    ozone.fill(normal[0] + 30)
    for time in range(0, 3 * DAY, STEP):
        model.step(time)
    rate = 1 / DAMPING + 1 / RUNNING_MEAN
    expected = 30 - 30 / (rate * DAMPING) * (1 - np.exp(-3 * DAY * rate))
    np.testing.assert_allclose((ozone.mean[0] - normal[1])[GRID.lat < 40], expected, atol=0.05)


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
    assert 0.3 < found[GRID.lat == 76][0] @ wave / (wave @ wave) < 1
    assert np.ptp(found[-1]) < 10


def test_stale_slopes_do_not_outlive_a_step():
    ozone = Tracer.from_column(GRID, 300.0)
    model = FreeRun.of(ozone, Inferred(ozone.grid), Relaxation(ozone.grid))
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
