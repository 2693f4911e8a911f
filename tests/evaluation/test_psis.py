import numpy as np
import pytest
from synthetic import QUICK

import bayes_mortality as bm
from bayes_mortality.evaluation.cavities import Densities
from bayes_mortality.evaluation.psis import over_hyperparameters
from bayes_mortality.fits.result import posterior_of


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
