"""The smoother's mathematics, against a dense one and closed forms."""

from functools import partial

import numpy as np
import pytest

from reanalysis.assimilation.solvers.smoother import Smoother
from reanalysis.assimilation.trail import COLUMN, Trail
from studies.validation import dense
from transport.backward import MEMORY, AgainstWaves, Upstream
from transport.fluxes import Fluxes
from transport.grid import Grid
from transport.meteorology.waves import Waves
from transport.times import DAY, STEP

GRID = Grid(18, 72)


def test_with_independent_cells_it_is_the_textbook_s_smoother():
    found = dense.compare(length=10, drift=0)
    assert found["our smoother from the textbook's"] < 1e-3
    assert 0.9999 < found["least error ratio"] <= found["most error ratio"] < 1.0001


def test_with_correlated_errors_and_a_flow_it_has_most_of_the_textbook_s_gain():
    found = dense.compare(length=1500, drift=0.05)
    best, ours = (found[f"{whose} smoother from the truth"] for whose in ("the textbook's", "our"))
    assert ours < 1.07 * best < 0.75 * found["the textbook's filter from the truth"]
    assert found["our smoother from the textbook's"] <= found["our filter from the textbook's"]
    assert 0.9 < found["mean error ratio"] < 1.1


def carried_back(model, increment, flow=None):
    """An increment a day later, with a gain of 1."""

    def trail(time):
        last = {COLUMN: increment} if time == DAY - STEP else {}
        return Trail(flow, {COLUMN: np.zeros(GRID.shape)}, increments=last)

    *_, (_, parts) = Smoother({COLUMN: partial(model, GRID)}, trail).backward(0, DAY)
    return parts[COLUMN].change


def test_an_increment_of_either_sign_goes_back_upstream():
    def wave(shift):
        return 20 * np.cos(np.radians(3 * (GRID.lon + shift))) + 0 * GRID.area

    psi = np.outer(np.append(0, -np.cumsum(GRID.area / 12)), np.ones(GRID.nlon))  # 20° a day
    found = carried_back(Upstream, wave(0), Fluxes.from_stream_function(psi, np.float32))
    np.testing.assert_allclose(found, wave(20) * np.exp(-DAY / MEMORY), atol=0.2)


@pytest.mark.parametrize("m", [2, 6])
def test_a_wave_goes_back_the_way_that_it_came(m):
    waves, increment = Waves(GRID), np.cos(m * np.radians(GRID.lon)) + 0 * GRID.area
    modes = waves.share * (start := waves.spectrum(increment))
    waves.step(modes, waves.turn(), DAY // STEP)
    back = waves.spectrum(carried_back(AgainstWaves, increment))
    row = GRID.lat == -45
    forward, backward = (np.angle(each[row, m] / start[row, m]) for each in (modes.sum(0), back))
    assert forward < -0.25  # eastward
    assert backward == pytest.approx(-forward, rel=0.1)


def test_no_step_shows_between_two_blocks():
    """Errors that have stopped growing carry an increment back a long way."""

    def trail(time):
        more = {COLUMN: np.full(GRID.shape, 30.0)} if time == 7 * DAY else {}
        return Trail(None, {COLUMN: np.zeros(GRID.shape)}, increments=more)

    smoother, found = Smoother({COLUMN: partial(Upstream, GRID)}, trail), {}
    for start in 0, 4 * DAY:
        block = smoother.block(start, start + 4 * DAY, 2 * DAY, 99 * DAY)
        found |= {time: parts[COLUMN].change[0, 0] for time, parts in block}
    series = np.array([found[time] for time in range(0, 7 * DAY + STEP, STEP)])
    assert series[-1] == pytest.approx(30, abs=0.1)
    assert series[5 * 48] == pytest.approx(30 * np.exp(-2 * DAY / MEMORY), abs=0.1)
    assert abs(np.diff(series)).max() < 1
