import numpy as np
import pytest

from bayes_mortality.model.static_design import StaticDesign


@pytest.mark.parametrize("is_steady", [[], [True, True], [False], [False, True, False, True, True]])
def test_its_products_are_those_of_the_dense_matrix(is_steady):
    rng = np.random.default_rng(1)
    is_steady = np.array(is_steady, dtype=bool)
    dense = rng.normal(size=(3, 4, len(is_steady)))
    dense[..., is_steady] = dense[0][:, is_steady]
    design = StaticDesign(dense, is_steady)
    coefficients = rng.normal(size=(len(is_steady), 2))
    values = rng.normal(size=(3, 4, 2))
    weight = rng.random((3, 4))
    np.testing.assert_allclose(design.times(coefficients), dense @ coefficients)
    np.testing.assert_allclose(design.transposed_times(values), np.einsum("tck,tcn->kn", dense, values))
    np.testing.assert_allclose(design.by_epoch(values.mT), values.mT @ dense)
    np.testing.assert_allclose(design.gram(weight), np.einsum("tcj,tc,tck->jk", dense, weight, dense))
