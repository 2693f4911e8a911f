"""Improvement by age: fastest in the seventies, and slowing to almost nothing at the oldest ages."""

import numpy as np
import pytest
from scipy.special import logit
from synthetic import QUICK, SHARED, abridge, rates

import bayes_mortality as bm

SAMPLE = ["chain", "draw"]


def yearly_falls(fit, years, **options):
    """Of the odds, by age."""
    qx = fit.project(years, 1, **options).qx.sel(sex="male", age=slice(None, 115))
    return -logit(qx).mean(SAMPLE).diff("year").isel(year=0) / (years[1] - years[0])


@pytest.fixture(scope="module")
def fit(recent):
    return bm.fit(recent.sel(sex=["male"]), **QUICK | {"draws": 500})


def test_the_long_run_follows_the_falls_that_rich_countries_have_seen(fit):
    """In nine countries in 1955-2017 the falls at 65-84, 85-89 and 95-99 averaged 1.5%, 1.1% and 0.4%."""
    falls = yearly_falls(fit, [2050, 2100])
    shares = falls / falls.sel(age=slice(65, 84)).mean()
    assert shares.sel(age=87) == pytest.approx(1.1 / 1.5, abs=0.12)
    assert shares.sel(age=97) == pytest.approx(0.4 / 1.5, abs=0.12)
    assert abs(falls.sel(age=110)) < 0.003


def test_an_assumed_rate_still_holds_at_every_age(fit):
    falls = yearly_falls(fit, [2060, 2100], improvement=0.015, improvement_sd=0)
    np.testing.assert_allclose(falls.sel(age=[50, 75, 90, 100]), 0.015, atol=0.0015)


@pytest.mark.slow
def test_ages_past_the_data_slow_down_too():
    table = abridge(rates(range(1970, 2011, 10), ["male"], range(85)))
    falls = yearly_falls(bm.fit(bm.read(table), **QUICK), [2020, 2060])
    assert falls.sel(age=100) < 0.3 * falls.sel(age=75)


@pytest.mark.slow
def test_a_tables_own_shape_at_the_oldest_ages_lasts():
    table = rates(range(1960, 2011, 10), ["male"])
    table["qx"] *= np.interp(table.age, (85, 100), (1, 0.7))
    data = bm.read(table)
    later = bm.fit(data, "no_drift", **QUICK).project([2040], 1).qx.median(SAMPLE).squeeze()
    kept = later / data.qx.isel(epoch=-1).squeeze()
    assert kept.sel(age=98) / kept.sel(age=80) == pytest.approx(1, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["default", "adjusted", "kostaki", "constant_drift", "random_walk"])
def test_the_oldest_ages_of_a_later_table_are_foreseen(elt, model):
    if not (path := SHARED / "panels/england_wales.csv").exists():
        pytest.skip("the later national tables are not beside this checkout")
    later = bm.read(path).qx.sel(epoch="2017-2019", age=slice(85, 100))
    band = bm.interval(bm.fit(elt, model, **QUICK).project([2018], 1).qx.sel(year=2018, age=later.age))
    assert (((band["lower"] < later) & (later < band["upper"])).sum("age") >= 15).all()
    if model == "default":
        np.testing.assert_allclose((band["median"] / later).sel(age=95), 1, atol=0.1)
