from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from reanalysis.assimilation.covariance import correlation, tiles
from reanalysis.assimilation.covariance.growth import ONE_DAY_ERROR, Growth
from reanalysis.assimilation.covariance.surface import Surface
from reanalysis.assimilation.covariance.total import CONTRAST, Covariance
from reanalysis.assimilation.solvers import kalman
from transport.grid import EARTH_RADIUS, Grid
from transport.times import DAY, STEP


def dense_correlation(a, b, length):
    """Gaspari and Cohn's equation 4.10, as printed, blended with Askey's function."""
    z = np.linalg.norm(a[:, None] - b, axis=-1) * EARTH_RADIUS / (length * np.sqrt(10 / 3))
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], z)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], z) - 2 / (3 * np.maximum(z, 1))
    return 0.4 * np.select([z <= 1, z < 2], [near, far]) + 0.6 * np.maximum(1 - z / 2, 0) ** 2


def likeness(sigma, ozone):
    """The two factors on the correlation, between cells with these errors and this ozone."""
    errors, air = (np.log(np.divide.outer(x.ravel(), x.ravel())) for x in (sigma, ozone))
    return np.cosh(errors) ** -2 / (1 + (air / CONTRAST) ** 2)


def isotropic(grid, length, sigma):
    return Covariance(sigma, Surface.sphere(grid, length), 0.6)


def both_updates(grid, length, cells, seed=0, rough=True):
    """Our increment and σ for observations of `cells`, and those of the textbook's matrices."""
    random, centres = np.random.default_rng(seed), grid.centres.reshape(-1, 3)
    sigma, ozone = random.uniform(8, 14, grid.shape), random.uniform(290, 310, grid.shape)
    if not rough:
        sigma, ozone = (gaussian_filter(field, 1, mode="wrap") for field in (sigma, ozone))
    error = random.uniform(2, 5, len(cells))
    p = np.outer(sigma, sigma) * dense_correlation(centres, centres, length)
    p *= likeness(sigma, ozone)
    h = np.eye(len(p))[cells]
    s = h @ p @ h.T + np.diag(error**2)
    omf = np.linalg.cholesky(s) @ random.normal(size=len(cells))
    gain = p @ h.T @ np.linalg.inv(s)
    variance = np.diag((np.eye(len(p)) - gain @ h) @ p)
    covariance = isotropic(grid, length, sigma).following(ozone)
    ours = kalman.analyse_totals(covariance, np.divmod(cells, grid.nlon), omf, error)
    return [field.ravel() for field in ours], (gain @ omf, np.sqrt(variance))


