import numpy as np
import pytest

from transport import climatology
from transport.grid import Grid
from transport.meteorology.inferred import DAMPING, RUNNING_MEAN, Inferred
from transport.meteorology.simulated import Simulated
from transport.model import Model
from transport.moments import Tracer
from transport.times import DAY, STEP

GRID = Grid(45, 60)


def test_the_drift_of_a_travelling_pattern_is_learned_in_each_hemisphere():
    speed = np.where(GRID.lat > 0, 9.0, -4.0)  # degrees a day
    ozone = Tracer.from_column(GRID, 300.0)
    inferred = Inferred(ozone)
    for time in range(0, 40 * DAY, STEP):
        lon = np.radians(GRID.lon - speed[:, None] * time / DAY)
        ozone.fill(300 + 20 * np.cos(3 * lon) + 10 * np.sin(5 * lon))
        inferred.force(ozone, time)
    away = abs(GRID.lat) > 15
    np.testing.assert_allclose(np.degrees(inferred.drift())[away], speed[away], atol=0.3)
    turned = inferred.fluxes(0).east[0, :, 0] / GRID.area[:, 0] * 6 * DAY / STEP
    np.testing.assert_allclose(turned[away], speed[away], atol=0.3)


def test_an_anomaly_fades_toward_the_running_mean():
    ozone = Tracer.from_column(GRID, 300.0)
    model = Model(ozone, Inferred(ozone))
    ozone.fill(330.0)
    for time in range(0, 3 * DAY, STEP):
        model.step(time)
    rate = 1 / DAMPING + 1 / RUNNING_MEAN
    expected = 330 - 30 / (rate * DAMPING) * (1 - np.exp(-3 * DAY * rate))
    np.testing.assert_allclose(ozone.mean[0, GRID.lat < 45], expected, atol=0.05)


def test_the_polar_night_alone_returns_to_the_climatology():
    ozone = Tracer.from_column(GRID, 200.0)
    model = Model(ozone, Inferred(ozone))
    for time in range(150 * DAY, 180 * DAY, STEP):
        model.step(time)
    departure = ozone.mean[0, 0] - climatology.total_ozone(170 * DAY, GRID.lat[0])
    np.testing.assert_allclose(departure, -65 / np.e, atol=3)
    np.testing.assert_allclose(ozone.mean[0, GRID.lat > -40], 200, atol=0.01)


def test_the_simulated_forecast_conserves_ozone_and_departs_from_the_truth():
    start = climatology.total_ozone(0, GRID.lat)[:, None]
    forecast, truth = (
        Model(Tracer.from_column(GRID, start), Simulated(GRID, np.float32, truth=truth))
        for truth in (False, True)
    )
    mass = forecast.ozone.mass()
    for time in range(0, 31 * DAY, STEP):
        forecast.step(time)
        truth.step(time)
    assert forecast.ozone.mass() == pytest.approx(mass, rel=1e-5)
    assert np.std(forecast.ozone.mean - truth.ozone.mean) > 8


def test_the_climatology_resembles_sbuv(real_data):
    lines = (real_data / "reference/sbuv-zonal/ni7_v8_mn1982_du.dat").read_text().splitlines()
    differences = []
    for fields in map(str.split, lines):
        if len(fields) == 2:
            time = np.datetime64(f"1982-{int(fields[1]):02}-15", "s").astype(int)
        elif len(fields) == 5 and fields[1].isdigit() and float(fields[4]) < 999:
            differences.append(float(fields[4]) - climatology.total_ozone(time, float(fields[0])))
    assert len(differences) > 300
    assert np.sqrt(np.mean(np.square(differences))) < 25
