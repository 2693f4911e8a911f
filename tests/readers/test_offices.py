"""More offices' layouts, tables that must not be misread, and damaged files."""

import gzip
import re
import shlex

import layouts
import numpy as np
import offices
import pandas as pd
import pytest
import xarray as xr
from layouts import COUNTS, RATES
from synthetic import abridge, noted

import bayes_mortality as bm
from bayes_mortality.cli import main
from bayes_mortality.readers.files import text
from bayes_mortality.support import limits

MALE = RATES[(RATES.year == 2000) & (RATES.sex == "male")]
TWINS = [*offices.OF_RATES, *offices.OF_COUNTS]


@pytest.mark.parametrize("write", TWINS)
def test_each_layout_gives_its_numbers(tmp_path, write):
    paths, options = write(tmp_path)
    data, expected = bm.read(*paths, **options), bm.read(RATES if write in offices.OF_RATES else COUNTS)
    assert data.qx.dims == expected.qx.dims and list(data.epoch) == ["2000", "2001"]
    for name in expected:
        np.testing.assert_allclose(data[name].sel(age=slice(100)), expected[name], rtol=1e-9)


@pytest.mark.parametrize("write", TWINS)
@pytest.mark.slow
def test_a_mutated_file_is_read_or_refused(tmp_path, write):
    (path, *others), options = write(tmp_path)
    whole, rng = path.read_bytes(), np.random.default_rng(1)
    tokens = [
        b"",
        b",",
        b";",
        b"\t",
        b"\n",
        b'"',
        b"-",
        b"+",
        b"9999",
        b"age",
        b"sex",
        b"\xff",
        b"\0",
        b"1e999",
        b"total",
        b"region",
    ]
    for _ in range(12):
        content = bytearray(whole)
        for at in (len(whole) * rng.random(rng.integers(1, 4)) ** 4).astype(int):
            content[at : at + rng.choice([0, 1, 5, 60])] = tokens[rng.integers(len(tokens))]
        path.write_bytes(content)
        try:
            assert bm.read(path, *others, **options).qx.max() <= 1
        except bm.InputError as error:
            assert path.name in str(error)


@pytest.mark.parametrize(
    ("heading", "sexes", "ages"),
    [
        ("Année;Sexe;Âge;Décès;Population", "Femmes Hommes", ("moins de 1 an", "1 à 4 ans", "5 ans et plus")),
        (
            "Jahr;Geschlecht;Altersgruppe;Gestorbene;Bevölkerung",
            "weiblich männlich",
            ("unter 1 Jahr", "1 bis unter 5 Jahre", "5 Jahre und mehr"),
        ),
        (
            "Año;Sexo;Edad;Defunciones;Población",
            "Mujeres Hombres",
            ("Menos de 1 año", "De 1 a 4 años", "5 y más años"),
        ),
        (
            "Ano;Sexo;Grupo etário;Óbitos;População",
            "Mulheres Homens",
            ("Menos de 1 ano", "1 a 4 anos", "5 anos ou mais"),
        ),
        ("Anno;Sesso;Età;Decessi;Popolazione", "Femmine Maschi", ("0 anni", "1-4 anni", "5 anni e più")),
        (
            "Perioden;Geslacht;Leeftijd;Overledenen;Bevolking",
            "Vrouwen Mannen",
            ("0 jaar", "1 tot 5 jaar", "5 jaar of ouder"),
        ),
    ],
)
def test_other_languages(tmp_path, heading, sexes, ages):
    rows = [
        f"2000;{sex};{age};{1 + index}\u00b9;100 (p)"
        for index, sex in enumerate(sexes.split())
        for age in ages
    ]
    data = bm.read(offices.written(tmp_path / "a.csv", [heading, *rows]))
    assert list(data.width.values[0, 0]) == [1, 4, np.inf] and list(data.deaths.values[:, 0, 0]) == [1, 2]


def wide(path, title, values):
    return offices.written(
        path, [title, "age,2000,2001", *(f"{age},{value},{value}" for age, value in enumerate(values))]
    )


@pytest.mark.parametrize(
    "title", ["Males, Life tables (cohort 1x1), qx", "Males cohort qx", "Generationensterbetafel, Männer, qx"]
)
def test_cohort_tables_are_refused(tmp_path, title):
    with pytest.raises(bm.InputError, match="is a cohort table"):
        bm.read(wide(tmp_path / "a.csv", title, MALE.qx))


def test_period_sheets_are_read_from_beside_cohort_ones(tmp_path):
    sheets = {
        f"males {kind} qx": [["age", 2000, 2001], *([age, q * k, q * k] for age, q in enumerate(MALE.qx))]
        for kind, k in (("period", 1), ("cohort", 0.5))
    }
    with pytest.warns(bm.MortalityWarning, match="Skipped.*cohort table"):
        np.testing.assert_allclose(bm.read(layouts.workbook(tmp_path / "a.xlsx", sheets)).qx[0, 0], MALE.qx)