@given(
    st.builds(Grid, st.integers(2, 14), st.integers(2, 21)),
    st.floats(100, 5000),
    st.integers(1, tiles.NEAREST),
    st.integers(0, 2**32),
)
def test_the_analysis_is_the_dense_kalman_update(grid, length, count, seed):
    cells = np.random.default_rng(seed).integers(0, grid.nlat * grid.nlon, count)
    ours, dense = both_updates(grid, length, cells, seed)
    np.testing.assert_allclose(ours, dense, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("columns", [3, 48])
def test_a_dense_swath_gets_the_exact_increment_and_a_slightly_cautious_error(columns):
    grid = Grid(30, 48)  # with 1500 km, the proportions of 2° cells and 500 km
    cells = np.arange(30 * 48).reshape(grid.shape)[:, :columns].ravel()
    (increment, sigma), (exact_increment, exact_sigma) = both_updates(
        grid, 1500, cells, rough=False
    )
    np.testing.assert_allclose(increment, exact_increment, atol=1e-8)
    excess = (sigma / exact_sigma - 1).reshape(grid.shape)
    assert excess.min() > -1e-9
    assert grid.mean(excess) < 0.005


@pytest.mark.parametrize("error", [3.0, 0.2, 1e-3])
@pytest.mark.parametrize("roughness", [0.0, 1.0])
def test_single_precision_gives_the_same_analysis_even_of_very_exact_observations(error, roughness):
    grid, random = Grid.spaced(2, 3), np.random.default_rng(0)
    cells = tuple(np.indices((90, 5)).reshape(2, -1))
    exact = Covariance(np.full(grid.shape, 12.0), Surface.sphere(grid, 700), roughness)
    seen = cells, 8 * np.sin(cells[0] / 5) + random.normal(0, error, 450), np.full(450, error)
    ours, theirs = (
        kalman.analyse_totals(each, *seen) for each in (replace(exact, precision="f4"), exact)
    )
    np.testing.assert_allclose(ours[0], theirs[0], atol=0.01)
    np.testing.assert_allclose(ours[1], theirs[1], rtol=0.01)


def test_batches_come_close_to_one_solve(monkeypatch):
    monkeypatch.setattr(kalman, "BATCH", 100)
    (increment, sigma), dense = both_updates(Grid(30, 48), 700, np.arange(0, 30 * 48, 5))
    assert np.std(increment - dense[0]) < 0.15 * np.std(dense[0])
    assert Grid(30, 48).mean(abs(sigma / dense[1] - 1).reshape(30, 48)) < 0.05


LENGTHS = st.lists(st.floats(200, 5000), min_size=5, max_size=5).map(
    lambda lengths: lambda lat: np.interp(lat, [-90, -40, 0, 40, 90], lengths)
)


@given(LENGTHS, LENGTHS, st.sampled_from([0.0, 1.0]), st.integers(0, 2**32))
def test_the_correlation_is_positive_definite_and_banded_on_any_surface(
    zonal, meridional, roughness, seed
):
    grid, random = Grid(15, 16), np.random.default_rng(seed)
    surface, rows = Surface.bent(grid, zonal, meridional), np.arange(15).repeat(16)
    sigma, air_mass = random.lognormal(2, random.random(), grid.shape), random.random(grid.shape)
    points = surface.points(sigma, air_mass).reshape(5, -1)
    matrix = correlation.between(points, points, roughness)
    assert np.linalg.eigvalsh(matrix).min() > 0
    assert not matrix[rows > surface.reach[rows, None]].any()
    weights = random.normal(size=len(rows))
    covariance = Covariance(sigma, surface, roughness, air_mass=air_mass)
    field = covariance.spread(np.divmod(np.arange(len(rows)), 16), weights)
    np.testing.assert_allclose(field.ravel(), matrix @ weights, atol=1e-10)


@pytest.mark.parametrize("row", [20, 40, 70])
def test_a_bent_surface_has_the_lengths_that_were_asked_for(row):
    grid = Grid(90, 360)
    zonal, meridional = (lambda lat: 900 - 2 * abs(lat)), (lambda lat: 500 + lat)
    centres = Surface.bent(grid, zonal, meridional).centres * np.sqrt(10 / 3)
    lat, degree = grid.lat[row], np.radians(EARTH_RADIUS)
    along = np.linalg.norm(centres[:, row, 1] - centres[:, row, 0])
    across = np.linalg.norm(centres[:, row + 1, 0] - centres[:, row - 1, 0])
    assert degree * np.cos(np.radians(lat)) / along == pytest.approx(zonal(lat), rel=1e-3)
    assert 4 * degree / across == pytest.approx(meridional(lat), rel=1e-3)


def test_one_length_bends_nothing():
    grid = Grid(30, 48)
    bent = Surface.bent(grid, *[lambda lat: 700 + 0 * lat] * 2).centres
    bent[2] -= bent[2].mean()
    np.testing.assert_allclose(bent, Surface.sphere(grid, 700).centres, atol=1e-9)


@pytest.mark.parametrize("unseen", [2, 3.5, 10, 60])
def test_a_correction_is_not_blown_up_into_a_place_with_a_large_error(unseen):
    grid = Grid.spaced(2, 3)
    sigma = np.where(grid.lat < -70, unseen, 2.0)[:, None] + np.zeros(grid.shape)
    cell = np.array([10]), np.array([0])
    increment, _ = kalman.analyse_totals(
        isotropic(grid, 5000, sigma), cell, np.array([10.0]), np.array([0.01])
    )
    assert increment[cell] == pytest.approx(10, rel=1e-3)
    assert increment.max() < 13


def test_a_shift_of_the_vortex_edge_is_not_taken_out_of_the_hole():
    grid = Grid.spaced(2, 3)
    ozone = np.where(grid.lat < -70, 130.0, 330)[:, None] + np.zeros(grid.shape)
    cells, omf = (np.full(120, 10), np.arange(120)), np.full(120, -200.0)
    covariance = isotropic(grid, 700, np.full(grid.shape, 30.0)).following(ozone)
    increment, _ = kalman.analyse_totals(covariance, cells, omf, np.full(120, 2.0))
    np.testing.assert_allclose((ozone + increment)[10], 130, atol=1)
    assert (ozone + increment).min() > 115


def test_raising_sigma_is_local_and_never_lowers_it():
    grid = Grid.spaced(2, 3)
    raised = isotropic(grid, 500, np.full(grid.shape, 5.0)).raised(([45], [119]), [50.0]).sigma
    assert raised[45, -1] == raised.max() == 50
    assert raised[45, 0] > 35
    assert (raised[:, 10:-10] == 5).all()


@pytest.mark.parametrize(
    ("law", "curve"),
    [("saturating", lambda t: 3 * t / (2 + t)), ("cube-root", lambda t: min(t ** (1 / 3), 3))],
)
def test_growth_follows_its_law(law, curve):
    growth, lat, error = Growth(law, 0.5, 2 * DAY), np.array([0.0, 50.0]), np.zeros((2, 1))
    for step in range(1, 40 * 48):
        error = growth(error, 0, lat)
        expected = 0.5 * ONE_DAY_ERROR(0, lat) * curve(step * STEP / DAY)
        np.testing.assert_allclose(error[:, 0], expected, rtol=1e-9)


def test_an_error_at_or_above_saturation_settles_there():
    growth, lat = Growth("saturating", 1, DAY), np.array([0.0])
    a = growth.saturation(0, lat)
    error = a * [1, 10]
    for _ in range(60 * 48):
        error = growth(error, 0, lat)
        assert (error >= a).all()
    np.testing.assert_allclose(error / a, 1, atol=1e-3)
