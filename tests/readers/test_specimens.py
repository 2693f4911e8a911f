"""Real official files, cell against cell, each read a second time by its known positions."""

import numpy as np
import pandas as pd
import pytest

import bayes_mortality as bm


def same(ours, theirs):
    np.testing.assert_allclose(np.ravel(ours), np.ravel(theirs).astype(float), rtol=1e-14)


def hmd(path, skip=2):
    return pd.read_csv(path, sep=r"\s+", skiprows=skip, na_values=".")


def sheets(path):
    return pd.read_excel(path, sheet_name=None, header=None, engine="calamine")


def test_plain_counts(specimens):
    path = specimens / "england_wales_counts.csv"
    data, theirs = bm.read(path), pd.read_csv(path).sort_values(["sex", "year", "age"])
    same(data.deaths, theirs.deaths)
    same(data.exposure, theirs.exposure)


@pytest.mark.slow
def test_hmd_deaths_exposures_and_rates(specimens):
    names = {
        "deaths": "GBR_NP.Deaths_1x1.txt",
        "exposure": "GBR_NP.Exposures_1x1.txt",
        "mx": "GBRCENW.Mx_1x1.txt",
    }
    paths = {name: specimens / "hmd" / file for name, file in names.items()}
    pair, rates = bm.read(paths["deaths"], paths["exposure"]), bm.read(paths["mx"])
    for name, data in (("deaths", pair), ("exposure", pair), ("mx", rates)):
        same(data[name], hmd(paths[name])[["Female", "Male", "Total"]].T)
        assert np.isinf(data.width.sel(age=110)).all() and data.qx.max() < 1
    assert pair.qx.where(pair.exposure == 0).isnull().all()


@pytest.mark.slow
def test_hmd_deaths_without_a_title(specimens):
    path = specimens / "hmd/GBRTENW.Deaths_1x1.notitle.txt"
    with pytest.raises(bm.InputError, match="--quantity"):
        bm.read(path)
    data = bm.read(path, specimens / "hmd/GBR_NP.Exposures_1x1.txt", quantity="deaths")
    same(data.deaths, hmd(path, 0)[["Female", "Male", "Total"]].T)


@pytest.mark.parametrize(
    ("name", "sex"),
    [("GBR_NP.mltper_1x1.edited", "male"), ("BEL.bltper_1x1", "total"), ("USA.fltper_5x1", "female")],
)
@pytest.mark.slow
def test_hmd_life_tables(specimens, name, sex):
    path = specimens / f"hmd/{name}.txt"
    data, theirs = bm.read(path), hmd(path)
    same(data.qx.sel(sex=sex), theirs.qx.where(theirs.qx < 1))
    same(data.mx, theirs.mx)
    np.testing.assert_allclose(
        bm.life_table(data).ex.sel(age=0).values.ravel(), theirs.ex[theirs.Age.astype(str) == "0"], atol=0.06
    )


@pytest.mark.parametrize(
    ("name", "first_row", "columns"),
    [("nationallifetables3yrew1.xlsx", 6, [9, 2]), ("singleyearlifetablesenglandandwales1.xls", 7, [8, 2])],
)
@pytest.mark.slow
def test_ons_life_tables(specimens, name, first_row, columns):
    data, theirs = bm.read(specimens / "ons" / name), sheets(specimens / "ons" / name)
    assert data.sizes == {"sex": 2, "epoch": 39, "age": 101} and "width" not in data.coords
    for epoch in data.epoch.values:
        same(data.qx.sel(epoch=epoch), theirs[epoch].iloc[first_row : first_row + 101, columns].T)


@pytest.mark.parametrize(("country", "population"), [("EW", "pops"), ("UK", "pop")])
@pytest.mark.slow
def test_ons_deaths_and_populations(specimens, country, population):
    path = specimens / "ons/MF_ewuksyoadeathspopdata_tcm77-427952.xlsx"
    with pytest.raises(bm.InputError, match="--sheet"):
        bm.read(path)
    data, theirs = bm.read(path, sheet=country), sheets(path)
    for sex in ("female", "male"):
        for name, word in (("deaths", "deaths"), ("exposure", population)):
            same(data[name].sel(sex=sex), theirs[f"{country} {sex} {word}"].iloc[2:108, 1:55].T)


@pytest.mark.slow
def test_ssa_and_nchs(specimens):
    path = specimens / "ssa/PerLifeTables_M_Hist_TR2020.csv"
    data, qx = bm.read(path), pd.read_csv(path, skiprows=4)["q(x)"]
    same(data.qx.sel(sex="male"), qx.where(qx < 1))
    assert "deaths" not in data and data.mx.where(data.width == 1).isnull().all()
    path = specimens / "cdc/Life_table_males_2018.xlsx"
    same(bm.read(path).qx.sel(sex="male", epoch="2018")[:100], sheets(path)["Table 2"].iloc[3:103, 1])


def test_soa(specimens):
    def last_block(name, rows):
        return [
            line.split(",")[1]
            for line in (specimens / name).read_text("cp1252").strip().splitlines()[-rows:-1]
        ]

    same(
        bm.read(specimens / "soa/t17.csv").qx.sel(sex="female", age=slice(99)), last_block("soa/t17.csv", 101)
    )
    with pytest.raises(bm.InputError, match="select table"):
        bm.read(specimens / "soa/t428.csv")
    same(
        bm.read(specimens / "soa/t428.csv", sheet=2).qx.sel(age=slice(15, 104)),
        last_block("soa/t428.csv", 91),
    )
