"""Small and incomplete data give the right answer, or say why they cannot."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from synthetic import QUICK, abridge, counts, noted, rates

import bayes_mortality as bm
from bayes_mortality.model.problem import Problem
from bayes_mortality.readers.files.plain import to_plain

MALE = {"years": [2000], "sexes": ["male"]}
TRUE = bm.life_table(bm.read(rates(**MALE, ages=range(120)))).squeeze()


def ex(table, age):
    return table.ex.sel(age=age).item()


def scheme(person_years, seed):
    lived = TRUE.Lx.sel(age=slice(60, 100))
    exposure = (person_years * lived / lived.sum()).values
    deaths = np.random.default_rng(seed).poisson(exposure * TRUE.mx.sel(age=lived.age).values)
    return pd.DataFrame(
        {"year": 2000, "sex": "male", "age": lived.age, "deaths": deaths, "exposure": exposure}
    )


@pytest.mark.slow
def test_graduating_a_small_scheme_is_unbiased():
    data = bm.read(pd.concat(scheme(4000, seed).assign(year=1900 + seed) for seed in range(100)))
    assert abs(bm.graduate(data).ex.sel(age=65).mean() - ex(TRUE, 65)) < 0.15
    with noted("too few for least squares"):
        bm.least_squares(data.isel(epoch=0))


def test_graduation_expects_as_many_deaths_as_were_seen():
    seen = scheme(4000, 1)
    mx = bm.graduate(bm.read(seen)).mx.sel(age=seen.age.values).squeeze().values
    assert (mx * seen.exposure).sum() == pytest.approx(seen.deaths.sum(), rel=0.01)


@pytest.mark.parametrize("form", ["file", "array", "survivors"])
def test_a_closing_one_means_and_over(form):
    table = rates(**MALE, ages=range(86))
    table.loc[85, "qx"] = 1
    qx = xr.DataArray(table.qx, {"age": table.age.values}, "age")
    lx = (1 - qx).reindex(age=range(87)).shift(age=1, fill_value=1).cumprod().rename("lx")
    built = bm.life_table({"file": bm.read(table), "array": qx, "survivors": lx}[form])
    assert ex(built, 85) == pytest.approx(ex(TRUE, 85), abs=0.15)
    assert ex(built, 0) == pytest.approx(ex(TRUE, 0), abs=0.04)


@pytest.mark.parametrize("last", [85, 90, 100])
@pytest.mark.parametrize("as_rates", [False, True])
def test_an_unlabelled_open_group_is_noticed_and_can_be_declared(last, as_rates):
    table = counts(1e8, **MALE, ages=range(120))
    table = table.assign(age=table.age.clip(upper=last)).groupby(["year", "sex", "age"], as_index=False).sum()
    expected = table.exposure[last] / table.deaths[last]
    if as_rates:
        table = table.assign(mx=table.deaths / table.exposure).drop(columns=["deaths", "exposure"])
    declared = bm.read(table, open_last=True)
    assert ex(bm.life_table(declared), last) == pytest.approx(expected)
    if not as_rates:
        with noted(f"so it is read as {last}\\+"):
            assert ex(bm.life_table(bm.read(table)), last) == pytest.approx(expected)
    elif last < 100:
        with pytest.raises(bm.InputError, match=f"{last} may mean {last}\\+ or be one year.*--open-last"):
            bm.read(table)
    else:
        assert ex(bm.life_table(bm.read(table)), 0) == pytest.approx(ex(bm.life_table(declared), 0), abs=0.01)


@pytest.mark.filterwarnings("error")
def test_an_ordinary_last_age_raises_no_doubt():
    for table in (counts(**MALE), rates(**MALE), scheme(4000, 1)):
        assert "width" not in bm.read(table).coords


@pytest.mark.parametrize("form", ["{}/{:02}", "{}-{:02}", "{}/20{:02}"])
def test_scheme_years_are_twelve_months(form):
    table = counts(years=range(2015, 2020), sexes=["male"], ages=range(60, 90))
    data = bm.read(table.assign(year=[form.format(year, (year + 1) % 100) for year in table.year]))
    assert list(data.epoch.values[:2]) == ["2015/16", "2016/17"] and data.year[0] == 2015.5
    assert Problem.prepare(data, bm.specification()).cells.deaths.sum() == table.deaths.sum()
    xr.testing.assert_allclose(bm.read(to_plain(data)), data)


@pytest.mark.slow
def test_whatever_a_fit_leaves_out_is_noted():
    table = counts(years=range(2000, 2003), sexes=["male"], ages=range(60, 104))
    table.loc[table.age == 70, "exposure"] = np.nan
    fit = bm.fit(bm.read(table.assign(year=[f"{y}-{y + 2}" for y in table.year])), **QUICK)
    said = " ".join(fit.notes)
    assert all(
        words in said for words in ("same years: 2000-2002, 2001-2003", "ages 101, 102, 103.", "ages 70.")
    )


def test_a_year_with_no_deaths_is_evidence():
    table = pd.concat([scheme(100, 1), scheme(100, 2).assign(year=2001, deaths=0)])
    assert list(Problem.prepare(bm.read(table), bm.specification()).years) == [2000, 2001]


@pytest.mark.parametrize("heading", ["Lx", "LX", "L(x)"])
def test_years_lived_are_not_survivors(heading):
    with pytest.raises(bm.InputError, match="holds years lived"):
        bm.read(pd.DataFrame({"age": TRUE.age, heading: TRUE.Lx}), sex="m", year=2000)
    survivors = bm.read(pd.DataFrame({"age": TRUE.age, heading: TRUE.lx}), sex="m", year=2000)
    assert survivors.qx.sel(age=0).item() == pytest.approx(TRUE.qx.values[0])


@pytest.mark.parametrize("first", [10, 50])
def test_the_law_gives_no_ages_below_the_data(first):
    data = bm.read(rates(**MALE, ages=range(first, 100)))
    fit = bm.fit(data, **QUICK)
    for parameters in (bm.least_squares(data), fit.idata.posterior, fit.project([2000], 1)):
        table = bm.law_table(parameters)
        assert table.age[0] == first and table.ex.sel(age=first).median() == pytest.approx(
            ex(TRUE, first), abs=0.3
        )


@pytest.mark.parametrize(("age", "words"), [(70, "no rate at age 70"), (97, "rate at age 97 is missing")])
@pytest.mark.parametrize("has_row", [False, True])
def test_a_missing_age_is_named(age, words, has_row):
    table = rates(**MALE)
    pattern = f"male, 2000: .*{words}"
    with pytest.warns(bm.MortalityWarning, match=pattern) if age < 90 else noted(pattern):
        built = bm.life_table(bm.read(table.assign(qx=table.qx.drop(age)) if has_row else table.drop(age)))
    assert ex(built, 75) == pytest.approx(ex(TRUE, 75), abs=0.01)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("grouped", [False, True])
def test_an_empty_open_group_is_named(grouped):
    table = counts(1e7, **MALE, ages=range(86))
    table = abridge(table, 85) if grouped else table
    table.loc[table.age == 85, "deaths"] = 0
    with noted(r"open group 85\+ has too few deaths for a rate, so the closing rule"):
        assert ex(bm.life_table(bm.read(table, open_last=True)), 85) == pytest.approx(ex(TRUE, 85), abs=0.3)


def test_lives_are_the_binomials_trials():
    table = pd.DataFrame(
        {"age": range(96, 101), "deaths": [3, 2, 8, 1, 2], "initial_exposure": [20, 2, 10, 3, 2]}
    )
    spec = bm.specification(observation={"likelihood": "binomial"})
    cells = Problem.prepare(bm.read(table, sex="m", year=2000), spec).cells
    np.testing.assert_allclose(cells.counts.trials, table.initial_exposure)


@pytest.mark.parametrize(
    ("sex", "m0", "a0"),
    [
        ("male", 0.01, 0.1293355),
        ("female", 0.01, 0.1284773),
        ("male", 0.05, 0.1913305),
        ("female", 0.05, 0.2407145),
    ],
)
def test_each_sex_has_the_hmds_own_a0(sex, m0, a0):
    data = bm.read(pd.DataFrame({"age": range(5), "mx": [m0, *[0.001] * 4]}), sex=sex, year=2000)
    table = bm.life_table(data).sel(age=0).squeeze()
    assert data.qx.values.flat[0] == pytest.approx(m0 / (1 + (1 - a0) * m0), rel=1e-9)
    assert 1 - (table.lx - table.Lx) / table.dx == pytest.approx(a0, abs=1e-7)


def test_an_array_for_one_number_is_refused(small_fit):
    for options in (
        {"improvement": np.array([0.01, 0.02])},
        {"improvement": 0.01, "improvement_sd": [0, 1]},
        {"draws": [1]},
    ):
        with pytest.raises(bm.InputError, match="must be one number"):
            small_fit.project([2020], 1, **options)


def test_a_flat_top_between_two_modes_does_not_blow_up_the_laplace_fit(elt):
    """In ELT 15 and 16 the change in C may be a step or a discrepancy. Its volatility's prior sd is 0.5."""
    fit = bm.fit(elt.isel(epoch=[-2, -1]), **QUICK)
    assert np.log(fit.idata.hyperparameters["volatility"]).std(["chain", "draw"]).max() < 1.5
