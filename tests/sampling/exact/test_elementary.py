"""The kernels' own exp and log, against NumPy's."""

import numpy as np

from bayes_mortality.sampling.exact.elementary_kernel import exp, log


def test_exp_is_numpys_over_the_range_of_doubles():
    x = np.random.default_rng(1).uniform(-1, 1, 4000) * np.repeat([1e-6, 1, 30, 707], 1000)
    np.testing.assert_allclose(list(map(exp, x)), np.exp(x), rtol=2e-13)


def test_log_is_numpys_over_the_range_of_doubles():
    x = np.exp(np.random.default_rng(1).uniform(-1, 1, 4000) * np.repeat([1e-9, 1, 30, 707], 1000))
    np.testing.assert_allclose(list(map(log, x)), np.log(x), rtol=1e-14)


def test_a_wild_step_of_the_sampler_gives_no_plausible_number():
    wild = [-np.inf, -1e300, -800.0, 800.0, 1e300, np.inf, np.nan]
    np.testing.assert_equal(list(map(exp, wild)), [0, 0, 0, np.inf, np.inf, np.inf, np.nan])
    assert np.isnan(list(map(log, [-np.inf, -1.0, 0.0, np.inf, np.nan]))).all()