@pytest.mark.parametrize(
    ("number", "words"),
    [(1578, "cohort table"), (2855, "not the mortality from all"), (711, "not the mortality from all")],
)
def test_the_soas_other_tables_are_refused(number, words):
    from importlib.metadata import distribution

    with pytest.raises(bm.InputError, match=words):
        bm.read(distribution("pymort").locate_file(f"pymort/table_xml/t{number}.xml"), sex="m", year=2000)


@pytest.mark.parametrize("title", ["Males", "Males, expectation of life"])
def test_expectancies_never_become_rates(tmp_path, title):
    with pytest.raises(bm.InputError, match="expectancies"):
        bm.read(wide(tmp_path / "a.csv", title, np.linspace(80, 2, 101)), quantity="qx", scale=1000)


@pytest.mark.parametrize("scale", [100, 1000, 100_000])
def test_a_hint_works_as_typed_and_gives_the_right_rates(tmp_path, capsys, scale):
    book = {
        name: [["age", "qx"], *([age, q * k * scale] for age, q in enumerate(MALE.qx))]
        for name, k in (("Table 1", 1), ("Table 10", 0.5))
    }
    command = [
        "inspect",
        str(layouts.workbook(tmp_path / "a.xlsx", book)),
        "--sex",
        "m",
        "--year",
        "2000",
        "--csv",
    ]
    for _ in range(2):
        assert main(command) == 1
        command += shlex.split(re.search(r"\((--.*?)( or |\))", capsys.readouterr().err)[1])
    assert main(command) == 0
    assert float(capsys.readouterr().out.splitlines()[1].split(",")[-1]) == pytest.approx(MALE.qx.iloc[0])


@pytest.mark.parametrize(
    ("heading", "years"), [("Population on 1 January", [2000, 2001]), ("Bevölkerung am 31.12.", [1999, 2000])]
)
def test_populations_on_one_day_are_averaged(heading, years):
    stock = pd.DataFrame(
        {"year": np.repeat(years, 2), "sex": "m", "age": [60, 61] * 2, heading: [100, 200, 120, 240]}
    )
    with noted("mean of its two ends"):
        data = bm.read(pd.DataFrame({"year": 2000, "sex": "m", "age": [60, 61], "deaths": 1}), stock)
    assert list(data.exposure.values.ravel()) == [110, 220]


def test_eurostats_counts_are_told_apart_and_its_open_class_is_placed(tmp_path):
    paths = []
    for name in ("deaths", "exposure"):
        values = layouts.column(COUNTS, name, 2000, "male")
        lines = [
            f"A,NR,M,Y{age},AT\t{value if age < 99 else ':'} \t{value if age < 99 else ':'} "
            for age, value in enumerate(values)
        ]
        paths.append(
            offices.written(
                tmp_path / f"{len(paths)}.tsv",
                ["freq,unit,sex,age,geo\\TIME_PERIOD\t2000 \t2001 ", *lines, "A,NR,M,Y_OPEN,AT\t7 \t7 "],
            )
        )
    data = bm.read(*paths).sel(epoch="2000").squeeze()
    assert (data.age[-1], data.width[-1], data.deaths[70]) == (
        99,
        np.inf,
        layouts.column(COUNTS, "deaths", 2000, "male")[70],
    )


def test_counts_are_brought_to_common_groups():
    data = bm.read(
        abridge(COUNTS, 95).drop(columns="exposure"), COUNTS.drop(columns="deaths"), open_last=True
    )
    xr.testing.assert_allclose(data, bm.read(abridge(COUNTS, 95)))


def test_a_second_column_of_ages_is_used_or_refused(tmp_path):
    rows = [f"{65 + k},0.0{k + 2},,{64 + k},0.00{k + 2}" for k in range(4)]
    data = bm.read(
        offices.written(tmp_path / "a.csv", ["Life table 2014", "Males,,,Females,", "Age,qx,,Age,qx", *rows])
    )
    assert list(data.qx.sel(age=65).values.ravel()) == [0.003, 0.02]
    with pytest.raises(bm.InputError, match="second column of ages disagrees"):
        bm.read(MALE.assign(**{"age group": MALE.age + 1}))


def test_deaths_and_exposures_of_two_countries_are_refused(tmp_path):
    deaths, exposure = (
        wide(tmp_path / f"{index}.csv", title, [5] * 9)
        for index, title in enumerate(("Deaths of men in France", "Male exposure in Japan"))
    )
    with pytest.raises(bm.InputError, match=r"deaths of France.*exposure of Japan"):
        bm.read(deaths, exposure)


