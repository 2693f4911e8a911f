from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit, logsumexp
from synthetic import QUICK, SHORT, counts, rates

import bayes_mortality as bm
from bayes_mortality.evaluation.cavities import Cavities
from bayes_mortality.evaluation.loo import exact_loo, refitted_score, table_scores
from bayes_mortality.evaluation.psis import bridged, log_mean
from bayes_mortality.fits.result import posterior_of
from bayes_mortality.model.terms.departure import age_covariance

YEARS = np.array([1990, 1995, 2003, 2005])
AGES = np.arange(60, 68)


@pytest.mark.parametrize("extra", [[], ["age_pattern"]])
def test_the_closed_form_is_a_dense_multivariate_normal(extra):
    """One index that walks with a drift is linear and Gaussian, so nothing is approximate."""
    table = rates(YEARS, ["male"], AGES)
    table["qx"] *= np.random.default_rng(0).lognormal(0, 0.03, len(table))
    spec = bm.specification(terms=["period", *extra], observation={"likelihood": "normal"})
    draw = posterior_of(bm.fit(bm.read(table), spec, **QUICK)).take([0])
    hyper = {name: values.item() for name, values in draw.hyper.items()}
    elapsed = YEARS - YEARS[0]
    of_index = 3.0**2 + hyper["period_step"] ** 2 * (1 + np.minimum.outer(elapsed, elapsed))
    covariance = np.kron(of_index, np.ones((8, 8))) + (hyper["noise"] + 1e-4) ** 2 * np.eye(32)
    if extra:
        covariance += hyper["pattern_scale"] ** 2 * np.kron(
            np.ones((4, 4)), age_covariance(AGES, spec.observation)
        )
    apart = logit(table.qx.values) + 4 - hyper["mean_period"] * elapsed.repeat(8)

    def given_the_rest(hidden):
        rest = stats.multivariate_normal(cov=covariance[np.ix_(~hidden, ~hidden)]).logpdf(apart[~hidden])
        return stats.multivariate_normal(cov=covariance).logpdf(apart) - rest

    cavities = Cavities(draw)
    expected = [given_the_rest(table.year.values == year) for year in YEARS]
    np.testing.assert_allclose(cavities.of_tables(draw, np.ones(4, bool)).left_out[0], expected, atol=1e-5)
    expected = [given_the_rest(hidden) for hidden in np.eye(32, dtype=bool)]
    np.testing.assert_allclose(
        cavities.of_cells(draw, np.ones((4, 1, 8), bool)).left_out[0], expected, atol=1e-5
    )


@pytest.mark.parametrize("kind", ["tables", "annual"])
@pytest.mark.slow
def test_importance_sampling_agrees_with_a_real_refit(elt, kind):
    data = elt.sel(sex=["male"], age=slice(50, 90)).isel(epoch=slice(-6, None))
    if kind == "annual":
        data = bm.read(counts(years=range(2000, 2011), sexes=["male"], ages=range(60, 80)))
    fit = bm.fit(data, **SHORT | {"tune": 45 if kind == "annual" else 100})
    assert table_scores(fit).elpd[3] == pytest.approx(refitted_score(fit, 3).log_density, abs=0.3)


@pytest.mark.slow
def test_data_that_are_left_out_do_not_set_the_overdispersion_that_scores_them():
    """A nation's counts, with a level for each year and one wild cell. Quadrature gives each normaliser."""
    table = counts(3e6, years=range(2000, 2004), sexes=["male"], ages=range(60, 80))
    table["deaths"] = np.random.default_rng(0).poisson(table.exposure * 0.02).astype(float)
    table.loc[50, "deaths"] = np.round(1.5 * table.deaths[50])
    pinned = {
        "period_step_level": {"median": 0.2, "sigma": 0.001},
        "mean_period_level": {"mu": 0, "sigma": 1e-5},
    }
    fit = bm.fit(bm.read(table), bm.specification(terms=["period"], priors=pinned), **QUICK)
    levels = logit(0.0198) + np.linspace(-0.15, 0.15, 301)
    scales = np.geomspace(0.001, 0.2, 150)
    mean = table.exposure.values[:, None, None] * (expit(levels) / (1 - expit(levels) / 2))[:, None]
    by_cell = stats.nbinom.logpmf(table.deaths.values[:, None, None], scales**-2, 1 / (1 + mean * scales**2))
    step = stats.norm.pdf(levels[:, None], levels, 0.2) * 0.001

    def log_evidence(kept):
        by_year = (by_cell * kept[:, None, None]).reshape(4, 20, 301, 150).sum(axis=1)
        top = by_year.max(axis=1)
        forward = np.ones((301, 150))
        for year, heights in enumerate(by_year):
            forward = np.exp(heights - top[year]) * (step @ forward if year else forward)
        if not kept[40:60].any():  # the level of a year with no data lies far outside this grid
            two_steps = stats.norm.pdf(levels[:, None], levels, 0.2 * np.sqrt(2)) * 0.001
            likely = np.exp(by_year - top[:, None])
            forward = likely[3] * (two_steps @ (likely[1] * (step @ likely[0])))
        return logsumexp(
            np.log(forward.sum(axis=0)) + top.sum(axis=0) + stats.norm.logpdf(np.log(scales / 0.02), 0, 0.5)
        )

    whole = log_evidence(np.ones(80, bool))
    of_table = whole - log_evidence(table.year.values != 2002)
    of_cell = whole - log_evidence(np.arange(80) != 50)
    assert refitted_score(fit, 2).log_density == pytest.approx(of_table, abs=1)
    assert exact_loo(fit, 50).log_density == pytest.approx(of_cell, abs=1)


