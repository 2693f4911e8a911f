"""Where a file could be read in two ways, it is read in the right one or refused. No option is idle."""

import numpy as np
import pandas as pd
import pytest
from synthetic import CASES, counts, noted, rates

import bayes_mortality as bm
from bayes_mortality.cli import main
from bayes_mortality.readers.scales import read_scale

FILES = CASES / "files"
PAIR = pd.read_csv(FILES / "qx_and_qy.csv")
BASE = bm.read(FILES / "base_2010.csv")
CUMULATIVE = pd.read_csv(FILES / "cumulative_reductions.csv", skiprows=1)


@pytest.mark.parametrize("headings", [("qx", "qy"), ("q(x)", "q(y)"), ("q_x", "q_y"), ("Qx 2010", "Qy 2010")])
def test_qy_beside_qx_is_the_womens_rate(headings):
    table = PAIR.set_axis(["age", *headings], axis=1)
    assert bm.read(table, sex="female", year=2010).qx.sel(age=65).item() == 0.006
    assert bm.read(table, year=2010).qx.sel(age=65).values.ravel().tolist() == [0.006, 0.01]


@pytest.mark.parametrize("columns", [None, {"qx2005": "male qx", "qy2005": "female qx"}])
def test_a_headings_year_outranks_a_titles(columns):
    path = FILES / "title_year_and_heading_year.csv"
    assert bm.read(path, columns=columns).year.item() == 2005
    assert bm.read(path, columns=columns, year=2007).year.item() == 2007


def test_a_named_column_keeps_the_sex_and_scale_of_its_heading():
    table = pd.DataFrame({"age": PAIR.age, "Women, per 1000": 1000 * PAIR.qy})
    data = bm.read(table, columns={"Women, per 1000": "qx"}, year=2010)
    assert data.qx.sel(sex="female", age=65).item() == pytest.approx(0.006)


def test_a_column_of_rates_that_is_not_understood_is_named():
    with pytest.warns(bm.MortalityWarning, match="'kvinnor' is not understood.*looks like 'qx male'"):
        bm.read(PAIR.set_axis(["age", "qx male", "kvinnor"], axis=1), year=2010)


def test_such_a_column_is_refused_if_it_could_be_the_sex_that_was_asked_for():
    table = PAIR.set_axis(["age", "qx", "kvinnor"], axis=1)
    with pytest.raises(bm.InputError, match="'qx' and 'kvinnor' could each be the table"):
        bm.read(table, sex="female", year=2010)
    assert bm.read(table, sex="female", year=2010, columns={"kvinnor": "qx"}).qx.sel(age=65) == 0.006


def q65_in_2020(scale, **options):
    return bm.improve(BASE, scale, **options).qx.sel(age=65, year=2020).item()


def test_cumulative_reductions_are_made_yearly_or_refused():
    assert q65_in_2020(FILES / "cumulative_reductions.csv") == pytest.approx(0.01 * 0.99**10, rel=1e-5)
    every_other = CUMULATIVE[["age", *map(str, range(2012, 2021, 2))]]
    for table in (CUMULATIVE, every_other, CUMULATIVE.assign(**{"2010": 0.0})):
        with pytest.raises(bm.InputError, match="falls='cumulative' or falls='positive'"):
            q65_in_2020(table)
        assert q65_in_2020(table, falls="cumulative") == pytest.approx(0.01 * 0.99**10, rel=1e-5)
    assert q65_in_2020(CUMULATIVE, falls="positive") == pytest.approx(0.00575, abs=5e-6)


def test_a_table_beside_its_scale_is_not_taken_for_it():
    path = FILES / "table_beside_scale.csv"
    assert q65_in_2020(path) == pytest.approx(0.01 * 0.985**10)
    with pytest.raises(bm.InputError, match="rise with age as death rates do"):
        q65_in_2020(pd.read_csv(path).rename(columns={"qx2010": "2010"}))