def test_cells_that_excel_left_without_a_value(tmp_path):
    def book(cell):
        return layouts.workbook(
            tmp_path / "a.xlsx", {"Males 2000": [["age", "qx"], [0, 0.01], [1, cell], [2, 0.01]]}
        )

    with noted("row 3, column 2: the Excel error #DIV/0! is read as missing"):
        bm.read(book("#DIV/0!"))
    with pytest.raises(bm.InputError, match="row 3, column 2: is a formula with no stored value"):
        bm.read(book("=B2/2"))


def test_every_unused_row_with_numbers_is_accounted_for(tmp_path):
    said = bm.read(*offices.canada(tmp_path)[0]).attrs["understood"]
    assert all(
        words in said
        for words in ("sums: line 6 ", "unknown age: line 108 ", "notes or other tables: line 109 ")
    )
    with pytest.raises(bm.InputError, match=r"line 2, column 1: .* is not a whole age"):
        bm.read(
            offices.written(
                tmp_path / "a.csv",
                ["age,2000,2001", "those who died in their first year,5,6", "1,2,3", "2,2,3"],
            )
        )


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1499,m,0,0.1,a", "the year 1499 is outside the limits"),
        ("2000,m,0,0.10000001,a\n2000,m,0,0.10000002,a", "0.10000002, which conflicts with 0.10000001"),
        ("2000,m,0,0.1,a\n2000,m,0,0.2,b", "the rows differ in column 5"),
    ],
)
def test_a_refusal_gives_the_true_cause(tmp_path, rows, message):
    with pytest.raises(bm.InputError, match=message):
        bm.read(offices.written(tmp_path / "a.csv", ["year,sex,age,qx,smoker", rows]))


def test_limits_hold_after_unpacking(tmp_path, monkeypatch):
    (parquet,), _ = offices.parquet(tmp_path)
    (ods,), _ = offices.open_document(tmp_path)
    monkeypatch.setattr(limits, "SHEET_CELLS", 1000)
    for path in (parquet, ods):
        with pytest.raises(bm.InputError, match="the limit of 1,000"):
            bm.read(path)
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10**6)
    (tmp_path / "a.gz").write_bytes(gzip.compress(b" " * (10**6 + 1)))
    with pytest.raises(bm.InputError, match="unpacks to more than the limit of 1 MB"):
        bm.read(tmp_path / "a.gz")


@pytest.mark.parametrize("write", [offices.wonder, offices.germany, offices.canada, offices.united_nations])
def test_the_way_of_reading_large_files_gives_the_same(tmp_path, monkeypatch, write):
    paths, _ = write(tmp_path)
    expected = bm.read(*paths)
    monkeypatch.setattr(text, "_LARGE", 0)
    xr.testing.assert_identical(bm.read(*paths), expected)


@pytest.mark.parametrize(
    ("pattern", "options", "epoch", "q0"),
    [
        ("abs/*", {"sheet": "Table 9"}, "2021-2023", 0.00343),
        ("destatis/*", {}, "2016-2018", 0.00356226),
        ("insee/*", {}, "2010-2012", 0.00372),
    ],
)
def test_real_life_tables(specimens, pattern, options, epoch, q0):
    data = bm.read(*specimens.glob(pattern), **options)
    assert (
        data.qx.sel(sex="male", epoch=epoch, age=0) == pytest.approx(q0)
        and (data.year_end - data.year_start == 2).all()
    )


@pytest.mark.slow
def test_real_counts_and_rates(specimens):
    def read(pattern):
        return bm.read(*specimens.glob(pattern))

    australia = read("hmd/AUS*").sel(sex="male", epoch="2000", age=80)
    assert australia.deaths / australia.exposure == pytest.approx(0.07121, rel=0.002)
    assert read("statsnz/*").deaths.sel(sex="male", epoch="2022", age=95) == 723 + 87
    assert read("statcan/*").mx.sel(epoch="2019", age=90) == pytest.approx(0.1884)
    assert read("who/*").mx.sel(sex="male", epoch="2019", age=0) == 0.051325889
    assert read("wonder/*").exposure.sel(sex="female", epoch="2015", age=0) == 1942904
    assert read("hmd/PRT*").deaths.sel(sex="male", epoch="1940", age=0) == 12891.93
    for pattern, words in (
        ("hmd/*coh*", "cohort table"),
        ("ons/period*", "life expectancies"),
        ("hmd/HUN*", "no exposures"),
    ):
        with pytest.raises(bm.InputError, match=words):
            read(pattern)


def test_names_that_a_stray_byte_garbles_are_warned_of(tmp_path):
    rows = "region,year,sex,age,qx\nZürich,2000,male,60,0.01\n".encode()
    (tmp_path / "mixed.csv").write_bytes(rows + "Genève,2000,male,60,0.02\n".encode("cp1252"))
    with pytest.warns(bm.MortalityWarning, match="garbled"):
        bm.read(tmp_path / "mixed.csv")
