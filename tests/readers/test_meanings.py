"""The user says what a column means, a refusal leads there, and some layouts need no telling."""

import gzip
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from synthetic import counts, rates

import bayes_mortality as bm
from bayes_mortality.cli import main

COUNTS = counts(years=[2019, 2020], ages=range(101))
RATES = rates([2019, 2020], ages=range(101))
EXPOSURE = COUNTS.drop(columns="deaths")
WIDE = RATES[RATES.year == 2020].pivot(index="age", columns="sex", values="qx")


def saved(folder, text, name="table.csv"):
    (folder / name).write_text(text, "utf-8")
    return folder / name


def workbook(folder, **sheets):
    with pd.ExcelWriter(folder / "book.xlsx") as writer:
        for name, rows in sheets.items():
            pd.DataFrame(rows).to_excel(writer, sheet_name=name, header=False, index=False)
    return folder / "book.xlsx"


def assert_holds(data, table, name):
    expected = table.set_index(["sex", "year", "age"])[name].to_xarray()
    found = data[name].swap_dims(epoch="year").sel(sex=expected.sex, year=expected.year, age=expected.age)
    np.testing.assert_allclose(found.values, expected.values, rtol=1e-6)


def data_portal(folder):
    rows = COUNTS.assign(LocationId=826, Location="Nowhere", Indicator="Deaths by 1-year age groups and sex")
    rows = rows.assign(
        TimeId=rows.year - 1949, TimeLabel=rows.year, TimeMid=rows.year + 0.5, SexId=1, Sex=rows.sex
    )
    rows = rows.assign(
        AgeId=rows.age + 42, AgeLabel=rows.age, AgeStart=rows.age, AgeEnd=rows.age + 1, Value=rows.deaths
    )
    return saved(folder, "sep =|\n" + rows.drop(columns=COUNTS.columns).to_csv(sep="|", index=False))


def unheaded_labels(folder):
    wide = COUNTS.pivot(index=["age", "sex"], columns="year", values="deaths")
    rows = [
        ["00 Nowhere" * ((age, sex) == (0, "female")), f"{age} years" * (sex == "female"), sex, *own]
        for (age, sex), own in wide.iterrows()
    ]
    return workbook(
        folder,
        A=[["Deaths by region, age, sex and year"], [], ["", "", "", 2019, 2020], *rows, [], ["Units:"]],
    )


def ages_in_words(folder):
    ages = COUNTS.age.map(lambda age: f"{age} años").replace(
        {"0 años": "Menores de un año", "21 años": "twenty-one years"}
    )
    rows = pd.DataFrame(
        {
            "Provincias": "Total",
            "Sexo": COUNTS.sex,
            "Edad": ages,
            "Periodo": COUNTS.year,
            "Total": COUNTS.deaths,
        }
    )
    return saved(folder, "Defunciones\n" + rows.to_csv(sep=";", index=False))


def two_names_in_a_corner(folder):
    wide = COUNTS.pivot(index=["year", "sex"], columns="age", values="deaths")
    heading = [
        "TIME",
        "SEX",
        "GEO/AGE",
        "Less than 1 year",
        *(f"{age} years" for age in range(1, 101)),
        "Unknown",
    ]
    return workbook(
        folder,
        Data=[["Deaths by age"], heading, *([*key, "Nowhere", *own, 0] for key, own in wide.iterrows())],
    )


@pytest.mark.parametrize("layout", [data_portal, unheaded_labels, ages_in_words, two_names_in_a_corner])
def test_layouts_of_deaths_that_need_no_option(layout, tmp_path):
    assert_holds(bm.read(layout(tmp_path), EXPOSURE), COUNTS, "deaths")


def two_ages_and_other_numbers(folder):
    rows = [[age + 0.5, age, *own] for age, own in WIDE.iterrows()]
    heading = [
        ["", "", "Vrouwen", "Mannen"],
        ["Age au décès", "Exacte leeftijd (X)", "Risico (QX)", "Risico (QX)"],
    ]
    return workbook(folder, **{"2020": [*heading, *rows, ["", "P1", 57000, 59000]]})


def whole_headings(folder):
    return saved(folder, WIDE.add_suffix("_death_prob").assign(mean_age_at_death=80, year=2020).to_csv())


@pytest.mark.parametrize("layout", [two_ages_and_other_numbers, whole_headings])
def test_layouts_of_rates_that_need_no_option(layout, tmp_path):
    assert_holds(bm.read(layout(tmp_path)), RATES[RATES.year == 2020], "qx")


def several_rates(folder):
    rows = [[age, own.female, 2e-4, own.male, 3e-4] for age, own in WIDE.iterrows()]
    base = [["Plan 2020"], ["", "Females", "", "Males", ""], ["Age", *["Retiree", "Employee"] * 2], *rows]
    scales = {
        f"Improvement {sex}": [
            [f"Scale, {sex}s"],
            ["", 2021, 2022],
            *([age, fall, fall] for age in range(101)),
        ]
        for sex, fall in (("Male", 0.01), ("Female", 0.02))
    }
    return workbook(folder, Base=base, **scales)


