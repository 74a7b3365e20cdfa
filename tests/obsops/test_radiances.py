"""The microwave operator and its bias regression. All data are made up."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obsops.bias import files, radiance
from obsops.operators import ProfileOperator
from obsops.profiles import Profiles
from obsops.radiances import NOISE, PEAKS, Radiances, weighting_functions
from transport.exceptions import InputError
from transport.levels import ATMOSPHERE
from transport.species import TEMPERATURE

EDGES = np.r_[0, np.geomspace(1e-5, 1000, 3000)]  # hPa
MIDDLES = (EDGES[1:] + EDGES[:-1]) / 2


def seen(kelvin, kind=Radiances, vza=0.0):
    """What a sounder with levels at the channels' peaks makes of a profile."""
    known = {"value": np.ones((1, 5)), "precision": NOISE, "unit": "K", "vza": vza}
    scenes, mass = kind.of([0], pressure=100 * np.array(PEAKS), **known), np.diff(EDGES)[None]
    operator = ProfileOperator(scenes, 100 * mass / ATMOSPHERE, kelvin[None], TEMPERATURE)
    return operator(kelvin[None])[0]


@given(st.lists(st.floats(0.01, 500), min_size=1, max_size=30), st.floats(0, 70))
def test_the_weights_are_positive_and_sum_to_one(depths, vza):
    weights = weighting_functions(np.cumsum([0, *depths]), np.array(PEAKS)[:, None], vza)
    assert weights.min() >= 0
    np.testing.assert_allclose(weights.sum(axis=1), 1)


@pytest.mark.parametrize("vza", [0.0, 30.0, 57.0])
def test_a_steady_lapse_gives_the_closed_form(vza):
    lapse, slant = -9.0, -np.log(np.cos(np.radians(vza)))
    expected = 230 + lapse * (np.log(np.array(PEAKS) / 10) - (np.euler_gamma + slant) / 1.5)
    np.testing.assert_allclose(
        seen(230 + lapse * np.log(MIDDLES / 10), vza=vza), expected, atol=1e-3
    )


def test_a_wave_of_5_km_is_seen_by_the_limb_and_not_by_the_channels():
    wave = np.cos(2 * np.pi * 7 / 5 * np.log(MIDDLES / 10))
    assert seen(230 + wave, Profiles)[2] == pytest.approx(231, abs=0.01)
    assert abs(seen(230 + wave) - 230).max() < 0.01


def fitted(instrument, forecast, count=4000):
    """Both biases are functions of the predictors (n, 3). The second is by level too."""
    random = np.random.default_rng(1)
    predictors = random.normal([30, 215, 245], [15, 8, 8], (count, 3))
    channels, limb = radiance.Regression(5), radiance.Regression(radiance.LIMB_LAYERS)
    for number, peak in enumerate(PEAKS):
        weights = weighting_functions(EDGES, peak, 30)
        omf = instrument(predictors) - forecast(predictors, np.exp(weights @ np.log(MIDDLES)))
        channels.add(np.full(count, number), predictors, omf + random.normal(0, 0.2, count))
    free = radiance.fit(channels, limb, [])
    for hpa in np.geomspace(0.1, 215.4, 21):
        layer = radiance.limb_layer(np.full(count, hpa))
        limb.add(layer, predictors * [0, 1, 1], -forecast(predictors, hpa))
    return free, radiance.fit(channels, limb, ["limb"]), predictors


def test_the_free_fit_gives_the_difference_and_the_anchored_one_the_instrument_s_bias(tmp_path):
    def instrument(x):
        return 1 + 0.01 * x[:, 0] - 0.02 * (x[:, 1] - 215)

    def forecast(x, hpa):
        return 2 - 0.3 * np.log(hpa) + 0.03 * (x[:, 2] - 245)

    free, anchored, x = fitted(instrument, forecast)
    (path := tmp_path / "a.toml").write_text(files.to_toml(anchored))
    assert files.read(path) == anchored
    scenes = Radiances.of(np.zeros(len(x)), value=np.ones((len(x), 5)), unit="K", vza=x[:, 0])
    assert abs(anchored.shift(scenes, x[:, 1:])[0] + instrument(x)[:, None]).max() < 0.05
    centre = 10 * np.exp(-(np.euler_gamma - np.log(np.cos(np.radians(30)))) / 1.5)
    difference = instrument(x) - forecast(x, centre)
    assert abs(free.shift(scenes, x[:, 1:])[0][:, 2] + difference).max() < 0.05
    assert "NOT ANCHORED" in free.describe()

    path.write_text(files.to_toml(anchored).replace("thickness_10_1", "thickness", 1))
    with pytest.raises(InputError, match=r"a\.toml.*each channel needs the slopes and means of"):
        files.read(path)


def test_too_few_values_are_refused():
    with pytest.raises(InputError, match="the channel at 50 hPa has 20 values, but needs 200"):
        fitted(lambda x: 0, lambda x, _: 0 * x[:, 0], count=20)
