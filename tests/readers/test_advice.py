"""A refusal never leads to a wrong answer."""

import ast
import gzip
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from synthetic import CASES, abridge, counts, noted, rates, soa_table

import bayes_mortality as bm
from bayes_mortality.cli import main
from bayes_mortality.support import limits

QX = rates([2000], ["male"])
COUNTS = counts(years=[2000, 2001], ages=range(91))
MX = abridge(COUNTS, 85).pipe(lambda rows: rows.assign(mx=rows.pop("deaths") / rows.pop("exposure")))
BOTH = rates([2000])

# Each is a table, and a way of spoiling it.
SPOILT = {
    "rates of no kind": (MX, MX.rename(columns={"mx": "death_rate"})),
    "probabilities of no kind": (QX, QX.rename(columns={"qx": "value"})),
    "no sex": (QX, QX.drop(columns="sex")),
    "no year": (QX, QX.drop(columns="year")),
    "per thousand": (QX, QX.assign(qx=1000 * QX.qx)),
    "light, per thousand": (QX.assign(qx=QX.qx / 4), QX.assign(qx=250 * QX.qx)),
    "unknown counts": (COUNTS, COUNTS.rename(columns={"deaths": "n1", "exposure": "n2"})),
    "an unknown count": (COUNTS, COUNTS.rename(columns={"exposure": "n2"})),
    "unknown keys": (COUNTS, COUNTS.rename(columns={"age": "vek", "year": "rok", "sex": "pol"})),
    "row numbers for ages": (QX, QX.drop(columns="age").assign(nr=QX.age + 1)),
    "row numbers from 0 for ages": (QX[60:], QX[60:].drop(columns="age").assign(nr=range(41))),
    "years of birth": (QX, QX.drop(columns="year").assign(rocnik=2000 - QX.age)),
    "a year of publication": (QX, QX.drop(columns="year").assign(vydano=2003)),
    "cohorts' counts": (COUNTS, COUNTS.drop(columns="year").assign(rocnik=COUNTS.year - 100)),
    "unknown sexes": (BOTH, BOTH.replace({"female": "mädchen2", "male": "x1"})),
    "coded sexes": (BOTH, BOTH.replace({"female": 1, "male": 0})),
    "an unknown age": (QX, QX.assign(age=["newly born", *range(1, 101)])),
    "groups or not": (abridge(QX)[11:], abridge(QX)[11:]),
}


def advice(error):
    """The options of the last line: None if it offers none, and Ellipsis if it has a blank."""
    line = re.search(r"(?m)^.*?add it: (.*)\Z", str(error))
    try:
        return line and {
            word.arg: ast.literal_eval(word.value)
            for word in ast.parse(f"f({line[1]})").body[0].value.keywords
        }
    except SyntaxError:
        return ...


def followed(*sources, **options):
    """Paste each line as it stands."""
    for _ in range(5):
        try:
            return bm.read(*sources, **options)
        except bm.InputError as error:
            assert len(str(error).splitlines()) <= 18
            if not isinstance(offered := advice(error), dict):
                return offered
            options |= offered
    raise AssertionError("the advice goes round in a circle")


@pytest.mark.parametrize("name", SPOILT)
def test_a_line_that_is_offered_gives_the_right_table(name):
    right, spoilt = SPOILT[name]
    found = followed(spoilt)
    if name in ("per thousand", "unknown keys"):
        xr.testing.assert_allclose(found, bm.read(right))
    else:
        assert found is ...


@pytest.mark.slow
def test_so_it_does_for_every_specimen(specimens):
    """Those that are refused at first say too little to be read, or have their value checked here."""
    checked = {"t428.csv": 105}
    for path in sorted(path for path in specimens.glob("*/*") if path.stat().st_size < 150_000):
        try:
            bm.read(path)
        except bm.InputError:
            if isinstance(found := followed(path), xr.Dataset):
                assert found.age[-1] == checked[path.name]


