import numpy as np
from synthetic import QUICK

import bayes_mortality as bm
from bayes_mortality.fits.result import posterior_of
from bayes_mortality.model.paths import Outlook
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
    assert (shares.sel(year=2050, source="walk") > 0.6).all() and (
        shares.sel(year=2050, source="residual") < 0.05
    ).all()


def test_a_projection_from_one_table_leans_on_the_drift_prior(elt):
    vague = {"mean_drift_G": {"sigma": 0.02}}
    fit = bm.fit(elt.sel(sex="male", epoch="2000-2002"), priors=vague, **QUICK | {"draws": 2000})
    table = bm.prior_sensitivity(fit, 2050, random_seed=1).drop("all")
    assert table.index[0] == "mean_drift_G" and table.sensitive.iloc[0] and not table.sensitive["F"]
