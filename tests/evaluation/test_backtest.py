import numpy as np
import pytest
import xarray as xr
from scipy import stats
from synthetic import QUICK, abridge, counts, rates

import bayes_mortality as bm
from bayes_mortality.evaluation.origins import later
from bayes_mortality.evaluation.scores import crps


@pytest.fixture(scope="module")
def result(recent):
    return bm.backtest(recent, **QUICK)


def test_crps_matches_the_normals_closed_form():
    draws, z = stats.norm.ppf((np.arange(4000) + 0.5) / 4000), 0.7
    expected = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
    assert crps(draws[:, None], np.array([z])).item() == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
def test_no_change_scores_what_the_report_prints(result):
    assert list(result.model.values) == ["default", "lee_carter", "no_change"] and list(
        result.horizon.values
    ) == [10, 20]
    # Table 6 of the ELT 16 report: e0 rose from 71.04 to 75.96, and from 77.00 to 80.59.
    assert result.error.sel(model="no_change", measure="e0", horizon=20) == pytest.approx(
        (4.92 + 3.59) / 2, abs=0.01
    )
    assert (result.crps.sel(model="default") < result.crps.sel(model="no_change")).all()


@pytest.mark.slow
def test_coverage_is_that_of_the_stored_bands(result):
    own = result.sel(model="lee_carter", measure="e65")
    held = (own["lower"] <= own.observed) & (own.observed <= own["upper"])
    assert held.mean() == pytest.approx(own.coverage.weighted(own.tables).mean())


@pytest.mark.slow
def test_the_future_never_reaches_a_fit(result, recent):
    altered = bm.backtest(
        recent.assign(qx=recent.qx.where(recent.year <= 1981, recent.qx * 0.5)), origins=[1981], **QUICK
    )
    same = result.isel(case=result.origin.values == 1981)
    xr.testing.assert_equal(altered[["lower", "median", "upper"]], same[["lower", "median", "upper"]])
    assert (altered.observed > same.observed).sel(measure="e0").all()


def test_a_period_that_overlaps_the_origin_is_not_scored():
    table = counts(years=range(2000, 2006), sexes=["male"]).assign(
        year=lambda t: [f"{y - 1}-{y + 1}" for y in t.year]
    )
    assert list(later(bm.read(table), 2001, 30).year.values) == [2004, 2005]


@pytest.mark.slow
def test_bands_for_small_counts_include_the_noise_of_counting():
    data = bm.read(counts(3e3, years=range(2000, 2008), sexes=["male"], ages=range(40, 91)))
    result = bm.backtest(data, origins=[2004], **QUICK)
    assert result.coverage.sel(model="default", measure="qx").mean() > 0.85 and "e0" not in result.measure


@pytest.mark.slow
def test_abridged_data_are_scored_without_lee_carter():
    data = bm.read(abridge(counts(years=range(1980, 2020, 10), sexes=["male"]), 85))
    with pytest.warns(bm.MortalityWarning, match="Lee-Carter is left out"):
        result = bm.backtest(data, **QUICK)
    assert result.error.sel(model="default", measure="e0").max() < 0.7


def test_too_few_tables_are_refused(elt):
    with pytest.raises(bm.InputError, match="needs an origin"):
        bm.backtest(elt.isel(epoch=[-2, -1]))


@pytest.mark.slow
def test_cells_with_no_deaths_are_scored_like_their_draws():
    table = counts(300, years=range(2000, 2008), sexes=["male"], ages=range(40, 91))
    result = bm.backtest(bm.read(table), origins=[2004], **QUICK).sel(model="default", measure="qx")
    future = table[table.year > 2004]
    qx = rates(range(2005, 2008), ["male"], range(40, 91)).qx.to_numpy()
    ideal = np.random.default_rng(0).poisson(future.exposure * qx / (1 - qx / 2), (4000, len(future)))
    best = crps(np.log(np.maximum(ideal, 0.5)), np.log(np.maximum(future.deaths.to_numpy(), 0.5))).mean()
    assert (future.deaths == 0).mean() > 0.1 and result.crps.mean() == pytest.approx(best, rel=0.07)
    assert 0.84 < result.coverage.mean() < 0.96


@pytest.mark.parametrize("name", ["lee_carter", "no_change"])
@pytest.mark.slow
def test_years_left_out_are_not_scored_and_any_name_will_do(recent, name):
    spec = bm.specification(name=name, data={"leave_out": [1991]})
    result = bm.backtest(recent, spec, origins=[1981], **QUICK)
    assert set(result.year.values) == {2001} and {name, f"{name} baseline"} < set(result.model.values)