def test_a_refit_is_scored_rightly_when_the_table_sways_the_hyperparameters(elt):
    """Each is standard normal without the table, which sees it as 3 with an error of 1."""
    some = posterior_of(bm.fit(elt.sel(sex=["male"], age=slice(60, 70)).isel(epoch=slice(-3, None)), **QUICK))
    hyper = some.problem.hyperparameters
    rng = np.random.default_rng(1)

    def posterior(mean, variance):
        free = rng.normal(mean, np.sqrt(variance), (1000, hyper.size))
        return replace(some.take(np.zeros(1000, dtype=int)), hyper=hyper.named(hyper.constrained(free)))

    def free(draws):
        return np.array([hyper.free(draws.take([n]).hyper) for n in range(draws.size)])

    def of_table(draws):
        return stats.norm.logpdf(3, free(draws)).sum(axis=1)

    def of_prior(draws):
        return stats.norm.logpdf(free(draws)).sum(axis=1)

    without = posterior(0, 1)
    exact = hyper.size * stats.norm.logpdf(3, 0, np.sqrt(2))
    found = bridged(posterior(1.5, 0.5), without, lambda draws: of_prior(draws) + of_table(draws), of_prior)
    assert found.log_density == pytest.approx(exact, abs=0.1)
    assert log_mean(of_table(without)) < exact - 1


@pytest.mark.parametrize("maker", ["no_drift", "constant_drift"])
@pytest.mark.slow
def test_it_prefers_the_walk_that_made_the_tables(maker):
    priors = {"G": {"median": 3e-5, "sigma": 0.1}, "H": {"sigma": 0.002}, "mean_drift_G": {"mu": -0.025}}
    priors |= {"departure_scale": {"median": 0.03, "sigma": 0.1}, "volatility_G": {"median": 0.01}}
    specs = {
        name: bm.specification(name, priors=priors, observation={"likelihood": "normal"})
        for name in ("no_drift", "constant_drift")
    }
    frame = bm.read(rates(range(1900, 2001, 10), ["male"], range(60, 75)))
    tables = bm.prior_predictive(frame, specs[maker], 1, random_seed=1)[["qx"]].isel(
        chain=0, draw=0, drop=True
    )
    fits = {name: bm.fit(tables, spec, **QUICK) for name, spec in specs.items()}
    ranking = bm.compare(fits, "tables")
    assert ranking.index[0] == maker
    assert list(ranking.columns) == list(bm.compare(fits).columns)
    behind = np.subtract(*(table_scores(fit).elpd for fit in fits.values()))
    if not ranking.refitted.any():
        assert ranking.dse.max() == pytest.approx(np.sqrt(11) * behind.std(), rel=0.06)
    assert (bm.stack(fits, ranking, [2010], 1).model == maker).mean() > 0.5


def test_the_separable_form_and_the_smoother_agree(elt, monkeypatch):
    """ELT 10 has missing cells."""
    posterior = posterior_of(bm.fit(elt.sel(age=slice(80, 95)).isel(epoch=slice(7, 11)), **QUICK))
    found = []
    for most in (30, 0):
        monkeypatch.setattr("bayes_mortality.evaluation.cavities._MOST_SEPARABLE", most)
        found.append(Cavities(posterior).of_tables(posterior.take([0, 1]), np.ones(4, bool)))
    np.testing.assert_allclose(found[0].left_out, found[1].left_out, atol=1e-5)
    np.testing.assert_allclose(*(np.diff(own.log_posterior) for own in found), atol=1e-5)


def test_one_table_cannot_be_left_out(elt):
    fit = bm.fit(elt.sel(sex="male", epoch="2000-2002", age=slice(60, 80)), **QUICK)
    with pytest.raises(bm.InputError, match="at least 2 tables"):
        bm.compare({"a": fit}, "tables")
