"""A projection leaves at the pace with which it arrived, and its bands allow for waves among adults."""

import numpy as np
import pytest
from scipy.special import expit, logit
from synthetic import QUICK, SHARED, abridge, rates

import bayes_mortality as bm

SAMPLE = ["chain", "draw"]
DECADES = range(1970, 2011, 10)


def falls(fit, years, **options):
    """Of the mean logit from each year to the next, on (year, age)."""
    logits = logit(fit.project(years, 1, **options).qx.sel(sex="male", age=slice(100))).mean(SAMPLE)
    return -logits.diff("year") / logits.year.diff("year")


def with_logits_changed(table, change):
    return table.assign(qx=expit(logit(table.qx) + change))


@pytest.fixture(scope="module")
def golden():
    """Rates fall by 1.5% a year, and in the last decade by 2% more around age 55."""
    table = rates(DECADES, ["male"])
    wave = -0.2 * (table.year == 2010) * np.exp(-(((table.age - 55) / 6) ** 2) / 2)
    return bm.read(with_logits_changed(table, wave))


@pytest.fixture(scope="module")
def fit(golden):
    return bm.fit(golden, **QUICK | {"draws": 1000})


def test_the_paths_leave_at_the_pace_of_the_last_decade(fit):
    first_year = falls(fit, [2010, 2011]).isel(year=0)
    assert first_year.sel(age=slice(52, 58)).mean() == pytest.approx(0.033, abs=0.005)
    assert first_year.sel(age=slice(75, 85)).mean() == pytest.approx(0.015, abs=0.003)


def test_a_generations_pace_moves_up_the_ages_with_it(fit, golden):
    plain = bm.fit(golden, bm.specification(walk={"join_years": 0}), **QUICK | {"draws": 1000})
    gained = falls(fit, [2015, 2016]) - falls(plain, [2015, 2016])
    assert 58 <= gained.isel(year=0).idxmax("age") <= 63
    np.testing.assert_allclose(falls(fit, [2060, 2070]), falls(plain, [2060, 2070]), atol=5e-4)


def test_convergence_keeps_the_diagonals(fit):
    scale = bm.improvement_scale(fit, [2011, 2021, 2050], improvement=0.015, convergence=40).squeeze()
    fastest = scale.sel(age=slice(35, 90)).idxmax("age")
    assert fastest.sel(year=2011) == pytest.approx(55, abs=2)
    assert fastest.sel(year=2021) == pytest.approx(65, abs=2)
    np.testing.assert_allclose(scale.sel(year=2050, age=slice(20, 60)), 0.015, atol=3e-4)


@pytest.mark.slow
def test_the_scale_is_that_of_the_paths_whichever_years_are_asked_for(fit):
    scale = bm.improvement_scale(fit, range(2000, 2031)).squeeze().sel(age=slice(35, 75))
    by_paths = falls(fit, [2010, 2015]).isel(year=0).sel(age=scale.age)
    np.testing.assert_allclose(scale.sel(year=slice(2011, 2015)).mean("year"), by_paths, atol=0.003)
    alone = bm.improvement_scale(fit, [2010]).squeeze().sel(age=scale.age)
    np.testing.assert_allclose(alone, scale.sel(year=2010), atol=1e-4)


def largest_change_at_the_join(fit):
    last = int(fit.data.year.max())
    return abs(bm.improvement_scale(fit, [last, last + 1]).sel(age=slice(20, 90)).diff("year")).max()


def test_the_english_tables_scale_has_no_wall(small_fit):
    assert largest_change_at_the_join(small_fit) < 0.006


@pytest.mark.slow
def test_nor_has_that_of_a_nations_counts():
    if not (path := SHARED / "counts/uk.csv").exists():
        pytest.skip("the national counts are not beside this checkout")
    assert largest_change_at_the_join(bm.fit(bm.read(path, years=(1993, 2022)), **QUICK)) < 0.0035


@pytest.mark.parametrize("years", [range(2019, 2021), range(2005, 2021)])
def test_a_bad_last_year_is_not_carried_on_as_a_trend(years):
    table = rates(years, ["male"], range(40, 96))
    fit = bm.fit(bm.read(with_logits_changed(table, 0.12 * (table.year == 2020))), **QUICK)
    assert falls(fit, [2020, 2025]).sel(age=slice(60, 85)).mean() > 0


def test_a_model_with_no_drift_says_that_it_has_no_join(golden):
    spec = bm.specification("no_drift", walk={"join_years": 5})
    with pytest.warns(bm.MortalityWarning, match="Not used, for lack of a damped drift.*walk.join_years"):
        bm.fit(golden, spec, **QUICK)


@pytest.mark.parametrize(("higher", "grouped", "added"), [(0, False, 0), (1, False, 1), (1, True, 1)])
@pytest.mark.slow
def test_adults_get_a_wave_only_where_their_mortality_is_high(higher, grouped, added):
    """The chance of dying between 15 and 60 is 10%, or 26%. The wave returns in 30 years."""
    table = with_logits_changed(rates(DECADES, ["male"], range(90)), 1.05 * higher)
    data = bm.read(abridge(table) if grouped else table)

    def variance(adult_wave):
        fit = bm.fit(data, bm.specification(departure={"adult_wave": adult_wave}), **QUICK | {"draws": 1000})
        return logit(fit.project([2000, 2030], 1).qx.sel(age=[5, 35, 80])).var(SAMPLE).squeeze()

    gained = variance(0.2) - variance(0)
    expected = added * 0.2**2 * 15 * -np.expm1(-2 * 20 / 30)
    np.testing.assert_allclose(gained, [[0, 0, 0], [0, expected, 0]], rtol=0.1, atol=0.015)
