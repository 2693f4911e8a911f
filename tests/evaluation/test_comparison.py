import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter
from scipy.special import logsumexp
from synthetic import QUICK, SHORT, counts

import bayes_mortality as bm
from bayes_mortality.evaluation import loo
from bayes_mortality.evaluation.cavities import Cavities
from bayes_mortality.evaluation.lfo import standard_error
from bayes_mortality.evaluation.stacking import of_clusters, ranked
from bayes_mortality.fits.result import posterior_of, problem_of


@pytest.fixture(scope="module")
def fits(small_fit, recent):
    return {"default": small_fit, "textbook": bm.fit(recent, "textbook", **SHORT)}


@pytest.mark.slow
def test_loo_is_arvizs_but_for_cells_that_sway_the_fit(fits):
    table, ours = bm.compare(fits), loo.psis_loo(fits["default"])
    assert list(table.index) == ["default", "textbook"] and table.weight["default"] > 0.8
    with pytest.warns(UserWarning, match="Pareto"):
        theirs = az.loo(fits["default"].idata, pointwise=True)
    calm = (theirs.pareto_k < 0.2).values & (
        fits["default"].idata.log_likelihood["qx"].var(["chain", "draw"]) < 0.15
    ).values
    np.testing.assert_allclose(ours.elpd[calm], theirs.elpd_i[calm], atol=0.01)
    assert table.pareto_k_high["default"] < (theirs.pareto_k > theirs.good_k).sum() / 2
    assert table.elpd_diff["textbook"] < -5 * table.dse["textbook"]
    assert "fit to the tables" in table.judges["default"]


@pytest.mark.parametrize("kind", ["rates", "counts"])
@pytest.mark.slow
def test_psis_agrees_with_real_refits(elt, kind):
    data = elt.sel(sex=["male"], age=slice(50, 90)).isel(epoch=[-2, -1])
    if kind == "counts":
        data = bm.read(counts(2e4, sexes=["male"], ages=range(50, 91)))
    fit = bm.fit(data, **SHORT | {"draws": 1000})
    cells = [0, 40, 60]
    np.testing.assert_allclose(
        loo.psis_loo(fit).elpd[cells], [loo.exact_loo(fit, cell).log_density for cell in cells], atol=0.05
    )


@pytest.mark.slow
def test_age_0_agrees_with_real_refits(elt):
    fit = bm.fit(elt.sel(sex=["male"], age=slice(40)).isel(epoch=slice(-4, None)), **SHORT | {"draws": 600})
    cells = np.flatnonzero(fit.idata.observed_data["age"] == 0)
    assert (
        np.abs(
            loo.psis_loo(fit).elpd[cells] - [loo.exact_loo(fit, cell).log_density for cell in cells]
        ).mean()
        < 0.15
    )


def test_integrating_out_the_state_changes_nothing_for_calm_cells(small_fit):
    posterior, chosen = posterior_of(small_fit), np.zeros(problem_of(small_fit).shape, dtype=bool)
    chosen[[0, 2, 4], 1, 60] = True
    plain = posterior.log_likelihood(problem_of(small_fit).cells.without(~chosen))
    integrated = Cavities(posterior).of_cells(posterior, chosen).left_out
    np.testing.assert_allclose(*(logsumexp(-own, axis=0) for own in (integrated, plain)), atol=0.02)


@pytest.mark.slow
def test_repair_refits_just_the_unreliable_cells():
    table = counts(1e6, years=range(2010, 2016), sexes=["male"], ages=range(60, 70))
    table.loc[25, "deaths"] *= 1.5
    fit = bm.fit(bm.read(table), "apc", **QUICK)
    with pytest.warns(bm.MortalityWarning, match="cells have a high Pareto k: [0-9]+ for a"):
        bm.compare({"a": fit})
    before, after, pointwise = bm.compare({"a": fit}), bm.compare({"a": fit}, repair=True), loo.psis_loo(fit)
    high = np.flatnonzero(pointwise.is_unreliable)
    assert (before.refitted["a"], after.refitted["a"]) == (0, len(high)) and len(high) > 0
    assert after.pareto_k_max["a"] == before.pareto_k_max["a"] > 0.5
    change = sum(loo.exact_loo(fit, cell).log_density - pointwise.elpd[cell] for cell in high)
    assert after.elpd["a"] - before.elpd["a"] == pytest.approx(change, abs=1e-6)


@pytest.mark.slow
def test_different_data_are_refused(small_fit, recent):
    for other in (recent.isel(epoch=slice(1, None)), recent.assign(qx=recent.qx * 0.99)):
        for method in ("loo", "lfo"):
            with pytest.raises(bm.InputError, match="different data"):
                bm.compare({"a": small_fit, "b": bm.fit(other, **QUICK)}, method)


@pytest.mark.slow
def test_count_likelihoods_share_a_scale_and_the_normal_does_not():
    data = bm.read(counts(ages=range(50, 90)))
    fits = {
        name: bm.fit(data, bm.specification(observation={"likelihood": name}), **QUICK)
        for name in ("poisson", "overdispersed", "normal")
    }
    with pytest.raises(bm.InputError, match="cannot be put on one scale"):
        bm.compare(fits)
    del fits["normal"]
    table = bm.compare(fits)
    assert table.elpd["poisson"] > table.elpd["overdispersed"] > table.elpd["poisson"] - 30
    assert set(table.sampling) == {"approximate"}


