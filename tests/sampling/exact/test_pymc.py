"""What a user of PyMC and ArviZ would try."""

import subprocess
import sys

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from pytensor.compile.mode import Mode
from pytensor.gradient import grad
from scipy import stats
from scipy.special import logit
from synthetic import QUICK, ROOT, SHORT, counts, rates

import bayes_mortality as bm
from bayes_mortality.fits.result import posterior_of

SAMPLE, PYTHON = ["chain", "draw"], Mode("py", None)
INTERPRETED = {"progressbar": False, "compile_kwargs": {"mode": PYTHON}}


@pytest.fixture
def fit(elt):
    data = elt.sel(sex=["male"], age=slice(55, 85)).isel(epoch=slice(-3, None))
    return bm.fit(
        data, priors={"volatility_G": {"family": "HalfNormal", "sigma": 0.03}}, **SHORT | {"draws": 60}
    )


@pytest.mark.slow
def test_posterior_predictive_draws_use_the_posterior(fit):
    drawn = pm.sample_posterior_predictive(fit.idata, model=fit.model, random_seed=1, **INTERPRETED)
    replicas = drawn.posterior_predictive["logit_qx"].values
    posterior = posterior_of(fit)
    noise = replicas - posterior.problem.logit(posterior).reshape(replicas.shape)
    assert noise.std() == pytest.approx(fit.spec.observation.noise_floor, rel=0.05)
    assert np.abs(replicas.mean(axis=(0, 1)) - logit(fit.idata.observed_data["qx"].values)).max() < 0.05


@pytest.mark.slow
def test_log_densities_can_be_computed_and_all_else_goes_on_working(fit, tmp_path):
    before = bm.compare({"a": fit}).elpd["a"]
    pm.compute_log_likelihood(fit.idata, model=fit.model, **INTERPRETED)
    pm.stats.compute_log_prior(fit.idata, model=fit.model, **INTERPRETED)
    expected = stats.lognorm.logpdf(fit.idata.hyperparameters["departure_scale"], 0.5, scale=0.1)
    np.testing.assert_allclose(fit.idata.log_prior["departure_scale"], expected, atol=1e-6)
    assert {"G[male, 2000-2002]", "departure_scale"} <= set(az.summary(fit.idata, kind="stats").index)
    assert len(az.psense_summary(fit.idata, var_names=["departure_scale", "departure_years"])) == 2
    assert len(az.psense_summary(fit.idata, var_names=["H"])) == 3
    fit.save(tmp_path / "fit.nc")
    assert bm.compare({"a": bm.load(tmp_path / "fit.nc")}).elpd["a"] == pytest.approx(before)


def test_the_years_are_still_ordinary_coordinates(fit):
    posterior = fit.idata.posterior
    assert list(posterior["year"]) == list(posterior["H"].swap_dims(epoch="year").year) == [1981, 1991, 2001]
    assert (
        (posterior["H"] - posterior["H"].isel(epoch=[2])).year
        == 2001
        == posterior.sel(epoch="2000-2002")["year"]
    )
    assert list(posterior.to_dataset().sel(year=slice(1990, None))["H"].year) == [1991, 2001]
    assert list(posterior.isel(epoch=[0])["year"]) == [1981]
    assert len(az.summary(fit.idata, ["G", "H"], coords={"epoch": ["2000-2002"]}, kind="stats")) == 2


@pytest.mark.slow
def test_arvizs_predictive_checks_are_calibrated_on_the_models_own_data():
    spec = bm.specification(priors={"G": {"median": 3e-5, "sigma": 0.1}, "H": {"sigma": 0.002}})
    tables = bm.prior_predictive(
        bm.read(rates(range(1970, 2011, 10), ages=range(50, 90))), spec, 1, random_seed=1
    )
    normal = bm.specification(spec, observation={"likelihood": "normal"})
    fit = bm.fit(tables[["qx"]].isel(chain=0, draw=0, drop=True), normal, **SHORT)
    fit.posterior_predictive(1, extend_inferencedata=True)
    places = az.loo_pit(fit.idata)["qx"]
    assert stats.kstest(places, "uniform").pvalue > 0.01
    assert "fails" not in bm.plots.loo_pit(fit).axes[0].get_title()
    az.plot_ppc_dist(fit.idata, num_samples=5)
    plt.close("all")


@pytest.mark.parametrize("terms", [["law", "departure"], ["law", "age_pattern", "shock"]])
@pytest.mark.slow
def test_the_transforms_have_exact_inverses_jacobians_and_gradients(terms):
    data = bm.read(counts(years=range(2000, 2003), sexes=["male"], ages=range(60, 65)).drop(7))
    model, rng = bm.fit(data, bm.specification(terms=terms), **QUICK).model, np.random.default_rng(0)
    whitened = [rv for rv in model.free_RVs if model.rvs_to_values[rv].name.endswith("white__")]
    start = model.initial_point()
    outputs = [model.logp(), model.logp(jacobian=False), *model.replace_rvs_by_values(whitened)]
    outputs += grad(outputs[0], model.value_vars)
    function = model.compile_fn(outputs, inputs=model.value_vars, mode=PYTHON)
    assert (
        np.abs(
            function(start)[2 + len(whitened) - 1 - (terms[1] == "departure")]
            - model.rvs_to_transforms[model["state"]].start
        ).max()
        < 1e-8
    )

    point = {name: value + 0.3 * rng.normal(size=value.shape) for name, value in start.items()}
    at, slopes, log_jacobian = function(point), [], 0.0
    for name, value in point.items():
        moves = []
        for step in 1e-5 * np.eye(value.size).reshape(-1, *value.shape):
            up, down = (function(point | {name: value + sign * step}) for sign in (1, -1))
            slopes.append((up[0] - down[0]) / 2e-5)
            moves.append([(high - low).ravel() / 2e-5 for high, low in zip(up, down, strict=True)])
        for index, rv in enumerate(whitened):
            if model.rvs_to_values[rv].name == name:
                log_jacobian += np.linalg.slogdet([move[2 + index] for move in moves]).logabsdet
        if name.endswith("log__"):
            log_jacobian += value.sum()
    np.testing.assert_allclose(
        np.concatenate([np.ravel(g) for g in at[2 + len(whitened) :]]), slopes, atol=1e-3
    )
    assert at[0] - at[1] == pytest.approx(log_jacobian, abs=1e-4)


@pytest.mark.slow
def test_type_checkers_see_the_exports(tmp_path):
    (tmp_path / "use.py").write_text(
        "import bayes_mortality as bm\n" + "".join(f"reveal_type(bm.{n})\n" for n in bm.__all__)
    )
    said = subprocess.run(
        [sys.executable, "-m", "mypy", "--no-site-packages", "--cache-dir", tmp_path, tmp_path / "use.py"],
        cwd=ROOT,
        capture_output=True,
        text=True,
    ).stdout
    assert said.count("Revealed type") == len(bm.__all__) and 'is "Any"' not in said
