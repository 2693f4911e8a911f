import numpy as np
import pytest
from synthetic import QUICK, TRUTH, abridge, hp_qx, rates

import bayes_mortality as bm

PUBLISHED = bm.published_parameters()
AGES = [0, 20, 40, 60, 80]
# Tables 3 to 5, at AGES: (sex, table): formula column, and the actual column where the bundled
# table is the one that they used.
EXPECTANCIES = {
    ("male", "ELT 2"): ([40.4, 40.0, 26.5, 13.6, 5.0], None),
    ("male", "ELT 6"): ([44.3, 41.0, 25.7, 12.8, 4.7], None),
    ("male", "ELT 13"): ([69.3, 51.4, 32.4, 15.6, 4.9], [69.0, 51.1, 32.0, 15.4, 5.5]),
    ("female", "ELT 2"): ([42.1, 40.6, 27.5, 14.4, 5.3], None),
    ("female", "ELT 6"): ([47.9, 43.4, 27.8, 14.1, 5.0], None),
    ("female", "ELT 13"): ([75.3, 57.0, 37.6, 20.0, 7.4], [75.3, 56.9, 37.5, 20.0, 7.0]),
    ("male", "1981 estimate"): ([69.6, 51.2, 32.0, 15.1, 4.5], None),
    ("female", "1981 estimate"): ([76.9, 58.1, 38.6, 20.8, 7.7], None),
    ("male", "1991 estimate"): ([70.0, 51.5, 32.3, 15.2, 4.5], None),
    ("female", "1991 estimate"): ([77.9, 58.9, 39.4, 21.4, 8.1], None),
}
# Addendum Tables 3 and 4, times 100,000, at ages 0, 10, ..., 80.
ADDENDUM = {
    ("adjusted", "male", 1991): [974, 20, 86, 69, 171, 504, 1486, 4233, 10923],
    ("adjusted", "male", 2001): [707, 15, 77, 57, 143, 433, 1314, 3861, 10312],
    ("hp", "female", 1991): [813, 16, 34, 46, 118, 322, 888, 2433, 6499],
    ("hp", "female", 2001): [650, 15, 31, 41, 105, 291, 812, 2257, 6123],
}


@pytest.mark.parametrize("law", ["hp", "adjusted"])
def test_least_squares_reaches_the_printed_s2(elt, law):
    printed = bm.published_parameters(law).s2.sel(table=[f"ELT {n}" for n in range(11, 15)])
    ours = bm.least_squares(elt.sel(sex=printed.sex).isel(epoch=slice(9, 13)), law).s2
    assert ours.dims == ("sex", "epoch")
    assert (ours.values <= printed.values + 0.003).all() and (ours.values >= printed.values - 0.007).all()


def test_both_optima_of_elt_12_females(elt):
    table = elt.sel(sex="female", epoch="1960-1962")
    for name, bounds in (("ELT 12", None), ("ELT 12 bracketed", (14, 19.88))):
        ours, theirs = (
            bm.least_squares(table, hump_ages=bounds).squeeze(),
            PUBLISHED.sel(sex="female", table=name),
        )
        np.testing.assert_allclose(ours.to_dataarray(), theirs.to_dataarray(), rtol=0.003)


@pytest.mark.parametrize("table", [rates([2000], ["male"]), abridge(rates([2000], ["male"], range(100)))])
def test_exact_rates_give_back_their_parameters(table):
    fitted = bm.least_squares(bm.read(table))
    np.testing.assert_allclose([fitted[letter].item() for letter in TRUTH], list(TRUTH.values()), rtol=1e-4)


@pytest.mark.parametrize(("sex", "table"), EXPECTANCIES)
def test_tables_3_to_5(elt, sex, table):
    formula, actual = EXPECTANCIES[sex, table]
    np.testing.assert_allclose(
        bm.law_table(PUBLISHED).ex.sel(sex=sex, table=table, age=AGES), formula, atol=0.1
    )
    if actual:
        ours = bm.life_table(elt).ex.swap_dims(epoch="table").sel(sex=sex, table=table, age=AGES)
        np.testing.assert_allclose(ours, actual, atol=0.1)


@pytest.mark.parametrize(("law", "sex", "year"), ADDENDUM)
def test_addendum_tables_3_and_4(law, sex, year):
    qx = bm.law_table(bm.published_parameters(law)).qx.sel(
        sex=sex, table=f"{year} Addendum estimate", age=range(0, 81, 10)
    )
    np.testing.assert_allclose(1e5 * qx[1:], ADDENDUM[law, sex, year][1:], atol=0.51)
    assert 1e5 * qx[0] - ADDENDUM[law, sex, year][0] == pytest.approx(2, abs=1)


def test_the_scores_of_the_1981_estimates(elt):
    ratio = bm.law_table(PUBLISHED).qx.sel(table="1981 estimate", drop=True) / elt.qx.sel(
        epoch="1980-1982", age=slice(85)
    )
    np.testing.assert_allclose(((ratio - 1) ** 2).sum("age"), [0.4095, 2.1455], atol=1e-4)


def test_the_terms_add_up_and_the_hump_costs_what_the_paper_says():
    table = bm.law_table(PUBLISHED.sel(table="ELT 13"))
    np.testing.assert_allclose(table.childhood + table.hump + table.senescent, table.qx)
    np.testing.assert_allclose(
        table.ex.sel(age=0) + table.years_lost.sel(term="hump"), [75.4, 69.6], atol=0.07
    )
    np.testing.assert_allclose(table.age_at_death.sel(age=60), [80.0, 75.6], atol=0.07)


def test_years_lost_have_intervals_that_hold_the_truth():
    fit = bm.fit(bm.read(rates([2000], ["male"])), **QUICK)
    lost = bm.interval(bm.law_table(fit.idata.posterior).years_lost).sel(term="hump").squeeze()
    with_hump, without = (
        (1 - hp_qx(range(121), **TRUTH | {"D": D})).cumprod().sum() for D in (TRUTH["D"], 0)
    )
    assert 0.7 * (without - with_hump) < lost["lower"] < without - with_hump < lost["upper"]
