"""Bytes to text, and text to cells."""

import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_mortality as bm
from bayes_mortality.readers.files import text

TABLE = "region,year,sex,age,qx\n" + "".join(f"{{0}},2000,male,{age},0.0{age}\n" for age in range(60, 70))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
@pytest.mark.parametrize("name", ["Décès", "Sterbefälle Bevölkerung", "år", "Conceição", "£"])
def test_western_names_are_never_taken_for_another_script(tmp_path, name, encoding):
    (tmp_path / "a.csv").write_text(TABLE.format(name) + TABLE.format("B").partition("\n")[2], encoding)
    assert set(bm.read(tmp_path / "a.csv").population.values) == {name, "B"}


def test_utf_16_with_no_mark_is_refused_until_it_is_named(tmp_path):
    (path := tmp_path / "a.csv").write_text(TABLE.format("A"), "utf-16-be")
    with pytest.raises(bm.InputError, match=r"a\.csv: .*UTF-16 .*give its encoding"):
        bm.read(path)
    assert bm.read(path, encoding="utf-16-be").qx.sel(age=65).item() == 0.065


CELLS = st.sampled_from(["1", "0.5", "a b", "x, y", 'the "best"', "two\nlines", "é"])


@settings(max_examples=100)
@given(st.lists(st.lists(CELLS | st.just(""), max_size=4), min_size=1, max_size=6), st.sampled_from(",;\t"))
def test_rows_of_any_lengths_come_back_as_python_wrote_them(rows, separator):
    rows = [[] if row == [""] else row for row in rows]
    written = io.StringIO()
    lines = []
    for row in rows:
        lines.append(written.getvalue().count("\n") + 1)
        csv.writer(written, delimiter=separator, lineterminator="\n").writerow(row)
    sheet = text._split(written.getvalue(), "a.csv", separator)
    assert (sheet.rows, sheet.lines) == (rows, lines)


@pytest.mark.parametrize("large", [0, 10**9])
def test_quotation_marks_mean_the_same_in_small_and_large_files(tmp_path, monkeypatch, large):
    monkeypatch.setattr(text, "_LARGE", large)
    both = TABLE.format('"North, East"') + TABLE.format("South").partition("\n")[2]
    (path := tmp_path / "a.csv").write_text(both.replace(",male", ', "male"'))
    data = bm.read(path)
    assert (data.population.values.tolist(), data.sex.item()) == (["North, East", "South"], "male")
    path.write_text(TABLE.format("A").replace("0.062", '"0.062'))
    with pytest.raises(bm.InputError, match=r"a\.csv, line 4: .*never closed"):
        bm.read(path)


def test_a_row_of_absurd_width_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("age,qx" + "," * 30_000)
    with pytest.raises(bm.InputError, match=r"a\.csv: has a row with more cells than the limit"):
        bm.read(tmp_path / "a.csv")
