"""All profiles here are simulated, except in the tests that take `real_data`."""

import tomllib
import weakref
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
import tomli_w
from pydantic import ValidationError
from scipy.interpolate import PchipInterpolator

from obsops import readers
from obsops.bias.fits.van_peet import fit
from obsops.bias.sondes import MOST_PIXELS, Colocations, Flight
from obsops.bias.van_peet import VanPeet
from obsops.columns import Columns
from obsops.profiles import Profiles
from obsops.scenes import between
from obsops.simulated.retrievals import RETRIEVALS
from obsops.units import DU_PER_PPM_PA
from transport.exceptions import InputError
from transport.times import DAY, HOUR, STEP, midnight

START = midnight(date(2008, 1, 1))
LEVELS = 100 * np.array(RETRIEVALS["sonde"].levels)
EDGES = np.array([100.0, 300, 1000, 2000, 5000, 10_000, 30_000, 80_000])
PLANTED = 1 + 0.05 * np.cos(1.3 * np.arange(16))


def ozone(p):
    """In ppm. Its integral over pressure is `above`."""
    return 0.04 + 8 * np.exp(-p / 4000)


def above(p):
    return 0.04 * p - 32_000 * np.exp(-p / 4000)


def means(top, bottom):
    return (above(bottom) - above(top)) / (bottom - top)


def at_levels(time=(START,), pressure=LEVELS, scale=1.0, lat=0, lon=0, **known):
    value = ozone(pressure) * scale * np.ones((len(time), 1))
    return Profiles.of(
        time, lat=lat, lon=lon, unit="ppm", pressure=pressure, value=value, precision=1, **known
    )


def in_layers(time=(START,), edges=EDGES, scale=1.0, lat=0, lon=0, **known):
    value = means(edges[..., :-1], edges[..., 1:]) * scale * np.ones((len(time), 1))
    bounds = between(edges)
    return Profiles.of(
        time, lat=lat, lon=lon, unit="ppm", bounds=bounds, value=value, precision=1, **known
    )


def network(count):
    """Places more than 100 km apart."""
    number = np.arange(count)
    return {"lat": np.linspace(-70, 70, count), "lon": number * 137.5 % 360}


def fitted(*windows):
    colocations = Colocations(50)
    for profiles, sondes in windows:
        colocations.add(profiles, sondes)
    return fit(colocations)


def day(when, count, scale=1.0, make=in_layers, **known):
    time, where = np.full(count, midnight(when)), network(count)
    return make(time, scale=scale, **where, **known), at_levels(time, **where)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("order", [1, -1])
def test_smoothing_matches_the_closed_form(log, order):
    edges = EDGES[2:][::order]
    truth = means(edges[:-1], edges[1:])
    prior = truth * [1.3, 0.8, 1.1, 0.7, 1.2]
    relative = np.random.default_rng(0).uniform(0, 0.3, (5, 5))
    kernel = relative if log else relative * prior[:, None] / prior
    profiles = in_layers(edges=edges, kernel=kernel, prior=prior, log=log)
    linear = prior + kernel @ (truth - prior)
    expected = prior * np.exp(kernel @ np.log(truth / prior)) if log else linear
    value, doubt = Flight(at_levels(pressure=LEVELS[::order])).smoothed(profiles)
    np.testing.assert_allclose(value[0], expected, rtol=5e-4)
    np.testing.assert_allclose(doubt, 0, atol=1e-9)


def test_a_low_burst_and_a_gap_invent_no_bias():
    """The prior is 30 % too high, and the retrieval perfect."""
    kernel = 0.8 * np.eye(7) + 0.1 * (np.eye(7, k=1) + np.eye(7, k=-1))
    truth = means(EDGES[:-1], EDGES[1:])
    profiles = in_layers(kernel=kernel * truth[:, None] / truth, prior=1.3 * truth)
    kept = (LEVELS > 1700) & ((LEVELS < 11_000) | (LEVELS > 27_000))
    value, doubt = Flight(at_levels(scale=np.where(kept, 1, np.nan))).smoothed(profiles)
    assert np.flatnonzero(np.isfinite(value)).tolist() == [3, 4, 6]
    np.testing.assert_allclose(value[0, [3, 4]], truth[[3, 4]], rtol=1e-3)
    np.testing.assert_allclose(doubt[0, [3, 4]], 0.05 * 0.1, rtol=1e-3)


