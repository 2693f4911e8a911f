import io
import json

import arviz as az
import layouts
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from synthetic import counts

import bayes_mortality as bm

FEW = "--draws 60 --tune 60 --chains 2"
RESULTS = {
    "fit.nc",
    "projection.nc",
    "expectancy.csv",
    "parameters.csv",
    "comparison.csv",
    "comparison_by_bands.csv",
    "report.html",
}


@pytest.mark.slow
def test_run_does_the_whole_job(run, tmp_path):
    printed = run(f"run --out out --years 2011 2030-2031 --prob 0.8 {FEW}")
    assert {path.name for path in (tmp_path / "out").iterdir()} == RESULTS
    assert all(
        words in printed.out
        for words in ("14 tables", "e0 male", "Do not rely", "from Laplace fits", "scores best")
    )
    assert "Chain 2" in printed.err and "Pareto k" in printed.err
    expectancy = pd.read_csv("out/expectancy.csv").set_index(["sex", "year", "age"])
    with xr.open_dataset("out/projection.nc") as future:
        assert (
            future.attrs["format_version"] == 5
            and json.loads(future.attrs["specification"])["name"] == "default"
        )
        assert expectancy.lower["male", 2031, 65] == pytest.approx(
            future.ex.sel(sex="male", year=2031, age=65).quantile(0.1).item(),
            abs=2**-9,  # the digits that are stored
        )
    assert len(pd.read_csv("out/parameters.csv")) == 8 * 2 * 14
    for name, unit in (("comparison", "one cell"), ("comparison_by_bands", "one band")):
        table = pd.read_csv(f"out/{name}.csv")
        assert set(table.model) == {"default", "adjusted", "kostaki", "lee_carter"} and set(table.method) == {
            "laplace"
        }
        assert table.judges.str.contains(unit).all()
    best = table.model[0]
    assert (f"<b>{best} scores better than default" in (tmp_path / "out/report.html").read_text()) == (
        best != "default"
    )
    stored = az.from_netcdf("out/fit.nc")
    assert az.loo(stored).elpd == pytest.approx(
        pd.read_csv("out/comparison.csv", index_col="model").elpd["default"], rel=0.01
    )
    assert np.isfinite(az.psense(stored, var_names=["G"]).G).all()


@pytest.mark.slow
def test_rivals_score_the_same_in_a_second_process(run):
    for cores in (1, 2):
        run(f"run tables.csv --out {cores} --cores {cores} --years 2020 {FEW} --rivals no_drift")
    for name in ("comparison.csv", "comparison_by_bands.csv"):
        here, beside = (pd.read_csv(f"{cores}/{name}") for cores in (1, 2))
        assert set(here.model) == {"default", "no_drift"}
        pd.testing.assert_frame_equal(here, beside)


@pytest.mark.slow
def test_an_interrupted_run_harms_nothing(run, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    run(f"run tables.csv --out out --quick --years 2020 {FEW} --rivals")
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    monkeypatch.setattr("bayes_mortality.output.report.write_page", interrupt)
    assert (
        "interrupted"
        in run(f"run tables.csv --out out --quick --seed 2 --years 2030 {FEW} --rivals", 130).err
    )
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


@pytest.mark.slow
def test_the_steps_one_at_a_time(run):
    assert "APPROXIMATE" in run(f"fit tables.csv --out a.nc --quick --leave-out 1980 {FEW}").out
    run(f"fit tables.csv --out b.nc --quick --leave-out 1980 --model no_drift {FEW}")
    assert 1980 not in bm.load("a.nc").idata.posterior["year"]
    run("project a.nc --years 2020 --out p.nc --export p.csv --quantiles 0.5 --improvement 0.01")
    assert pd.read_csv("p.csv").basis.str.match("approximate projection. In the long run .* by 1.00%").all()
    assert "leave the future out" in run("project a.nc b.nc --years 2020 --out stacked.nc").out
    assert "leave one cell out" in run("compare a.nc b.nc --out c.csv").out
    assert set(pd.read_csv("c.csv").model) == {"a", "b"}
    run("report a.nc b.nc --out r.html --years 2020-2022")
    for name in ("b.csv", "scores.nc"):
        assert "no_change" in run(f"backtest tables.csv --quick --origins 1990 --out {name} {FEW}").out
    assert pd.read_csv("b.csv").crps.sum() == pytest.approx(xr.load_dataset("scores.nc").crps.sum())


def test_inspect(run, tmp_path):
    layouts.hmd_counts(tmp_path)
    described = run("inspect deaths.txt exposure.txt").out
    assert "deaths.txt: deaths for female, male, total" in described and "open from 101" in described
    printed = pd.read_csv(io.StringIO(run("inspect deaths.txt exposure.txt --csv --sexes male").out))
    xr.testing.assert_allclose(bm.read(printed).qx, bm.read("deaths.txt", "exposure.txt", sexes="male").qx)
    (tmp_path / "bare.csv").write_text("age,qx\n0,0.004\n1,0.0003\n")
    merged = run("inspect bare.csv --sex f --year 2020 --with-elt").out
    assert "Periods: 16" in merged and "female, male" in merged


@pytest.mark.parametrize("method", ["least-squares", "spline", "hayward"])
def test_graduate(run, method):
    counts(years=[2000, 2001], sexes=["male"]).to_csv("counts.csv", index=False)
    run(f"graduate counts.csv --method {method} --pool --out table.csv")
    table = pd.read_csv("table.csv")
    assert list(table.age) == list(range(121)) and table.ex[0] == pytest.approx(74.75, abs=0.3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit nowhere.csv --out a.nc", "nowhere.csv: No such file"),
        ("fit tables.csv --out tables.csv", "would be overwritten"),
        ("fit --out a.nc --model nonesuch", "not one of the models"),
        ("fit --out tables.csv/a.nc", "not a writable folder"),
        ("run --out out --years 1700", "before the first fitted table"),
        ("run --out out --export a.pdf", "must end in .csv or .xlsx"),
        ("project tables.csv", "tables.csv: damaged"),
    ],
)
def test_an_error_is_one_line_before_any_sampling(run, line, message, monkeypatch):
    monkeypatch.setattr("bayes_mortality.fits.fitting.fit_problem", None)
    error = run(line, 1).err
    assert error.startswith("error: ") and message in error and error.count("\n") == 1


@pytest.mark.slow
def test_a_run_on_populations_stores_the_projection_that_their_fit_gives(run):
    grid = {"years": range(2005, 2011), "sexes": ["male"], "ages": range(60, 90)}
    parts = [counts(seed=seed, **grid).assign(population=name) for seed, name in enumerate("ab")]
    pd.concat(parts).to_csv("regions.csv", index=False)
    run(f"run regions.csv --out out --quick --seed 3 {FEW} --rivals no_drift")
    expected = bm.load("out/fit.nc").project(random_seed=3)
    with xr.open_dataset("out/projection.nc") as stored:
        assert stored.year.values.tolist() == list(range(2011, 2061))
        np.testing.assert_allclose(stored.qx, expected.qx, rtol=1e-3)
    assert pd.read_csv("out/expectancy.csv").year.max() == 2060
    run(f"fit regions.csv --out rival.nc --model no_drift --quick --seed 3 {FEW}")
    scores = pd.read_csv("out/comparison.csv", index_col="model").elpd
    assert scores["no_drift"] == pytest.approx(bm.compare({"alone": bm.load("rival.nc")}).elpd.item())
