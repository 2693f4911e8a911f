import numpy as np
import pytest
from synthetic import QUICK

import bayes_mortality as bm
from bayes_mortality.evaluation.long_run import long_run
from bayes_mortality.fits.result import posterior_of
from bayes_mortality.model.dynamics.paths import Outlook
from bayes_mortality.projection import rates


def test_the_walk_takes_over_a_band_with_time(small_fit):
    shares = bm.band_sources(small_fit, [2001, 2050], 1).ex.sel(age=0)
    still = rates.project(
        posterior_of(small_fit),
        np.array([2050]),
        np.random.default_rng(2),
        "law",
        Outlook(noisy_steps=False, noisy_residuals=False),
    )
    known, whole = (
        paths.ex.sel(age=0, year=2050).var(["chain", "draw"])
        for paths in (still, small_fit.project([2050], 2))
    )
    np.testing.assert_allclose(shares.sel(year=2050, source="parameters"), known / whole, rtol=0.25)
    assert (shares.sel(year=2001, source="walk") == 0).all()
    late = shares.sel(year=2050)
    assert (late.sel(source="walk") > 0.6).all()
    assert (late.sel(source="residual") < late.sel(source="parameters")).all()


def test_a_projection_from_one_table_leans_on_the_drift_prior(elt):
    vague = {"mean_drift_G": {"sigma": 0.02}}
    fit = bm.fit(elt.sel(sex="male", epoch="2000-2002"), priors=vague, **QUICK | {"draws": 2000})
    table = bm.prior_sensitivity(fit, 2050, random_seed=1).drop("all")
    assert table.index[0] == "mean_drift_G" and table.sensitive.iloc[0] and not table.sensitive["F"]


@pytest.mark.slow
def test_the_centre_of_the_drift_prior_is_flagged_and_agrees_with_a_refit(elt):
    data = elt.sel(sex=["male"], age=slice(55, 90)).isel(epoch=slice(-3, None))
    options = QUICK | {"draws": 2000}
    fit = bm.fit(data, **options)
    moved = bm.fit(
        data,
        priors={"mean_drift_G": {"mu": fit.spec.priors["mean_drift_G"].arguments["mu"] + 0.002}},
        **options,
    )
    before, after = (own.project([2080], 1).ex.sel(age=65).mean().item() for own in (fit, moved))
    row = bm.prior_sensitivity(fit, 2080, 65, 1).loc["mean_drift_G"]
    assert row.sensitive
    assert row.shift_male == pytest.approx(after - before, rel=0.2)


def test_a_slower_long_run_costs_what_gompertz_says(elt):
    """With a constant drift, half a point for 50 years raises every old-age rate by a factor of exp(0.25)."""
    fit = bm.fit(
        elt.sel(sex=["male"], age=slice(55, 90)).isel(epoch=slice(-3, None)), "constant_drift", **QUICK
    )
    found = long_run(posterior_of(fit), 2051, 65, None)
    qx = fit.project([2051], 1).qx
    odds = np.exp(0.25) * qx / (1 - qx)
    slower = (odds / (1 + odds)).fillna(1)
    cost = (bm.life_table(qx).ex - bm.life_table(slower).ex).sel(age=65).mean()
    assert found.cost.item() == pytest.approx(cost.item(), rel=0.03)


def test_a_fit_holds_the_log_density_of_each_prior(small_fit):
    prior = small_fit.spec.priors["mean_drift_G"].arguments
    drawn = small_fit.idata.hyperparameters.mean_drift
    own = drawn.sel(mean_drift_of=[label for label in drawn.mean_drift_of.values if label[0] == "G"])
    by_hand = -(((own - prior["mu"]) / prior["sigma"]) ** 2) / 2 - np.log(prior["sigma"] * np.sqrt(2 * np.pi))
    np.testing.assert_allclose(
        small_fit.idata.log_prior.log_density.sel(prior="mean_drift_G"), by_hand.sum("mean_drift_of")
    )
