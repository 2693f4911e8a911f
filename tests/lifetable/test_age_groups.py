"""A table that is regrouped gives the answers of its single ages, or a warning."""

import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from synthetic import CASES, QUICK, abridge, counts

import bayes_mortality as bm

FILES = CASES / "files"


def growing(growth=0.02, **grid):
    """A population with fewer old people than its life table has, and no chance in its deaths."""
    table = counts(1e9, **{"years": [2000, 2010], "ages": range(111)} | grid)
    size = np.exp(-growth * table.age) / 1000
    return table.assign(deaths=table.deaths * size, exposure=table.exposure * size)


def in_groups(table, starts):
    first = np.array(starts)[np.searchsorted(starts, table.age, side="right") - 1]
    grouped = table.assign(age=first).groupby(["year", "sex", "age"])[["deaths", "exposure"]].sum()
    labels = {age: f"{age}-{following - 1}" for age, following in pairwise(starts)}
    return bm.read(grouped.rename(labels | {starts[-1]: f"{starts[-1]}+"}, level="age").reset_index())


def e0(table):
    return bm.life_table(table).ex.sel(age=0).values.ravel()


STEPS = [bm.life_table, bm.both_sexes, lambda table: bm.read(table), lambda table: table.sortby("age", False)]
ANSWERS = {
    "e0": (e0, 0.35),
    "e_dagger": (lambda table: bm.lifespan(table).e_dagger.values.ravel(), 0.35),
    "median": (lambda table: bm.lifespan(table)["median"].values.ravel(), 0.5),
    "gain": (lambda table: bm.decompose(table.isel(epoch=0), table.isel(epoch=1)).sum("age").values, 0.1),
    "annuity": (lambda table: bm.annuity(table, 65, None, 0.03).values.ravel(), 0.1),
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_any_regrouping_through_any_chain_is_near_the_single_ages_or_warns(seed):
    rng = np.random.default_rng(seed)
    single = growing(rng.uniform(0, 0.03))
    last = rng.choice([65, 75, 85, 85, 90, 95])
    spans = rng.choice([[1, 1], [5, 5], [5, 10], [10, 30]])
    starts = np.cumsum([0, 1, 4, *rng.choice(spans, 100)] if spans[0] > 1 else [0, *[1] * 100])
    chain = [STEPS[step] for step in rng.choice(len(STEPS), 2, replace=False)]

    def through(table):
        for step in chain:
            table = step(table)
        return table

    exact = through(bm.read(single))
    for answer, tolerance in ANSWERS.values():
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                found = answer(through(in_groups(single, [*starts[starts < last], last])))
            except bm.InputError as error:
                assert "fit" in str(error)
                continue
        if not any("fit takes" in str(warning.message) for warning in caught):
            np.testing.assert_allclose(found, answer(exact), atol=tolerance)


@pytest.mark.parametrize("use", [bm.life_table, bm.fit])
def test_three_groups_are_refused(use):
    with pytest.raises(bm.InputError, match="groups that start at 0 are too wide, even for fit"):
        use(bm.read(FILES / "three_groups.csv"))


def test_a_growing_open_group_gives_the_life_tables_expectancy_with_no_warning():
    single = growing(0.04)
    with warnings.catch_warnings(action="error"):
        found = e0(bm.read(abridge(single, 85)))
    np.testing.assert_allclose(found, e0(bm.read(single)), atol=0.15)


def test_an_open_group_does_not_widen_the_spread_of_lives_or_fake_a_mode():
    found = bm.lifespan(bm.read(FILES / "open_at_85.csv"))
    np.testing.assert_allclose(found.e_dagger.values.ravel(), [10.3, 10.5], atol=0.2)
    assert found["mode"].isnull().all()


def test_a_life_table_keeps_its_intervals():
    data = in_groups(growing(), list(range(86)))
    table = bm.life_table(data)
    assert np.isinf(table.width.sel(age=85)).all()
    xr.testing.assert_allclose(bm.life_table(table), table)
    xr.testing.assert_allclose(bm.annuity(table, 70, None, 0.03), bm.annuity(data, 70, None, 0.03))


def test_tables_that_end_differently_each_have_a_total():
    ends = [in_groups(growing(years=[year]), list(range(last))) for year, last in ((2000, 105), (2010, 111))]
    total = bm.both_sexes(bm.life_table(bm.read(*ends, growing(years=[2020], ages=range(100)))))
    np.testing.assert_allclose(e0(total), total.ex.sel(age=0).values.ravel(), atol=0.01)


@pytest.mark.parametrize("name", ["single_ages.csv", "open_at_85.csv"])
def test_a_sum_of_populations_is_noticed_and_its_counts_are_used(name):
    rows = pd.read_csv(FILES / name)
    summed = bm.read(pd.concat([rows.assign(region="a"), rows.assign(region="b")])).sum("population")
    with pytest.warns(bm.MortalityWarning, match="at odds with the deaths and exposure"):
        np.testing.assert_allclose(e0(summed), [82.5, 78.5], atol=0.15)


def test_a_backtest_takes_an_open_group_as_the_fit_does():
    single = growing(0.04, years=range(1970, 2011, 10), sexes=["male"])
    scores = bm.backtest(bm.read(abridge(single, 85)), origins=[2000], **QUICK | {"draws": 40})
    observed = scores.observed.sel(model="default", measure="e0").item()
    assert observed == pytest.approx(e0(bm.read(single))[-1], abs=0.15)


def test_a_slice_of_a_projection_is_closed_by_rule_and_says_so(small_fit):
    paths = small_fit.project([2030], 1, draws=20)
    with pytest.warns(bm.MortalityWarning, match="end at age 100"):
        sliced = bm.lifespan(paths.sel(age=slice(0, 100)))
    np.testing.assert_allclose(sliced.sd, bm.lifespan(paths).sd, atol=0.2)


def test_components_need_to_be_told_their_law(small_fit):
    paths = small_fit.project([2001, 2031], 1, draws=4)
    merged = paths.drop_attrs(deep=False)
    with warnings.catch_warnings(action="error"):
        assert bm.decompose(merged.sel(year=2001), merged.sel(year=2031), by="component").notnull().all()
    lost = paths.drop_attrs()
    with pytest.warns(bm.MortalityWarning, match="no longer say which law"):
        bm.decompose(lost.sel(year=2001), lost.sel(year=2031), by="component")
