import layouts
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from layouts import COUNTS, RATES
from synthetic import abridge, noted, rates

import bayes_mortality as bm
from bayes_mortality.readers.files.plain import to_plain


def assert_holds(data, table, cells):
    """Each of the table's values is in the data, for the sexes and years that the data have."""
    rows = data.sel(age=slice(100)).reset_coords(["year"]).to_dataframe().reset_index()
    both = table.merge(rows, on=["year", "sex", "age"], suffixes=("", "_read"))
    assert len(both) == cells
    for name in table.columns.drop(["year", "sex", "age"]):
        np.testing.assert_allclose(both[f"{name}_read"], both[name], rtol=1e-12)


@pytest.mark.parametrize(
    ("write", "table", "tables"),
    [
        (layouts.hmd_counts, COUNTS, 4),
        (layouts.hmd_life_table, RATES, 2),
        (layouts.ons_national, RATES, 4),
        (layouts.ons_legacy, RATES, 4),
        (layouts.ons_counts, COUNTS, 4),
        (layouts.ssa, RATES, 2),
        (layouts.nchs, RATES, 1),
        (layouts.soa_csv, RATES, 1),
        (layouts.xtbml, RATES, 1),
    ],
)
def test_official_layouts(tmp_path, write, table, tables):
    paths, options = write(tmp_path)
    data = bm.read(*paths, **options)
    assert_holds(data, table, 101 * tables)
    assert ("deaths" in data) == ("deaths" in table)
    xr.testing.assert_allclose(bm.read(to_plain(data)), data)
    if options:
        with pytest.raises(bm.InputError, match="--sheet"):
            bm.read(*paths)


