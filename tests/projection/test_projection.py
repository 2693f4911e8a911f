from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy.special import logit
from synthetic import QUICK, rates

import bayes_mortality as bm
from bayes_mortality.fits.result import posterior_of
from bayes_mortality.model.dynamics.paths import Outlook
from bayes_mortality.projection.parameters import ProjectedParameters

SAMPLE = ["chain", "draw"]


def states(draws, seed, years):
    return draws.problem.law.states(draws, np.array(years), np.random.default_rng(seed), Outlook())


@pytest.fixture(scope="module")
def one_draw():
    """One posterior draw of a Brownian walk, repeated, so that paths vary by the walk alone."""
    spec = bm.specification(walk={"drift": "constant", "heavy_tails": 0})
    fit = bm.fit(bm.read(rates((1990, 2010), ["male"], range(60, 90))), spec, **QUICK)
    return posterior_of(fit).take(np.zeros(20_000, dtype=int))


def test_future_paths_are_brownian_and_coherent(one_draw):
    near, far = (state[:, 0] for state in states(one_draw, 1, [2015, 2040]))
    variance, drift = one_draw.hyper["volatility"][0, 0] ** 2, one_draw.hyper["mean_drift"][0, 0]
    np.testing.assert_allclose(np.cov(near, far), variance * np.array([[5, 5], [5, 30]]), rtol=0.06)
    assert far.mean() == pytest.approx(one_draw.state[0, -1, 0] + 30 * drift, abs=0.003)


def test_paths_between_tables_are_a_brownian_bridge(one_draw):
    early, late = (state[:, 0] for state in states(one_draw, 2, [1995, 2005]))
    expected = one_draw.hyper["volatility"][0, 0] ** 2 * np.array([[5 * 15, 5 * 5], [5 * 5, 15 * 5]]) / 20
    np.testing.assert_allclose(np.cov(early, late), expected, rtol=0.08)
    assert early.mean() == pytest.approx(one_draw.state[0, :, 0] @ [0.75, 0.25], abs=0.001)


def test_the_departure_follows_its_gaussian_conditional(one_draw):
    years, times = np.array([1995, 2005, 2030]), np.array([1990, 2010, 1995, 2005, 2030])
    paths = np.array(
        [
            value[:, 0, 0]
            for value in one_draw.problem.departure.paths(
                one_draw, years, np.random.default_rng(3), Outlook()
            )
        ]
    )
    size = one_draw.hyper["departure_scale"][0] ** 2 * one_draw.problem.departure.covariance[0, 0]
    covariance = size * np.exp(-np.abs(times[:, None] - times) / one_draw.hyper["departure_years"][0])
    gain = np.linalg.solve(covariance[:2, :2], covariance[:2, 2:]).T
    np.testing.assert_allclose(
        paths.mean(axis=1), gain @ one_draw.departure[0, :, 0, 0], atol=0.03 * size**0.5
    )
    np.testing.assert_allclose(
        np.cov(paths), covariance[2:, 2:] - gain @ covariance[:2, 2:], atol=0.03 * size
    )


def test_heavy_tails_do_not_depend_on_the_years_asked_for(one_draw):
    spec = bm.specification(one_draw.problem.spec, walk={"heavy_tails": 0.5})
    heavy = replace(one_draw, problem=replace(one_draw.problem, spec=spec))

    def spread(years):
        *_, last = states(heavy, 4, years)
        return np.quantile(np.abs(last[:, 0] - last[:, 0].mean()), [0.5, 0.99])

    np.testing.assert_allclose(spread([2030]), spread(range(2011, 2031)), rtol=0.06)
    assert spread([2030])[1] / spread([2030])[0] > 1.3 * 2.576 / 0.674


