import numpy as np
import pandas as pd
import pytest
from scipy.special import logit
from synthetic import QUICK, abridge, counts, rates

import bayes_mortality as bm
from bayes_mortality.model.problem import Problem


def stable_population(growth):
    """Men's counts where births have grown at this rate for ever, and the true e85."""
    table = rates([2000], ["male"], range(121))
    alive = (1 - table.qx).cumprod() / (1 - table.qx)
    lived = alive * (1 - table.qx / 2)
    size = 1e6 * np.exp(-growth * table.age)
    table = table.assign(deaths=size * alive * table.qx, exposure=size * lived)
    grouped = abridge(table.drop(columns="qx"), 85)
    return bm.read(grouped, open_last=True), lived[85:].sum() / alive[85]


@pytest.mark.parametrize("growth", [0, 0.02, 0.04])
def test_a_growing_open_group_is_given_the_life_tables_rate(growth):
    data, e85 = stable_population(growth)
    problem = Problem.prepare(data, bm.specification())
    assert (problem.cells.exposure / problem.cells.deaths)[0, 0, -1] == pytest.approx(e85, rel=0.025)
    assert sum("stable population" in note for note in problem.notes) == 1


def test_an_open_group_may_be_said_to_be_stationary():
    data, e85 = stable_population(0.04)
    problem = Problem.prepare(data, bm.specification(data={"open_group": "stationary"}))
    assert (
        (problem.cells.exposure / problem.cells.deaths)[0, 0, -1]
        == (data.exposure / data.deaths)[0, 0, -1]
        > e85
    )
    assert sum("taken as 1 / ex" in note for note in problem.notes) == 1


@pytest.fixture(scope="module")
def cut_at_80(elt):
    return bm.fit(elt.sel(epoch=["2000-2002"], age=slice(0, 79)), **QUICK)


@pytest.mark.parametrize("closure", ["law", "logistic", "report"])
def test_every_closing_rule_holds_the_ages_that_it_did_not_see(cut_at_80, elt, closure):
    bounds = bm.interval(cut_at_80.project([2001], 1, closure=closure).qx.sel(age=[85, 90, 95], year=2001))
    published = elt.qx.sel(epoch="2000-2002", age=[85, 90, 95])
    assert ((bounds["lower"] < published) & (published < bounds["upper"])).all()


@pytest.mark.parametrize("closure", ["law", "logistic", "report"])
def test_the_band_widens_past_the_last_age(cut_at_80, closure):
    spread = logit(cut_at_80.project([2001], 1, closure=closure).qx.sel(age=[79, 82, 90, 110])).std(
        ["chain", "draw"]
    )
    assert (spread.diff("age") > 0).all()
    assert (spread.sel(age=90) > 0.08).all()


def test_the_closed_ages_do_not_depend_on_the_years_asked_for():
    fit = bm.fit(bm.read(abridge(counts(), 85), open_last=True), **QUICK)
    alone, among = (fit.project(years, 1).ex.sel(year=2010, age=85) for years in ([2010], [2010, 2020]))
    np.testing.assert_allclose(alone, among)


def test_a_nations_abridged_counts_are_lives():
    table = counts(1e7, years=[2000])
    table["deaths"] *= np.exp(0.1 * np.sin(table.age / 4))
    at_full_weight = bm.specification(data={"unsure_open_group": False})
    problem = Problem.prepare(bm.read(abridge(table, 80), open_last=True), at_full_weight)
    assert np.nansum(problem.cells.deaths) == pytest.approx(table.deaths.sum())


@pytest.mark.parametrize("said", [{"weighted_by": "lives"}, {"typical_pension": 1}])
def test_counts_that_scatter_like_amounts_can_be_said_to_be_lives(said):
    table = counts(1e3, years=[2000])
    table = pd.concat([table[["year", "sex", "age"]], 500 * table[["deaths", "exposure"]]], axis=1)
    guessed, told = (Problem.prepare(bm.read(table, **own), bm.specification()) for own in ({}, said))
    assert np.nansum(guessed.cells.deaths) < table.deaths.sum() / 100
    assert np.nansum(told.cells.deaths) == pytest.approx(table.deaths.sum())


def test_lives_and_a_typical_pension_contradict_each_other():
    with pytest.raises(bm.InputError, match="give one"):
        bm.read(counts(), weighted_by="lives", typical_pension=500)
