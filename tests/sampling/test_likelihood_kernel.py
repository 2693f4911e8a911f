import numpy as np
import pytest
from scipy import stats
from synthetic import counts

import bayes_mortality as bm
from bayes_mortality.model.pointwise import log_density
from bayes_mortality.model.problem import Problem
from bayes_mortality.sampling.likelihood_kernel import log_likelihood, observations

DATA = bm.read(counts(2e4, years=[2000], sexes=["male"]))


@pytest.mark.parametrize("spread", [2.0, 0.3, 0.02, 1e-8, 1e-14])
def test_overdispersed_counts_are_negative_binomial_down_to_the_poisson_limit(spread):
    problem = Problem.prepare(DATA, bm.specification())
    cells, logit = problem.cells, problem.cells.empirical_logit() + 0.05
    deaths, mean = cells.counts.deaths, cells.counts.expected(logit.ravel())
    inputs = observations(problem, {"overdispersion": 0})

    def expected(spread):
        if spread < 1e-6:
            return stats.poisson.logpmf(deaths, mean).sum()
        return stats.nbinom.logpmf(deaths, spread**-2, 1 / (1 + mean * spread**2)).sum()

    def kernel(spread):
        by_spread = np.zeros(1)
        return log_likelihood(logit.ravel(), np.array([spread]), by_spread, inputs)[0], by_spread[0]

    assert kernel(spread)[0] - kernel(0.1)[0] == pytest.approx(expected(spread) - expected(0.1), abs=1e-6)
    by_log_spread = (expected(spread * 1.0001) - expected(spread / 1.0001)) / (2 * np.log(1.0001))
    assert kernel(spread)[1] * spread == pytest.approx(by_log_spread, abs=1e-3)
    pointwise = log_density(cells, logit[None], 0 * logit[None], np.ones(1), np.array([spread]))
    assert pointwise.sum() == pytest.approx(expected(spread), abs=0.01)
