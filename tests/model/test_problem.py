from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from synthetic import counts, rates

import bayes_mortality as bm
from bayes_mortality.model.dynamics.paths import Outlook
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.values import Values


def prepare(tables, **changes):
    return Problem.prepare(tables, bm.specification(**changes))


def test_elt_2_stays_out_unless_asked_for(elt):
    assert "1838-1844" not in prepare(elt).data.epoch
    assert not prepare(elt).cells.counted.any()
    assert "1838-1844" in prepare(elt, data={"keep_noisy": True, "max_overlap": 0.5}).data.epoch


def test_rolling_periods_are_thinned_from_the_latest():
    table = rates(range(2000, 2008), ["male"]).assign(year=lambda t: [f"{y - 1}-{y + 1}" for y in t.year])
    problem = prepare(bm.read(table))
    assert list(problem.data.epoch.values) == ["2000-2002", "2003-2005", "2006-2008"]
    assert "later tables cover the same years" in problem.notes[-1]


def test_years_can_be_left_out_or_looked_back_over(elt):
    problem = prepare(elt, data={"lookback": 40, "leave_out": [1980]})
    assert list(problem.years) == [1961, 1971, 1991, 2001]


def test_a_total_is_not_counted_beside_both_sexes():
    assert list(prepare(bm.read(rates(sexes=["female", "male", "total"]))).data.sex.values) == [
        "female",
        "male",
    ]


@pytest.mark.parametrize("births", [3e3, 1e5])
def test_the_population_behind_crude_rates_is_estimated(births):
    table = counts(births, years=range(2000, 2006))
    cells = prepare(
        bm.read(table.assign(mx=table.deaths / table.exposure)[["year", "sex", "age", "mx"]])
    ).cells
    assert cells.implied.all()
    np.testing.assert_allclose(cells.exposure[..., 1], births, rtol=0.35)


def test_zero_deaths_are_data_and_zero_exposure_is_missing():
    table = counts(years=[2000], sexes=["male"])
    table.loc[10, "deaths"], table.loc[11, "deaths"] = 0, 2.5
    table.loc[12, ["deaths", "exposure"]] = 0
    cells = prepare(bm.read(table)).cells
    assert (list(cells.deaths[0, 0, 10:12]), 12 in cells.age) == ([0, 2.5], False)


def test_initial_exposure_is_kept_apart_from_central():
    central = counts(years=[2000], sexes=["male"], ages=range(60, 100))
    initial = central.assign(exposure=central.exposure + central.deaths / 2)
    converted = prepare(bm.read(initial, exposure="initial")).cells.exposure
    np.testing.assert_allclose(converted.ravel(), central.exposure)


@pytest.mark.parametrize(
    ("table", "changes", "message"),
    [
        (rates(), {"observation": {"likelihood": "poisson"}}, "needs deaths and exposures"),
        (rates(ages=range(3)), {}, "four or more ages"),
        (rates(), {"data": {"leave_out": [2000, 2010]}}, "no table is left"),
        (pd.concat([rates(sexes=["male"]), rates(sexes=["total"])]), {}, "share deaths"),
    ],
)
def test_unusable_data_are_refused_before_sampling(table, changes, message):
    with pytest.raises(bm.InputError, match=message):
        prepare(bm.read(table), **changes)


@pytest.mark.parametrize("term", ["age_pattern", "ratio"])
def test_a_steady_term_is_what_its_effects_give_in_every_year(term):
    data = bm.read(counts(years=range(2000, 2004), ages=range(60, 80)))
    problem = replace(prepare(data), spec=bm.specification(terms=["law", term]))
    (steady,) = problem.static_terms
    coefficients = np.random.default_rng(0).normal(size=(3, len(steady.fitted)))
    draws = Values({}, np.zeros(0), coefficients, np.zeros(0), np.zeros(0))
    years = np.arange(2000, 2010)
    expected = np.einsum("de,eysa->dysa", coefficients, [effect.loading for effect in steady.effects(years)])
    projected = list(steady.paths(draws, years, np.random.default_rng(0), Outlook()))
    np.testing.assert_allclose(np.stack(projected, axis=1), expected, atol=1e-12)
    np.testing.assert_allclose(steady.logit(draws), expected[:, :4], atol=1e-12)
