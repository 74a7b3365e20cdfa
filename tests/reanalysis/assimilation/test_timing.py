"""Observations meet the model at their own time: a wave in solid rotation."""

import numpy as np
import pytest

from obsops.columns import Columns
from obsops.simulated.truth import Truth
from reanalysis.assembly import models
from reanalysis.assembly.engine import assemble
from reanalysis.assimilation.observations.batch import Batch
from reanalysis.runfile.reading import load
from transport.fluxes import Fluxes
from transport.meteorology import Meteorology, Weather
from transport.times import STEP

TURN = 2.0  # degrees in a step, which changes the wave by up to 1.7 DU
LON, SINCE = np.linspace(-170, 170, 30), np.linspace(0, STEP - 1, 30).astype(int)
LAT = np.full(30, 20.0)


def wave(lon, since=0):
    return 300 + 50 * np.cos(np.radians(lon - TURN * since / STEP))


class Rotation(Meteorology):
    def during(self, time, atmosphere, seconds=STEP):
        grid, count = atmosphere.ozone.grid, len(atmosphere.ozone.air)
        psi = -np.radians(TURN) * grid.sin_edges[:, None] * np.ones((count, 1, grid.nlon)) / count
        return Weather(
            Fluxes.from_stream_function(psi * seconds / STEP, np.float32), seconds=seconds
        )


@pytest.fixture(params=[1, 3], ids=["column", "3D"])
def engine(request):
    tables = {"grid": {"dlat": 10, "dlon": 3, "levels": request.param}}
    settings = load(tables, {"meteorology.source": "none", "chemistry.scheme": "none"})
    engine = assemble(settings, models.build(settings, resuming=False), [], {}, None)
    ozone = engine.state.atmosphere.ozone
    ozone.air[:] = ozone.grid.area / request.param
    ozone.fill(wave(ozone.grid.lon))
    return engine


@pytest.mark.parametrize("steps", [1, 2])
def test_a_perfect_forecast_has_no_omf(engine, steps):
    """What is left is the error of interpolating in time, which grows as the window squared."""
    since, window = steps * SINCE, range(engine.time, engine.time + steps * STEP)
    seen = Columns.of(engine.time + since, lat=LAT, lon=LON, total_ozone=wave(LON, since), error=3)
    zeros = np.zeros(len(seen), np.float32)
    batch = Batch(0, window, seen, zeros.astype(np.int8), zeros, zeros, 0, 0)
    (rows,) = engine.cycle.advance(engine.state, Rotation(), [batch], len(window)).rows
    for name in "forecast", "analysis":
        np.testing.assert_allclose(rows[name], rows["observed"], atol=0.022 + 0.008 * steps**2)


def test_simulated_instruments_see_the_truth_at_their_own_time(engine):
    atmosphere, start = engine.state.atmosphere, engine.time
    weather, places = Rotation().during(start, atmosphere), atmosphere.ozone.grid.locate(LAT, LON)
    truth = Truth(
        atmosphere, lambda time, seconds: engine.cycle.model.step(atmosphere, weather, time)
    )
    truth.step(start)
    np.testing.assert_allclose(truth.column_at(places, start + SINCE), wave(LON, SINCE), atol=0.03)
    columns = np.vecdot(*truth.profile_at(places, start + SINCE))
    np.testing.assert_allclose(columns, wave(LON, SINCE), atol=0.03)
