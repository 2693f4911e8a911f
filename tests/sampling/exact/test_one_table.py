"""A single table's coordinates have the right gradient, and its draws are the general sampler's."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from synthetic import abridge, counts, rates

import bayes_mortality as bm
from bayes_mortality.model.problem import Problem
from bayes_mortality.sampling import nuts
from bayes_mortality.sampling.exact.mode import whiten
from bayes_mortality.sampling.exact.one_table import OneTable

AGES, MALE = [*range(6), *range(16, 24), *range(66, 72)], {"years": [2000], "sexes": ["male"]}
OTHER_PRIORS = {"departure_scale": {"family": "HalfNormal", "sigma": 0.2}, "overdispersion": {"median": 0.1}}
CASES = {
    "both sexes, a cell missing": (counts(years=[2000], ages=AGES).drop(7), {}),
    "graduated": (rates([2000], ages=AGES).drop(3), {}),
    "other priors": (counts(**MALE, ages=AGES), {"priors": OTHER_PRIORS}),
    "binomial, no hump": (counts(**MALE, ages=range(60, 70)), {"observation": {"likelihood": "binomial"}}),
    "textbook": (rates(**MALE, ages=AGES), {"model": "textbook"}),
    "no hyperparameters": (
        counts(**MALE, ages=AGES),
        {"model": "textbook", "observation": {"likelihood": "poisson"}},
    ),
    "abridged counts, open": (abridge(counts(**MALE), 85), {}),
    "abridged beside single ages": (
        pd.concat([abridge(rates(**MALE, ages=range(30))), rates([2000], ["female"], range(30))]),
        {},
    ),
}


@pytest.fixture(scope="module", params=CASES)
def straightened(request):
    table, changes = CASES[request.param]
    return OneTable(Problem.prepare(bm.read(table), bm.specification(**changes)))


def test_the_gradient_is_the_densitys(straightened):
    rng = np.random.default_rng(1)
    at = rng.normal(size=straightened.size)
    for direction in rng.normal(size=(3, len(at))):
        difference = (straightened(at + 1e-5 * direction)[0] - straightened(at - 1e-5 * direction)[0]) / 2e-5
        assert straightened(at)[1] @ direction == pytest.approx(difference, abs=1e-3)


@pytest.mark.slow
def test_every_variable_has_the_general_samplers_distribution():
    table = rates([2000], ages=range(0, 100, 3)).drop(10)
    table["qx"] *= np.random.default_rng(0).lognormal(0, 0.03, len(table))
    problem = Problem.prepare(
        bm.read(table, grouped=False), bm.specification(observation={"likelihood": "normal"})
    )

    def drawn(density):
        options = nuts.settings(density, {"draws": 1500, "chains": 2})
        posterior, _ = nuts.nuts(density, options, np.random.default_rng(1), False)
        parts = *posterior.hyper.values(), posterior.state, posterior.departure, posterior.imputed
        return np.hstack([part.reshape(posterior.size, -1) for part in parts])

    # Two samples of 1,500 independent draws pass this distance once in 100,000 times.
    assert stats.ks_2samp(drawn(OneTable(problem)), drawn(whiten(problem))).statistic.max() < 0.09


@pytest.mark.parametrize("births", [3e5, 500])
@pytest.mark.slow
def test_one_table_converges_at_the_defaults(births):
    fit = bm.fit(bm.read(counts(births, **MALE)), random_seed=1, progressbar=False)
    assert fit.diagnostics.ok and fit.diagnostics.ess > 1500
    assert fit.idata.sample_stats["n_steps"].mean() < (4 if births > 1e5 else 20)
