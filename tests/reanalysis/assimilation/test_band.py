import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reanalysis.assimilation.solvers import band


def as_band(matrix, width):
    return np.stack([np.pad(matrix.diagonal(d), (0, min(d, len(matrix)))) for d in range(width)], 1)


@given(st.integers(1, 90), st.integers(1, 40), st.integers(0, 2**32))
def test_it_equals_a_dense_solve_whatever_the_lengths_of_the_rows(count, width, seed):
    random, index = np.random.default_rng(seed), np.arange(count)
    lengths = random.integers(1, width + 1, (count, 1))
    upper = np.triu(random.normal(size=(count, count)), 1) * (index < index[:, None] + lengths)
    matrix = upper + upper.T
    matrix += np.eye(count) * (0.1 - np.linalg.eigvalsh(matrix)[0])
    right = random.normal(size=count)
    solution = band.solve(as_band(matrix, width), right)
    np.testing.assert_allclose(solution, np.linalg.solve(matrix, right), atol=1e-10)


def test_a_matrix_that_is_not_positive_definite_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        band.solve(as_band(np.array([[1.0, 2], [2, 1]]), 2), np.ones(2))
