from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from synthetic import QUICK, counts

import bayes_mortality as bm
from bayes_mortality.model import likelihoods
from bayes_mortality.model.law import forms
from bayes_mortality.model.law.coordinates import Coordinates
from bayes_mortality.model.pointwise import log_density
from bayes_mortality.model.problem import Problem
from bayes_mortality.sampling.exact.density import Layout
from bayes_mortality.sampling.exact.generated import compiled_law

DATA = bm.read(counts(2e4, years=[2000], sexes=["male"]))


@pytest.mark.parametrize("spread", [2.0, 0.3, 0.02, 1e-8, 1e-14])
def test_overdispersed_counts_are_negative_binomial_down_to_the_poisson_limit(spread):
    problem = Problem.prepare(DATA, bm.specification())
    cells, logit = problem.cells, problem.cells.empirical_logit() + 0.05
    deaths, mean = cells.counts.value, cells.counts.expected(logit.ravel())
    layout = Layout(problem)

    def expected(spread):
        if spread < 1e-6:
            return stats.poisson.logpmf(deaths, mean).sum()
        return stats.nbinom.logpmf(deaths, spread**-2, 1 / (1 + mean * spread**2)).sum()

    def kernel(spread):
        hyper, grad_hyper = np.full(layout.hyper.size + 2, spread), np.zeros(layout.hyper.size + 2)
        return layout.log_likelihood(logit.ravel(), hyper, grad_hyper)[0], grad_hyper.sum()

    assert kernel(spread)[0] - kernel(0.1)[0] == pytest.approx(expected(spread) - expected(0.1), abs=1e-6)
    grad_log_spread = (expected(spread * 1.0001) - expected(spread / 1.0001)) / (2 * np.log(1.0001))
    assert kernel(spread)[1] * spread == pytest.approx(grad_log_spread, abs=1e-3)
    pointwise = log_density(cells, logit[None], 0 * logit[None], {"overdispersed": np.array([[spread]])})
    assert pointwise.sum() == pytest.approx(expected(spread), abs=0.01)


class Rooted(forms.Law):
    def terms(self, p, age, xp=np):
        terms = super().terms(p, age, xp)
        return terms | {"senescent": xp.tanh(xp.sqrt(terms["senescent"]) ** 2)}


def test_a_new_law_needs_only_its_formula(monkeypatch):
    monkeypatch.setitem(forms.LAWS, "rooted", law := Rooted("rooted", True, "gompertz"))
    coordinates, u, ages = Coordinates(law, "GH", (14, 50)), np.array([[-3.5, -2.3]]), np.array([60.0, 99.0])
    expected = np.log(np.tanh(np.exp(-3.5 + np.exp(-2.3) * (ages - 70))))
    np.testing.assert_allclose(compiled_law(coordinates)(u, ages)[0][0], expected)
    fit = bm.fit(DATA.sel(age=slice(50, 90)), bm.specification(law="rooted"), **QUICK)
    assert fit.idata.posterior["H"].median() == pytest.approx(1.105, abs=0.005)


def test_a_new_likelihood_is_one_record(monkeypatch):
    """Counting each death four times over must halve what the data leave uncertain."""
    poisson = likelihoods.COUNT_LIKELIHOODS["poisson"]
    sharper = replace(
        poisson,
        name="sharper",
        log_density=lambda *given: 4 * poisson.log_density(*given),
        score=lambda *given: tuple(4 * part for part in poisson.score(*given)),
    )
    monkeypatch.setitem(likelihoods.COUNT_LIKELIHOODS, "sharper", sharper)
    specs = (
        bm.specification("textbook", observation={"likelihood": name}) for name in ("poisson", "sharper")
    )
    usual, narrow = (
        bm.fit(DATA.sel(age=slice(50, 90)), spec, **QUICK).idata.posterior["H"].std() for spec in specs
    )
    assert narrow / usual == pytest.approx(0.5, rel=0.03)
