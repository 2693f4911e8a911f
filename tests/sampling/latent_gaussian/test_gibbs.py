"""The sampler that takes turns between the shocks' sizes and the other hyperparameters."""

import arviz as az
import numpy as np
import pytest
from scipy import stats
from synthetic import counts

import bayes_mortality as bm
from bayes_mortality.model.problem import Problem
from bayes_mortality.sampling.latent_gaussian import gibbs
from bayes_mortality.sampling.latent_gaussian.gibbs import Integrator, Move
from bayes_mortality.sampling.latent_gaussian.marginal import MarginalDensity
from bayes_mortality.sampling.latent_gaussian.tail_kernel import sweep
from bayes_mortality.sampling.latent_gaussian.tails import Tail


@pytest.fixture(scope="module")
def data():
    return bm.read(
        counts(3e5, years=range(2012, 2022), sexes=["male"], ages=range(70, 80), shocks={2018: 1.1})
    )


def test_sweeps_give_the_posterior_that_brute_force_gives():
    """One observation of 6 is the sum of two shocks and unit noise, so either shock may explain it."""
    rng, logs, drawn = np.random.default_rng(1), np.zeros(2), []
    for _ in range(20_000):
        sizes = 0.5 * np.exp(logs)
        variance = 1 + sizes @ sizes
        sweep(logs, 1.3, sizes * 6 / variance, np.outer(sizes, sizes) / variance, rng.random((2, 2, 2)))
        drawn.append(logs.copy())
    grid = np.arange(-8, 8, 0.02) + 0.01
    squares, prior = 0.25 * np.exp(2 * grid), stats.norm.pdf(grid, 0, 1.3)
    exact = np.outer(prior, prior) * stats.norm.pdf(6, 0, np.sqrt(1 + np.add.outer(squares, squares)))
    edges = [-8, 0, 1.5, 2.5, 8]
    bins = np.diff(grid[:, None] < edges).astype(float)
    found = np.histogram2d(*np.transpose(drawn), [edges, edges])[0] / len(drawn)
    np.testing.assert_allclose(found, bins.T @ exact @ bins / exact.sum(), atol=0.008)


@pytest.mark.parametrize(
    "changes", [{}, {"terms": ["law", "age_pattern"], "walk": {"heavy_tails": 0.5, "shock_years": False}}]
)
def test_the_density_after_the_sweeps_is_that_of_a_new_factorisation(data, changes):
    problem, rng = Problem.prepare(data, bm.specification("annual", **changes)), np.random.default_rng(1)
    density, tail = MarginalDensity(problem), Tail(problem)
    here = density.conditional(density.centre)
    for _ in range(3):
        free, logp = tail.redrawn(here, rng)
        assert np.abs(free - here.free).max() > 0.5
        here = density.conditional(free[: density.size])
        assert logp == pytest.approx(here.marginal()[0], abs=1e-5)


def test_warming_up_finds_a_known_normal_and_takes_more_steps_when_moves_are_refused():
    mean, covariance = np.array([1.0, -0.5]), np.array([[2.0, 0.6], [0.6, 0.5]])
    points = np.random.default_rng(1).multivariate_normal(mean, covariance, 4000)
    traced = list(zip(points, (mean - points) @ np.linalg.inv(covariance), strict=True))
    leap = Integrator(np.zeros(2), np.eye(2), 2).adapted(
        [Move(0, 0, 0, {"acceptance_rate": 0.3}, traced)], 0.75
    )
    np.testing.assert_allclose(leap.centre, mean, atol=0.01)
    np.testing.assert_allclose(leap.root @ leap.root.T, covariance, rtol=0.02)
    assert leap.steps == 4


@pytest.mark.slow
def test_it_agrees_with_nuts(data):
    turns, nuts = (
        bm.fit(data, random_seed=1, progressbar=False, **options)
        for options in (
            {"draws": 1000},
            {"nuts_sampler": "nutpie", "max_treedepth": 4, "draws": 600, "tune": 200},
        )
    )
    assert nuts.idata.sample_stats.n_steps.max() > turns.idata.sample_stats.n_steps.max()
    ours, theirs = (
        np.log(fit.idata.hyperparameters.to_dataset()[["shock_factor", "shock_scale", "ordinary_year"]])
        for fit in (turns, nuts)
    )
    for method, of in (("mean", "mean"), ("sd", "std")):
        gap = getattr(ours, of)(["chain", "draw"]) - getattr(theirs, of)(["chain", "draw"])
        error = np.hypot(az.mcse(ours, method=method), az.mcse(theirs, method=method))
        assert abs(gap / error).max().to_dataarray().max() < 3.5


def test_a_seed_gives_the_same_draws_on_any_number_of_cores(data):
    one, two = (bm.fit(data, random_seed=1, progressbar=False, draws=5, tune=9, cores=n) for n in (1, 2))
    np.testing.assert_array_equal(one.idata.posterior["state"], two.idata.posterior["state"])


@pytest.mark.slow
def test_chains_that_fail_their_checks_go_on_and_keep_what_they_had(data, monkeypatch):
    monkeypatch.setattr(gibbs, "_FEWEST_MOVES", 10)
    sampler = gibbs.GibbsHamiltonian(MarginalDensity(Problem.prepare(data, bm.specification("annual"))))
    settings = sampler.settings({"draws": 24, "tune": 9, "chains": 2}, cautious=False)
    first, *_, last = each = list(sampler.sample(settings, np.random.default_rng(1), False))
    assert [draws.stats.attrs["moves"] for draws in each] == [10, 13, 16, 19, 22, 24]
    assert {draws.posterior.size for draws in each} == {48}
    assert set(first.stats.lp.values.flat) == set(last.stats.lp[:, :10].values.flat)
    assert len(np.unique(first.posterior.state[:, -1, 0])) == 48
    fit = bm.fit(data, random_seed=1, progressbar=False, draws=24, tune=9, chains=2)
    assert fit.idata.sample_stats.attrs["moves"] == 24 and not fit.diagnostics.ok