def test_the_choices_come_with_their_expectancies():
    with pytest.raises(bm.InputError) as refusal:
        bm.read(SPOILT["rates of no kind"][1])
    right = bm.life_table(bm.read(MX)).ex.sel(sex="male", epoch="2000", age=0).item()
    assert f"quantity mx, which gives a life expectancy at 0 of {right:.1f}" in str(refusal.value)
    with pytest.raises(bm.InputError, match="'n1' as deaths and 'n2' as exposure, which gives") as refusal:
        bm.read(SPOILT["unknown counts"][1])
    assert "'n2' as deaths" not in str(refusal.value)


def test_the_commands_blank_cannot_run_and_works_once_filled(tmp_path, capsys):
    path = str(CASES / "files/coded_sex.csv")
    assert main(["inspect", path]) == 1
    flags = capsys.readouterr().err.rpartition("add it: ")[2].split()
    assert flags == ["--label-in", "sex", "0=<meaning>"] and main(["inspect", path, *flags]) == 1
    assert main(["inspect", path, "--label-in", "sex", "0=male", "--label-in", "sex", "1=female"]) == 0


def test_labels_stay_in_their_column():
    path = CASES / "files/coded_sex.csv"
    for column in ("sex", "B"):
        data = bm.read(path, labels={column: {"0": "male", 1: "female"}})
        assert data.mx.sel(sex="male", age=0).item() == 0.004
    with pytest.raises(bm.InputError, match="no column is headed or lettered 'kon'"):
        bm.read(path, labels={"kon": {"0": "male"}})


@pytest.mark.parametrize(
    ("single", "group", "last", "encoding"),
    [
        ("{}歳", "{}\uff5e{}歳", "{}歳以上", "cp932"),
        ("{}岁", "{}-{}岁", "{}岁及以上", "gb18030"),
        ("{}세", "{}~{}세", "{}세 이상", "cp949"),
        ("{} лет", "{}-{} лет", "{} лет и старше", "utf-8"),
    ],
)
def test_an_age_with_a_unit_in_any_script(tmp_path, single, group, last, encoding):
    ends = {1: 4} | {age: age + 4 for age in range(5, 85, 5)}
    labels = {0: single.format(0), 85: last.format(85)} | {
        age: group.format(age, end) for age, end in ends.items()
    }
    MX.assign(age=MX.age.map(labels)).to_csv(tmp_path / "a.csv", index=False, encoding=encoding)
    named = None
    if encoding in ("gb18030", "cp949"):  # their bytes pass for Western text, so they must be named
        with (
            pytest.warns(bm.MortalityWarning, match="give the option encoding"),
            pytest.raises(bm.InputError),
        ):
            bm.read(tmp_path / "a.csv")
        named = encoding
    with noted(f"{last.format(85)}' is read as 85\\+"):
        xr.testing.assert_allclose(bm.read(tmp_path / "a.csv", encoding=named), bm.read(MX))
    by_year = QX.assign(age=QX.age.map(single.format))
    xr.testing.assert_allclose(bm.read(by_year), bm.read(QX))


@pytest.mark.parametrize("written", ["{}年", "{}年度", "{}년", "{} год"])
def test_a_year_with_a_unit_in_another_script(written):
    xr.testing.assert_equal(bm.read(COUNTS.assign(year=COUNTS.year.map(written.format))), bm.read(COUNTS))


@pytest.mark.parametrize(
    ("heading", "male", "female"), [("sex", "H", "M"), ("geslacht", "M", "V"), ("sexo", "V", "M")]
)
def test_the_code_m_is_read_by_its_neighbour_and_that_is_said(heading, male, female):
    coded = BOTH.replace({"male": male, "female": female}).rename(columns={"sex": heading})
    with noted("sex [HM] is read as"):
        xr.testing.assert_equal(bm.read(coded), bm.read(BOTH))


def test_m_and_v_under_an_english_heading_could_be_either_way_round():
    with pytest.raises(bm.InputError, match=r"'V': <meaning>, 'M': <meaning>"):
        bm.read(BOTH.replace({"male": "M", "female": "V"}))


def test_quantities_with_a_code_beside_each_label():
    rows = COUNTS.melt(["year", "sex", "age"], var_name="Statistic Label", value_name="VALUE")
    rows.insert(0, "STATISTIC", rows["Statistic Label"].map({"deaths": "VS01C1", "exposure": "VS01C2"}))
    xr.testing.assert_equal(bm.read(rows.sort_values("age")), bm.read(COUNTS))


