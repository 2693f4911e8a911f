from types import SimpleNamespace

import numpy as np
import pytest
from synthetic import QUICK

import bayes_mortality as bm
from bayes_mortality.evaluation.cavities import Densities
from bayes_mortality.evaluation.psis import draws_within, over_hyperparameters, psis
from bayes_mortality.fits.result import posterior_of
from bayes_mortality.model.posterior import evenly


@pytest.mark.parametrize(("shape", "is_unreliable"), [(0.56, False), (1.2, True)])
def test_a_unit_that_fails_only_for_want_of_draws_gets_more(elt, monkeypatch, shape, is_unreliable):
    """A Pareto k may reach 0.5 with 100 draws, and 0.6 with 300 (Vehtari and others 2024)."""
    monkeypatch.setattr("bayes_mortality.evaluation.psis._CELLS_IN_ALL_DRAWS", 0)
    data = elt.sel(sex=["male"], age=slice(60, 70)).isel(epoch=slice(-3, None))
    posterior = posterior_of(bm.fit(data, **QUICK | {"draws": 400}))

    def pareto_weights(draws, _):
        levels = (np.arange(draws.size) + 0.5) / draws.size
        return Densities(shape * np.log(levels)[:, None], np.zeros(draws.size))

    scores = over_hyperparameters(posterior, pareto_weights, np.array([True]))
    assert scores.pareto_k[0] > 0.5
    assert scores.is_unreliable[0] == is_unreliable


@pytest.mark.parametrize("chains", [1, 4, 12, 21])
@pytest.mark.parametrize("cells", [8000, 15_000])
def test_any_number_of_chains_leaves_enough_draws_for_a_pareto_tail(chains, cells):
    problem = SimpleNamespace(cells=SimpleNamespace(logit=np.zeros(cells)))
    count = draws_within(SimpleNamespace(chains=chains, problem=problem), 300_000, (40, 400))
    kept = len(evenly(chains, 500, count))
    assert np.isfinite(psis(np.random.default_rng(1).normal(0, 3, (kept, 1))).pareto_k).all()
