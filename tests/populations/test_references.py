"""Schemes against a reference, and populations with years of their own."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from synthetic import CASES, QUICK, counts, hp_qx, parameters, rates, soa_table

import bayes_mortality as bm

SAMPLE = ["chain", "draw"]
SEEDED = {"random_seed": 1, "progressbar": False, "draws": 50}
NATION = counts(
    3e5, years=range(2008, 2023), sexes=["male"], ages=range(65, 85), shocks={2020: 1.16, 2021: 1.1}
)


@pytest.fixture(scope="module")
def nation():
    return bm.fit(bm.read(NATION), **QUICK)


def share(first, last, size=0.02):
    rows = NATION[NATION.year.between(first, last)]
    return rows.assign(deaths=size * rows.deaths, exposure=size * rows.exposure)


def pooled(rows):
    sums = rows.groupby(["sex", "age"], as_index=False)[["deaths", "exposure"]].sum()
    return sums.assign(year_start=rows.year.min(), year_end=rows.year.max())


def overall(rows, reference, **options):
    return bm.fit(bm.read(rows, **options), reference=reference, **SEEDED).experience().iloc[-1]


@settings(max_examples=4)
@given(st.integers(2008, 2020), st.integers(2, 5))
@pytest.mark.slow
def test_an_exact_share_has_a_ratio_of_one_pooled_or_apart(nation, first, years):
    rows = share(first, first + years)
    for own in (rows, pooled(rows)):
        assert overall(own, nation).crude == pytest.approx(1, abs=0.006)


@pytest.mark.slow
def test_a_pool_with_a_pandemic_in_it(nation):
    assert overall(pooled(share(2018, 2022)), nation).crude == pytest.approx(1, abs=0.006)
    improved = bm.improve(bm.read(pooled(share(2018, 2020, 1))), nation).qx.sel(year=2030, age=slice(65, 84))
    own = nation.project([2030], 1).qx.sel(age=slice(65, 84))
    assert (improved.mean(SAMPLE) / own.mean(SAMPLE)).mean() == pytest.approx(1, abs=0.015)


@pytest.mark.slow
def test_nothing_after_an_origin_reaches_its_forecast(nation):
    changed = NATION.assign(deaths=NATION.deaths * np.where(NATION.year > 2019, 1.5, 1))
    references = [
        nation,
        bm.fit(bm.read(changed), **QUICK),
        bm.fit(bm.read(NATION, years=(None, 2019)), **QUICK),
    ]
    scheme = bm.read(share(2015, 2022))
    results = [bm.backtest(scheme, origins=[2019], reference=own, **SEEDED) for own in references]
    for result in results[1:]:
        xr.testing.assert_allclose(
            result[["lower", "median", "upper"]], results[0][["lower", "median", "upper"]]
        )
    fits = {str(k): bm.fit(scheme, reference=own, **SEEDED) for k, own in enumerate(references[:2])}
    assert bm.compare(fits, "lfo", origins=[2019]).elpd_diff.abs().max() < 1e-6


@pytest.mark.slow
def test_a_table_that_cannot_be_refitted_is_named():
    with pytest.warns(bm.MortalityWarning, match="reaches past the origin 2019"):
        bm.backtest(bm.read(share(2015, 2022)), origins=[2019], reference=bm.read(rates([2022])), **SEEDED)


@pytest.mark.slow
def test_improvement_is_applied_once():
    reference = bm.improve(bm.read(rates([2015], ["male"])), 0.015)
    fit = bm.fit(bm.read(share(2015, 2019, 1)), reference=reference, **SEEDED | {"draws": 250})
    plain, assumed = (fit.project([2050], 1, **own).qx.sel(age=70) for own in ({}, {"improvement": 0.015}))
    assert np.log(assumed / plain).mean() / 31 == pytest.approx(0, abs=0.001)


@pytest.mark.slow
def test_a_reference_that_had_to_be_projected_says_so():
    reference = bm.fit(bm.read(NATION, years=(2016, 2019)), **QUICK)
    fit = bm.fit(bm.read(share(2019, 2021)), reference=reference, **SEEDED)
    assert [note for note in fit.notes if "ends in 2019, and was projected" in note]


@pytest.mark.slow
def test_a_total_leaves_the_sexes_their_gap():
    both = counts(3e5, years=[2019], ages=range(60, 95))
    total = both.groupby(["year", "age"], as_index=False)[["deaths", "exposure"]].sum().assign(sex="total")
    scheme = bm.read(both.assign(deaths=both.deaths / 1600, exposure=both.exposure / 1600))
    fit = bm.fit(scheme, reference=bm.read(total), **SEEDED)
    ours = -fit.project([2019], 1).ex.sel(age=65).median(SAMPLE).diff("sex").item()
    truth = -bm.life_table(bm.read(rates([2019]))).ex.sel(age=65).diff("sex").item()
    assert 0.7 * truth < ours < 1.1 * truth
    assert fit.experience().crude["both", "all"] == pytest.approx(1, abs=0.005)


@pytest.mark.slow
def test_a_population_that_starts_late_puts_no_step_in_the_others():
    years = range(1984, 2020, 5)
    low = rates(years, ["male"], range(55, 90)).assign(country="Low")
    high = low.assign(country="High", qx=1.7 * low.qx)
    whole, late = (
        bm.interval(
            bm.fit(bm.read(pd.concat([low, own])), **QUICK | {"draws": 1000})
            .project([2040], 1)
            .ex.sel(age=65, population="Low")
        )
        for own in (high, high[high.year >= 2014])
    )
    np.testing.assert_allclose(late.to_dataarray(), whole.to_dataarray(), atol=0.4)


@pytest.mark.slow
def test_tables_smoother_than_the_model_do_not_widen_the_bands():
    rng = np.random.default_rng(0)
    ages = np.arange(50, 96)
    x = (ages - 70) / 25

    def series(name, level):
        return pd.concat(
            pd.DataFrame({"country": name, "year": year, "sex": "M", "age": ages}).assign(
                qx=np.exp(
                    np.polyval(rng.normal([0, 2.4, level - 0.012 * (year - 2000)], [0.01, 0.01, 0.02]), x)
                )
            )
            for year in range(1969, 2020, 5)
        )

    low = series("Low", -3.8)
    alone = bm.fit(bm.read(low), **QUICK).project([2040], 1)
    beside = bm.fit(bm.read(pd.concat([low, series("High", -3.3)])), **QUICK).project([2040], 1)
    assert beside.ex.sel(age=65, population="Low").std() < 1.25 * alone.ex.sel(age=65).std()


@pytest.mark.slow
def test_a_region_that_ends_early():
    rows = pd.read_csv(CASES / "region_ends_early.csv")
    early, earlier = (
        bm.fit(bm.read(own), **QUICK).project([2035], 1).qx.sel(age=70).median(SAMPLE).values.ravel()
        for own in (rows, rows[(rows.region == "A") | (rows.year < 2016)])
    )
    np.testing.assert_allclose(early, [0.0138, 0.0193], rtol=0.06)
    assert earlier[0] == pytest.approx(early[0], rel=0.04)


@pytest.mark.slow
def test_initial_exposure_expects_lives_times_qx():
    table = bm.read(soa_table(3534))
    rows = pd.read_csv(CASES / "initial_exposure.csv")
    row = overall(rows, table)
    assert row.expected == pytest.approx(16317, abs=1)
    central = rows.assign(exposure=rows.pop("initial_exposure") - rows.deaths / 2)
    assert overall(central, table)["median"] == pytest.approx(row["median"], rel=0.04)


@pytest.mark.slow
def test_no_deaths_and_the_weight_of_a_band():
    table = bm.read(rates([2019], ["male"]))
    rows = pd.DataFrame({"year": 2019, "sex": "M", "age": range(50, 90), "exposure": 10.0, "deaths": 0.0})
    qx = hp_qx(rows.age, **parameters(2019, "male"))
    row = overall(rows, table)
    assert (row.actual, row.expected) == pytest.approx((0, (10 * qx / (1 - qx / 2)).sum()), rel=1e-4)
    large = rows.assign(
        exposure=np.where(rows.age < 60, 10, 1e5), deaths=np.where(rows.age < 60, 0, 1e5 * qx)
    )
    weight = bm.fit(bm.read(large), reference=table, **SEEDED).experience().weight["male"]
    assert weight["50-59"] < 0.05 and weight["70-79"] > 0.5 and weight["all"] > 0.99


@pytest.mark.slow
def test_amounts_in_any_unit():
    rng = np.random.default_rng(0)
    rows = share(2015, 2019)
    paid = np.array([rng.gamma(2, 4000, rng.poisson(own)).sum() for own in rows.deaths])
    table = bm.read(rates([2017], ["male"]))
    found = [
        overall(
            rows[["year", "sex", "age"]].assign(
                deaths_amount=paid / unit, exposure_amount=8000 * rows.exposure / unit
            ),
            table,
        )
        for unit in (1, 1e6)
    ]
    found[1][["actual_amount", "expected_amount"]] *= 1e6
    np.testing.assert_allclose(*found, rtol=1e-3)


def test_groups_that_no_law_splits_are_named():
    with pytest.warns(bm.MortalityWarning, match="The ages are in groups, and this model has no law"):
        bm.fit(bm.read(CASES / "five_year_groups.csv"), "apc", **QUICK)


@pytest.mark.slow
def test_a_ratio_is_a_fit_like_any_other(nation):
    rows = share(2015, 2019)
    fit = bm.fit(bm.read(rows), reference=nation, **SEEDED)
    assert type(fit) is bm.Fit
    assert fit.posterior_predictive(1).deaths.sum(["sex", "epoch", "age"]).mean() == pytest.approx(
        rows.deaths.sum(), rel=0.01
    )


def test_arviz_can_scale_the_priors_of_a_ratio():
    fit = bm.fit(bm.read(share(2018, 2019)), reference=bm.read(rates([2019], ["male"])), **SEEDED)
    expected = stats.lognorm(0.6, scale=0.2).logpdf(fit.idata.hyperparameters.ratio_level)
    np.testing.assert_allclose(fit.idata.log_prior.log_density.sel(prior="ratio_level"), expected, atol=1e-5)
    assert np.isfinite(az.psense(fit.idata).ratio).all()
