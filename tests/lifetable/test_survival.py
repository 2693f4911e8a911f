import numpy as np
import pytest
import xarray as xr

import bayes_mortality as bm

YEARS, AGES = np.arange(2000, 2061), np.arange(121)


def projection(rates):
    qx = xr.DataArray(
        np.broadcast_to(rates, (1, 3, len(YEARS), 121)),
        {"year": YEARS, "age": AGES},
        ("chain", "draw", "year", "age"),
    )
    return qx.where(qx.age < 120, 1.0).to_dataset(name="qx")


def test_a_cohort_meets_the_diagonal_of_each_path():
    future = projection(np.random.default_rng(0).uniform(0.01, 0.2, (1, 3, len(YEARS), 121)))
    diagonal = np.array([[future.qx.values[0, draw, 5 + t, 65 + t] for t in range(55)] for draw in range(3)])
    np.testing.assert_array_equal(bm.cohort_life_table(future, 65, 2005).qx[0, :, :-1], diagonal)
    alive = np.cumprod(1 - diagonal, axis=1)
    np.testing.assert_allclose(bm.survival(future, 65, 2005)[0, :, 1:], alive)
    np.testing.assert_allclose(bm.annuity(future, 65, 2005, 0.03)[0], 1 + alive @ 1.03 ** -np.arange(1, 56))


@pytest.mark.parametrize("cohort", [True, False])
def test_a_constant_rate_gives_a_geometric_annuity(cohort):
    ratio = 0.95 / 1.04
    due, immediate = (
        bm.annuity(projection(0.05), 70, 2000, 0.04, cohort=cohort, due=flag) for flag in (True, False)
    )
    np.testing.assert_allclose(due, (1 - ratio**51) / (1 - ratio))
    np.testing.assert_allclose(immediate, due - 1)


def test_improvement_makes_a_cohort_outlive_its_period(small_fit):
    future = small_fit.project(range(2001, 2056), 1, draws=100)
    cohort = bm.interval(bm.cohort_life_table(future, 65, 2001).ex.sel(age=65))
    assert (cohort["median"] > future.ex.sel(age=65, year=2001).median(["chain", "draw"]) + 0.7).all()


def test_missing_years_are_named():
    with pytest.raises(bm.InputError, match=r"lacks 2061; project with years=range\(2000, 2080\)"):
        bm.annuity(projection(0.05), 40, 2000, 0.03)
