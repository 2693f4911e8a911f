import numpy as np
import pandas as pd
import pytest
from synthetic import QUICK, SHARED, abridge, counts, rates

import bayes_mortality as bm
from bayes_mortality.model.problem import Problem

YEARS = range(1950, 1990)


def with_crisis(table, years, ages=(18, 35), factor=6):
    hit = table.year.isin(years) & table.age.between(*ages)
    name = "deaths" if "deaths" in table else "qx"
    return table.assign(**{name: table[name] * np.where(hit, factor, 1)})


def left_out(table, **options):
    problem = Problem.prepare(bm.read(table), bm.specification(data=options))
    return sorted(set(table.year) - set(problem.years))


@pytest.mark.parametrize(
    ("years", "ages"),
    [
        (range(1955, 1959), (18, 35)),
        (range(1960, 1972), (18, 35)),
        ([1970], (0, 4)),
        ([1962, 1963, 1980], (55, 79)),
        (range(1950, 1953), (18, 35)),
        (range(1987, 1990), (18, 35)),
    ],
)
@pytest.mark.slow
def test_a_crisis_is_found_at_any_age_and_at_either_end(years, ages):
    table = with_crisis(counts(3e5, years=YEARS, sexes=["male"]), years, ages, 3)
    assert left_out(table) == list(years)


@pytest.mark.slow
def test_the_same_crisis_is_found_in_rates_in_groups_and_in_amounts():
    table = with_crisis(counts(3e5, years=YEARS, sexes=["male"]), [1960, 1961])
    amounts = table.assign(deaths=900 * table.deaths, exposure=900 * table.exposure)
    for told in (abridge(table, 85), amounts, with_crisis(rates(YEARS, ["male"]), [1960, 1961])):
        assert left_out(told) == [1960, 1961]
    assert left_out(table, crises="fit") == []


@pytest.mark.parametrize("births", [300, 3e3, 3e4])
@pytest.mark.slow
def test_chance_in_a_small_population_is_no_crisis(births):
    for seed in range(5):
        assert left_out(counts(births, seed, years=YEARS)) == []


def test_a_fast_fall_is_no_crisis():
    table = rates(YEARS, ["male"])
    fall = np.exp(1.5 * np.exp(-(table.year - 1950) / 6) * (table.age < 40))
    assert left_out(table.assign(qx=table.qx * fall)) == []


@pytest.mark.slow
def test_a_crisis_is_named_and_leaves_the_projection_as_leave_out_would():
    table = with_crisis(
        counts(3e5, years=range(1950, 1966), sexes=["male"], ages=range(15, 60)), [1955, 1956]
    )
    found = bm.fit(bm.read(table), **QUICK)
    assert [note for note in found.notes if "as a crisis" in note and "1955-1956" in note]
    told = bm.fit(bm.read(table), bm.specification(data={"leave_out": [1955, 1956]}), **QUICK)
    np.testing.assert_allclose(found.project([1990], 1).ex, told.project([1990], 1).ex)


@pytest.mark.slow
def test_one_populations_crisis_costs_the_others_no_year():
    calm = counts(3e5, years=range(1950, 1958), sexes=["male"], ages=range(15, 60))
    both = pd.concat([calm.assign(region="calm"), with_crisis(calm, [1954]).assign(region="torn")])
    fit = bm.fit(bm.read(both), **QUICK)
    assert sum("torn, 1954" in note for note in fit.notes) == 1
    assert fit.experience().actual["calm", "male", "all"] == calm.deaths.sum()


@pytest.mark.parametrize("model", ["default", "classic"])
@pytest.mark.slow
def test_the_wars_of_the_netherlands_do_not_widen_its_bands(model):
    if not (path := SHARED / "history/netherlands.csv").exists():
        pytest.skip("the historical counts are not beside this checkout")

    def width(first):
        fit = bm.fit(bm.read(path, years=(first, 1969)), model, **QUICK)
        band = bm.interval(fit.project([1999], 1).ex.sel(age=0))
        return band["upper"] - band["lower"]

    assert (width(1930) < 1.5 * width(1950)).all()


def with_last_deaths(share):
    table = counts(years=range(2010, 2020), sexes=["male"], ages=range(60, 90))
    return bm.read(table.assign(deaths=table.deaths * np.where(table.year == 2019, share, 1)))


@pytest.mark.parametrize(("share", "count"), [(0.5, 1), (0.75, 1), (0.95, 0)])
@pytest.mark.slow
def test_a_last_year_that_looks_incomplete_is_named(share, count):
    notes = Problem.prepare(with_last_deaths(share), bm.specification()).notes
    assert sum("looks incomplete: 2019" in note for note in notes) == count


def test_the_year_after_a_pandemic_is_not_incomplete():
    table = counts(years=range(2010, 2020), sexes=["male"], ages=range(60, 90), shocks={2017: 1.3, 2018: 1.3})
    assert not any("incomplete" in note for note in Problem.prepare(bm.read(table), bm.specification()).notes)


@pytest.mark.slow
def test_years_and_data_with_no_deaths_are_refused():
    with pytest.raises(bm.InputError, match="2019 has exposure but no deaths"):
        bm.fit(with_last_deaths(0), **QUICK)
    with pytest.raises(bm.InputError, match="no deaths at all"):
        bm.fit(bm.read(counts().assign(deaths=0)), **QUICK)
