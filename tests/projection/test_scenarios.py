import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit, logit

import bayes_mortality as bm


@pytest.fixture(scope="module")
def future(small_fit):
    return small_fit.project(range(2003, 2060), 1)


def e65(paths):
    return paths.ex.sel(sex="male", year=2045, age=65)


def test_a_random_walk_that_is_pinned_becomes_a_brownian_bridge():
    steps = np.random.default_rng(0).normal(0, 0.1, (2, 4000, 10, 1))
    walk = xr.Dataset({"qx": (("chain", "draw", "year", "age"), expit(steps.cumsum(axis=2) - 3))})
    pinned = bm.condition(walk, logit(walk.qx.isel(year=-1, age=0)), -2.6, 0.1, 1)
    share = np.arange(1, 11) / 10
    logits = logit(pinned.qx.isel(age=0))
    np.testing.assert_allclose(logits.mean(["chain", "draw"]), -3 + 0.4 * share, atol=0.01)
    variance = 0.1 * share * (1 - share) + (0.1 * share) ** 2
    np.testing.assert_allclose(logits.var(["chain", "draw"]), variance, rtol=0.06)


def test_the_quantity_gets_its_mean_and_sd_and_values_follow(future):
    wanted = e65(future).mean().item() + 1.5
    scenario = bm.condition(future, e65(future), wanted, 0.5, 1)
    assert (e65(scenario).mean(), e65(scenario).std()) == pytest.approx((wanted, 0.5), abs=0.08)
    xr.testing.assert_allclose(scenario.ex.isel(draw=0), bm.life_table(scenario.qx.isel(draw=0)).ex)
    members = pd.DataFrame({"sex": ["F"], "age": 70, "pension": 1})
    before, after = (bm.value(paths, members, 2010, 0.03, 1) for paths in (future, scenario))
    assert after.liability.mean() > before.liability.mean()
    assert "This is a scenario" in str(after.attrs)


def test_a_skewed_quantity_and_a_second_condition_are_met(future):
    def q80(paths):
        return paths.qx.sel(sex="female", year=2055, age=80)

    low = q80(future).quantile(0.05).item()
    scenario = bm.condition(future, q80(future), low)
    assert q80(scenario).mean() == pytest.approx(low, rel=0.04)
    annuity = bm.annuity(scenario, 70, 2010, 0.03).sel(sex="male")
    dearer = bm.condition(scenario, annuity, annuity.mean().item() + 0.2)
    assert bm.annuity(dearer, 70, 2010, 0.03).sel(sex="male").mean() == pytest.approx(
        annuity.mean().item() + 0.2, abs=0.02
    )


def test_a_scenario_far_out_is_warned_of(future):
    with pytest.warns(bm.MortalityWarning, match="the model says little about it"):
        bm.condition(future, e65(future), 35, 0.1, 1)


def test_another_projections_quantity_is_refused(future, small_fit):
    other = small_fit.project(range(2003, 2060), 2)
    noise = e65(future).copy(data=np.random.default_rng(0).normal(20, 1, e65(future).shape)).drop_attrs()
    for quantity in (e65(other), 2 * e65(other), bm.annuity(other, 70, 2010, 0.03).sel(sex="male"), noise):
        with pytest.raises(bm.InputError, match="another projection"):
            bm.condition(future, quantity, 20, 0.1, 1)
    with pytest.raises(bm.InputError, match="select one sex"):
        bm.condition(future, future.ex.sel(year=2045, age=65), 20, 0.1, 1)


@pytest.mark.parametrize(
    ("kind", "rate"), [("central", lambda qx: qx / (1 - qx / 2)), ("initial", lambda qx: qx)]
)
def test_deaths_follow_the_scenarios_rates(small_fit, kind, rate):
    paths = small_fit.project([2045], 1, exposure=xr.DataArray(50, attrs={"kind": kind}))
    scenario = bm.condition(paths, e65(paths), e65(paths).mean() + 2, random_seed=1).sel(age=slice(60, 90))
    assert scenario.deaths.sum().item() == pytest.approx(50 * rate(scenario.qx).sum().item(), rel=0.015)


def test_a_rate_gets_a_mean_and_sd_that_no_normal_could_have(future):
    cell = {"sex": "female", "year": 2059, "age": 65}
    mean = future.qx.sel(cell).mean().item()
    met = bm.condition(future, future.qx.sel(cell), mean, 0.6 * mean, 1).qx.sel(cell)
    assert (met.mean(), met.std()) == pytest.approx((mean, 0.6 * mean))


def test_what_cannot_be_met_is_refused(future):
    known = bm.condition(future, e65(future), e65(future).mean() + 1)
    with pytest.raises(bm.InputError, match="after an sd of 0"):
        bm.condition(known, e65(known), 20, 0.5)
    with pytest.raises(bm.InputError, match="too far from normal"):
        bm.condition(future, 1.0 * (e65(future) > e65(future).median()), 0.9, 0.3)
    with pytest.raises(bm.InputError, match="no path of rates gives qx"):
        bm.condition(future, future.qx.sel(sex="male", year=2059, age=65), -1e-4)


@pytest.mark.filterwarnings("ignore:This is a scenario")
def test_the_parameters_keep_their_bounds(future):
    hump = future.F.sel(sex="female", year=2059)
    scenario = bm.condition(future, np.log(hump), np.log(hump).mean() + 9 * np.log(hump).std())
    assert hump.max() < scenario.F.max() <= 50 and scenario.H.min() > 1 and scenario.A.max() < 1


def test_a_stacks_deaths_follow_its_scenario_too(small_fit):
    paths = bm.stack({"a": small_fit, "b": small_fit}, {"a": 1, "b": 1}, [2045], 1, exposure=50)
    scenario = bm.condition(paths, e65(paths), e65(paths).mean() + 2, random_seed=1).sel(age=slice(60, 90))
    expected = 50 * (scenario.qx / (1 - scenario.qx / 2)).sum().item()
    assert scenario.deaths.sum().item() == pytest.approx(expected, rel=0.015)
