import numpy as np
import pytest
from scipy import stats

from bayes_mortality.sampling.exact.ridge import maximise, trace_ridge
from bayes_mortality.sampling.exact.ridge_kernel import follow, follow_adjoint

PIVOT = stats.loggamma(3)


def banana(at):
    """x is skewed; given x, y is normal with mean x**2 / 2 and sd exp(x / 3) / 10."""
    x, y = at
    sd = np.exp(x / 3) / 10
    z = (y - x * x / 2) / sd
    logp = 3 * x - np.exp(x) - z * z / 2 - x / 3
    return logp, np.array([3 - np.exp(x) + z * x / sd + (z * z - 1) / 3, -z / sd])


def traced(density, start=(0.0, 0.0)):
    return trace_ridge(density, maximise(density, np.array(start)), np.array([0]))


@pytest.mark.parametrize("score", [-2.5, -1.0, 0.3, 2.5])
def test_normal_scores_go_to_the_same_quantiles(score):
    (x, y), _ = follow(np.array([score, 1.0]), traced(banana))
    assert x == pytest.approx(PIVOT.ppf(stats.norm.cdf(score)), abs=0.03)
    assert (y - x * x / 2) / (np.exp(x / 3) / 10) == pytest.approx(1, abs=0.25)


def flat(at):
    return -(at[1] ** 2) / 2, np.array([0, -at[1]])


def cliff(at):
    return (-at @ at / 2, -at) if abs(at[0]) < 1 else (np.nan, at * np.nan)


@pytest.mark.parametrize("density", [banana, flat, cliff])
def test_the_map_reaches_everywhere_and_knows_its_jacobian(density):
    ridge = traced(density)
    for score in np.linspace(-12, 12, 50):
        standard = np.array([score, -0.7])
        position, saved = follow(standard, ridge)
        slopes = [
            follow(standard + step, ridge)[0] - follow(standard - step, ridge)[0] for step in 1e-6 * np.eye(2)
        ]
        determinant = np.linalg.det(np.array(slopes) / 2e-6)
        assert determinant > 0
        log_jacobian, _ = follow_adjoint(standard, ridge, position, saved, np.zeros(2))
        assert log_jacobian == pytest.approx(np.log(determinant), abs=1e-5)
