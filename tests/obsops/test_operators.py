"""The profile and column operators, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obsops import layers, operators
from obsops.columns import Columns
from obsops.operators import PPM, ProfileOperator
from obsops.profiles import Profiles
from obsops.scenes import between
from obsops.screening import check_limits, check_profiles
from obsops.simulated.retrievals import RETRIEVALS
from obsops.status import Status
from transport.exceptions import InputError
from transport.levels import ATMOSPHERE, Levels

MODEL = Levels.subset(30).edges()[None]
MASS, WARM = np.diff(MODEL) / ATMOSPHERE, np.full((1, 30), 230.0)
OZONE = PPM * (0.05 + 8 * np.exp(-((np.log(Levels.subset(30).middles / 1000) / 1.5) ** 2)))[None]
EDGES = np.array([50.0, 300, 1500, 6000, 25_000, 95_000])
KERNEL = 0.5 * np.eye(5) + 0.2 * np.eye(5, k=1) - 0.05 * np.eye(5, k=-2)
seeds = st.integers(0, 2**32)


def profile(**changes):
    known = {"value": np.ones((1, 5)), "unit": "ppmv", "bounds": between(EDGES), "precision": 0.1}
    return Profiles.of([0], lat=0, lon=0, **known | changes)


@given(seeds, st.integers(1, 60))
def test_layers_that_fill_the_atmosphere_hold_the_models_column(seed, count):
    random = np.random.default_rng(seed)
    edges = np.sort([0, *MODEL[0, -1] * random.random(count - 1) ** 3, MODEL[0, -1]])[None]
    weights = layers.mean_weights(MODEL, edges[:, :-1], edges[:, 1:])[0]
    np.testing.assert_allclose(np.diff(edges)[0] @ weights, np.diff(MODEL)[0], rtol=1e-9)
    np.testing.assert_allclose(weights.sum(axis=1), 1, rtol=1e-6)


@given(seeds)
def test_a_profile_linear_in_pressure_is_mapped_exactly(seed):
    top, bottom = np.sort(
        np.random.default_rng(seed).uniform(*MODEL[0, [1, -2]], (2, 1, 9)), axis=0
    )
    bottom[0, :3] = top[0, :3]  # levels
    middles = (MODEL[0, 1:] + MODEL[0, :-1]) / 2
    np.testing.assert_allclose(
        layers.mean_weights(MODEL, top, bottom) @ middles, (top + bottom) / 2
    )


def test_below_the_ground_the_lowest_mixing_ratio_goes_on():
    weights = layers.mean_weights(MODEL, np.array([[1e5, 1.01e5]]), np.array([[1.02e5, 1.01e5]]))
    np.testing.assert_allclose(weights[0], np.eye(30)[[-1, -1]], atol=1e-15)


def test_the_kernel_and_the_prior_act_in_the_products_own_units_and_order():
    du = 0.7891 * np.diff(EDGES) / 100  # in a ppm
    prior = np.array([10.0, 60, 150, 70, 25])
    truth = du * ProfileOperator(profile(), MASS, WARM)(OZONE)[0]
    expected = prior + KERNEL @ (truth - prior)
    for size, unit in (1, "DU"), (4.46137e-4, "mol m-2"), (2.6867e16, "molec/cm^2"):
        for order in slice(None), slice(None, None, -1):
            retrieved = profile(
                unit=unit,
                bounds=between(EDGES[order]),
                prior=size * prior[order],
                kernel=KERNEL[order, order],
            )
            ours = ProfileOperator(retrieved, MASS, WARM)(OZONE)[0, order]
            np.testing.assert_allclose(du * ours, expected, rtol=1e-5)


def test_number_densities_use_their_own_temperature_or_the_models():
    pressure = EDGES[:5]
    per_ppm = 1e-6 * pressure / (1.380649e-23 * 230) / 1e6  # cm⁻³
    levels = {"bounds": None, "pressure": pressure}
    truth = ProfileOperator(profile(**levels), MASS, WARM)(OZONE)
    for temperature in None, np.full((1, 5), 230):
        dense = profile(**levels, unit="cm-3", value=truth * per_ppm, temperature=temperature)
        np.testing.assert_allclose(ProfileOperator(dense, MASS, WARM)(OZONE), dense.value)


def test_a_kernel_of_logarithms_and_its_derivative():
    prior = np.array([2.0, 6, 4, 1, 0.1])
    operator = ProfileOperator(profile(kernel=KERNEL, prior=prior, log=True), MASS, WARM)
    truth = operator.plain(OZONE)[0]
    np.testing.assert_allclose(operator(OZONE)[0], prior * np.prod((truth / prior) ** KERNEL, 1))
    step = 1e-6 * OZONE * np.random.default_rng(0).normal(size=30)
    change = np.log(operator(OZONE + step) / operator(OZONE))[0]
    np.testing.assert_allclose(KERNEL @ operator.mapping(OZONE)[0] @ step[0], change, rtol=1e-3)


def test_a_short_profile_is_the_same_when_it_is_padded():
    short = profile(
        value=np.ones((1, 3)), bounds=between(EDGES[:4]), kernel=KERNEL[:3, :3], prior=2.0
    )
    both = Profiles.join([short, profile()])
    padded = ProfileOperator(both, MASS.repeat(2, 0), WARM.repeat(2, 0))(OZONE.repeat(2, 0))
    np.testing.assert_allclose(padded[:1, :3], ProfileOperator(short, MASS, WARM)(OZONE))
    assert both.hashes()[0] == short.hashes()[0]


def test_column_kernels_weigh_the_layers_and_ones_give_the_total():
    bounds, sensitivity = between(MODEL[0, [30, 24, 10, 0]]), np.array([0.3, 1.0, 1.1])
    columns = Columns.join(
        [
            Columns.of([0], kernel=[sensitivity], bounds=bounds, prior=[[20, 200, 80]]),
            Columns.of([0], kernel=np.ones((1, 5)), bounds=between(EDGES)),
            Columns.of([0]),
        ]
    )
    weights = operators.column_weights(columns, MASS, np.zeros(3, int))
    expected = [np.repeat(sensitivity[::-1], [10, 14, 6]), np.ones(30), np.ones(30)]
    np.testing.assert_allclose(weights / MASS, expected, rtol=1e-4)
    np.testing.assert_allclose(columns.offset, [0.7 * 20 - 0.1 * 80, 0, 0], rtol=1e-6)


def optimal_estimation():
    prior, kernel, covariance, _ = (t[9, 4] for t in RETRIEVALS["omi"]._tables())
    bounds = between(100 * np.array(RETRIEVALS["omi"].edges))
    fields = {"value": prior[None], "prior": prior, "kernel": kernel, "covariance": covariance}
    return fields | {"bounds": bounds, "unit": "DU"}


@pytest.mark.parametrize(
    ("name", "change", "status"),
    [
        ("kernel", lambda a: a, Status.ASSIMILATED),
        ("kernel", lambda a: np.where(a == a.max(), np.inf, a), Status.KERNEL_OR_PRIOR_NOT_FINITE),
        ("prior", lambda x: np.append(x[1:], np.nan), Status.KERNEL_OR_PRIOR_NOT_FINITE),
        ("kernel", np.transpose, Status.KERNEL_TRANSPOSED),
        ("covariance", lambda s: s * (2 - np.eye(18)), Status.COVARIANCE_NOT_POSITIVE_DEFINITE),
        ("covariance", np.triu, Status.COVARIANCE_NOT_POSITIVE_DEFINITE),
        ("covariance", np.zeros_like, Status.COVARIANCE_NOT_POSITIVE_DEFINITE),
        ("bounds", lambda p: p[[1, 0, *range(2, 18)]], Status.PRESSURES_OUT_OF_ORDER),
        ("bounds", lambda p: 100 * p, Status.PRESSURES_OUT_OF_ORDER),
    ],
)
def test_faults_are_named(name, change, status):
    fields = optimal_estimation()
    retrieved = profile(**fields | {name: change(fields[name])})
    assert check_limits(retrieved, 85).tolist() == [status]
    assert retrieved.optimal.tolist() == [status == Status.ASSIMILATED]


def test_unknown_units_are_refused():
    with pytest.raises(InputError, match="'furlong' is not a known unit"):
        profile(unit="furlong")


def test_only_retrievals_with_kernels_need_sun_and_clear_sky():
    dark, cloudy = {"sza": 120}, {"cloud_fraction": 0.3}
    scenes = [profile(**dark), profile(**cloudy)]
    scenes += [profile(**optimal_estimation(), **sky) for sky in (dark, cloudy)]
    assert check_limits(Profiles.join(scenes), 85, 0.2).tolist() == [0, 0, 3, 5]


def test_a_lone_outlier_is_rejected_but_a_wrong_forecast_is_not_defended():
    omf = np.random.default_rng(0).normal(0, 0.5, (60, 10))
    omf[5] += 5
    omf[30:] += 5
    omf[12, 3], omf[:, 0] = 4, np.nan
    assert np.flatnonzero(check_profiles(omf, 3, by_layer=False)).tolist() == [5]
    assert np.flatnonzero(check_profiles(omf, 3, by_layer=True)).tolist() == [5, 12, *range(30, 60)]


@pytest.mark.parametrize("name", ["omi", "gome-2"])
def test_simulated_retrievals_have_five_degrees_of_freedom_and_the_noise_that_they_state(name):
    scenes = Columns.of(np.zeros(4000), lat=45, lon=0, sza=45)
    noise = RETRIEVALS[name].retrieve(scenes, np.random.default_rng(0))
    assert np.trace(noise.kernel[0]) == pytest.approx(5, abs=0.5)
    stated = np.diag(noise.kernel[0] @ noise.covariance[0])
    np.testing.assert_allclose(noise.value.var(axis=0), stated, rtol=0.1)
