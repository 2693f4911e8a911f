"""Folds with a high Pareto k, and tables that one method has scored."""

import numpy as np
import pytest
from synthetic import QUICK, noted

import bayes_mortality as bm
from bayes_mortality.evaluation.psis import Bridged, Scores, log_normaliser_ratio, psis
from bayes_mortality.evaluation.repairs import Folds, ranked_with_repairs
from bayes_mortality.evaluation.stacking import of_independent_units


@pytest.fixture(scope="module")
def quick(recent):
    return bm.fit(recent, **QUICK)


def ranked(fit, results, by_refit=None, repair="if close"):
    folds = Folds("cells", lambda _, fold: by_refit(fold), of_independent_units)
    return ranked_with_repairs(dict.fromkeys(results, fit), results, folds, repair)


def scores(total, high=0):
    """Ten folds, each of which cost 1 to leave out."""
    elpd = np.linspace(-1, 1, 10) + total / 10
    return Scores(elpd, np.full(10, 0.9), np.arange(10) < high, elpd + 1)


def test_folds_are_refitted_only_until_the_winner_is_sure(quick):
    table = ranked(quick, {"a": scores(1, high=3), "b": scores(0)}, lambda _: Bridged(-20.0, 0.1))
    assert table.index.tolist() == ["b", "a"] and table.refitted.tolist() == [0, 1]
    assert table.elpd["a"] == pytest.approx(1 + 0.9 - 20)


def test_folds_that_cannot_matter_are_not_refitted_and_that_is_said(quick):
    with noted("3 for a. They cannot change the ranking"):
        assert not ranked(quick, {"a": scores(30, high=3), "b": scores(0)}).refitted.any()
    with noted("cannot change which model is first, but leave b, c too close"):
        ranked(quick, {"a": scores(30), "b": scores(1, high=3), "c": scores(0)})


def test_a_full_fit_is_not_refitted_unasked(small_fit):
    with pytest.warns(bm.MortalityWarning, match="could decide which of a, b is first. The repair option"):
        ranked(small_fit, {"a": scores(1, high=3), "b": scores(0)})


def test_no_pareto_k_is_given_where_none_was_estimated(quick):
    table = ranked(quick, {"a": psis(np.random.default_rng(0).normal(0, 0.01, (400, 3)))})
    assert np.isnan(table.pareto_k_max["a"]) and table.pareto_k_high["a"] == 0


def test_a_refit_that_gives_no_precise_score_keeps_its_warning(quick):
    rng = np.random.default_rng(1)
    bridges = [log_normaliser_ratio(rng.normal(gap, 1, 100), rng.normal(-gap, 1, 100)) for gap in (0.5, 20)]
    with pytest.warns(bm.MortalityWarning, match="1 for a.* gave no precise score"):
        ranked(
            quick, {"a": psis(np.random.default_rng(0).normal(0, 10, (400, 2)))}, bridges.__getitem__, True
        )


def test_beside_a_laplace_fit_a_full_fit_is_scored_by_its_own_laplace_fit(small_fit, recent):
    twin = bm.fit(recent, method="laplace", draws=250, random_seed=1, progressbar=False)
    with noted("the Laplace approximation stands in for full"):
        table = bm.compare({"full": small_fit, "twin": twin})
    assert set(table.method) == {"laplace"} and table.elpd["full"] == pytest.approx(
        table.elpd["twin"], abs=1e-6
    )