WIDE = RATES.pivot(index=["sex", "age"], columns="year", values="qx").reset_index()
MALES = RATES[RATES.sex == "male"]
FORMS = {
    "semicolons and decimal commas": (RATES.to_csv(index=False, sep=";", decimal=","), {}),
    "quoted decimal commas": (RATES.to_csv(index=False, decimal=","), {}),
    "tabs, capitals and an index": (RATES.to_csv(sep="\t").upper(), {}),
    "title, blank rows and a footnote": (
        "Made-up rates, 2024\n\n"
        + RATES.to_csv(index=False).replace("\n2001,male,0", "\n,,,\n2001,male,0")
        + "\nSource: none, 2024\n",
        {},
    ),
    "a row of sums": (RATES.to_csv(index=False) + "Total,,20200,30.5\n", {}),
    "other names": (
        RATES.replace({"female": "F", "male": "Men"})
        .set_axis(["Calendar year", "Gender", "Age (years)", "Probability of dying"], axis=1)
        .to_csv(index=False),
        {},
    ),
    "scale in the heading": (
        RATES.assign(qx=RATES.qx * 1000).rename(columns={"qx": "qx per 1,000"}).to_csv(index=False),
        {},
    ),
    "scale as an option": (RATES.assign(qx=RATES.qx * 1000).to_csv(index=False), {"scale": 1000}),
    "per cent signs": (RATES.assign(qx=[f"{100 * q:.4f}%" for q in RATES.qx]).to_csv(index=False), {}),
    "years across": (WIDE.to_csv(index=False), {"quantity": "qx"}),
    "ages across": (
        RATES.pivot(index=["year", "sex"], columns="age", values="qx").to_csv(),
        {"quantity": "qx"},
    ),
    "sexes across": (
        RATES.pivot(index=["year", "age"], columns="sex", values="qx").add_prefix("qx_").to_csv(),
        {},
    ),
    "a table for each sex": (
        "".join(
            f"{sex}s: qx\n{part.drop(columns='sex').to_csv(index=False)}\n"
            for sex, part in WIDE.groupby("sex")
        ),
        {},
    ),
    "a measure column": (RATES.rename(columns={"qx": "value"}).assign(measure="qx").to_csv(index=False), {}),
    "labels given once": (RATES.assign(sex=RATES.sex.where(RATES.age == 0)).to_csv(index=False), {}),
    "rows repeated, in any order": (
        pd.concat([RATES, RATES[:50]]).sample(frac=1, random_state=0).to_csv(index=False),
        {},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_rates_as_people_type_them(tmp_path, form):
    text, options = FORMS[form]
    (tmp_path / "a.csv").write_text(text)
    assert_holds(bm.read(tmp_path / "a.csv", **options), RATES, 404)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding):
    (tmp_path / "a.csv").write_text("Décès\r\n" + RATES.to_csv(index=False), encoding)
    assert_holds(bm.read(tmp_path / "a.csv"), RATES, 404)


@pytest.mark.parametrize("mark", [",", ".", " ", "\u00a0", "'"])
def test_thousands_marks(tmp_path, mark):
    typed = COUNTS.assign(
        **{name: [f"{x:,.0f}".replace(",", mark) for x in COUNTS[name]] for name in ("deaths", "exposure")}
    )
    typed.to_csv(tmp_path / "a.csv", sep=";", index=False)
    assert_holds(bm.read(tmp_path / "a.csv"), COUNTS, 404)


@pytest.mark.parametrize("written", ["2000-02", "2000\u20132002", "2000/02", "2000 to 2002"])
def test_periods(written):
    data = bm.read(MALES[MALES.year == 2000].assign(year=written))
    assert (data.year_start.item(), data.year_end.item(), data.year.item()) == (2000, 2002, 2001)


def test_frames_and_datasets():
    assert_holds(bm.read(RATES.set_index(["year", "sex", "age"]).to_xarray()), RATES, 404)
    assert_holds(
        bm.read(MALES.pivot(index="age", columns="year", values="qx"), sex="m", quantity="qx"), RATES, 202
    )


def test_lx_and_mx_become_qx():
    qx = MALES.qx[:101].to_numpy()
    frame = pd.DataFrame(
        {"age": range(101), "lx": 1e5 * np.r_[1, np.cumprod(1 - qx)[:-1]], "mx": qx / (1 - qx / 2)}
    )
    for column in ("lx", "mx"):
        np.testing.assert_allclose(
            bm.read(frame[["age", column]], sex="male", year=2000).qx[0, 0, 1:100], qx[1:100]
        )


def test_age_groups_written_any_way():
    table = abridge(rates([2000], ["male"], range(20)))
    for labels in (
        [0, 1, 5, 10, 15],
        ["<1", "1-4", "5-9", "10 to 14", "15-19 years"],
        ["0-1", "1-5", "5-10", "10-15", "15-20"],
    ):
        assert list(bm.read(table.assign(age=labels)).width.values.ravel()) == [1, 4, 5, 5, 5]


def test_a_closing_one_is_not_an_observation():
    data = bm.read(pd.DataFrame({"age": [98, 99, 100], "qx": [0.3, 0.4, 1.0]}), sex="f", year=2000)
    assert data.qx.sel(age=100).isnull() and "mx" not in data


def test_a_change_of_territory_keeps_the_new_one(tmp_path):
    rows = [
        [year, age, rate, rate, rate] for year, rate in (("1925-", 0.1), ("1925+", 0.2)) for age in range(5)
    ]
    path = layouts.padded(
        tmp_path / "m.txt", "Death rates (period 1x1)", ["Year", "Age", "Female", "Male", "Total"], rows
    )
    with noted("1925- is left out"):
        assert (bm.read(path).mx == 0.2).all()


def test_options_select_and_supply_for_each_file():
    deaths, exposure = (
        COUNTS.pivot(index=["sex", "age"], columns="year", values=name) for name in ("deaths", "exposure")
    )
    data = bm.read(
        deaths, exposure, quantity=["deaths", "exposure"], sexes="male", years=(2001, None), ages=(50, 59)
    )
    assert_holds(data, COUNTS, 10)


def test_files_extend_the_bundled_tables(elt):
    newer = pd.concat([MALES[MALES.year == 2000].assign(year=period) for period in ("2000-02", "2010-12")])
    with noted("2000-2002 replace the bundled"):
        data = bm.read(elt, newer)
    assert data.qx.sel(sex="male", epoch="2000-2002", age=0) == MALES.qx.iloc[0]
    assert data.qx.sel(sex="female", epoch="2000-2002", age=0) == 0.00484
    assert list(data.epoch[data.noisy].values) == ["1838-1844"] and data.epoch[-1] == "2010-2012"


def test_an_option_never_relabels_a_sex_that_a_title_gives(tmp_path):
    (males,), _ = layouts.hmd_life_table(tmp_path)
    with pytest.raises(bm.InputError, match="no rows for the sex female"):
        bm.read(males, sex="female")


def test_columns_that_take_their_quantity_from_the_title_are_not_called_unused(tmp_path):
    rows = "".join(f"2000 {age} {0.001 * 1.1**age:.5f} {0.002 * 1.1**age:.5f}\n" for age in range(40))
    (path := tmp_path / "Mx_1x1.txt").write_text(
        f"Somewhere, Death rates (period 1x1)\n\nYear Age Female Male\n{rows}"
    )
    assert "not used" not in bm.read(path).attrs["understood"]
