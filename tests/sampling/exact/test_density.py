"""The sampler's density is the PyMC model's, after a change of variables."""

import numpy as np
import pandas as pd
import pytest
from pytensor.compile.mode import Mode
from synthetic import abridge, counts, rates

import bayes_mortality as bm
from bayes_mortality.model.build import build_model
from bayes_mortality.model.problem import Problem
from bayes_mortality.sampling.exact.density import Density
from bayes_mortality.sampling.exact.mode import whiten
from bayes_mortality.sampling.exact.preconditioner import Preconditioner

AGES, YEARS = [*range(6), *range(16, 24), *range(66, 72)], range(2000, 2004)
GRADUATED = rates((1990, 2000), ages=AGES).drop([3, 30])
GRADUATED["qx"] *= np.random.default_rng(0).lognormal(0, 0.03, len(GRADUATED))
COUNTED = counts(years=YEARS, sexes=["male"], ages=AGES).drop(7)
FAMILIES = {
    "A": {"family": "Beta", "alpha": 2, "beta": 900},
    "F": {"family": "StudentT", "nu": 4, "mu": 21, "sigma": 2},
    "volatility_A": {"family": "HalfNormal", "sigma": 0.05},
    "volatility_D": {"family": "Exponential", "lam": 20},
}
CASES = {
    "default": (GRADUATED, {}),
    "other priors": (GRADUATED, {"priors": FAMILIES, "model": "kostaki"}),
    "textbook": (GRADUATED, {"model": "textbook"}),
    "one table": (rates([2000], ["male"], AGES), {"model": "hp4"}),
    "shocks, both sexes": (counts(years=YEARS, ages=range(60, 68)), {"model": "no_drift"}),
    "poisson": (COUNTED, {"observation": {"likelihood": "poisson"}, "model": "adjusted"}),
    "binomial": (COUNTED, {"observation": {"likelihood": "binomial"}, "model": "hp3"}),
    "graduated, then counts": (pd.concat([rates([1980], ["male"], AGES), COUNTED]), {}),
    "abridged rates": (abridge(rates(sexes=["male"], ages=range(95))), {}),
    "abridged counts, open": (abridge(counts(sexes=["male"]), 85), {}),
    "another moving term": (COUNTED, {"terms": ["law", "departure", "shock"]}),
    "lee-carter": (rates((1990, 2000, 2005), ages=range(60, 68)), {"model": "lee_carter"}),
}


@pytest.fixture(scope="module", params=CASES)
def whitened(request):
    table, changes = CASES[request.param]
    return whiten(Problem.prepare(bm.read(table), bm.specification(**changes)))


def with_departure(density):
    """The same density, with room for the departure's white noise even where that is integrated out."""
    layout = density.layout
    extra = layout.problem.cells.logit.size * layout.integrated
    centre, scale = (
        np.pad(density.preconditioner.centre, (0, extra)),
        np.pad(density.preconditioner.scale, (0, extra), constant_values=1),
    )
    return Density(layout, density.approximation, Preconditioner(centre, scale)), len(centre)


def test_the_gradient_is_the_densitys(whitened):
    rng = np.random.default_rng(1)
    at = 0.7 * rng.normal(size=whitened.layout.size)
    for direction in rng.normal(size=(3, len(at))):
        difference = (whitened(at + 1e-5 * direction).logp - whitened(at - 1e-5 * direction).logp) / 2e-5
        assert whitened(at).gradient @ direction == pytest.approx(difference, abs=1e-3)


def test_the_density_is_the_pymc_models(whitened):
    (density, size), layout = with_departure(whitened), whitened.layout
    problem, model = layout.problem, build_model(layout.problem)
    pymc_logp = model.compile_fn(model.logp(), mode=Mode("py", None))

    def variables(standard):
        at = density(standard)
        return np.concatenate([at.position[: layout.state_start], at.state.ravel(), at.departure])[:size]

    def offset(standard):
        at = density(standard)
        point, free = layout.values(at), layout.hyper.named(at.position[: layout.hyper.size])
        for name, group in problem.groups.items():
            free |= dict(
                zip([f"{name}_{label}" for label in group.labels], np.ravel(free[name]), strict=False)
            )
        free |= {"state": point.state, "departure": point.departure}
        expected = pymc_logp({model.rvs_to_values[rv].name: free[rv.name] for rv in model.free_RVs})
        if problem.departure:
            expected -= (
                density.approximation.field["missing_weight"]
                * (point.imputed - at.departure[layout.missing]) ** 2
            ).sum() / 2
        jacobian = [variables(standard + step) - variables(standard - step) for step in 1e-4 * np.eye(size)]
        return at.logp - expected - np.linalg.slogdet(np.array(jacobian) / 2e-4).logabsdet

    offsets = [offset(standard) for standard in 0.5 * np.random.default_rng(2).normal(size=(3, size))]
    np.testing.assert_allclose(offsets, offsets[0], rtol=0, atol=1e-4)


def test_a_graduated_departure_is_integrated_out_exactly():
    whitened = whiten(Problem.prepare(bm.read(GRADUATED), bm.specification()))
    (density, size), core = with_departure(whitened), whitened.layout.size
    standard = np.random.default_rng(3).normal(size=size)
    assert density(standard).logp - density(standard * (np.arange(size) < core)).logp == pytest.approx(
        -standard[core:] @ standard[core:] / 2
    )


def test_a_frames_jacobian_is_exact():
    powers = np.array([[0, 0], [0, 0], [0.7, -0.4], [0.2, 0.3]])
    preconditioner = Preconditioner(
        np.arange(5.0), np.full(5, 0.5), np.array([[0.6, 0, 0.8]]), np.array([2.0]), np.arange(2), powers
    )

    def offset(standard):
        slopes = [
            preconditioner.position(standard + step) - preconditioner.position(standard - step)
            for step in 1e-5 * np.eye(5)
        ]
        return (
            np.linalg.slogdet(np.array(slopes)).logabsdet
            - preconditioner.pull_back(preconditioner.position(standard), np.ones(5))[0]
        )

    assert np.ptp([offset(standard) for standard in np.random.default_rng(0).normal(size=(3, 5))]) < 1e-7
