import numpy as np
import pandas as pd
import pytest
from scipy.special import logit
from synthetic import QUICK, counts, rates

import bayes_mortality as bm
from bayes_mortality.populations.members import common_problem, prepare_members

YEARS = range(2000, 2012)


def expected_counts(name, size, level):
    """With no noise. The level differs by sex and age, as real countries' do."""
    table = rates(YEARS, ages=range(30, 90))
    rate = table.qx * level ** ((1.5 - table.age / 100) * np.where(table.sex == "male", 1, 0.6))
    return table.drop(columns="qx").assign(country=name, exposure=size, deaths=size * rate)


LARGE = expected_counts("large", 1e6, 1.8)
SMALL = expected_counts("small", 2e4, 0.7)
ABSENCES = {
    "ends early": "year < 2009",
    "starts late": "year > 2006",
    "has a gap": "year != 2005",
    "loses a sex": "sex == 'male' or year < 2008",
    "gains ages": "age > 60 or year > 2004",
    "has one sex": "sex == 'female'",
    "has old ages": "age > 60",
}


def common_logits(table):
    members, _ = prepare_members(bm.read(table), bm.specification())
    problem, _ = common_problem(members, bm.specification())
    return np.log(problem.data.qx.values), problem


@pytest.mark.parametrize("kept", ABSENCES.values(), ids=ABSENCES)
@pytest.mark.parametrize("absent", ["large", "small"])
@pytest.mark.parametrize("kind", ["counts", "rates"])
def test_the_total_has_no_step_where_a_population_is_absent(kept, absent, kind):
    table = pd.concat([LARGE, SMALL]).query(f"country != @absent or ({kept})")
    if kind == "rates":
        table = table.assign(mx=table.deaths / table.exposure).drop(columns=["deaths", "exposure"])
    logs, problem = common_logits(table)
    # Every rate falls by 1.5% a year, and rises by at most 10.5% with each year of age.
    np.testing.assert_allclose(np.diff(logs, axis=1), -0.0145, atol=0.03)
    assert 0 < np.diff(logs[..., 10:], axis=2).min() < np.diff(logs, axis=2).max() < 0.125
    assert ("shock" in problem.spec.terms) == (kind == "counts")


def test_the_total_does_not_depend_on_the_order_of_the_populations():
    cut = LARGE.query("year < 2009")
    np.testing.assert_allclose(
        common_logits(pd.concat([cut, SMALL]))[0], common_logits(pd.concat([SMALL, cut]))[0]
    )


@pytest.mark.slow
def test_a_population_that_ends_early_moves_neither_itself_nor_the_other():
    def e30(large):
        table = pd.concat([large, SMALL]).query("sex == 'male'")
        table["deaths"] = np.random.default_rng(0).poisson(table.deaths)
        return bm.fit(bm.read(table), **QUICK).project([2012], 1).ex.sel(age=30).median(["chain", "draw"])

    np.testing.assert_allclose(e30(LARGE.query("year < 2010")), e30(LARGE), atol=0.2)


@pytest.mark.slow
def test_each_population_has_its_own_parameters():
    table = counts(1e6, years=(1995, 2000), sexes=["male"], ages=range(45, 90))
    odds = 2 * 0.99**table.age / (table.exposure / table.deaths - 0.5)
    frail = table.assign(deaths=table.exposure / (1 / odds + 0.5))
    fit = bm.fit(
        bm.read(pd.concat([table.assign(region="a"), frail.assign(region="b")])), **QUICK | {"draws": 500}
    )
    # The other two terms of the law flatten the true curve a little, and Gompertz's is fitted to it alone.
    true_curve = rates([2000], ["male"], range(45, 90))
    of_a = np.exp(np.polyfit(true_curve.age, logit(true_curve.qx), 1)[0])
    for name, slope in (("a", of_a), ("b", 0.99 * of_a)):
        row = fit.summary(population=name).loc["H", "male", "2000"]
        assert row["lower"] < slope < row["upper"] < row["lower"] + 0.01
    with pytest.raises(bm.InputError, match="no population 'c'; the fit has a, b"):
        fit.summary(population="c")


def hmd_pair(folder, title, deaths, years):
    paths = []
    for kind, value in (("Deaths", deaths), ("Exposure to risk", 1000)):
        rows = [f"  {year}  {age}  {value}  {value}" for year in years for age in range(60, 70)]
        heading = [
            f"{title}, {kind} (period 1x1), \tLast modified: 03 Feb 2025",
            "",
            "  Year  Age  Female  Male",
        ]
        paths.append(folder / f"{title} {kind}.txt")
        paths[-1].write_text("\n".join([*heading, *rows, ""]))
    return paths


@pytest.mark.parametrize(
    ("titles", "names"),
    [
        (("Sweden", "The United States of America"), ["Sweden", "United States"]),
        (("East Germany", "West Germany"), ["East Germany", "West Germany"]),
        (
            ("France, Total Population", "France, Civilian Population"),
            ["France", "France, Civilian Population"],
        ),
    ],
)
def test_files_of_several_countries_are_populations(tmp_path, titles, names):
    paths = [
        *hmd_pair(tmp_path, titles[0], 10, [2000, 2001]),
        *hmd_pair(tmp_path, titles[1], 20, [2001, 2002]),
    ]
    data = bm.read(*paths)
    assert list(data.population.values) == names
    assert data.deaths.sel(sex="male", age=60, epoch="2001").values.tolist() == [10, 20]
    assert bm.read(*paths, populations=names[1]).deaths.max() == 20
    with pytest.raises(bm.InputError, match=f"no file has the exposure of {names[1]}"):
        bm.read(*paths[:3])


def test_countries_that_follow_each_other_stay_one_series(tmp_path):
    paths = [*hmd_pair(tmp_path, "West Germany", 10, [1989]), *hmd_pair(tmp_path, "Germany", 20, [1990])]
    with pytest.warns(bm.MortalityWarning, match="read as one population"):
        assert "population" not in bm.read(*paths).dims
