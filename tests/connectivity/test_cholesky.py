import numpy as np
import pytest
from scipy.linalg import solve_triangular

from rtbci.connectivity.kernels.cholesky import factorise, lower_gram, solve_lower


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("size", "n_right"), [(2, 1), (5, 3), (6, 16), (31, 33), (32, 32), (33, 70), (203, 9)])
def test_they_are_lapacks_at_every_remainder_of_the_tiles(size, n_right, dtype):
    rng, close = np.random.default_rng(size), {"rtol": 0, "atol": 300 * np.finfo(dtype).eps}
    rows = (rng.standard_normal((size, 3 * size + 1)) / np.sqrt(3 * size)).astype(dtype)
    right, gram = rng.standard_normal((size, n_right)).astype(dtype), rows @ rows.T
    for layout in (rows, np.asfortranarray(rows)):
        np.testing.assert_allclose(np.tril(lower_gram(layout)), np.tril(gram), **close)
    lower = np.where(np.tri(size, dtype=bool), gram, np.nan)  # the other triangle must never be read
    assert factorise(lower)
    np.testing.assert_allclose(np.tril(lower), expected := np.linalg.cholesky(gram), **close)
    for layout in (lower, np.asfortranarray(lower)):
        for is_transposed in (False, True):
            wanted = solve_triangular(expected, right, lower=True, trans=int(is_transposed))
            np.testing.assert_allclose(solve_lower(layout, right.copy(), is_transposed), wanted, **close)


@pytest.mark.parametrize("fault", [2.0, np.nan, np.inf])
def test_a_matrix_that_is_not_positive_definite_is_refused(fault):
    matrix = np.eye(40)
    matrix[37, 3] = fault
    assert not factorise(matrix)
