import numpy as np
import pandas as pd
import pytest
from synthetic import CASES, QUICK, counts

import bayes_mortality as bm
from bayes_mortality.model.problem import Problem

YEARS = range(1990, 2020)


def prepared(data):
    return Problem.prepare(data, bm.specification())


@pytest.mark.parametrize("kept", [["qx", "deaths", "exposure"], ["qx"]])
def test_a_part_year_is_named_and_the_whole_years_are_fitted(kept):
    data = bm.read(CASES / "files/part_of_last_year.csv")[kept]
    problem = prepared(data)
    assert problem.years.tolist() == list(range(2016, 2023))
    assert sum("looks incomplete: 2023" in note for note in problem.notes) == 1
    with pytest.warns(bm.MortalityWarning, match="looks incomplete: 2023"):
        bm.life_table(data)


def test_a_backtest_does_not_score_a_part_year():
    with pytest.warns(bm.MortalityWarning) as caught:
        scores = bm.backtest(
            bm.read(CASES / "files/part_of_last_year.csv"), origins=[2020], **QUICK | {"draws": 20}
        )
    assert any("2023" in str(warning.message) and "not scored" in str(warning.message) for warning in caught)
    assert scores.year.max() == 2022


@pytest.mark.parametrize(("year", "factor"), [(2014, 2), (2005, 1.3), (1995, 0.5), (2016, 0.5)])
@pytest.mark.parametrize("kept", [["qx", "deaths", "exposure"], ["qx"]])
def test_a_lasting_step_is_a_break_and_no_crisis(year, factor, kept):
    table = counts(years=YEARS, shocks=dict.fromkeys(range(year, 2020), factor))
    problem = prepared(bm.read(table)[kept])
    assert len(problem.years) == len(YEARS)
    assert [note for note in problem.notes if f"has a break: in {year}" in note]
    assert not [note for note in problem.notes if "crisis" in note or "incomplete" in note]


@pytest.mark.parametrize("births", [1e3, 3e3, 1e4])
def test_the_noise_of_a_small_population_is_nothing_even_with_rates_alone(births):
    for seed in range(5):
        problem = prepared(bm.read(counts(births, seed, years=YEARS))[["qx"]])
        assert len(problem.years) == len(YEARS)
        assert not [note for note in problem.notes if "break" in note or "incomplete" in note]


def test_most_of_a_series_is_never_left_out_unasked():
    table = counts(3e5, years=range(1950, 1961), sexes=["male"])
    at_war = (table.year.between(1951, 1953) & table.age.between(18, 34)) | (
        table.year.between(1956, 1959) & (table.age < 5)
    )
    problem = prepared(bm.read(table.assign(deaths=table.deaths * np.where(at_war, 4, 1))))
    assert len(problem.years) == 11
    assert [note for note in problem.notes if "most of the series" in note]


def test_what_a_population_lacks_is_marked_and_less_sure():
    whole = counts(3e5, years=range(2010, 2016), ages=range(50, 96))
    parts = {"whole": whole, "men": whole[whole.sex == "male"], "young": whole[whole.age < 75]}
    fit = bm.fit(bm.read(pd.concat([part.assign(region=name) for name, part in parts.items()])), **QUICK)
    assert [note for note in fit.notes if "Not observed in men: the sex female" in note]
    women = fit.project([2016], 1).sel(sex="female", age=90)
    assert women.not_observed.values.tolist() == [False, True, True]
    sd = np.log(women.qx).std(["chain", "draw"]).values.ravel()
    assert (sd[1:] > 2 * sd[0]).all()
