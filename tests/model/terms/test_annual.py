"""The terms for annual counts, and the sampler that integrates them out."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import linalg, stats
from synthetic import QUICK, abridge, counts, rates

import bayes_mortality as bm
from bayes_mortality.fits.result import posterior_of, problem_of
from bayes_mortality.model.dynamics.paths import Outlook
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.terms.cohort import Cohort
from bayes_mortality.model.terms.shock import Shock
from bayes_mortality.model.terms.trend import Trend
from bayes_mortality.sampling.latent_gaussian.conditional import Conditional
from bayes_mortality.sampling.latent_gaussian.mode import conditional_mode
from bayes_mortality.sampling.start import first_point

SAMPLE, OLD = ["chain", "draw"], {"sexes": ["male"], "ages": range(55, 90)}
SHOCKS = {2020: 1.16, 2021: 1.10}


def lucky(born):
    return -0.12 * np.exp(-(((born - 1938) / 5) ** 2) / 2)


@pytest.fixture(scope="module")
def fit():
    table = counts(3e5, years=range(2000, 2022), shocks=SHOCKS, **OLD)
    table["exposure"] /= np.exp(lucky(table.year - table.age))
    return bm.fit(bm.read(table), random_seed=1, progressbar=False)


def true_e65(year):
    table = rates([year], ["male"], range(55, 120))
    return (
        bm.life_table(bm.read(table.assign(qx=table.qx * np.exp(lucky(year - table.age)))))
        .ex.sel(age=65)
        .item()
    )


def terms_for(table, **changes):
    return Problem.prepare(bm.read(table), bm.specification(**changes)).spec.active_terms


@pytest.mark.slow
def test_the_default_turns_on_what_the_data_can_inform():
    long, classic = counts(years=range(2000, 2020), **OLD), ["law", "departure"]
    assert terms_for(long) == ["law", "age_pattern", "trend", "cohort", "shock"]
    assert terms_for(long[long.year < 2012]) == ["law", "age_pattern", "trend", "shock"]
    assert (
        terms_for(long[long.year < 2005]) == terms_for(counts(100, years=range(2000, 2020), **OLD)) == classic
    )
    assert terms_for(long, model="classic") == classic
    assert terms_for(long, walk={"drift": "none"}) == terms_for(long)


def test_a_users_prior_outranks_the_annual_models():
    spec = bm.specification(priors={"volatility_G": {"median": 0.5}})
    priors = Problem.prepare(bm.read(counts(years=range(2000, 2020), **OLD)), spec).spec.priors
    assert (
        priors["volatility_G"].values[0] == 0.5
        and priors["volatility_H"] == bm.specification("annual").priors["volatility_H"]
    )


@pytest.mark.slow
def test_the_fit_converges_and_says_how_it_was_made(fit):
    assert (
        fit.diagnostics.ok
        and "integrated out" in str(fit.diagnostics)
        and "trend, cohort, shock" in repr(fit)
    )


@pytest.mark.slow
def test_a_known_cohort_effect_is_recovered(fit):
    """A straight line in the year of birth cannot be told from a trend, so it is taken out."""
    born, draws = np.arange(1922.0, 1956), posterior_of(fit)
    effect = problem_of(fit).terms_of(Cohort)[0].by_birth(draws, born, np.random.default_rng(0))[:, 0]
    line = np.vander(born - 1938, 2)
    found, truth = (own - own @ line @ np.linalg.pinv(line) for own in (effect, lucky(born)))
    assert np.abs(found.mean(axis=0) - truth).max() < 0.025 and np.ptp(truth) > 0.11
    # A level shared by all generations is the age pattern's too, so only their differences can be learnt.
    unseen = problem_of(fit).terms_of(Cohort)[0].by_birth(draws, born + 80, np.random.default_rng(0))[:, 0]
    seen_sd, unseen_sd = ((own[:, 16] - own.mean(axis=1)).std() for own in (effect, unseen))
    assert seen_sd < 0.8 * unseen_sd


@pytest.mark.slow
def test_a_known_shock_is_recovered_and_fades(fit, tmp_path):
    named = problem_of(fit).terms_of(Shock)[0].named_years(posterior_of(fit))
    assert named == pytest.approx({"2020": 0.16, "2021": 0.10}, abs=0.025)
    shocked, calm = (
        fit.project([2020, 2030], 1, shocks=flag).ex.sel(age=65).squeeze() for flag in (True, False)
    )
    assert calm.sel(year=2020).median() == pytest.approx(true_e65(2020), abs=0.15)
    assert calm.sel(year=2030).quantile(0.05) < true_e65(2030) < calm.sel(year=2030).quantile(0.95)
    assert (calm - shocked).median(SAMPLE).values == pytest.approx([1.1, 0], abs=0.15)
    bm.write_report(fit, tmp_path / "report.html", fit.project([2030], 1, draws=100))
    assert all(
        words in (tmp_path / "report.html").read_text() for words in ("as trend: 2020 (+1", "Cohort effect")
    )


@pytest.mark.parametrize("half_life", [1, 4])
@pytest.mark.slow
def test_a_shock_halves_in_its_half_life(fit, half_life):
    own = bm.fit(fit.data, bm.specification(shock={"half_life": half_life}), **QUICK)
    years = [2021, 2021 + half_life]
    shocked, calm = (
        np.log(own.project(years, 1, shocks=flag).qx.sel(age=70)).squeeze() for flag in (True, False)
    )
    now, later = (shocked - calm).mean(SAMPLE)
    assert later / now == pytest.approx(0.5, abs=0.08)


@pytest.mark.slow
def test_a_to_h_describe_each_table_and_each_projected_year(fit):
    """The cohort effect and the shock would otherwise leave the law a year away."""
    fitted = fit.idata.posterior.to_dataset()[["G", "H"]].isel(draw=slice(50))
    gap = bm.law_table(fitted).ex.sel(age=65).median(SAMPLE) - bm.life_table(fit.data).ex.sel(age=65)
    assert abs(gap).max() < 0.3
    future = fit.project([2021, 2040], 1, draws=200)
    np.testing.assert_allclose(future.G.sel(year=2021).median(), fitted.G.isel(epoch=-1).median(), rtol=0.05)
    gap = (bm.law_table(future[["G", "H"]]).ex - future.ex).sel(age=65, year=2040)
    assert gap.std() < 0.4 * future.ex.sel(age=65, year=2040).std()


@pytest.mark.slow
def test_a_large_shock_makes_another_likelier(fit):
    def next_years_spread(waves):
        spec = bm.specification(fit.spec, shock={"waves": waves})
        draws = replace(posterior_of(fit), problem=replace(problem_of(fit), spec=spec))
        term = draws.problem.terms_of(Shock)[0]
        sizes = {"shock_scale": np.ones(draws.size), "shock_factor": np.full((draws.size, 22), np.exp(3))}
        still = replace(draws, hyper=draws.hyper | sizes, state=0 * draws.state)
        state = next(term.states(still, np.array([2022]), np.random.default_rng(1), Outlook()))
        return np.log(np.abs(state[:, 0])).mean()

    assert next_years_spread(0.5) - next_years_spread(0) == pytest.approx(0.5 * 3, abs=0.05)


@pytest.mark.slow
def test_the_quick_look_is_close_and_both_are_stored_whole(fit, tmp_path):
    quick = bm.fit(fit.data, **QUICK | {"draws": 1000})
    full, approximate = (
        bm.interval(own.project([2031], 1).ex.sel(age=65)).to_dataarray() for own in (fit, quick)
    )
    np.testing.assert_allclose(approximate, full, atol=0.2)
    quick.save(tmp_path / "fit.nc")
    xr.testing.assert_identical(
        bm.load(tmp_path / "fit.nc").project([2010.5, 2040], 2), quick.project([2010.5, 2040], 2)
    )


@pytest.mark.slow
def test_improvement_rates_show_the_generation(fit):
    fall = bm.plots.improvement(fit).axes[0].collections[0].get_array()
    born, generations = np.arange(2001, 2022) - np.arange(55, 90)[:, None], np.arange(1925, 1951)
    crude = -100 * np.log(fit.data.qx).diff("epoch").squeeze().transpose("age", "epoch").values
    shown, seen, truth = (
        np.array([(own - own.mean(axis=0))[born == year].mean() for year in generations])
        for own in (fall, crude, 100 * (lucky(born - 1) - lucky(born)))
    )
    assert np.corrcoef(truth, shown)[0, 1] > 0.9 and (shown - truth).std() < (seen - truth).std()
    plt.close("all")


@pytest.mark.slow
def test_the_approximation_reports_its_own_failure():
    table = counts(40, years=range(2000, 2004), sexes=["male"])
    with pytest.warns(bm.MortalityWarning, match="too far from Gaussian"):
        bm.fit(bm.read(table), "apc", **QUICK)


def test_the_marginal_density_and_the_draws_equal_dense_algebra():
    table = rates(range(2000, 2004), ages=range(60, 66))
    table["qx"] *= np.random.default_rng(0).lognormal(0, 0.05, len(table))
    spec = bm.specification(
        "plat",
        terms=["age_pattern", "period", "cohort", "trend", "shock"],
        observation={"likelihood": "normal"},
    )
    problem = Problem.prepare(bm.read(table), spec)
    process, hyper = problem.process, problem.hyperparameters
    peak = conditional_mode(problem, first_point(problem))
    design = np.hstack(
        [
            linalg.block_diag(*peak.quadratic.by_state),
            np.hstack([term.design.reshape(-1, len(term.fitted)) for term in peak.problem.static_terms]),
        ]
    )
    carried = np.linalg.inv(
        np.eye(4 * process.size) - np.roll(linalg.block_diag(*process.transition), -process.size, axis=1)
    )
    noise, seen = np.diag(1 / peak.quadratic.weight.ravel()), problem.cells.logit.ravel()

    def dense(free):
        flat = np.r_[[prior.constrained(x) for prior, x in zip(hyper.priors, free, strict=True)], 1, 0]
        weights, offset = process.moments(flat)
        steps = zip(*(process.covariance(weights, place) for place in process.places.values()), strict=True)
        of_state = carried @ linalg.block_diag(*(block for step in steps for block in step)) @ carried.T
        prior = linalg.block_diag(of_state, np.diag(flat[problem.scale_index] ** 2))
        mean = design[:, : len(carried)] @ carried @ offset.ravel()
        logp = stats.multivariate_normal(mean, design @ prior @ design.T + noise).logpdf(seen)
        for own, value, x in zip(hyper.priors, flat, free, strict=False):
            logp += own.distribution.logpdf(value) + np.log(
                (own.constrained(x + 1e-6) - own.constrained(x - 1e-6)) / 2e-6
            )
        return logp, mean, design @ prior @ design.T

    def ours(free):
        return Conditional(problem, peak.quadratic, free)

    sd = np.array([prior.free_sd() for prior in hyper.priors])
    points = peak.free + sd * np.random.default_rng(1).normal(size=(3, hyper.size)) / 2
    assert np.ptp([ours(free).marginal()[0] - dense(free)[0] for free in points]) < 1e-4
    nudge = 1e-4 * (points[1] - points[2])
    assert ours(points[0]).marginal()[1] @ nudge == pytest.approx(
        (dense(points[0] + nudge)[0] - dense(points[0] - nudge)[0]) / 2, rel=1e-3
    )

    here, (_, mean, covariance) = ours(points[0]), dense(points[0])
    gain = covariance @ np.linalg.inv(covariance + noise)
    moved = peak.quadratic.change(*(part[..., None] for part in here.mean())).ravel()
    np.testing.assert_allclose(peak.quadratic.logit.ravel() + moved, mean + gain @ (seen - mean), atol=1e-6)
    drawn = peak.quadratic.change(*here.scatter(20_000, np.random.default_rng(2))).reshape(len(seen), -1)
    np.testing.assert_allclose(drawn.var(axis=1), np.diag(gain @ noise), rtol=0.05)
    tables, cells = np.array([0, 1, 3]), np.array([1, 2, 5])
    by_table = (gain @ noise).reshape(*peak.quadratic.logit.shape * 2)
    (found,) = here.logit_covariances([(tables, cells)])
    np.testing.assert_allclose(found, [by_table[t, cells][:, t, cells] for t in tables], atol=1e-8)
    thinned = Conditional(problem, peak.thinned(), points[0])
    assert thinned.marginal()[0] == pytest.approx(here.marginal()[0], abs=0.05)
    thinned = Conditional(problem, here.thinned(), points[0])
    assert len(thinned.quadratic.mix) < len(problem.scale_index)
    assert thinned.marginal()[0] == pytest.approx(here.marginal()[0], abs=0.05)


@pytest.mark.slow
def test_the_rivals_project_compare_and_backtest():
    data = bm.read(counts(years=range(2000, 2012), **OLD))
    fits = {name: bm.fit(data, name, **QUICK) for name in ("apc", "cbd", "m7", "plat")}
    truth = rates([2016], ["male"], [70]).qx.item()
    for name, own in fits.items():
        assert own.project([2016], 1).qx.sel(age=70).median() == pytest.approx(truth, rel=0.05), name
    assert bm.compare(fits).index[0] in ("cbd", "m7")  # the made-up rates are a line in age
    assert (
        bm.backtest(data, "cbd", origins=[2008], **QUICK).coverage.sel(model="cbd", measure="qx").mean()
        > 0.85
    )


@pytest.mark.slow
def test_age_groups_take_the_same_terms():
    data = bm.read(abridge(counts(years=range(2000, 2016), sexes=["male"], ages=range(110)), 90))
    fit, truth = bm.fit(data, **QUICK), bm.life_table(bm.read(rates([2020], ["male"], range(120))))
    assert "cohort" in fit.spec.terms
    assert fit.project([2020], 1).ex.sel(age=0).median() == pytest.approx(truth.ex.sel(age=0).item(), abs=0.3)


def test_a_wave_in_the_young_passes_and_the_sexes_come_together():
    data = bm.read(counts(years=range(2000, 2010)))
    motion = Problem.prepare(data, bm.specification()).terms_of(Trend)[0].motion
    later = motion.step(20).transition

    def left_of(age, female, male):
        levels = [motion.labels.index(f"trend {age} {sex}") for sex in ("female", "male")]
        return later[np.ix_(levels, levels)] @ [female, male]

    assert left_of(25, 1, 1) == pytest.approx(np.exp(-20 / 15))
    assert left_of(75, 1, 1) == pytest.approx(1)
    assert left_of(75, -1, 1) == pytest.approx(np.exp(-20 / 25) * np.array([-1, 1]))


@pytest.mark.slow
def test_the_laws_e0_is_that_of_the_year_alone_where_middle_age_has_a_bulge_that_it_cannot_take():
    table = counts(3e5, years=range(2010, 2020), sexes=["male"])
    table["exposure"] /= np.exp(0.9 * np.exp(-(((table.age - 50) / 15) ** 2) / 2))
    fit = bm.fit(bm.read(table), **QUICK)
    law = bm.law_table(fit.idata.posterior.to_dataset()[list("ABCDEFGH")]).ex.sel(age=0).median(SAMPLE)
    alone = bm.fit(fit.data.isel(epoch=[-1]), **QUICK).idata.posterior
    assert abs(law[:, -1] - bm.law_table(alone).ex.sel(age=0).median(SAMPLE)).max() < 0.3
    assert abs(law - bm.life_table(fit.data).ex.sel(age=0)).max() < 1