def test_a_base_table_and_its_scales_in_one_workbook(tmp_path):
    path = several_rates(tmp_path)
    base = bm.read(path, columns={"Retiree": "qx"})
    np.testing.assert_allclose(
        bm.improve(base, path).qx.sel(year=2022, age=65), WIDE.loc[65] * [0.98**2, 0.99**2]
    )
    male = bm.improve(bm.read(path, columns={"D": "qx"}), path, sheet="Improvement Male")
    assert male.qx.sel(year=2021, age=65).item() == pytest.approx(0.99 * WIDE.male[65])


def foreign_headings(folder):
    return saved(folder, RATES.set_axis(["Vuosi", "Sukupuoli", "Ikä", "Vaara"], axis=1).to_csv(index=False))


def foreign_labels(folder):
    rows = RATES.assign(age=RATES.age.astype(str).replace("0", "Imeväiset"))
    return saved(folder, rows.replace({"male": "Miehet", "female": "Naiset"}).to_csv(index=False))


def unnamed_survivors(folder):
    alive = 1e5 * (1 - rates([2019, 2020], ages=range(102)).set_index(["year", "sex", "age"]).qx)
    alive = (alive / 1e5).groupby(["year", "sex"]).cumprod().groupby(["year", "sex"]).shift(fill_value=1)
    return saved(folder, (1e5 * alive).rename("SIM").to_csv())


def no_heading(folder):
    return saved(folder, RATES.to_csv(index=False, header=False))


def no_sex(folder):
    return saved(folder, RATES[RATES.sex == "female"].drop(columns="sex").to_csv(index=False))


def per_thousand(folder):
    return saved(folder, RATES.assign(qx=1000 * RATES.qx).to_csv(index=False))


# Each with what its owner would put in a blank, by the word before it.
REFUSED = {
    several_rates: {"": "Retiree", "Retiree": "qx"},
    foreign_headings: {
        "Vuosi": "year",
        "Sukupuoli": "sex",
        "Vaara": "qx",
        "Naiset": "female",
        "Miehet": "male",
    },
    foreign_labels: {"Imeväiset": "0", "Naiset": "female", "Miehet": "male"},
    unnamed_survivors: {"quantity": "lx"},
    no_heading: {"A": "year", "D": "qx"},
    no_sex: {"sex": "female"},
    per_thousand: {},
}


def filled(refusal, answers, written=repr):
    line = str(refusal).rpartition("add it: ")[2].replace("<heading>", written(answers.get("", "")))
    return re.sub(r"(\w+)(\W*)<\w+>", lambda blank: blank[1] + blank[2] + written(answers[blank[1]]), line)


LAST_WOMEN = RATES[(RATES.year == 2020) & (RATES.sex == "female")]


@pytest.mark.parametrize("layout", REFUSED)
def test_the_option_in_a_refusal_gives_the_table(layout, tmp_path):
    path = layout(tmp_path)
    options = {}
    for _ in range(5):
        try:
            data = bm.read(path, **options)
            break
        except bm.InputError as error:
            assert "What was understood of" in str(error)
            options |= eval(f"dict({filled(error, REFUSED[layout])})")
    assert options
    assert_holds(data, LAST_WOMEN if layout is no_sex else RATES[RATES.year == 2020], "qx")


@pytest.mark.parametrize("layout", REFUSED)
def test_so_does_the_commands(layout, tmp_path, capsys):
    command = ["inspect", str(layout(tmp_path)), "--csv"]
    for _ in range(5):
        if main(command) == 0:
            break
        command += shlex.split(filled(capsys.readouterr().err, REFUSED[layout], str))
    assert len(command) > 3
    assert_holds(bm.read(saved(tmp_path, capsys.readouterr().out, "out.csv")), LAST_WOMEN, "qx")


def test_what_the_user_says_overrules_any_guess():
    swapped = COUNTS.rename(columns={"deaths": "exposure", "exposure": "deaths", "year": "when"}).assign(
        year=1999, qx=0.5
    )
    data = bm.read(swapped, columns={"deaths": "exposure", "exposure": "deaths", "when": "year"})
    assert_holds(data, COUNTS, "deaths")
    assert list(data.year) == [2019, 2020]
    assert "columns not used: 'qx'" in data.attrs["understood"]
    assert 50 not in bm.read(RATES, labels={50: None}).age


def test_a_name_that_matches_nothing_lists_the_headings():
    with pytest.raises(
        bm.InputError, match=r"headed or lettered 'Qx1'; the headings found are 'year', 'sex'"
    ):
        bm.read(RATES, columns={"Qx1": "qx"})
    with pytest.raises(bm.InputError, match="cannot mean 'rate of knots'"):
        bm.read(RATES, columns={"qx": "rate of knots"})


