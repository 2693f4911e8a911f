"""The plain PyMC file and the preset `random_walk` are two statements of one model."""

import runpy
from types import SimpleNamespace

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.special import logit
from synthetic import QUICK, ROOT

import bayes_mortality as bm
from bayes_mortality.fits.result import posterior_of
from bayes_mortality.model.build import build_model

plain = SimpleNamespace(**runpy.run_path(ROOT / "models/heligman_pollard.py"))


@pytest.fixture(scope="module")
def tables():
    return plain.whole_tables("male").isel(epoch=[-6, -4, -3, -1])


def test_the_log_densities_are_equal(tables):
    """The engine has the departure as an unknown, and coordinates in place of the first A to H."""
    draws = posterior_of(bm.fit(tables.to_dataset(), "random_walk", **QUICK))
    problem = draws.problem
    ours, theirs = plain.build(tables), build_model(problem)
    of_file, of_engine = (
        model.compile_fn(model.logp(jacobian=False), mode="FAST_COMPILE", on_unused_input="ignore")
        for model in (ours, theirs)
    )
    coordinates = pt.vector()
    first = pt.concatenate(list(plain.from_walk(coordinates[None]).values()))

    for draw in (0, 1, 2):
        walk = draws.state[draw]
        hyper = {name: values[draw] for name, values in draws.hyper.items()}
        logs = {
            f"{name}_log__": np.log(hyper[name])
            for name in ("volatility", "departure_scale", "departure_years")
        }
        shared = {"mean_drift": hyper["mean_drift"], "volatility_log__": logs["volatility_log__"]}
        steps = 1e-6 * np.vstack([np.zeros(8), np.eye(8), -np.eye(8)])
        around = np.array(
            [first.eval({coordinates: walk[0, :8] + step}, mode="FAST_COMPILE") for step in steps]
        )
        point = {
            f"first_{letter}_log__": np.log(value)
            for letter, value in zip("ABCDEFGH", around[0], strict=True)
        }
        point |= shared | {
            "first_bends": walk[0, 8:],
            "later_walk": walk[1:],
            "misfit_scale_log__": logs["departure_scale_log__"],
        }
        in_file = of_file(point) + np.linalg.slogdet((around[1:9] - around[9:]) / 2e-6)[1]

        prior_precision = np.linalg.inv(hyper["departure_scale"] ** 2 * problem.departure.covariance)
        covariance = np.linalg.inv(prior_precision + np.eye(101) / 0.01**2)
        misfit = logit(tables.values) - problem.smooth_logit(draws.take([draw]))[0, :, 0]
        departure = misfit @ covariance / 0.01**2
        in_engine = of_engine(shared | logs | {"state": walk, "departure": departure[:, None]})
        in_engine -= 4 * stats.multivariate_normal(cov=covariance).logpdf(np.zeros(101))
        in_engine -= problem.spec.priors["departure_years"].distribution.logpdf(hyper["departure_years"])
        assert in_file == pytest.approx(in_engine, abs=1e-4)


@pytest.mark.slow
def test_the_posteriors_and_projections_are_equal(tables):
    options = {"chains": 2, "random_seed": 1, "progressbar": False}
    trace = plain.sample(plain.build(tables), 600, tune=500, **options)
    fit = bm.fit(tables.to_dataset(), "random_walk", draws=600, **options)
    future = plain.project(trace, tables, list(range(2002, 2061)))
    pairs = [(trace["posterior"]["walk"], fit.idata.posterior["state"])]
    pairs.append((future.ex.sel(year=2031, age=0), fit.project([2031], 1).ex.sel(age=0, year=2031)))
    for ours, theirs in pairs:
        ours, theirs = (draws.values.reshape(1200, -1) for draws in (ours, theirs))
        np.testing.assert_allclose((ours.mean(0) - theirs.mean(0)) / theirs.std(0), 0, atol=0.25)
        np.testing.assert_allclose(ours.std(0), theirs.std(0), rtol=0.2)
    assert 12 < bm.interval(bm.annuity(future, 65, 2002, 0.03))["median"] < 15
    assert bm.plots.fan(future, age=65).axes[0].get_title().startswith("Period life expectancy at age 65")