@pytest.mark.slow
def test_leaving_the_future_out_prefers_a_walk_that_improves(elt):
    fits = {name: bm.fit(elt.isel(epoch=slice(-6, None)), name, **QUICK) for name in ("no_drift", "default")}
    table = bm.compare(fits, "lfo")
    assert table.index[0] == "default" and table.weight["default"] > 0.7
    assert (
        table.elpd_diff["no_drift"] < -2 * table.dse["no_drift"] and "projection" in table.judges["default"]
    )


def test_stacking_finds_a_known_mixture():
    rng = np.random.default_rng(0)
    values = rng.normal(np.where(rng.random(5000) < 0.3, 0, 4))
    weights = ranked(pd.DataFrame({mean: stats.norm.logpdf(values, mean) for mean in (0, 4, 9)})).weight[
        [0, 4, 9]
    ]
    np.testing.assert_allclose(weights, [0.3, 0.7, 0], atol=0.02)


@pytest.mark.parametrize("size", [1, 1000])
def test_stacking_weights_match_a_grid_search_however_low_the_densities(size):
    relative = np.random.default_rng(0).normal([0, -0.3], 2, (12, 2))
    grid = np.linspace(0, 1, 1001)
    best = grid[np.log(np.exp(relative) @ [grid, 1 - grid]).sum(axis=0).argmax()]
    weights = ranked(pd.DataFrame(relative - size * np.arange(1, 13)[:, None])).weight
    assert weights[0] == pytest.approx(best, abs=0.01)


def test_a_model_that_wins_every_table_by_far_gets_all_the_weight():
    table = ranked(pd.DataFrame({"a": [-1000.0, -990, -1020], "b": [-1900.0, -1030, -1050]}))
    np.testing.assert_allclose(table.weight, [1, 0], atol=1e-3)


@pytest.mark.slow
def test_a_stack_takes_whole_paths_in_proportion(fits):
    mixed = bm.stack(fits, {"default": 0.8, "textbook": 0.2}, [2001, 2030], 1)
    assert (mixed.model == "textbook").sum() == 60 and mixed.qx.dims == (
        "chain",
        "draw",
        "sex",
        "year",
        "age",
    )
    for name, fit in fits.items():
        taken = mixed.G.sel(year=2001, sex="male").where(mixed.model == name, drop=True)
        assert np.isin(taken.astype("float32"), fit.idata.posterior["G"].astype("float32")).all()
    assert set(bm.stack(fits, bm.compare(fits), [2030], 1).model.values) >= {"default"}


def test_the_binomial_is_not_set_against_the_poisson_by_loo():
    data = bm.read(counts(sexes=["male"], ages=range(80, 100)))
    fits = {
        n: bm.fit(data, bm.specification(observation={"likelihood": n}), **QUICK)
        for n in ("poisson", "binomial")
    }
    with pytest.raises(bm.InputError, match="binomial holds the lives fixed"):
        bm.compare(fits)


@pytest.mark.parametrize(("spacing", "horizon"), [(10, 20), (1, 20), (1, 5)])
def test_the_standard_error_of_lfo_matches_the_scatter_of_simulations(spacing, horizon):
    """Two forecasts of a random walk, with drifts that are wrong in opposite ways."""
    origins = np.arange(5) * max(spacing, 5)
    spans = np.array(
        [(o, t) for o in origins for t in range(o + spacing, origins[-1] + 11, spacing) if t - o <= horizon]
    )
    walks = np.random.default_rng(0).normal(size=(500, 60)).cumsum(axis=1)
    change, years = walks[:, spans[:, 1]] - walks[:, spans[:, 0]], np.diff(spans)[:, 0]
    gap = stats.norm.logpdf(change, 0.2 * years, years**0.5) - stats.norm.logpdf(
        change, -0.2 * years, years**0.5
    )
    claimed = np.sqrt(np.mean([standard_error(own, spans) ** 2 for own in gap]))
    assert claimed == pytest.approx(gap.sum(axis=1).std(), rel=0.2)


def test_a_small_stack_projects_only_its_own_paths(fits, monkeypatch):
    sizes, project = [], bm.Fit.project
    monkeypatch.setattr(
        bm.Fit,
        "project",
        lambda fit, *a: sizes.append(fit.idata.posterior["A"].shape[:2]) or project(fit, *a),
    )
    assert bm.stack(fits, {"default": 0.7, "textbook": 0.3}, [2030], 1, draws=10).sizes["draw"] == 10
    assert sizes == [(1, 7), (1, 3)]


def test_the_standard_error_of_a_sum_allows_for_neighbours_that_are_alike():
    rng = np.random.default_rng(0)
    series = lfilter([1], [1, -0.6], rng.standard_normal((400, 120)))[:, 60:]
    errors = [of_clusters(np.arange(60), pd.Series(scores)) for scores in series]
    assert np.mean(errors) == pytest.approx(series.sum(axis=1).std(), rel=0.15)
