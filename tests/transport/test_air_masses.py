"""Potential vorticity and equivalent latitude in closed forms, and a cold start against OMI."""

import numpy as np
import pytest

import reanalysis
from studies.validation import hindcast, records
from transport import air_masses, climatology
from transport.fluxes import Fluxes
from transport.grid import Grid, unit_vectors
from transport.levels import ATMOSPHERE
from transport.times import STEP

GRID, EDGES = Grid(45, 60), np.append(0, np.geomspace(100, 1e5, 60))
AIR = np.diff(EDGES)[:, None, None] / ATMOSPHERE * GRID.area * np.ones(GRID.nlon)
PRESSURE = (EDGES[1:] + EDGES[:-1])[:, None, None] / 2 * np.ones(GRID.shape)
THETA = 240 * (1e5 / PRESSURE) ** (2 / 7)


@pytest.fixture(scope="module")
def grids(daily_grids):
    return daily_grids(2005)


def test_an_isothermal_atmosphere_that_turns_about_a_tilted_axis():
    spin, axis = 2e-5, unit_vectors(50, 30)
    corners = unit_vectors(*np.meshgrid(GRID.lat_edges, GRID.lon_edges[:-1], indexing="ij"))
    psi = -spin * STEP * np.diff(EDGES)[:, None, None] / ATMOSPHERE * (corners @ axis)
    found = air_masses.potential_vorticity(GRID, AIR, THETA, Fluxes.from_stream_function(psi, "f8"))
    vorticity = 2 * 7.292e-5 * GRID.centres[..., 2] + 2 * spin * (GRID.centres @ axis)
    scale = 1e6 * 9.80665 * 2 / 7 * THETA / PRESSURE
    inside = np.s_[3:-1, 2:-2]
    np.testing.assert_allclose((found / scale)[inside], (vorticity + 0 * AIR)[inside], atol=1.5e-6)


def test_equivalent_latitude_is_measured_from_the_middle_of_a_displaced_vortex():
    sine = GRID.centres @ unit_vectors(65, 100)
    found = air_masses.equivalent_latitude(GRID, THETA * sine**3, THETA)[30]
    np.testing.assert_allclose(np.sin(np.radians(found)), sine, atol=0.01)


def test_a_cold_start_with_real_weather_has_the_day_s_troughs_and_ridges(real_data, grids):
    weather = {"files": str(real_data / "meteorology/hindcast-2005-01")}
    period = {"start": "2005-01-23", "end": "2005-01-24"}
    with reanalysis.Session({"period": period, "meteorology": weather}) as session:
        start = session.fields().total_ozone.to_numpy()
    (before, early), (after, late) = map(records.cell_means, grids[21:23])
    time, lat = np.datetime64("2005-01-23", "s").astype(int), records.SCORED_ON.lat
    seen = before + (after - before) * ((time - early) / (late - early)).clip(0, 1)
    errors = start - seen, climatology.total_ozone(time, lat)[:, None] - seen
    ours, by_latitude = (np.nanmean(each[lat > 25] ** 2) ** 0.5 for each in errors)
    assert ours < 0.6 * by_latitude


@pytest.mark.slow
def test_the_hindcast_beats_persistence_with_honest_errors(real_data, grids, tmp_path):
    found = hindcast.withheld(real_data, grids, tmp_path, 24, {})
    actual, persistence, stated = (
        found.rms(name, hindcast.OUTSIDE_THE_TROPICS)
        for name in ("analysis", "persistence", "stated")
    )
    assert actual < 0.62 * persistence
    assert 0.75 < actual / stated < 1.35


@pytest.mark.slow
def test_the_hindcast_has_no_bias_in_any_band(real_data, grids, tmp_path):
    hindcast.run(real_data, grids, tmp_path, hindcast.FIRST + 6, {})
    assert abs(hindcast.mean_omf(tmp_path, "2005-01-22", "2005-01-25")).max() < 0.7
