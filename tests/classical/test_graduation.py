import numpy as np
import pytest
from synthetic import abridge, counts, rates

import bayes_mortality as bm
from bayes_mortality.classical import hayward

ONE = {"years": [2000], "sexes": ["male"], "ages": range(110)}
TRUE_TABLE = bm.life_table(bm.read(rates(**ONE))).squeeze()
# Hayward's section III: death rates per 1,000 at 5-10, 10-15 and 15-25, and 1 + log p at 10 and 15 by rule.
BY_RULE = {
    "England and Wales, males": ([5.35, 2.95, 4.97], [0.99872, 0.99846]),
    "England and Wales, females": ([5.26, 3.11, 4.97], [0.99865, 0.99841]),
    "Manchester, males": ([7.62, 3.71, 6.18], [0.99839, 0.99807]),
    "Glasgow, males": ([10.65, 5.52, 7.59], [0.99760, 0.99733]),
}


@pytest.mark.parametrize("place", BY_RULE)
def test_haywards_rules_for_ages_10_and_15(place):
    death_rates, printed = BY_RULE[place]
    ours = hayward.by_rule(*hayward.mean_log_p(1000, np.array(death_rates[1:])))
    np.testing.assert_allclose(1 + np.array(ours), printed, atol=5e-6)


def test_haywards_interpolation_is_exact_for_polynomials():
    quintic, quartic = (np.polynomial.Polynomial([1, -2, 0.5, 3, -1, 0.7][:size], [0, 90]) for size in (6, 5))
    u = {age: quintic(age) for age in range(5, 90, 5)}
    assert hayward.u_twenty(u) == pytest.approx(u[20])
    assert hayward.central_term(u, 40, 5) == pytest.approx(u[40])
    np.testing.assert_allclose(
        hayward.carried_on(quartic(np.arange(45, 86, 10)), 2), quartic(np.array([95, 105]))
    )


@pytest.mark.parametrize("method", ["least_squares", "spline", "hayward"])
def test_a_graduation_finds_the_true_table(method):
    table = counts(3e5, **ONE)
    graduated = bm.graduate(bm.read(abridge(table, 85) if method == "hayward" else table), method).squeeze()
    assert graduated.ex.values[0] == pytest.approx(TRUE_TABLE.ex.values[0], abs=0.15)
    np.testing.assert_allclose(
        graduated.qx.sel(age=slice(45, 85)), TRUE_TABLE.qx.sel(age=slice(45, 85)), rtol=0.05
    )
    assert graduated.qx.sel(age=120) == 1 and "not observed" in graduated.attrs["source"]


def test_haywards_own_ten_year_groups():
    table = abridge(counts(1e7, **ONE), 85)
    table["age"] = np.where(table.age > 15, (table.age - 5) // 10 * 10 + 5, table.age)
    grouped = bm.read(table.groupby(["year", "sex", "age"], as_index=False).sum())
    assert bm.graduate(grouped, "hayward").ex.sel(age=0).item() == pytest.approx(
        TRUE_TABLE.ex.values[0], abs=0.15
    )


def test_the_spline_smooths_and_leaves_age_0_alone():
    data = bm.read(counts(3e4, **ONE))
    graduated, crude = bm.graduate(data, "spline").squeeze(), bm.life_table(data).squeeze()
    smooth_error, crude_error = (
        abs(t.qx / TRUE_TABLE.qx - 1).sel(age=slice(1, 90)).mean() for t in (graduated, crude)
    )
    assert smooth_error < 0.7 * crude_error
    assert graduated.mx.values[[0, 120]] == pytest.approx([crude.mx.values[0], 2])


@pytest.mark.parametrize("method", ["spline", "hayward"])
def test_rates_alone_are_refused(elt, method):
    with pytest.raises(bm.InputError, match=r"female table for 1841.*needs deaths"):
        bm.graduate(elt, method)


def test_official_counts_give_elt_16(specimens):
    data = bm.read(specimens / "england_wales_counts.csv", years=(2000, 2002))
    spline, grouped = (
        bm.graduate(data, method, pool=True).ex.sel(age=0).squeeze() for method in ("spline", "hayward")
    )
    np.testing.assert_allclose(spline, [80.585, 75.958], atol=0.2)
    np.testing.assert_allclose(grouped, bm.life_table(data).ex.sel(age=0).mean("epoch"), atol=0.3)
