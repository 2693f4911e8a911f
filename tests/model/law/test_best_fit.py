"""For annual counts, A to H are of the law that best fits each year's curve."""

import numpy as np
import pytest
from scipy import optimize
from scipy.special import expit, logit
from synthetic import QUICK, TRUTH, abridge, counts, hp_qx, parameters

import bayes_mortality as bm

SAMPLE = ["chain", "draw"]


@pytest.fixture(scope="module")
def fit():
    """The hump moves from age 20 to 29, which the law term itself cannot follow."""
    table = counts(3e5, years=range(2010, 2020), sexes=["male"])
    for year, own in table.groupby("year"):
        truth = parameters(year, "male")
        moved = truth | {"F": 20.0 + year - 2010, "E": 6.0}
        table.loc[own.index, "exposure"] *= hp_qx(own.age, **truth) / hp_qx(own.age, **moved)
    return bm.fit(bm.read(table), **QUICK)


def test_a_hump_that_moves_is_followed(fit):
    np.testing.assert_allclose(fit.summary().loc["F", "male"]["median"], np.arange(20, 30), atol=1.6)


def test_they_are_what_a_general_search_finds_for_the_same_curve(fit):
    ages = np.arange(101)
    weight = np.interp(ages, [85, 95], [1, 0.1])
    curve = logit(fit.project([2019], 1).qx.sel(age=ages)).mean(SAMPLE).values.ravel()

    def lived(qx):
        return np.array([(1 - qx[start:]).cumprod().sum() for start in (0, 65)])

    def misfit(logs):
        qx = hp_qx(ages, *np.exp(logs))
        return np.r_[np.sqrt(weight) * (logit(qx) - curve) / 0.04, (lived(qx) - lived(expit(curve))) / 0.05]

    found = optimize.least_squares(misfit, np.log(list(TRUTH.values())), x_scale="jac").x
    ours = fit.summary().xs(("male", "2019"), level=("sex", "epoch"))
    assert (abs(ours["median"] - np.exp(found)) < 0.5 * ours.sd).all()


def test_every_result_names_them(fit):
    results = fit.idata.posterior, fit.project([2030], 1, draws=10), fit.changes()
    said = {result.attrs["parameters"] for result in results} | set(fit.summary().definition)
    assert said == {"the law that best fits each curve"}


def test_the_pymc_model_has_other_names_for_its_own(fit):
    names = set(fit.model.named_vars)
    assert {f"walk_{letter}" for letter in TRUTH} <= names
    assert not names & set(TRUTH)


def test_a_projection_carries_each_draws_values_on(fit):
    projected = fit.project([2015, 2019, 2020], 1)
    fitted = fit.idata.posterior.to_dataset().sel(epoch=["2015", "2019"])
    for letter in TRUTH:
        np.testing.assert_allclose(projected[letter][..., :2], fitted[letter], rtol=1e-5)
    assert abs(projected.F.sel(year=2020) - projected.F.sel(year=2019)).median() < 0.5


def test_projected_medians_are_steady_from_year_to_year_and_from_seed_to_seed(fit):
    logs, other = (
        np.log(fit.project(range(2020, 2050), seed)[list(TRUTH)].to_dataarray()) for seed in (1, 2)
    )
    median, sd = logs.median(SAMPLE), logs.std(SAMPLE)
    assert (abs(median.diff("year")) / sd).max() < 0.6
    assert (abs(median - other.median(SAMPLE)) / sd).isel(year=-1).max() < 0.35


def test_age_groups_give_the_true_parameters():
    fit = bm.fit(bm.read(abridge(counts(3e5, years=range(2010, 2020), sexes=["male"]), 90)), **QUICK)
    last = fit.summary(0.99).xs(("male", "2019"), level=("sex", "epoch"))
    for letter, truth in parameters(2019, "male").items():
        assert last.lower[letter] < truth < last.upper[letter]


def test_a_parameter_that_the_data_do_not_reach_is_called_poorly_identified(elt):
    fit = bm.fit(elt.sel(sex="male", epoch="2000-2002", age=slice(15, None)), **QUICK)
    loose = fit.summary().poorly_identified.droplevel(["sex", "epoch"])
    assert loose["B"] and not loose["H"]