@pytest.mark.parametrize(
    "how", [{"quantity": ["deaths", "population_december"]}, {"columns": {"n2": "population_december"}}]
)
def test_a_population_on_31_december(how):
    people = EXPOSURE.rename(columns={"exposure": "n2"})
    data = bm.read(COUNTS.drop(columns="exposure"), people, **how)
    expected = EXPOSURE.groupby(["sex", "age"]).exposure.mean()
    np.testing.assert_allclose(data.exposure.sel(epoch="2020").values.ravel(), expected)


def test_survivors_by_year_of_birth_are_refused_as_cohorts():
    table = pd.DataFrame(
        {
            born: np.where(np.arange(101) + born >= 1996, 1e5 - 900 * np.arange(101), 0)
            for born in range(1900, 1920)
        }
    )
    with pytest.raises(bm.InputError, match="is a cohort table"):
        bm.read(table.rename_axis("age"))


def test_deep_nesting_is_refused_for_its_depth(tmp_path):
    content = RATES.to_csv(index=False).encode()
    for depth in range(200):
        content = gzip.compress(content, 1)
        (tmp_path / "deep.gz").write_bytes(content)
        if depth == 1:
            assert_holds(bm.read(tmp_path / "deep.gz"), RATES, "qx")
    with pytest.raises(bm.InputError, match="nested in it more than 3 deep"):
        bm.read(tmp_path / "deep.gz")


def blank(name, sex, year):
    return pd.DataFrame({"year": year, "sex": sex, "age": range(100), name: 1e5 if name == "exposure" else 1})


@pytest.mark.parametrize(
    ("files", "options", "name", "cell", "expected"),
    [
        (["un/deaths.csv", "un/population.csv"], {}, "deaths", ("male", "2021", 60), 3723),
        (["un/deaths.csv", "un/population.csv"], {}, "exposure", ("male", "2021", 60), 416411),
        (
            ["eurostat/demo_pjan.xlsx", blank("deaths", "F", 2012)],
            {"populations": "Belgium", "exposure": "central"},
            "exposure",
            ("female", "2012", 0),
            62808,
        ),
        (
            ["scb/deaths.csv", "scb/population.csv"],
            {"quantity": ["deaths", "population_december"]},
            "exposure",
            ("male", "2023", 60),
            62447.5,
        ),
        (["scb/0000053A.csv", blank("deaths", "M", 2020)], {}, "exposure", ("male", "2020", 60), 57622),
        (["scb/BE0101D9.xlsx", blank("exposure", "M", 2020)], {}, "deaths", ("male", "2020", 60), 358),
        (
            ["ine/deaths_2019.csv", blank("exposure", "T", 2019)],
            {"columns": {"Total": "deaths"}},
            "deaths",
            ("total", "2019", 60),
            3537,
        ),
        (["statbel/sterftetafelsAE.xlsx"], {}, "qx", ("male", "2021", 60), 0.00820076),
        (["cbs/survivors.csv"], {}, "qx", ("male", "2019", 60), 0.006338),
        (
            ["soa/pub-2010-amount.xlsx"],
            {"sheet": "PubG-2010", "columns": {"Healthy Retiree": "qx"}},
            "qx",
            ("male", "2010", 65),
            0.00913,
        ),
        (
            ["eurostat/demo_pjan_sdmx.csv", blank("deaths", "T", 2018)],
            {},
            "exposure",
            ("total", "2018", 60),
            148427,
        ),
        (["un/malawi_death_rates.csv"], {"quantity": "mx"}, "mx", ("male", "1950-1954", 60), 0.0318904),
        (
            ["nrs/deaths.csv", "nrs/population.csv"],
            {"quantity": ["deaths", "exposure"], "sex": "total"},
            "deaths",
            ("total", "1981", 0),
            780,
        ),
        (
            ["bfs/px-x-0102020206_103.xlsx", blank("exposure", "M", 2019)],
            {},
            "deaths",
            ("male", "2019", 0),
            138,
        ),
        (["ssa/table_4c6.csv"], {}, "qx", ("male", "2022", 60), 0.012458),
    ],
)
def test_specimens(specimens, files, options, name, cell, expected):
    data = bm.read(*(specimens / own if isinstance(own, str) else own for own in files), **options)
    assert data[name].loc[cell].item() == pytest.approx(expected, rel=1e-5)


def test_specimens_of_cohorts_and_scales(specimens):
    with pytest.raises(bm.InputError, match="is a cohort table"):
        bm.read(specimens / "france/TGF05-TGH05.xls")
    path = specimens / "soa/rp2014_mp2016.xlsx"
    qx = bm.improve(bm.read(path, columns={"Total Males Healthy Annuitant": "qx"}), path).qx.sel(age=65)
    assert 1 - qx.sel(year=2020) / qx.sel(year=2019) == pytest.approx(0.0058)