def test_a_second_scale_is_never_passed_over_in_silence():
    table = pd.DataFrame({"age": PAIR.age, "AAx": 0.015, "AAy": 0.01})
    with pytest.raises(bm.InputError, match="one of 'AAx', 'AAy'"):
        q65_in_2020(table)
    with pytest.warns(bm.MortalityWarning, match="columns not used: AAy"):
        q65_in_2020(table.rename(columns={"AAx": "improvement"}))


@pytest.mark.parametrize("written", ["2.018E+03", "2,018E+03", "2.018e3"])
def test_a_year_in_scientific_form(written):
    assert bm.read(rates([2018]).assign(year=written)).year.item() == 2018


def test_deaths_of_unknown_age_are_shared_out():
    rows = counts(years=[2000], sexes=["male"])
    unknown = pd.DataFrame(
        {"year": [2000], "sex": "male", "age": "Unknown", "deaths": rows.deaths.sum() / 10}
    )
    with noted("unknown age are shared"):
        data = bm.read(pd.concat([rows, unknown]))
    np.testing.assert_allclose(data.deaths.values.ravel(), 1.1 * rows.deaths)
    np.testing.assert_allclose(data.exposure.values.ravel(), rows.exposure)


def test_a_change_of_territory_from_the_bundled_tables_is_named(elt, tmp_path):
    def titled(place):
        table = rates([2011], ["male"]).to_csv(index=False)
        (tmp_path / "later.csv").write_text(f"National life tables for {place}\n{table}")
        return bm.read(tmp_path / "later.csv")

    with pytest.warns(bm.MortalityWarning, match="of England and Wales, and of England, are read as one"):
        bm.read(elt, titled("England"))
    assert "territory" not in bm.read(elt, titled("England and Wales")).attrs.get("notes", "")


@pytest.mark.parametrize(
    "option",
    [{"year": 1999}, {"scale": 1000}, {"quantity": "lx"}, {"open_group": "stationary"}, {"sheet": "Males"}],
    ids=str,
)
def test_an_option_that_would_do_nothing_is_refused(option):
    with pytest.raises(bm.InputError, match=f"{next(iter(option))} (would do nothing|out)"):
        bm.read(counts(), **option)


def test_the_command_prints_notes_apart_from_warnings(tmp_path, capsys):
    path = FILES / "abridged_rates.csv"
    assert main(["graduate", str(path), "--out", str(tmp_path / "a.csv")]) == 0
    assert capsys.readouterr().err.startswith("note: The life table for female, 2000: the rate of the open")
    assert main(["graduate", str(path), "--open-group", "stationary", "--out", str(tmp_path / "a.csv")]) == 0
    assert not capsys.readouterr().err


SCALE = pd.DataFrame({"age": range(60, 70), "improvement": np.linspace(0.02, 0.011, 10)})


@pytest.mark.parametrize("place", [0, 4, 10])
def test_a_scales_row_of_unknown_age_is_left_out(place):
    ageless = pd.DataFrame({"age": ["unknown"], "improvement": [0.05]})
    with noted("has no age, and is left out"):
        scale = read_scale(pd.concat([SCALE[:place], ageless, SCALE[place:]]))
    assert scale.to_series().to_dict() == pytest.approx(dict(SCALE.values))


@pytest.mark.parametrize("order", [[9, 8, 7, 6, 5, 4, 3, 2, 1, 0], [3, 9, 0, 7, 1, 8, 2, 6, 4, 5]])
def test_the_order_of_a_scales_rows_does_not_matter(order):
    np.testing.assert_allclose(read_scale(SCALE.iloc[order]), SCALE.improvement)
    with pytest.raises(bm.InputError, match="rise with age as death rates do"):
        read_scale(SCALE.assign(improvement=0.01 * 1.1 ** np.arange(10)).iloc[order])


def test_an_empty_scale_is_refused():
    with pytest.raises(bm.InputError, match="cells are all empty"):
        read_scale(SCALE.assign(improvement=np.nan))
