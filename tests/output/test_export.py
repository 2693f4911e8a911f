"""One writer for every result."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayes_mortality as bm

MEMBERS = pd.DataFrame({"sex": ["M", "F"], "age": 70, "pension": 1000, "section": ["=1+1", "b"]})


@pytest.fixture(scope="module")
def future(small_fit):
    return small_fit.project(range(2003, 2065), 1, draws=1000, improvement=0.0125)


def written(result, folder):
    for name in ("a.csv", "a.xlsx"):
        bm.export(result, folder / name)
    sheets = pd.read_excel(folder / "a.xlsx", sheet_name=None)
    rows = pd.read_csv(folder / "a.csv")
    assert set(rows.basis) == {sheets["about"].set_index("item").value["basis"]}
    return rows, sheets


def test_an_improved_table(recent, tmp_path):
    improved = bm.improve(recent.sel(epoch="2000-2002"), 0.02, multiplier=0.9)
    rows, sheets = written(improved, tmp_path)
    expected = 0.9 * 0.98**9 * recent.qx.sel(epoch="2000-2002", sex="male", age=70).item()
    assert rows.set_index(["sex", "year", "age"]).qx["male", 2010, 70] == pytest.approx(expected)
    assert sheets["qx male"].set_index("age")[2010][70] == pytest.approx(expected)
    assert (
        rows.basis[0].startswith("improved table")
        and "times 0.9 by 2.00% a year, not observed" in rows.basis[0]
    )
    assert "2.00% a year" in written(bm.annuity(improved, 65, 2010, 0.03), tmp_path)[0].basis[0]


def test_annuities_and_a_cohort_table_name_their_terms_and_basis(future, tmp_path):
    values = bm.annuity(future, [65, 70], 2005, 0.03, frequency=12)
    rows, sheets = written(values, tmp_path)
    own = values.sel(sex="male", age=70)
    assert rows.query("quantile == 0.95 and sex == 'male' and age == 70").annuity.item() == pytest.approx(
        np.quantile(own, 0.95)
    )
    assert sheets["mean_annuity"].mean_annuity.iloc[-1] == pytest.approx(own.mean())
    assert all(
        words in rows.basis[0] for words in ("annuity", "interest of 0.03", "frequency 12", "1.25% a year")
    )
    rows, _ = written(bm.cohort_life_table(future, 65, 2005), tmp_path)
    median = future.qx.sel(sex="female", age=66, year=2006).median()
    assert rows.query("quantile == 0.5 and sex == 'female' and age == 66").qx.item() == pytest.approx(median)
    assert all(words in rows.basis[0] for words in ("cohort life table", "aged 65 in 2005", "1.25% a year"))


@pytest.mark.filterwarnings("ignore:A 99.5% point")
def test_a_schemes_value_keeps_its_text_as_text(future, tmp_path):
    value = bm.value(future, MEMBERS, 2005, 0.03, 1, by="section")
    rows, _ = written(value, tmp_path)
    assert rows.mean_liability.dropna().item() == pytest.approx(value.liability.mean())
    assert set(rows.section.dropna()) == {"'=1+1", "b"} and "interest of 0.03" in rows.basis[0]
    assert ",2005," in (tmp_path / "a.csv").read_text()
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "a.xlsx")["liability_by"] for cell in row]
    assert {cell.data_type for cell in cells if cell.value == "=1+1"} == {"s"}


def test_a_scenario_is_named_by_all_that_is_made_from_it(future, tmp_path):
    e65 = future.ex.sel(sex="male", year=2030, age=65)
    scenario = bm.condition(future, e65, e65.mean() + 1)
    for result in (
        scenario.sel(year=[2030]),
        scenario.ex.sel(age=65),
        bm.interval(bm.annuity(scenario, 65, 2005, 0.03)),
    ):
        assert "This is a scenario: ex (sex male" in written(result, tmp_path)[0].basis[0]


def test_a_table_is_written_and_a_fit_is_refused(small_fit, tmp_path):
    table = small_fit.summary().rename(columns={"sd": "=sd"})
    rows, _ = written(table, tmp_path)
    np.testing.assert_allclose(rows["'=sd"], table["=sd"])
    with pytest.raises(bm.InputError, match=r"export fit.project\(\)"):
        bm.export(small_fit, tmp_path / "a.csv")
