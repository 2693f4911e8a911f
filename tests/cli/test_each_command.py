"""One quick check of a value for each command, on made-up men whose rates are known."""

import numpy as np
import pandas as pd
import pytest
from synthetic import QUICK, counts, hp_qx, parameters, rates

import bayes_mortality as bm

OLD_MEN = {"sexes": ["male"], "ages": range(60, 100)}
TABLES = rates(range(1980, 2011, 10), **OLD_MEN)
FEW = "--quick --draws 15 --chains 2 --no-progress"


def alive(age, years):
    """The true chance of surviving each year, for one who meets these calendar years."""
    qx = [hp_qx(age + lived, **parameters(year, "male")) for lived, year in enumerate(years)]
    return np.cumprod(1 - np.array(qx))


def true_ex(age, year):
    return 0.5 + alive(age, [year] * 55).sum()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("each")
    TABLES.to_csv(folder / "men.csv", index=False)
    for model in ("default", "no_drift"):
        bm.fit(bm.read(TABLES), model, **QUICK | {"draws": 100}).save(folder / f"{model}.nc")
    (folder / "members.csv").write_text("sex,age,pension\nmale,70,1000\n")
    return folder


def test_run(run, saved):
    run(f"run {saved}/men.csv {FEW} --years 2011 --out out --rivals")
    table = pd.read_csv("out/expectancy.csv", index_col="age")
    assert table["median"][65] == pytest.approx(true_ex(65, 2011), abs=0.15)


def test_fit_and_project(run, saved):
    run(f"fit {saved}/men.csv {FEW} --out fit.nc")
    run("project fit.nc --years 2015 --out rates.csv --quantiles 0.5")
    assert pd.read_csv("rates.csv", index_col="age").ex[65] == pytest.approx(true_ex(65, 2015), abs=0.3)


def test_report_and_the_function_that_writes_it(run, saved, tmp_path):
    run(f"report {saved}/default.nc --years 2011 --out command.html")
    fit = bm.load(saved / "default.nc")
    future = fit.project([2011], 1)
    bm.write_report(fit, "function.html", future)
    for name in ("command.html", "function.html"):
        assert f"<b>{future.ex.sel(age=65).median():.1f}</b>" in (tmp_path / name).read_text()


def test_compare(run, saved):
    run(f"compare {saved}/default.nc {saved}/no_drift.nc --method lfo --origins 2000 --out scores.csv")
    table = pd.read_csv("scores.csv")
    assert table.model.tolist() == ["default", "no_drift"] and table.elpd_diff[1] < -10


def test_value_and_capital(run, saved):
    truth = 1000 * (1 + alive(70, range(2011, 2061)) @ 1.03 ** -np.arange(1, 51))
    for command in ("value", "capital"):
        run(f"{command} {saved}/default.nc {saved}/members.csv --out {command}.xlsx")
        sheets = pd.read_excel(f"{command}.xlsx", sheet_name=None)
        means = next(sheet for sheet in sheets.values() if "mean_liability" in sheet)
        assert means.mean_liability.item() == pytest.approx(truth, rel=0.02)


def test_movement(run, saved):
    run(f"movement {saved}/default.nc {saved}/default.nc --age 90 --year 2011 --new-improvement 0")
    rows = pd.read_csv("movement.csv")
    assert rows.old[0] == pytest.approx(0.5 + alive(90, range(2011, 2041)).sum(), abs=0.1)
    assert rows.part.dropna().tolist() == [0, 0, rows.change[0]]


def test_decompose(run, saved):
    run(f"decompose {saved}/default.nc --between 1980 2010 --out parts.csv")
    total = pd.read_csv("parts.csv", index_col="age")["median"]["all"]
    assert total == pytest.approx(true_ex(60, 2010) - true_ex(60, 1980), abs=0.15)


def test_excess(run, saved):
    later = counts(1e6, years=[2011], shocks={2011: 1.25}, **OLD_MEN)
    later.to_csv("later.csv", index=False)
    run(f"excess {saved}/default.nc later.csv --out excess.csv")
    assert pd.read_csv("excess.csv").excess_share.iloc[-1] == pytest.approx(0.25, abs=0.03)


def test_backtest(run, saved):
    run(f"backtest {saved}/men.csv {FEW} --origins 2000 --out scores.csv")
    errors = pd.read_csv("scores.csv").query("measure == 'e65'").set_index("model").error
    assert errors["no_change"] == pytest.approx(true_ex(65, 2010) - true_ex(65, 2000), abs=0.05)
    assert errors["default"] < errors["no_change"] / 2


def test_study_and_its_function(run, saved):
    run(f"study {saved}/men.csv {FEW} --workers 1 --out study")
    (stored,) = (saved.cwd() / "study").glob("*.nc")
    assert bm.load(stored).project([2010], 1).ex.sel(age=65).median() == pytest.approx(
        true_ex(65, 2010), abs=0.1
    )
