import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.interpolate import make_lsq_spline
from scipy.special import expit, logit
from synthetic import QUICK, abridge, counts, rates

import bayes_mortality as bm
from bayes_mortality.evaluation import loo, loo_bands
from bayes_mortality.evaluation.psis import log_mean
from bayes_mortality.fits.result import problem_of
from bayes_mortality.model.problem import Problem


@pytest.mark.parametrize(
    ("table", "labels"),
    [
        (rates(), ["0-19", "20-39", "40-59", "60-79", "80-100"]),
        (rates(ages=range(55, 86)), ["55-85"]),
        (rates(ages=range(50, 90)), ["50-59", "60-79", "80-89"]),
        (abridge(counts(), 85), ["0-19", "20-39", "40-59", "60-79", "80+"]),
        (abridge(counts(), 65), ["0-19", "20-39", "40-59", "60+"]),
    ],
)
def test_every_cell_is_in_one_band_of_some_twenty_years(table, labels):
    cells = Problem.prepare(bm.read(table), bm.specification()).cells
    found = loo_bands.bands_of(cells)
    assert [band.ages for band in found] == 2 * labels
    assert (sum(band.block.cells for band in found if band.block.table == 0) == 1).all()


def level_by_refit(fit, band):
    """By simulation from a fit that never saw the band, with no closed form."""
    problem = problem_of(fit)
    hidden = np.zeros(problem.shape, dtype=bool)
    hidden[band.block.table] = band.block.cells
    without = loo.refitted_without(fit, hidden)
    logits = without.problem.logit(without)[:, band.block.table]
    cells = problem.cells
    total = 0
    for sex, ages in enumerate(band.block.cells):
        at = band.block.table, sex, ages
        if cells.graduated.any():
            means = logits[:, sex, ages].mean(axis=1)
            total += stats.norm.logpdf(cells.logit[at].mean(), means.mean(), means.std())
        else:
            qx = expit(logits[:, sex, ages])
            scatter = without.hyper["overdispersion"][:, None] * np.random.default_rng(0).normal(
                size=qx.shape
            )
            expected = (cells.exposure[at] * qx / (1 - qx / 2) * np.exp(scatter)).sum(axis=1)
            total += log_mean(stats.poisson.logpmf(cells.deaths[at].sum(), expected))
    return total


@pytest.mark.parametrize("model", ["default", "lee_carter"])
@pytest.mark.slow
def test_the_closed_form_agrees_with_real_refits_of_tables(elt, model):
    fit = bm.fit(elt.sel(age=slice(40, 99)).isel(epoch=slice(-8, None)), model, **QUICK | {"draws": 500})
    found = loo_bands.band_scores(fit)
    for place in (13, 23):
        assert found.scores.elpd[place] == pytest.approx(level_by_refit(fit, found.bands[place]), abs=0.35)


@pytest.mark.parametrize(("births", "model"), [(1e3, "classic"), (1e6, "apc")])
@pytest.mark.slow
def test_the_closed_form_agrees_with_real_refits_of_counts_small_and_large(births, model):
    data = bm.read(counts(births, years=range(2000, 2006), sexes=["male"], ages=range(50, 80)))
    fit = bm.fit(data, model, **QUICK | {"draws": 1000})
    found = loo_bands.band_scores(fit)
    by_refit = level_by_refit(fit, found.bands[7])
    assert found.scores.elpd[7] == pytest.approx(by_refit, abs=0.2)
    assert loo_bands.refitted_score(fit, found.bands[7]).log_density == pytest.approx(by_refit, abs=0.2)


def graduated_tables(law):
    """Counts from a law whose odds do or do not level off, each table then smoothed by a spline."""
    rng = np.random.default_rng(3)
    ages = np.arange(40, 101)
    knots = np.r_[[40] * 4, 55, 70, 85, [100] * 4]
    tables = []
    for year in range(1950, 2021, 10):
        gompertz = 3e-5 * np.exp(-0.012 * (year - 2000) + 0.04 * rng.normal()) * 1.105**ages
        odds = gompertz if law == "hp" else gompertz / (1 + gompertz)
        crude = logit(rng.binomial(20_000, odds / (1 + odds)) / 20_000)
        qx = expit(make_lsq_spline(ages, crude, knots, w=np.sqrt(odds))(ages))
        tables.append(pd.DataFrame({"year": year, "sex": "male", "age": ages, "qx": qx}))
    return bm.read(pd.concat(tables))


