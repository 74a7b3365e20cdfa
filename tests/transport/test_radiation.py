"""The temperature anomaly and its chemistry, against closed forms."""

from datetime import date
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

from reanalysis.assimilation.covariance.balance import Photochemical
from transport.building import layered_model
from transport.chemistry import Chemistry, builtin
from transport.chemistry.linear import Linear, on_layers
from transport.chemistry.table import BY_COLUMN, BY_TEMPERATURE, OZONE, RATE, between_months
from transport.grid import Grid
from transport.levels import Levels
from transport.meteorology import Weather
from transport.meteorology.calm import Calm
from transport.meteorology.forcing import RandomHeating
from transport.meteorology.layered import Layered
from transport.meteorology.stirred import Stirred
from transport.moments import Tracer
from transport.radiation import DAMPING_TIME, HPA, Radiation, carried
from transport.species import TEMPERATURE
from transport.sun import cos_zenith_angle, mean_cos_zenith_angle
from transport.times import DAY, HOUR, midnight

GRID, START, STEP = Grid.spaced(30, 60), midnight(date(2005, 3, 20)), 3 * HOUR
EDGES = 0, 1, 3, 17, 40, 60, 140, 400  # hPa, which put a layer's middle at 2 and one at 50
LEVELS = Levels.of([100.0 * p for p in EDGES] + [0.0], [0.0] * len(EDGES) + [1.0])
TAU = DAY * np.interp(np.log(LEVELS.middles / 100), np.log(HPA), DAMPING_TIME)
TABLE = on_layers(builtin.table(), GRID, LEVELS)


def model(chemistry=None, weather=None, dtype=np.float64, **keys):
    source = weather or Calm(GRID, LEVELS, START, START + 100 * DAY)
    parts = Layered(source, GRID, LEVELS, dtype), chemistry or Chemistry(), TABLE, START, dtype
    run = layered_model(GRID, LEVELS, *parts)
    return run.coupled(
        Radiation(GRID, LEVELS, TABLE[:, OZONE], **{"damping_time": TAU} | keys), START
    )


def advance(run, hours, start=START, seconds=STEP):
    for time in range(start, start + hours * HOUR, seconds):
        run.step(time, seconds=seconds)


def anomaly(run):
    return carried(run.atmosphere, TEMPERATURE.tracer).mean


