"""A basis: the smooth scale, its assumptions, and the weights of years."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import logit
from synthetic import QUICK, counts

import bayes_mortality as bm
from bayes_mortality.cli import main

GRID = {"years": range(2003, 2020), "ages": range(55, 96)}
YEARS = np.arange(2020, 2081)
BASIS = {"improvement": 0.01, "taper": (85, 110), "convergence": 20}


@pytest.fixture(scope="module")
def data():
    return bm.read(counts(3e5, **GRID))


@pytest.fixture(scope="module")
def nation(data):
    return bm.fit(data, **QUICK | {"draws": 500})


def cohort_e65(rates):
    return bm.cohort_life_table(rates, 65, 2025).ex.sel(age=65)


@pytest.mark.slow
def test_the_scale_is_the_known_fall_and_is_smooth(nation):
    scale = bm.improvement_scale(nation, range(2010, 2050), random_seed=1)
    assert scale.dims == ("sex", "year", "age")
    np.testing.assert_allclose(scale.sel(year=2012, age=[70, 75]), 0.0145, atol=0.003)
    for dim in ("age", "year"):
        assert np.sqrt((scale.sel(age=slice(60, 95)).diff(dim, 2) ** 2).mean()) < 0.002
    np.testing.assert_allclose(bm.improvement_scale(nation, range(2010, 2050), random_seed=2), scale)


@pytest.mark.parametrize("assumed", [{}, BASIS])
@pytest.mark.slow
def test_a_quantiles_scale_gives_that_quantile_of_a_cohorts_life(nation, data, assumed):
    base = bm.life_table(data.sel(epoch="2019"))
    paths = bm.improve(base, nation.project(np.r_[2019, YEARS], 1, shocks=False, **assumed))
    for level, tolerance in ((0.5, 0.1), (0.1, 0.15), (0.9, 0.15)):
        scale = bm.improvement_scale(nation, YEARS, level, 1, **assumed)
        expected = cohort_e65(paths).quantile(level, ["chain", "draw"])
        np.testing.assert_allclose(cohort_e65(bm.improve(base, scale)), expected, atol=tolerance)


@pytest.mark.parametrize("kind", ["counts", "tables"])
@pytest.mark.slow
def test_the_fall_reaches_the_tapered_rate_on_time(kind, nation, small_fit):
    fit, last = (nation, 2019) if kind == "counts" else (small_fit, 2001)
    future = fit.project([last + 20, last + 40], 1, improvement_sd=0, shocks=False, **BASIS)
    fall = -logit(future.qx.sel(age=[70, 85, 100, 112])).mean(["chain", "draw", "sex"]).diff("year") / 20
    np.testing.assert_allclose(fall.squeeze(), [0.01, 0.01, 0.004, 0], atol=0.002)
    scale = bm.improvement_scale(fit, [last + 1, last + 20], **BASIS).sel(age=65)
    np.testing.assert_allclose(
        scale.isel(year=0), bm.improvement_scale(fit, [last + 1]).sel(age=65)[:, 0], atol=0.001
    )
    np.testing.assert_allclose(scale.isel(year=1), 0.01, atol=0.0003)


@pytest.mark.slow
def test_a_taper_alone_leaves_younger_ages_as_they_were(nation):
    plain, tapered = (
        nation.project([2060], 1, improvement=0.02, taper=ages).qx for ages in (None, (85, 110))
    )
    np.testing.assert_allclose(tapered.sel(age=slice(85)), plain.sel(age=slice(85)))
    assert (tapered.sel(age=100) > 1.1 * plain.sel(age=100)).mean() > 0.9


def test_a_weight_counts_as_that_share_of_the_deaths_and_exposure():
    table = counts(years=range(2010, 2020), sexes=["male"], ages=range(60, 90))
    told = bm.fit(bm.read(table), bm.specification(data={"weights": {2018: 0, 2019: 0.25}}), **QUICK)
    share = np.where(table.year == 2019, 0.25, 1)
    scaled = table.assign(deaths=share * table.deaths, exposure=share * table.exposure)
    same = bm.fit(bm.read(scaled), bm.specification(data={"leave_out": [2018]}), **QUICK)
    np.testing.assert_allclose(told.project([2040], 1).ex, same.project([2040], 1).ex)


@pytest.mark.slow
def test_a_shock_that_strikes_men_harder_passes(nation):
    table = counts(3e5, **GRID | {"years": range(2003, 2021)})
    struck = np.where(table.year < 2020, 1, np.where(table.sex == "male", 1.17, 1.1))
    fit = bm.fit(bm.read(table.assign(deaths=table.deaths * struck)), **QUICK | {"draws": 500})
    split = bm.recent_years(fit).sel(year=2020).median(["chain", "draw"])
    np.testing.assert_allclose(split.passing, [0.1, 0.17], atol=0.025)
    np.testing.assert_allclose(split.lasting, -0.015, atol=0.007)
    lives = bm.weight_sensitivity(fit, [2020], [0, 1], year=2025)["mean"]
    np.testing.assert_allclose(lives[1], lives[0], atol=0.2)


@pytest.mark.slow
def test_each_population_has_its_own_scale(tmp_path):
    table = counts(3e5, years=range(2010, 2020), sexes=["male"], ages=range(60, 90))
    slower = table.assign(deaths=table.deaths * np.exp(0.01 * (table.year - 2010)))
    fit = bm.fit(bm.read(pd.concat([table.assign(region="a"), slower.assign(region="b")])), **QUICK)
    scale = bm.improvement_scale(fit, range(2015, 2025))
    assert -scale.sel(year=2015, age=70).diff("population").item() == pytest.approx(0.01, abs=0.004)
    assert (bm.improvement_scale(fit, [2030], 0.9, 1) > bm.improvement_scale(fit, [2030])).sel(age=75).all()
    bm.export_scale(scale, tmp_path / "scale.csv")
    assert set(pd.read_csv(tmp_path / "scale.csv").population) == {"a", "b"}


@pytest.mark.slow
def test_the_command_and_a_file_state_the_same_basis(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    counts(years=range(2008, 2020), sexes=["male"], ages=range(60, 90)).to_csv("deaths.csv", index=False)
    (tmp_path / "basis.toml").write_text(
        "format_version = 5\n[data.weights]\n2019 = 0.5\n"
        "[projection]\nimprovement = 0.01\ntaper = [85, 110]\nconvergence = 20\n"
    )
    fitting = ["fit", "deaths.csv", "--quick", "--draws", "30", "--out"]
    assert main([*fitting, "by_file.nc", "--model", "basis.toml"]) == 0
    assert main([*fitting, "by_flags.nc", "--weight", "2019=0.5"]) == 0
    flags = ["--improvement", "0.01", "--taper", "85-110", "--convergence", "20"]
    assert main(["project", "by_flags.nc", *flags, "--export-scale", "scale.csv", "--out", "paths.nc"]) == 0
    fit = bm.load("by_file.nc")
    base = bm.life_table(fit.data.sel(epoch="2019"))
    xr.testing.assert_allclose(bm.improve(base, "scale.csv"), bm.improve(base, bm.improvement_scale(fit)))
    assert xr.load_dataset("paths.nc").attrs["taper"].tolist() == [85, 110]
    bm.write_report(fit, "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "tapers from age 85" in page and "20 years after" in page and "weight 0.5 in 2019" in page


@pytest.mark.slow
def test_bad_assumptions_are_refused(nation, data, recent):
    for options, message in (
        ({"improvement": 0.01, "taper": (110, 85)}, "taper must be a lower and a higher age"),
        ({"improvement": 0.01, "convergence": -5}, "convergence must be a number from 1"),
        ({"taper": (85, 110)}, "give that too, as improvement"),
    ):
        with pytest.raises(bm.InputError, match=message):
            nation.project([2030], 1, **options)
    for tables, weights, message in (
        (data, {2019: 2}, "weights from 0 to 1"),
        (data, {2020: 0.5}, "names 2020, which the data lack"),
        (recent, {2001: 0.5}, "must be 0 or 1"),
    ):
        with pytest.raises(bm.InputError, match=message):
            bm.fit(tables, bm.specification(data={"weights": weights}), **QUICK)


@pytest.mark.slow
def test_a_large_shock_after_rough_winters_is_found_by_the_quick_fit():
    winters = dict(zip(range(2000, 2020), np.exp(np.random.default_rng(1).normal(0, 0.03, 20)), strict=True))
    table = counts(
        3e5, years=range(2000, 2021), sexes=["male"], ages=range(55, 96), shocks=winters | {2020: 1.25}
    )
    split = bm.recent_years(bm.fit(bm.read(table), **QUICK)).sel(year=2020).median()
    assert split.lasting == pytest.approx(-0.015, abs=0.005)
