"""The default model on the bundled tables, at full length."""

import arviz as az
import numpy as np
import pytest
from scipy.special import logit
from synthetic import QUICK, SHORT

import bayes_mortality as bm
from bayes_mortality.fits.result import posterior_of, problem_of

SAMPLE = ["chain", "draw"]


@pytest.fixture(scope="module")
def fit(elt):
    return bm.fit(elt, random_seed=1, progressbar=False)


@pytest.fixture(scope="module")
def future(fit):
    return fit.project([1921, 2001, 2011, 2051], random_seed=1)


@pytest.mark.slow
def test_it_converges(fit):
    for group in ("posterior", "hyperparameters"):
        assert az.rhat(fit.idata, group=group).to_dataset().max().to_dataarray().max() <= 1.01
        assert az.ess(fit.idata, group=group).to_dataset().min().to_dataarray().min() >= 400
    assert not fit.idata.sample_stats["diverging"].any()
    assert "can be trusted" in str(fit.diagnostics)


@pytest.mark.slow
def test_the_parameters_mean_what_the_papers_do(fit, elt):
    modern = fit.idata.posterior.to_dataset().isel(epoch=slice(-6, None), draw=slice(200))
    law = bm.law_table(modern).ex.sel(age=0).median(SAMPLE)
    assert abs(law - bm.life_table(elt).ex.sel(age=0)).max() < 0.8
    # For ELT 12's women the paper's free fit has F = 408, and the one that it held to a young hump has 19.88.
    tables = {"ELT 11": "1950-1952", "ELT 12": "1960-1962", "ELT 13": "1970-1972", "ELT 14": "1980-1982"}
    printed = bm.published_parameters().F.sel(table=list(tables))
    printed.loc[{"sex": "female", "table": "ELT 12"}] = 19.88
    printed = printed.transpose("sex", "table").sel(sex=modern.sex).values
    hump_age = bm.interval(modern.F.sel(epoch=list(tables.values())))
    # ELT 11's women alone give a broad hump at 31. The walk pools them with their neighbours.
    assert ((hump_age["lower"] < printed) & (printed < hump_age["upper"])).values.ravel()[1:].all()
    assert np.median(abs(hump_age["median"] - printed)) < 1


@pytest.mark.parametrize(("year", "truth"), [(1921, [59.6, 55.7]), (2011, [82.78, 78.96])])
@pytest.mark.slow
def test_the_bands_hold_tables_that_the_fit_never_saw(future, year, truth):
    band = bm.interval(future.ex.sel(year=year, age=0))
    assert (band["lower"] < truth).all() and (band["upper"] > truth).all()


@pytest.mark.slow
def test_fifty_years_on_is_sane(future):
    band = bm.interval(future.ex.sel(year=2051, age=0))
    assert (band["lower"] > np.array([80.585, 75.958]) - 3).all()
    assert band["median"].sel(sex="female") > band["median"].sel(sex="male")
    assert ((future.qx > 0) & (future.qx <= 1)).all() and (future.qx.sel(age=120) == 1).all()
    assert np.isfinite(future.ex).all()


@pytest.mark.slow
def test_a_tables_own_year_gives_that_table(future):
    np.testing.assert_allclose(future.ex.sel(year=2001, age=0).median(SAMPLE), [80.585, 75.958], atol=0.03)


@pytest.mark.slow
def test_replicas_of_the_tables_hold_the_tables(fit, elt):
    replicas = fit.posterior_predictive(1).qx
    band = bm.interval(replicas)
    held = ((band["lower"] < elt.qx) & (elt.qx < band["upper"])).where(band["lower"].notnull())
    assert held.mean() > 0.8
    # The law was fitted to these tables, so that share lies above 90% by more as the law is more flexible.
    # About each draw's own law, the tables must scatter just as the replicas do.
    replicas = logit(replicas.transpose(*SAMPLE, "epoch", "sex", "age"))
    law = problem_of(fit).smooth_logit(posterior_of(fit)).reshape(replicas.shape)
    reach = abs(replicas - law).quantile(0.9, SAMPLE)
    missed_by = abs(replicas.copy(data=law) - logit(elt.qx))
    assert (missed_by < reach).where(missed_by.notnull()).mean() == pytest.approx(0.9, abs=0.04)


def test_parameters_whose_ages_a_table_lacks_are_marked(elt):
    summary = bm.fit(elt.isel(epoch=slice(7, 10)), **QUICK).summary()
    marked = summary[summary.not_observed].index
    assert sorted(marked) == [(letter, sex, "1930-1932") for letter in "ABC" for sex in ("female", "male")]


@pytest.mark.slow
def test_the_laplace_fit_integrates_missing_cells_out_or_warns(elt, monkeypatch):
    data = elt[["qx"]].sel(sex=["male"], age=slice(30, 99)).isel(epoch=slice(-5, None))
    holed = data.copy(deep=True)
    holed["qx"].values[0][(data.age.values // 20 + np.arange(5)[:, None]) % 2 == 0] = np.nan

    def log_scale(fit):
        return np.log(fit.idata.hyperparameters["departure_scale"].median().item())

    full, integrated = (log_scale(bm.fit(holed, **how)) for how in (SHORT, QUICK))
    for module in ("sampling.exact.missing_cells", "fits.fitting.one_population"):
        monkeypatch.setattr(f"bayes_mortality.{module}.MOST_INTEGRATED", 0)
    with pytest.warns(bm.MortalityWarning, match="cells missing.*too narrow"):
        maximised = log_scale(bm.fit(holed, **QUICK))
    assert abs(integrated - full) < abs(maximised - full) / 2
