import numpy as np
from synthetic import QUICK, counts

import bayes_mortality as bm
from bayes_mortality.fits.result import posterior_of
from bayes_mortality.sampling.latent_gaussian import linearisation


def test_draws_on_the_curved_law_fit_the_deaths_as_draws_should(monkeypatch):
    """Under a posterior, the squared errors of the draws average about 1 for each cell."""
    data = bm.read(counts(1e7, years=range(2010, 2020), sexes=["male"], ages=range(55, 90)))

    def misfit_and_error():
        fit = bm.fit(data, "annual", **QUICK)
        draws = posterior_of(fit)
        score, information = draws.problem.score(draws.problem.logit(draws), draws.hyper)
        return np.mean(score**2 / information), fit.diagnostics.gaussian_error

    bent = misfit_and_error()
    monkeypatch.setattr(linearisation, "_MOST_PASSES", 0)
    straight = misfit_and_error()
    assert bent[0] < 1.05 < straight[0] and bent[1] < 0.3 < straight[1]
