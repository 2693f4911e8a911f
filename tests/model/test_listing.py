import numpy as np
import pymc as pm
import pytest
from scipy.special import logit
from synthetic import QUICK

import bayes_mortality as bm


def test_a_specification_lists_its_own_terms_and_priors():
    printed = str(bm.specification("apc"))
    assert "logit qx = age_pattern + period + cohort" in printed and "cohort_yearly" in printed
    assert "volatility_A" not in printed and "shock_scale" not in printed
    assert "volatility_K" in str(bm.specification("kostaki")) and "volatility_K" not in str(
        bm.specification()
    )


def test_a_fit_lists_the_priors_that_it_used_and_keeps_its_name_as_text(elt):
    spec = bm.specification(name="<b>mine</b>", priors={"H": {"median": 1.11}})
    fit = bm.fit(elt.sel(sex="male", epoch="2000-2002", age=slice(50, 90)), spec, **QUICK)
    assert "LogNormal(median=1.11, sigma=0.025)" in str(fit) and "du = drift dt" in str(fit)
    assert "volatility_A" not in str(fit) and "sex_gap" not in str(fit)
    for shown in (fit._repr_html_(), spec._repr_html_()):
        assert "<table>" in shown and "&lt;b&gt;mine" in shown and "<b>" not in shown


@pytest.mark.parametrize(
    "distribution",
    [
        pm.LogNormal.dist(3, 0.2),
        pm.Normal.dist(21, tau=0.25),
        pm.StudentT.dist(4, mu=21, sigma=2),
        pm.HalfNormal.dist(30),
        pm.Exponential.dist(0.05),
        pm.Gamma.dist(mu=21, sigma=3),
        pm.Beta.dist(2, 5),
    ],
)
def test_a_pymc_distribution_is_a_prior_with_pymcs_density(distribution):
    prior = bm.specification(priors={"F": distribution}).priors["F"]
    value = prior.distribution.ppf(0.3)
    assert prior.distribution.logpdf(value) == pytest.approx(
        pm.logp(distribution, value).eval(mode="FAST_COMPILE")
    )


@pytest.mark.parametrize(
    "distribution",
    [
        pm.Uniform.dist(14, 50),
        pm.Normal.dist(pm.Normal.dist(21), 2),
        pm.Normal.dist([20, 22]),
        2 * pm.Normal.dist(10),
    ],
)
def test_any_other_distribution_points_to_the_plain_file(distribution):
    with pytest.raises(bm.InputError, match=r"priors\.F.*heligman_pollard\.py"):
        bm.specification(priors={"F": distribution})


def test_the_model_offers_the_logit_by_name_and_does_not_store_it(elt):
    data = elt.sel(sex=["male"], age=slice(60, 80)).isel(epoch=slice(-2, None))
    model = bm.fit(data, **QUICK).model
    (fitted,) = model.replace_rvs_by_values([model["fitted_logit_qx"]])
    at_start = model.compile_fn(
        fitted, inputs=model.value_vars, mode="FAST_COMPILE", on_unused_input="ignore"
    )
    np.testing.assert_allclose(at_start(model.initial_point())[:, 0], logit(data.qx[0]), atol=0.03)
    assert "fitted_logit_qx" not in [variable.name for variable in model.unobserved_RVs]