def a_tenth_more(time):
    return 1.1 * between_months(TABLE, time // DAY * DAY + DAY // 2)[OZONE, ..., None]


def test_the_daily_mean_sun_is_the_mean_of_the_hourly_one():
    lat, noon = np.array([-85.0, -50, 0, 45, 80]), midnight(date(2005, 6, 1)) + DAY // 2
    around = cos_zenith_angle(noon, lat[:, None], np.arange(0, 360, 0.1)).clip(0).mean(axis=1)
    np.testing.assert_allclose(mean_cos_zenith_angle(noon, lat), around, atol=1e-6)


def test_a_tenth_more_ozone_at_50_hpa_warms_as_the_closed_form_says(monkeypatch):
    monkeypatch.setattr("transport.radiation.mean_cos_zenith_angle", lambda _, lat: 0.25 + 0 * lat)
    run, found = model(), {}
    for hours in range(0, 90 * 24, 3):
        run.ozone.mean[:] = a_tenth_more(START + hours * HOUR)
        advance(run, 3, START + hours * HOUR)
        found[hours + 3] = anomaly(run)[4].copy()
    np.testing.assert_allclose(found[6], 0.012, atol=5e-4)
    for hours, kelvin in found.items():
        np.testing.assert_allclose(kelvin, 0.5 * 17 * 0.1 * -np.expm1(-hours / 24 / 17), rtol=1e-6)


def test_without_sunlight_more_ozone_cools_the_stratopause(monkeypatch):
    monkeypatch.setattr("transport.radiation.mean_cos_zenith_angle", lambda _, lat: 0 * lat)
    run = model()
    run.ozone.mean[:] = a_tenth_more(START)
    advance(run, 3)
    np.testing.assert_allclose(anomaly(run)[0], -1.5 * 3.2 * 0.1 * -np.expm1(-1 / 8 / 3.2))


def test_with_chemistry_a_cell_follows_the_exponential_of_a_two_by_two_matrix():
    table = TABLE.copy()
    table[:, BY_COLUMN] = 0
    runs = [model(Linear(table, GRID, LEVELS)) for _ in range(2)]
    runs[1].atmosphere.tracers[TEMPERATURE.tracer].mean[1] += 2.0
    for run, time in product(runs, range(START, START + DAY, 120)):
        run.model.step(
            run.atmosphere, Weather(None, run.meteorology.temperature(START), None, 120), time
        )
    a, j = between_months(table, START + DAY // 2)[:, 1, 2], 2
    sunlight, infrared = (
        np.interp(np.log(2), np.log([1, 3]), x) for x in ([6.8, 2.4], [-1.5, -1.1])
    )
    beta = infrared + sunlight * mean_cos_zenith_angle(START + DAY // 2, GRID.lat)[j] / 0.25
    matrix = [[a[RATE], a[BY_TEMPERATURE]], [beta / DAY / a[OZONE], -1 / TAU[1]]]
    found = [(f(runs[1]) - f(runs[0]))[1, j, 0] for f in (lambda run: run.ozone.mean, anomaly)]
    np.testing.assert_allclose(found, expm(DAY * np.array(matrix)) @ [0, 2.0], rtol=4e-3)
    assert found[0] < 0 and found[1] < 2 * np.exp(-DAY / TAU[1])  # ozone hastens the damping


@pytest.mark.parametrize("overhead", [False, True])
def test_a_kelvin_more_in_the_real_chemistry_settles_to_the_balance(overhead):
    """Equations C.20 and C.25. The season stands still, so that the slow layers settle too."""
    table = np.repeat(TABLE[2:3], 12, axis=0)
    table[:, BY_COLUMN] *= overhead
    runs = [model(Linear(table, GRID, LEVELS, 0), heating=0, bias=bias) for bias in (0.0, 1.0)]
    for run in runs:
        advance(run, 90 * 24)
    steady = Photochemical(table, LEVELS, overhead).steady(np.ones(runs[0].ozone.air.shape), START)
    found = (runs[1].ozone.mean - runs[0].ozone.mean)[:3, 2:4]
    np.testing.assert_allclose(found, steady[:3, 2:4], rtol=0.01)
    assert -0.02 < (found / runs[0].ozone.mean[:3, 2:4])[1].mean() < -0.008


def test_without_heating_the_anomaly_stays_zero_and_ozone_keeps_its_bits():
    weather, chemistry = Stirred(GRID, LEVELS, START, START + 2 * DAY, truth=True), Linear
    coupled = model(chemistry(TABLE, GRID, LEVELS), weather, np.float32, heating=0)
    parts = Layered(weather, GRID, LEVELS, np.float32), chemistry(TABLE, GRID, LEVELS), TABLE
    plain = layered_model(GRID, LEVELS, *parts, START, np.float32)
    for run in coupled, plain:
        advance(run, 48)
    np.testing.assert_array_equal(coupled.ozone.cells, plain.ozone.cells)
    np.testing.assert_array_equal(
        coupled.atmosphere.own_temperature(), plain.atmosphere.temperature
    )


def test_the_winds_carry_a_cold_anomaly_as_they_carry_a_passive_tracer():
    weather = Stirred(GRID, LEVELS, START, START + 2 * DAY, truth=True)
    run = model(weather=weather, heating=0, damping_time=0 * TAU + 5 * DAY)
    passive = Tracer(GRID, len(LEVELS), np.float64)
    passive.mean[:] = 50
    for tracer in run.atmosphere.tracers[TEMPERATURE.tracer], passive:
        tracer.mean[5, 4, 2] -= 5
    for time in range(START, START + 2 * DAY, STEP):
        run.step(time, passive, seconds=STEP)
    assert passive.mean[5, 4, 3] < 49
    np.testing.assert_allclose(anomaly(run), (passive.mean - 50) * np.exp(-2 / 5), atol=1e-9)


def test_the_random_heating_has_its_size_and_spares_the_troposphere():
    heating = RandomHeating(GRID, LEVELS)
    rates = DAY * np.array([heating(START + 7 * DAY * n) for n in range(150)])
    np.testing.assert_allclose(rates.std(axis=(0, 2, 3))[[0, 2, 5]], [0.6, 0.3, 0.15], rtol=0.1)
    assert not rates[:, -1].any()
