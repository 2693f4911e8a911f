"""Rows are added only where they are parts of one whole, and labels mean what they say."""

import pandas as pd
import pytest
from synthetic import CASES

import bayes_mortality as bm
from bayes_mortality.cli import main

FILES = CASES / "files"


def test_people_in_lexis_triangles_are_not_added():
    with pytest.raises(bm.InputError, match="column 5: these are people in Lexis triangles"):
        bm.read(FILES / "lexis_triangles.txt", sex="female")


def test_three_cohorts_are_not_the_parts_of_one_year_of_age():
    rows = pd.DataFrame({"year": 2001, "age": 80, "cohort": [1919, 1920, 1921], "deaths": 5, "exposure": 90})
    with pytest.raises(bm.InputError, match="over two cohorts"):
        bm.read(rows, sex="female")


def test_each_territory_ends_or_starts_its_own_year():
    data = bm.read(FILES / "territory_deaths.txt", FILES / "territory_population.txt")
    assert data.exposure.sel(sex="female", age=60).values.tolist() == [1000, 2000]


@pytest.mark.parametrize("columns", [None, {"A": "sex", "B": "age", "C": "qx"}])
def test_a_period_may_head_its_rows(columns):
    data = bm.read(FILES / "period_as_heading.csv", columns=columns)
    assert data.qx.sel(sex="male", age=0).values.tolist() == [0.00646649, 0.00618371]


def test_a_label_outranks_its_code(tmp_path):
    text = (FILES / "code_and_label.csv").read_text()
    (swapped := tmp_path / "swapped.csv").write_text(
        text.replace("2: Fem", "1: Fem").replace("1: Mal", "2: Mal")
    )
    for path in (FILES / "code_and_label.csv", swapped):
        assert bm.read(path).deaths.sel(sex="female", epoch="2018", age=0) == 109


def test_meanings_may_be_confined_to_one_file(tmp_path):
    (deaths := tmp_path / "deaths.csv").write_text("year,age,deaths,who\n2000,60,10,M\n2000,61,12,M\n")
    (lives := tmp_path / "lives.csv").write_text("year,sex,age,exposure\n2000,M,60,900\n2000,M,61,800\n")
    data = bm.read(deaths, lives, columns={"deaths.csv": {"D": "sex"}})
    assert data.exposure.values.ravel().tolist() == [900, 800]
    with pytest.raises(bm.InputError, match=r"names the file 'other\.csv'"):
        bm.read(deaths, lives, columns={"other.csv": {"D": "sex"}})
    assert main(["inspect", str(deaths), str(lives), "--column-in", "deaths.csv", "D=sex"]) == 0
