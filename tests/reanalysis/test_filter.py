import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reanalysis.filter import analysis, correlation
from reanalysis.filter.analysis import Covariance
from reanalysis.filter.growth import ONE_DAY_ERROR, Growth
from transport.grid import EARTH_RADIUS, Grid, lat_lon, unit_vectors
from transport.times import DAY, STEP


def dense_correlation(a, b, length):
    """Gaspari and Cohn's equation 4.10, as printed, blended with Askey's function."""
    z = np.linalg.norm(a[:, None] - b, axis=-1) * EARTH_RADIUS / (length * np.sqrt(10 / 3))
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], z)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], z) - 2 / (3 * np.maximum(z, 1))
    return 0.4 * np.select([z <= 1, z < 2], [near, far]) + 0.6 * np.maximum(1 - z / 2, 0) ** 2


def both_updates(grid, length, cells, seed=0):
    """Our increment and σ for observations of `cells`, and those of the textbook's matrices."""
    random, centres = np.random.default_rng(seed), grid.centres.reshape(-1, 3)
    sigma = random.uniform(8, 14, grid.shape)
    error = random.uniform(2, 5, len(cells))
    p = np.outer(sigma, sigma) * dense_correlation(centres, centres, length)
    h = np.eye(len(p))[cells]
    s = h @ p @ h.T + np.diag(error**2)
    omf = np.linalg.cholesky(s) @ random.normal(size=len(cells))
    gain = p @ h.T @ np.linalg.inv(s)
    variance = np.diag((np.eye(len(p)) - gain @ h) @ p)
    ours = Covariance(grid, length, 0.6).analyse(sigma, np.divmod(cells, grid.nlon), omf, error)
    return [field.ravel() for field in ours], (gain @ omf, np.sqrt(variance))


@given(
    st.builds(Grid, st.integers(2, 14), st.integers(2, 21)),
    st.floats(100, 5000),
    st.integers(1, correlation.NEAREST),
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
    (increment, sigma), (exact_increment, exact_sigma) = both_updates(grid, 1500, cells)
    np.testing.assert_allclose(increment, exact_increment, atol=1e-8)
    excess = (sigma / exact_sigma - 1).reshape(grid.shape)
    assert excess.min() > -1e-9
    assert grid.mean(excess) < 0.005


def test_batches_come_close_to_one_solve(monkeypatch):
    monkeypatch.setattr(analysis, "BATCH", 100)
    (increment, sigma), dense = both_updates(Grid(30, 48), 700, np.arange(0, 30 * 48, 5))
    assert np.std(increment - dense[0]) < 0.15 * np.std(dense[0])
    assert Grid(30, 48).mean(abs(sigma / dense[1] - 1).reshape(30, 48)) < 0.05


@pytest.mark.parametrize("length", [300, 2000, 5000])
@pytest.mark.parametrize("roughness", [0, 1])
def test_the_correlation_is_positive_definite_on_the_sphere(length, roughness):
    points = unit_vectors(*lat_lon(np.random.default_rng(1).normal(size=(300, 3))))
    points = np.ascontiguousarray(points[np.argsort(points[:, 2])].T)
    band = correlation.banded(points, np.zeros(300), correlation.shape_of(length, roughness))
    upper = sum(np.diag(band[: 300 - d, d], d) for d in range(band.shape[1]))
    assert np.linalg.eigvalsh(upper, "U").min() > 0


def test_raising_sigma_is_local_and_never_lowers_it():
    grid = Grid.spaced(2, 3)
    raised = Covariance(grid, 500, 0.6).raised(
        np.full(grid.shape, 5.0), ([45], [119]), np.array([50.0])
    )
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
