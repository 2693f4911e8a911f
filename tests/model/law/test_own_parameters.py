"""For life tables, A to H are the posterior of the PyMC model, and describe their table."""

import numpy as np
import pymc as pm
import pytest
from synthetic import QUICK, parameters, rates, typical_slopes

import bayes_mortality as bm
from bayes_mortality.model.problem import Problem

LETTERS = list("ABCDEFGH")
SAMPLE = ["chain", "draw"]


def test_they_are_what_the_pymc_model_makes_of_each_draw(small_fit):
    stored = small_fit.idata.posterior.to_dataset().isel(chain=[0], draw=slice(5))
    again = pm.compute_deterministics(
        stored,
        model=small_fit.model,
        var_names=LETTERS,
        progressbar=False,
        compile_kwargs={"mode": "FAST_COMPILE"},
    )
    for letter in LETTERS:
        np.testing.assert_allclose(again[letter].transpose(*stored[letter].dims), stored[letter], rtol=1e-6)


def test_every_result_says_that_they_are_the_models_own(small_fit):
    results = small_fit.idata.posterior, small_fit.project([2030], 1, draws=10), small_fit.changes()
    said = {result.attrs["parameters"] for result in results} | set(small_fit.summary().definition)
    assert said == {"the model's own"}


def test_data_cannot_widen_a_narrow_prior(recent):
    narrow = {
        "F": {"family": "Normal", "mu": 25, "sigma": 0.2},
        "H": {"family": "LogNormal", "median": 1.1, "sigma": 0.0005},
    }
    first = (
        bm.fit(recent.sel(sex=["male"]), priors=narrow, **QUICK).idata.posterior.to_dataset().isel(epoch=0)
    )
    assert first.F.median() == pytest.approx(25, abs=0.5)
    assert first.F.std() < 1.1 * 0.2
    assert np.log(first.H).std() < 1.1 * 0.0005


def test_a_tight_prior_on_the_first_table_does_not_hold_the_last(elt):
    tables = elt.sel(sex=["male"], epoch=["1891-1900", "1950-1952", "2000-2002"])
    fit = bm.fit(tables, priors={"A": {"median": 0.06, "sigma": 0.05}}, **QUICK)
    last = fit.idata.posterior["A"].isel(epoch=-1).median()
    assert last == pytest.approx(bm.least_squares(tables).A.isel(epoch=-1).item(), rel=0.25)


@pytest.mark.slow
def test_the_medians_give_back_the_english_tables_nearly_as_well_as_least_squares(elt):
    medians = bm.fit(elt, **QUICK).idata.posterior.to_dataset()[LETTERS].median(SAMPLE)
    whole = elt.drop_sel(epoch=["1838-1844", "1930-1932"])
    ours, least = (bm.law_table(own).sel(epoch=whole.epoch) for own in (medians, bm.least_squares(whole)))
    squares = [((law.qx / whole.qx - 1).sel(age=slice(85)) ** 2).sum("age") for law in (ours, least)]
    assert (squares[0] / squares[1]).median() < 1.9
    assert (squares[0] / squares[1]).max() < 4
    assert np.sqrt(((ours.ex - bm.life_table(whole).ex).sel(age=0) ** 2).mean()) < 0.35


def test_a_projection_continues_each_draws_path(small_fit):
    projected = small_fit.project([2001.0001], 1).isel(year=0)
    fitted = small_fit.idata.posterior.to_dataset().isel(epoch=-1)
    for letter in "ADFG":
        np.testing.assert_allclose(projected[letter], fitted[letter], rtol=0.03)


@pytest.mark.parametrize("basis", [{}, {"improvement": 0.005, "convergence": 20}])
def test_a_century_on_they_still_give_the_projected_rates(small_fit, basis):
    far = small_fit.project([2101], 1, **basis)
    by_law, by_rates = (
        (1 - table.qx.sel(age=slice(99))).cumprod("age").sum("age") for table in (bm.law_table(far), far)
    )
    assert abs(by_law.median(SAMPLE) - by_rates.median(SAMPLE)).max() < 0.6
    assert (by_law.std(SAMPLE) / by_rates.std(SAMPLE)).max() < 1.35


def test_a_projected_year_has_the_same_parameters_whatever_follows_it(small_fit):
    alone, with_later = (small_fit.project(years, 1, draws=20).F for years in ([2010], [2010, 2050]))
    np.testing.assert_allclose(alone, with_later.sel(year=[2010]))


def test_what_the_law_can_do_is_independent_of_the_rest_of_the_departure():
    """Least squares on a departure at ages 0-85 gives slopes that say nothing of its residuals."""
    ages = np.arange(86)
    spec = bm.specification(departure={"at_birth": 1.0})
    covariance = Problem.prepare(bm.read(rates([2000], ["male"], ages)), spec).departure.covariance
    slopes = typical_slopes(ages)
    fitted = slopes @ np.linalg.lstsq(slopes, np.eye(86))[0]
    np.testing.assert_allclose(fitted @ covariance @ (np.eye(86) - fitted), 0, atol=1e-5)
    assert np.trace(fitted @ covariance) == pytest.approx(8 * 2.0**2, rel=1e-4)


def test_the_bends_leave_the_level_and_tilt_of_old_age_to_g_and_h():
    adults = np.arange(35, 99)
    table = rates(range(1970, 2011, 10), ["male"], range(35, 101))
    bell = 0.3 * np.exp(-(((table.age - 74) / 12) ** 2) / 2)
    odds = table.qx / (1 - table.qx) * np.exp(bell)
    posterior = bm.fit(bm.read(table.assign(qx=odds / (1 + odds))), **QUICK).idata.posterior.to_dataset()
    last = posterior[["G", "H"]].isel(epoch=-1, sex=0).median(SAMPLE)
    truth = parameters(2010, "male")
    bent = np.log(truth["G"] * truth["H"] ** adults) + bell[: len(adults)]
    line = np.polyval(np.polyfit(adults, bent, 1), [45, 90])
    np.testing.assert_allclose(np.log(last.G.item() * last.H.item() ** np.array([45, 90])), line, atol=0.04)
