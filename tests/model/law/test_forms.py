import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from synthetic import TRUTH, hp_qx

from bayes_mortality.model.law.coordinates import Coordinates
from bayes_mortality.model.law.forms import LAWS

WITH_K = TRUTH | {"K": 1.05}


def law_qx(name, parameters, ages):
    return 1 / (1 + 1 / LAWS[name].odds(parameters, ages))


def by_hand(name, x, A, B, C, D, E, F, G, H, K):
    child, gompertz = A ** ((x + B) ** C), G * H ** (x**K if name == "hp4" else x)
    hump = D * np.exp(-(K * E if name == "kostaki" and x > F else E) * np.log(x / F) ** 2) if x else 0
    old = {"hp": gompertz, "kostaki": gompertz, "hp3": gompertz / (1 + K * gompertz)}.get(
        name, gompertz / (1 + gompertz)
    )
    total = child + hump + old
    return total if name in ("hp2", "hp3", "hp4") else total / (1 + total)


@pytest.mark.parametrize("name", LAWS)
def test_each_law_is_its_published_formula(name):
    ages = np.array([0.0, 1, 10, 18, 25, 60, 100])
    np.testing.assert_allclose(
        law_qx(name, WITH_K, ages), [by_hand(name, x, **WITH_K) for x in ages], rtol=1e-12
    )


@pytest.mark.parametrize("name", LAWS)
def test_pytensor_agrees_with_numpy_and_has_finite_gradients_at_age_zero(name):
    law, ages = LAWS[name], np.array([0.0, 1, 30])
    p = {letter: pt.dscalar(letter) for letter in law.parameters}
    odds = law.odds(p, ages, pt)
    evaluate = pytensor.function(
        list(p.values()), [odds, *pt.grad(odds[0], list(p.values()))], mode="FAST_COMPILE"
    )
    values, *gradients = evaluate(*(WITH_K[letter] for letter in p))
    np.testing.assert_allclose(values, law.odds(WITH_K, ages))
    assert np.isfinite(gradients).all()


@pytest.mark.parametrize("name", LAWS)
def test_coordinates_invert_and_have_the_stated_jacobian(name):
    coordinates = Coordinates(LAWS[name], LAWS[name].parameters, (14, 50))
    u = coordinates.unbounded(WITH_K)

    def natural(at):
        return np.array(list(coordinates.natural(at).values()))

    np.testing.assert_allclose(natural(u), [WITH_K[letter] for letter in coordinates.letters], rtol=1e-9)
    jacobian = [(natural(u + step) - natural(u - step)) / 2e-6 for step in 1e-6 * np.eye(len(u))]
    assert coordinates.log_jacobian(u) == pytest.approx(np.linalg.slogdet(jacobian).logabsdet, abs=1e-6)


def test_the_tests_own_law_is_the_original():
    np.testing.assert_allclose(hp_qx(range(100), **TRUTH), law_qx("hp", TRUTH, np.arange(100.0)))