def test_number_densities_are_compared_at_a_likely_temperature():
    pressure = np.array([10_000.0])  # the tropical tropopause, at about 195 K
    value = [1e-6 * ozone(pressure) * pressure / (1.380649e-23 * 195)]
    profiles = Profiles.of(
        [START], lat=0, lon=0, unit="molec/m3", pressure=pressure, value=value, precision=1e16
    )
    smoothed = Flight(at_levels()).smoothed(profiles)
    np.testing.assert_allclose(smoothed.value, profiles.value, rtol=0.03)
    assert smoothed.doubt[0, 0] > 0.01


def test_real_sondes_keep_their_ozone(real_data):
    files = sorted((real_data / "sondes").iterdir())
    assert files
    for file in files:
        ((_, sonde),) = readers.read(file)
        top, bottom, value = (a[0] for a in (sonde.top, sonde.bottom, sonde.value))
        edges = np.geomspace(np.nanmin(top), np.nanmax(bottom), 9)
        ppm, seen = Flight(sonde).on_elements(edges[:-1], edges[1:])
        overlap = np.minimum(bottom, edges[1:, None]) - np.maximum(top, edges[:-1, None])
        expected = np.nansum(overlap.clip(0) * value, axis=1) * DU_PER_PPM_PA
        column = ppm * seen * np.diff(edges) * DU_PER_PPM_PA
        share = np.nansum(overlap.clip(0), axis=1) / np.diff(edges)  # one flight has a gap
        np.testing.assert_allclose(column, np.where(share > 0.5, expected, np.nan), rtol=0.02)
        whole, seen = Flight(sonde).on_elements(edges[:1], edges[-1:])
        total = whole * seen * np.ptp(edges) * DU_PER_PPM_PA
        np.testing.assert_allclose(total, expected.sum(), rtol=1e-6)
        assert np.isnan(Flight(sonde).on_elements(edges[:1] / 2, edges[:1])[0]).all()


def test_pairs_match_brute_force_across_the_pole_and_the_date_line():
    random = np.random.default_rng(1)

    def scattered(count):
        time = START + np.sort(random.integers(0, DAY, count))
        return time, random.uniform(75, 90, count), random.uniform(-180, 180, count)

    (t, lat, lon), (ts, lats, lons) = scattered(600), scattered(12)
    cloud = random.uniform(0, 0.3, 600)
    profiles = in_layers(t, lat=lat, lon=lon, sza=np.arange(600), cloud_fraction=cloud)
    sondes = at_levels(ts, lat=lats, lon=lons)
    colocations = Colocations(400)
    for start in range(START, START + DAY, STEP):
        parts = (a[(start <= a.time) & (a.time < start + STEP)] for a in (profiles, sondes))
        colocations.add(*(part or None for part in parts))

    a, b = np.radians(lats)[:, None], np.radians(lat)
    cosine = np.sin(a) * np.sin(b) + np.cos(a) * np.cos(b) * np.cos(np.radians(lons[:, None] - lon))
    near = (6371 * np.arccos(cosine) < 400) & (abs(ts[:, None] - t) <= 6 * HOUR) & (cloud < 0.2)
    pairs = colocations.pairs()
    assert near.sum() > 30
    assert sorted(np.c_[pairs.sonde, pairs.sza].tolist()) == np.argwhere(near).tolist()


def test_only_the_nearest_pixels_and_recent_profiles_are_kept():
    colocations = Colocations(300)
    profiles = in_layers(np.full(100, START), lon=np.linspace(1, 0, 100), sza=np.arange(100))
    held = weakref.ref(profiles.value)
    colocations.add(profiles, at_levels())
    del profiles
    assert colocations.pairs().sza.min() == 100 - MOST_PIXELS
    assert held() is not None
    colocations.add(in_layers([START + 7 * HOUR]), None)
    assert held() is None


