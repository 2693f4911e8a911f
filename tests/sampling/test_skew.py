import numpy as np
from scipy import stats

from bayes_mortality.sampling.skew import fit_skew

NORMAL = np.array([-1.5, -0.5, 0.3, 1.5])


def test_the_bend_finds_a_known_distributions_quantiles():
    """The first axis is a log gamma, traced outright. The second is a shifted normal, found by probes."""

    def gradients(points):
        return np.c_[1.4 - 1.4 * np.exp(points[:, 0] / 1.4), 0.6 - points[:, 1]]

    skew = fit_skew(gradients, 2, np.array([0]), np.random.default_rng(1))
    bent = skew(np.tile(NORMAL[:, None], 2))[0]
    np.testing.assert_allclose(
        bent[:, 0], 1.4 * np.log(stats.gamma(1.96, scale=1 / 1.96).ppf(stats.norm.cdf(NORMAL))), atol=0.05
    )
    np.testing.assert_allclose(bent[:, 1], NORMAL + 0.6, atol=0.05)


def test_its_derivatives_are_exact_even_in_the_tails():
    skew = fit_skew(lambda points: np.sin(points) / 2 - points, 1, np.array([0]), np.random.default_rng(1))
    at = np.r_[-6, NORMAL + 0.01, 6][:, None]
    below, here, above = (np.array(skew(at + nudge)) for nudge in (-1e-5, 0, 1e-5))
    np.testing.assert_allclose((above - below)[:2] / 2e-5, here[1:], atol=1e-5)
    assert (here[1] > 0).all()