def test_shapes_and_expectancies(small_fit):
    future = small_fit.project([2031, 2011], 1)
    assert future.qx.dims == future.ex.dims == ("chain", "draw", "sex", "year", "age")
    assert future.A.dims == ("chain", "draw", "sex", "year") and list(future.year.values) == [2011, 2031]
    xr.testing.assert_allclose(future.ex, bm.life_table(future).ex)
    curtate = (1 - future.qx.sel(age=slice(40, None))).cumprod("age").sum("age")
    # Euler-Maclaurin's correction, at both ends of the table.
    at_the_end = (1 - future.qx.sel(age=slice(40, 119))).prod("age")
    correction = abs(future.ex.sel(age=40) - (curtate + 0.5 - future.qx.sel(age=40) / 12))
    assert (correction < 1e-4 + at_the_end / 6).all()
    assert small_fit.project(random_seed=1, draws=10).sizes == {
        "chain": 2,
        "draw": 5,
        "sex": 2,
        "year": 50,
        "age": 121,
    }


def test_a_fitted_start_leaves_the_last_tables_departure_behind(small_fit, recent):
    def miss(start):
        qx = small_fit.project([2001.1], 1, start=start).qx.median(SAMPLE).isel(year=0)
        return abs(np.log(qx / recent.qx.isel(epoch=-1))).sel(age=slice(100)).mean()

    assert miss("observed") < 0.015 and miss("fitted") > 0.04


@pytest.mark.parametrize("rate", [0.0, 0.03])
def test_a_long_term_improvement_rate_is_reached(small_fit, rate):
    future = small_fit.project([2120, 2220], 1, improvement=rate, improvement_sd=0)
    fall = -np.log(future.G * future.H**70).diff("year").mean() / 100
    assert fall == pytest.approx(-np.log(1 - rate), abs=0.001)


def test_uncertainty_about_the_rate_widens_the_band(small_fit):
    narrow, wide = (
        small_fit.project([2100], 1, improvement=0.015, improvement_sd=sd).ex.sel(age=65).std()
        for sd in (0, 0.02)
    )
    assert wide > 1.3 * narrow


@pytest.mark.parametrize("closure", ["law", "logistic", "report"])
def test_no_closure_has_a_step_where_the_data_end(small_fit, closure):
    qx = small_fit.project([2020], 1, closure=closure).qx
    rises = logit(qx.sel(age=slice(97, 104))).diff("age").mean(SAMPLE)
    assert ((rises > 0.03) & (rises < 0.17)).all() and (qx.sel(age=120) == 1).all()


@pytest.mark.parametrize("kind", ["central", "initial"])
def test_deaths_add_the_noise_of_counting(small_fit, kind):
    exposure = xr.DataArray(np.full(30, 1e4), {"age": range(60, 90)}, attrs={"kind": kind})
    future = small_fit.project([2010], 1, exposure=exposure)
    assert future.deaths.sel(age=59).isnull().all()
    qx, deaths = (future[name].sel(age=exposure.age) for name in ("qx", "deaths"))
    mean = 1e4 * (qx if kind == "initial" else qx / (1 - qx / 2))
    z = (deaths - mean) / np.sqrt(mean * (1 - qx) if kind == "initial" else mean)
    assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"years": [1800]}, "before the first fitted table"),
        ({"years": [9999]}, "limit of 300 years"),
        ({"years": []}, "one or more numbers"),
        ({"years": ["soon"]}, "must be numbers"),
        ({"years": np.linspace(2002, 2100, 20_000)}, "over the limit"),
        ({"improvement": 1.5}, "0.015 for 1.5%"),
        ({"closure": "none"}, "closure must be"),
    ],
)
def test_bad_requests_are_refused(small_fit, options, message):
    with pytest.raises(bm.InputError, match=message):
        small_fit.project(**options)


def test_the_projected_parameters_are_the_same_when_asked_for_twice(small_fit, monkeypatch):
    along = ProjectedParameters.along
    once = small_fit.project([2030, 2040], 1, draws=20)
    monkeypatch.setattr(ProjectedParameters, "along", lambda *given: along(*given) and along(*given))
    assert small_fit.project([2030, 2040], 1, draws=20).identical(once)