def simulated_gome(random, count, pixels=3):
    """Unbiased retrievals, and sondes to 10 hPa, of ozone that is not the prior's."""
    where, time = network(count), np.full(count, START)
    own = np.repeat(np.arange(count), pixels)
    angles = {"sza": random.uniform(20, 85, count)[own], "vza": random.uniform(0, 55, len(own))}
    scenes = Columns.of(time[own], lat=where["lat"][own], lon=where["lon"][own], **angles)
    noise = RETRIEVALS["gome-2"].retrieve(scenes, random)
    sondes = RETRIEVALS["sonde"].retrieve(Columns.of(time, **where), random)
    # The truth runs smoothly through the prior's layers, times waves in height.
    top, bottom, prior = noise.top[0], noise.bottom[0], noise.prior[::pixels]
    usual = PchipInterpolator(np.log((top + bottom) / 2), np.log(prior), axis=1)
    size, phase = random.normal(0, 0.1, (count, 1)), random.uniform(0, 7, (count, 1))

    def truth(p):
        return np.exp(usual(np.log(p.clip(15)))) * (1.08 + size * np.sin(2 * np.log(p) + phase))

    parts = top[:, None] + (bottom - top)[:, None] * (np.arange(20) + 0.5) / 20
    layers = truth(parts.ravel()).reshape(count, 16, 20).mean(axis=2)[own]
    retrieved = noise.prior + np.einsum("nij,nj->ni", noise.kernel, layers - noise.prior)
    # The air that a sonde flies through is not quite that of its pixels.
    sampled = truth(LEVELS) * random.normal(1, 0.04, (count, 1))
    profiles = replace(noise, value=noise.value + retrieved)
    return profiles, replace(sondes, value=sondes.value + sampled)


def test_a_planted_bias_comes_back_within_its_error():
    scores = []
    for seed in range(6):
        profiles, sondes = simulated_gome(np.random.default_rng(seed), 120)
        biased = replace(profiles, value=profiles.value * PLANTED)
        correction = fitted((biased, sondes))
        factors, errors = correction.factors(biased), correction.errors(biased)
        assert (factors[:, :8] == 1).all() and (errors[:, :8] == 0).all()
        scores.append((factors - 1 / PLANTED)[:, 8:] / errors[:, 8:])
    assert np.mean(abs(np.array(scores)) < 2) > 0.92
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.15


def test_pixels_that_share_a_sonde_count_once():
    noise = np.random.default_rng(2).normal(1, 0.05, (40, 1))
    profiles, sondes = day(date(2008, 1, 1), 40, make=at_levels)
    sondes = replace(sondes, value=sondes.value * noise)
    for copies in 1, 9:
        correction = fitted((profiles[np.repeat(np.arange(40), copies)], sondes))
        np.testing.assert_allclose(correction.factors(profiles), noise.mean(), atol=1e-4)
        np.testing.assert_allclose(correction.errors(profiles), noise.std() / 39**0.5, rtol=0.05)


@pytest.mark.parametrize("log", [False, True])
def test_noise_and_a_wild_sonde_do_not_bias_the_factor(log):
    """A mean of ratios would give 1.07 or 1.03."""
    noise = np.tile([[0.25], [-0.25]], (20, 1))
    scale = np.exp(noise) if log else 1 + noise
    profiles, sondes = day(date(2008, 1, 1), 40, scale, at_levels, log=log)
    np.testing.assert_allclose(fitted((profiles, sondes)).factors(profiles), 1, atol=3e-3)
    profiles, sondes = day(date(2008, 1, 1), 40, 1.0, at_levels, log=log)
    sondes.value[7] *= 2
    np.testing.assert_allclose(fitted((profiles, sondes)).factors(profiles), 1, atol=1e-4)


def test_factors_are_linear_in_time_and_thin_years_are_pooled():
    scales = {2008: (20, 1.0), 2009: (20, 0.8), 2010: (10, 1.0), 2011: (10, 1.0), 2012: (5, 1.0)}
    correction = fitted(*(day(date(year, 7, 2), *how) for year, how in scales.items()))
    new_year = midnight(date(2009, 1, 1))
    times = [0, new_year - 1, new_year, midnight(date(2009, 7, 2)), 2 * START]
    halfway = 1 + 0.25 * 183 / 365
    factors = correction.factors(in_layers(times))[:, 3]
    np.testing.assert_allclose(factors, [1, halfway, halfway, 1.25, 1], atol=3e-4)
    assert "too few sondes to split 2010-2012" in correction.describe()


@pytest.fixture(scope="module")
def by_angle():
    counts = [20, 20, 20, 4]
    sza, vza, scale = np.repeat(
        [[10, 10, 65, 80], [5, -40, 5, 5], [1.0, 0.9, 1.1, 1.0]], counts, axis=1
    )
    return fitted(day(date(2008, 1, 1), 64, scale[:, None], sza=sza, vza=vza))