@pytest.mark.parametrize("maker", ["hp", "adjusted"])
@pytest.mark.slow
def test_it_prefers_the_law_that_made_graduated_tables(maker):
    data = graduated_tables(maker)

    def compared(**walk):
        fits = {
            law: bm.fit(data, bm.specification(law=law, walk=walk), **QUICK) for law in ("hp", "adjusted")
        }
        return fits, bm.compare(fits, "bands")

    # The bends let either law take the other's shape, and then the wrong one must not be called the better.
    _, with_bends = compared()
    assert with_bends.elpd_diff[maker] >= -with_bends.dse[maker]
    fits, ranking = compared(bends=False)
    assert ranking.index[0] == maker
    assert ranking.attrs["verdict"].startswith(f"{maker} scores best")
    assert (bm.stack(fits, ranking, [2030], 1).model == maker).mean() > 0.8


@pytest.mark.slow
def test_standard_errors_count_tables(elt):
    data = elt.sel(age=slice(40, 99)).isel(epoch=slice(-3, None))
    fits = {name: bm.fit(data, name, **QUICK) for name in ("default", "adjusted")}
    ranking = bm.compare(fits, "bands")
    first, second = (loo_bands.band_scores(fit).scores.elpd.reshape(3, 3) for fit in fits.values())
    assert ranking.dse.max() == pytest.approx(3 * stats.sem((first - second).sum(axis=1)))
    assert ranking.attrs["by_age"]["60-79"]["default"] == pytest.approx(first[:, 1].sum())
    assert list(ranking.columns) == list(bm.compare(fits).columns)


def test_the_verdict_says_who_wins_whether_clearly_and_where():
    """Student's t with 9 degrees of freedom has its 97.5% point at 2.26."""
    ranking = pd.DataFrame({"elpd_diff": [0, -2.2, -23], "dse": [0, 1, 10]}, ["a", "b", "c"])
    by_age = pd.DataFrame({"a": [5, 1], "b": [1.8, 2], "c": [0, -17]}, ["0-19", "20-39"])
    assert loo_bands._verdict(ranking, by_age, 10) == (
        "a scores best, 2.2 ahead of b (standard error 1.0). Its lead is clear over c, and could be chance "
        "over b. It gains most on b at ages 0-19 (+3.2), and loses most at 20-39 (-1.0)."
    )


@pytest.mark.slow
def test_one_table_has_no_standard_error(elt):
    data = elt.sel(sex=["male"], epoch=["2000-2002"], age=slice(40, 99))
    ranking = bm.compare({name: bm.fit(data, name, **QUICK) for name in ("default", "adjusted")}, "bands")
    assert ranking.dse.isna().all()
    assert "One table cannot show" in ranking.attrs["verdict"]


def test_a_band_that_one_sex_lacks_scores_the_other(elt):
    data = elt.sel(age=slice(40, 79)).isel(epoch=slice(-3, None)).copy(deep=True)
    data["qx"].loc["female", "1990-1992", 60:] = np.nan
    found = loo_bands.band_scores(bm.fit(data[["qx"]], **QUICK))
    assert np.isfinite(found.scores.elpd).all()
    assert np.argwhere(np.isnan(found.loo_pit)).tolist() == [[3, 0]]


@pytest.mark.parametrize(
    ("spread", "count", "words"),
    [(1, 70, "are calibrated"), (2, 70, "too narrow"), (0.4, 70, "too wide"), (1, 5, "too few")],
)
def test_the_verdict_on_calibration(spread, count, words):
    misses = spread * stats.norm.ppf((np.arange(count) + 0.5) / count)
    assert (
        words in loo_bands.BandScores([None] * count, None, stats.norm.cdf(misses)[:, None]).calibration()[0]
    )


def test_independent_errors_fail_the_check_in_words(recent):
    title = bm.plots.loo_pit(bm.fit(recent, "textbook", **QUICK)).axes[0].get_title()
    assert "too narrow" in title
