"""Screening and super-observations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obsops.columns import Columns
from obsops.screening import check_against_forecast, check_limits
from obsops.status import Status
from obsops.superobs import Superobs
from transport.grid import EARTH_RADIUS, Grid, unit_vectors

PATCH = unit_vectors(np.arange(10.0)[:, None], np.arange(10.0)).reshape(-1, 3)


def check(omf, position=PATCH):
    """With σo = 3 and σf = 4, so that the limit is 15 DU."""
    return check_against_forecast(position, omf, 3 + 0 * omf, 4 + 0 * omf, 3.0)


def test_limits():
    columns = Columns.of([0] * 6, total_ozone=[49, 50, 700, 701, 300, 300], sza=np.nan)
    columns.sza[4:] = 85, 85.1
    names = [Status(status).name for status in check_limits(columns, 85)]
    good, bad = "ASSIMILATED", "OUT_OF_RANGE"
    assert names == [bad, good, good, bad, good, "LOW_SUN"]


def test_outliers_among_good_neighbours_are_rejected_and_leave_sigma_alone():
    omf = np.zeros(100)
    omf[[11, 44, 45, 77, 88]] = 14.9, 200, 200, -15.1, 15.1
    rejected, wanted = check(omf)
    assert np.flatnonzero(rejected).tolist() == [44, 45, 77, 88]
    assert (wanted == 4).all()


def test_neighbours_that_agree_are_kept_and_raise_sigma():
    omf = np.random.default_rng(0).normal(-120, 5, 100)
    omf[55] = 100
    rejected, wanted = check(omf)
    assert np.flatnonzero(rejected).tolist() == [55]
    np.testing.assert_allclose(wanted[~rejected], 60, atol=5)


def test_a_lone_outlier_is_rejected_but_doubles_sigma():
    rejected, wanted = check(np.array([50.0, 50.0, 50.0]), np.eye(3))
    assert rejected.all()
    assert (wanted == 8).all()


@given(st.lists(st.floats(0.5, 20), min_size=1, max_size=12))
def test_a_superobservation_has_the_error_of_its_weighted_mean(errors):
    errors, grid = np.array(errors), Grid(6, 8)
    place = np.full(len(errors), 5.0)
    superobs = Superobs(
        grid, grid.locate(place, place), np.zeros(len(errors), int), errors, np.array([0.5])
    )
    weights = errors**-2 / np.sum(errors**-2)
    covariance = np.outer(errors, errors) * (0.5 + 0.5 * np.eye(len(errors)))
    assert superobs.error == pytest.approx([np.sqrt(weights @ covariance @ weights)])
    assert superobs.mean(errors**3) == pytest.approx([weights @ errors**3])


def test_groups_are_by_kind_and_cell_and_wider_at_the_poles():
    grid = Grid.spaced(2, 3)
    lat, lon = [60.5, 61.5, 60.5, 60.5, 89, 89], [1, 2, 4, 1, 1, 20]
    superobs = Superobs(
        grid, grid.locate(lat, lon), np.array([0, 0, 0, 1, 0, 0]), np.ones(6), np.zeros(2)
    )
    assert superobs.count.tolist() == [2, 1, 2, 1]
    assert superobs.kind.tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize("count", [3, 40, 900])
def test_the_buddies_are_those_of_a_search_through_all(count):
    random = np.random.default_rng(count)
    position = unit_vectors(random.uniform(40, 90, count), random.uniform(-180, 180, count))
    omf, one = random.normal(60, 10, count), np.ones(count)
    rejected, wanted = check_against_forecast(position, omf, one, one, 3.0)
    distance = EARTH_RADIUS * np.linalg.norm(position[:, None] - position, axis=2)
    for n, apart in enumerate(distance):
        buddies = [m for m in np.argsort(apart)[1:8] if apart[m] < 1000]
        if len(buddies) < 2:
            assert (rejected[n], wanted[n]) == (True, 2)
        else:
            assert wanted[n] == (1 if rejected[n] else pytest.approx(np.median(omf[buddies]) / 2))