def test_a_row_of_units_may_give_thousands_in_figures(tmp_path):
    rows = COUNTS.assign(exposure=COUNTS.exposure / 1000)[["year", "sex", "age", "deaths", "exposure"]]
    heading, body = rows.to_csv(index=False).split("\n", 1)
    (tmp_path / "a.csv").write_text(f"{heading}\n[-],[-],[years],[persons],[1000 persons]\n{body}")
    xr.testing.assert_allclose(bm.read(tmp_path / "a.csv"), bm.read(COUNTS))


def test_months_are_not_taken_for_years():
    labels = ["1 мес", "2 мес", *(f"{age} лет" for age in range(1, 100))]
    with pytest.raises(bm.InputError):
        bm.read(QX.assign(age=labels))


def test_regions_after_their_codes_are_not_ages():
    names = [f"0{code} {name}" for code, name in enumerate(["Alby", "Berga", "Dalby", "Ekerö", "Falun"])]
    data = bm.read(pd.concat([QX.assign(region=name) for name in names]))
    assert data.population.values.tolist() == names


def test_any_encoding_can_be_named_and_names_keep_their_quotes(tmp_path):
    names = ["Москва", 'Фонд "Север"']
    pd.concat([QX.assign(region=name) for name in names]).to_csv(
        tmp_path / "a.csv", index=False, encoding="cp1251"
    )
    with pytest.warns(bm.MortalityWarning, match="garbled"):
        bm.read(tmp_path / "a.csv")
    assert bm.read(tmp_path / "a.csv", encoding="cp1251").population.values.tolist() == names


def test_rates_in_a_crisis_may_fall_with_age():
    assert bm.life_table(bm.read(CASES / "files/crisis_rates.csv")).ex.item(0) == pytest.approx(5.8, abs=0.3)


def test_an_ultimate_table_with_one_duration():
    with pytest.raises(bm.InputError) as refusal:
        bm.read(soa_table(2360), year=1992)
    assert bm.read(soa_table(2360), year=1992, **advice(refusal.value)).qx.sel(age=20).item() == 0.000582


def test_gzip_may_unpack_to_more_than_a_file_may_hold(tmp_path, monkeypatch):
    content = QX.to_csv(index=False).encode()
    (tmp_path / "a.gz").write_bytes(gzip.compress(content))
    monkeypatch.setattr(limits, "FILE_BYTES", len(content) - 1)
    assert bm.read(tmp_path / "a.gz").qx.size == 101


def test_totals_first_dates_for_years_and_a_life_tables_deaths():
    plain = COUNTS.query("sex == 'male'")
    totals = pd.concat([plain[:20].assign(age="Total"), plain])
    xr.testing.assert_equal(bm.read(totals), bm.read(plain))
    xr.testing.assert_equal(bm.read(plain.assign(year=plain.year.map("{}-01-01".format))), bm.read(plain))
    lx = 1e5 * (1 - QX.qx).cumprod().shift(fill_value=1)
    assert "deaths" not in bm.read(QX.assign(survivors=lx.round(), deaths=(lx * QX.qx).round()))


@pytest.mark.parametrize("columns", [None, {"B": "year", "D": "sex"}, {"A": "year", "C": "sex"}])
def test_pxweb_with_a_code_beside_each_label(tmp_path, columns):
    rows = [["Deaths by year, sex and age"] + [""] * 94, [""] * 4 + [f"{age} years" for age in range(91)]]
    for (year, sex), table in COUNTS.groupby(["year", "sex"]):
        keys = [year, year] if sex == "female" else ["", ""]
        rows.append([*keys, 1 + (sex == "female"), sex, *table.deaths])
    pd.DataFrame(rows).to_excel(tmp_path / "px.xlsx", header=False, index=False)
    exposure = bm.read(COUNTS)[["exposure", "qx"]].assign(qx=lambda data: data.qx * np.nan)
    np.testing.assert_array_equal(
        bm.read(tmp_path / "px.xlsx", exposure, columns=columns).deaths, bm.read(COUNTS).deaths
    )
