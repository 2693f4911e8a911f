import numpy as np
import pytest

from bayes_mortality.sampling.statespace.bordered import upper_inverse


@pytest.mark.parametrize("size", [0, 1, 100, 101, 407])
def test_a_triangle_times_its_inverse_is_the_identity(size):
    columns = np.random.default_rng(1).standard_normal((size, 2 * size))
    upper = np.linalg.cholesky(columns @ columns.T, upper=True)
    np.testing.assert_allclose(upper @ upper_inverse(upper), np.eye(size), atol=1e-12)