def test_bins_fall_back_on_wider_pools_with_wider_errors(by_angle):
    sza, vza = [20, 20, 20, 70, 80, np.nan], [10, 50, np.nan, 50, 5, 50]
    profiles = in_layers(np.full(6, START), sza=sza, vza=vza)
    expected = 1 / np.array([1, 0.9, 0.95, 1.1, 1, 1])
    np.testing.assert_allclose(by_angle.factors(profiles)[:, 3], expected, atol=5e-4)
    errors = by_angle.errors(profiles)[:, 3]
    assert errors[:2].max() < 1e-3 and errors[[2, 4, 5]].min() > 0.05
    assert "3 of 8 angle bins" in by_angle.describe()
    assert "want of usable sondes: 1-10 hPa" in by_angle.describe()


def test_factors_go_by_pressure_whatever_the_order_length_and_surface():
    scale = np.array([1, 1, 1.1, 0.9, 1.05, 0.95, 1.2])
    edges = np.tile(EDGES, (12, 1))
    edges[:, -1] = np.linspace(60_000, 82_000, 12)
    profiles, sondes = day(date(2008, 1, 1), 12, scale[::-1], edges=edges[:, ::-1])
    short = day(date(2008, 1, 2), 3, scale[2:5], edges=EDGES[2:6])
    correction = fitted((profiles, sondes), short)
    mixed = Profiles.join([profiles[:1], short[0][:1], at_levels(pressure=np.array([5, 3e3, 5e4]))])
    expected = [scale[::-1], [1.1, 0.9, 1.05, 1, 1, 1, 1], [1, 0.9, 1.2, 1, 1, 1, 1]]
    np.testing.assert_allclose(1 / correction.factors(mixed), expected, rtol=1e-3)


def test_real_limb_levels_each_get_their_own_factor(real_data):
    (file,) = (real_data / "satellite" / "mls").glob("*.he5")
    limb = next(iter(readers.read(file)))[1][:300:20]
    limb = replace(limb, time=np.full(15, START))
    planted = 1 + 0.1 * (-1) ** np.arange(limb.top.shape[1])
    limb = replace(limb, value=limb.value * 0 + ozone(limb.top) * planted)
    correction = fitted((limb, at_levels(limb.time, lat=limb.lat, lon=limb.lon)))
    expected = np.where(limb.top > 999, 1 / planted, 1)
    np.testing.assert_allclose(correction.factors(limb), expected, rtol=1e-3)


def text_of(correction):
    return tomli_w.dumps(correction.model_dump(exclude_none=True))


def test_the_file_gives_the_same_correction(by_angle):
    profiles = in_layers(sza=20, vza=50)
    before = by_angle.factors(profiles)
    again = VanPeet.model_validate(tomllib.loads(text_of(by_angle)))
    np.testing.assert_array_equal(again.factors(profiles), before)
    assert again == by_angle


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("sza_from = 60", "sza_from = 50", "not in sza_bins_from"),
        ("vza_from = 30", "vza_from = 20", "not in vza_bins_from"),
        ("vza_from = 30", "vza_from = 0", "a bin twice"),
        ("    40,", "    70,", "must rise from 0"),
        ("top_hpa = 20.0", "top_hpa = 25.0", "must start there"),
        ("top_hpa = 1.0", "top_hpa = 5.0", "less than bottom_hpa"),
        ("date = 2008", "date = 2009", "is not in 2008-2008"),
        ("factor = 1.", "factor = 11.", "less than or equal to 3"),
    ],
)
def test_a_spoilt_file_is_refused(by_angle, old, new, cause):
    with pytest.raises(ValidationError, match=cause):
        VanPeet.model_validate(tomllib.loads(text_of(by_angle).replace(old, new, 1)))


def test_too_little_data_is_refused_with_the_cause():
    profiles, sondes = day(date(2008, 1, 1), 12)
    burst = replace(sondes, value=np.where(sondes.top > 70_000, sondes.value, np.nan))
    for cause, window in {
        "none of 0 sondes": (profiles, None),
        "cloud fraction": (replace(profiles, cloud_fraction=np.ones(12)), sondes),
        "only 4 of 12 sondes": (profiles[:4], sondes),
        "burst too low": (profiles, burst),
        "check their units": (replace(profiles, value=1000 * profiles.value), sondes),
    }.items():
        with pytest.raises(InputError, match=cause):
            fitted(window)
