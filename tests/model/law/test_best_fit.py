"""A to H describe each table's curve."""

import numpy as np
import pytest
from synthetic import QUICK, SHORT, abridge, counts, hp_qx, parameters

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


def test_they_mean_the_same_in_both_models(fit):
    curve = fit.project([2019], 1).qx.median(SAMPLE).sel(age=slice(100)).to_dataframe().reset_index()
    spec = bm.specification("classic", observation={"likelihood": "normal"})
    alone = bm.fit(bm.read(curve), spec, **SHORT).summary().xs("2019", level="epoch")
    ours = fit.summary().xs("2019", level="epoch")
    assert ((ours["median"] - alone["median"]).abs() < alone.sd).all()
    # The curve's own uncertainty adds to theirs, and says little of the hump's shape.
    assert (ours.sd / alone.sd > 0.7).all()
    assert (ours.sd / alone.sd)[["E", "F"]].between(0.7, 2).all()


def test_the_medians_give_back_each_table_about_as_well_as_least_squares(small_fit, recent):
    medians = small_fit.idata.posterior.to_dataset()[list("ABCDEFGH")].median(SAMPLE)
    ours, least = (bm.law_table(own) for own in (medians, bm.least_squares(recent)))
    squares = [((law.qx / recent.qx - 1).sel(age=slice(85)) ** 2).sum("age") for law in (ours, least)]
    assert (squares[0] / squares[1]).max() < 2
    assert np.sqrt(((ours.ex - bm.life_table(recent).ex).sel(age=[0, 65]) ** 2).mean()) < 0.25


def test_a_tight_prior_on_the_first_table_does_not_hold_the_last(elt):
    tables = elt.sel(sex=["male"], epoch=["1891-1900", "1950-1952", "2000-2002"])
    fit = bm.fit(tables, priors={"A": {"median": 0.06, "sigma": 0.05}}, **QUICK)
    last = fit.idata.posterior["A"].isel(epoch=-1).median()
    assert last == pytest.approx(bm.least_squares(tables).A.isel(epoch=-1).item(), rel=0.25)


def test_a_projection_continues_each_draws_path(small_fit):
    fit = small_fit
    projected = fit.project([2001.0001], 1).isel(year=0)
    fitted = fit.idata.posterior.to_dataset().isel(epoch=-1)
    for letter in "ADFG":
        np.testing.assert_allclose(projected[letter], fitted[letter], rtol=0.03)


def test_age_groups_give_the_true_parameters():
    fit = bm.fit(bm.read(abridge(counts(3e5, years=range(2010, 2020), sexes=["male"]), 90)), **QUICK)
    last = fit.summary(0.99).xs(("male", "2019"), level=("sex", "epoch"))
    for letter, truth in parameters(2019, "male").items():
        assert last.lower[letter] < truth < last.upper[letter]


def test_a_parameter_that_the_data_do_not_reach_is_called_poorly_identified(elt):
    fit = bm.fit(elt.sel(sex="male", epoch="2000-2002", age=slice(15, None)), **QUICK)
    loose = fit.summary().poorly_identified.droplevel(["sex", "epoch"])
    assert loose["B"] and not loose["H"]
