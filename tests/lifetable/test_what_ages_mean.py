"""Age groups are honoured wherever a table goes in, however it was sliced or summed on the way."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from synthetic import CASES, QUICK, SHARED, abridge, counts, noted, rates

import bayes_mortality as bm
from bayes_mortality.fits.result import problem_of
from bayes_mortality.model.problem import Problem

pytestmark = pytest.mark.filterwarnings(
    "error:(?!.*at odds|APPROXIMATE):bayes_mortality.errors.MortalityWarning"
)

SINGLE = counts(1e8, years=[2000], ages=range(115))
COUNTS = ["deaths", "exposure"]


def e0(table):
    return bm.life_table(table).ex.sel(age=0).values.ravel()


def by_hand(rows):
    """Life expectancy at birth of both sexes' counts together, with a constant rate in each year of age."""
    total = rows.groupby("age")[COUNTS].sum()
    rate = (total.deaths / total.exposure).to_numpy()
    alive = np.exp(-np.r_[0, rate.cumsum()])
    return (-np.diff(alive) / rate).sum()


def in_groups(rows, starts):
    first = np.array(starts)[np.searchsorted(starts, rows.age, side="right") - 1]
    return rows.assign(age=first).groupby(["year", "sex", "age"], as_index=False)[COUNTS].sum()


def of_nation(name, year=2019):
    if not (SHARED / "counts").is_dir():
        pytest.skip("the nations' counts are not beside this checkout")
    return pd.read_csv(SHARED / f"counts/{name}.csv").query("year == @year")


def five_yearly(data, last=85):
    return data.groupby((data.age // 5 * 5).clip(max=last)).sum()


OPEN = bm.read(in_groups(SINGLE, range(86)), open_last=True)
ABRIDGED = bm.read(abridge(SINGLE, 85))
WHOLE = bm.read(SINGLE)
TOTALS = {
    "an open group": lambda: OPEN[COUNTS].sum("sex"),
    "found to be open": lambda: bm.read(in_groups(SINGLE, range(86)))[COUNTS].sum("sex"),
    "with no attributes": lambda: OPEN[COUNTS].sum("sex").drop_attrs(),
    "read again": lambda: bm.read(OPEN[COUNTS].sum("sex"), sex="total"),
    "abridged": lambda: ABRIDGED[COUNTS].sum("sex"),
    "abridged, with its last group cut off": lambda: ABRIDGED[COUNTS].sel(age=slice(80)).sum("sex"),
    "grouped": lambda: five_yearly(WHOLE[COUNTS].sum("sex")),
    "cut off and grouped": lambda: five_yearly(WHOLE[COUNTS].sum("sex").sel(age=slice(89))),
    "coarsened": lambda: WHOLE[COUNTS].sum("sex").coarsen(age=5, coord_func="min").sum(),
}


@pytest.mark.parametrize("name", TOTALS)
def test_a_sum_in_xarray_keeps_the_meaning_of_its_ages(name):
    assert e0(TOTALS[name]()) == pytest.approx(by_hand(SINGLE), abs=0.15)


@pytest.mark.parametrize("data", [OPEN, ABRIDGED, five_yearly(WHOLE)], ids=["open", "abridged", "grouped"])
def test_every_entry_point_gives_a_summed_table_the_same_intervals(data):
    total = data.sum("sex").expand_dims(sex=["total"])
    assert e0(total) == pytest.approx(by_hand(SINGLE), abs=0.15)
    assert bm.graduate(total).ex.sel(age=0).item() == pytest.approx(by_hand(SINGLE), abs=0.15)
    cells = problem_of(bm.fit(total, **QUICK | {"draws": 10})).cells
    assert cells.age.tolist() == data.age.values.tolist() and np.isinf(cells.width[-1])
    assert cells.width[-2] == np.diff(data.age)[-1]


def test_single_ages_picked_from_a_table_are_not_groups(elt):
    picked = elt.isel(epoch=[-1]).sel(age=slice(0, 100, 5))
    for use in (bm.life_table, bm.lifespan, lambda table: bm.annuity(table, 65, None, 0.03)):
        with pytest.raises(bm.InputError, match="single ages with none between; graduate"):
            use(picked)
    assert bm.graduate(picked).ex.sel(age=0).values.ravel() == pytest.approx([80.6, 76.0], abs=0.4)


def test_spaced_probabilities_of_unknown_origin_are_refused_until_their_width_is_given():
    qx = bm.read(abridge(rates([2000], ["male"], range(60, 100))), grouped=True).qx
    bare = qx.drop_vars("width").drop_attrs()
    with pytest.raises(bm.InputError, match=r"may start groups or be single ages.*width=5"):
        bm.life_table(bare)
    single = bm.life_table(bm.read(rates([2000], ["male"], range(60, 121)))).ex.sel(age=60).item()
    assert bm.life_table(bare.assign_coords(width=5)).ex.sel(age=60).item() == pytest.approx(single, abs=0.05)


def test_an_abridged_table_of_rates_is_extended_to_single_ages():
    table = bm.graduate(bm.read(CASES / "files/abridged_rates.csv")).squeeze()
    assert table.ex.sel(age=0) == pytest.approx(78.79, abs=0.01)
    assert table.qx.sel(age=65) == pytest.approx(0.0136, abs=5e-5)
    assert "taken as 1 / ex" in table.attrs["notes"]


def test_graduation_gives_back_groups_that_the_law_alone_would_miss():
    bump = 1 + 0.4 * np.exp(-(((SINGLE.age - 60) / 8) ** 2))
    rows = SINGLE.assign(deaths=SINGLE.deaths * bump)
    table = bm.graduate(bm.read(abridge(rows, 85)))
    true = bm.read(rows).qx
    np.testing.assert_allclose(table.qx.sel(age=slice(35, 84)), true.sel(age=slice(35, 84)), rtol=0.03)


@pytest.mark.parametrize("name", ["japan", "uk", "iceland"])
def test_a_nations_abridged_counts_graduate_to_its_single_ages(name):
    rows = of_nation(name)
    found = bm.graduate(bm.read(abridge(rows, 85))).ex.sel(age=0).values.ravel()
    assert found == pytest.approx(e0(bm.read(rows)), abs=0.4)


@pytest.mark.parametrize("use", [bm.life_table, bm.graduate, bm.lifespan, bm.both_sexes])
@pytest.mark.parametrize(
    ("starts", "cause"),
    [
        ([0, 1, *range(5, 66, 5)], "from 65 on are one group"),
        ([0, 15, 65, 75, 85], "start at 15 are too wide"),
    ],
)
def test_groups_that_hide_the_ages_of_their_people_are_refused(use, starts, cause):
    labels = {a: f"{a}-{b - 1}" for a, b in pairwise(starts)} | {starts[-1]: f"{starts[-1]}+"}
    rows = in_groups(SINGLE, starts)
    with pytest.raises(bm.InputError, match=f"{cause}.* fit"):
        use(bm.read(rows.assign(age=rows.age.map(labels))))


def test_only_the_unsound_tables_of_a_series_are_blank():
    data = bm.read(abridge(counts(1e8, years=[1990], ages=range(115)), 65), abridge(SINGLE, 85))
    with pytest.warns(bm.MortalityWarning, match="1990 is left blank"):
        found = bm.life_table(data).ex.sel(age=0)
    assert found.sel(epoch="1990").isnull().all()
    np.testing.assert_allclose(found.sel(epoch="2000"), e0(WHOLE), atol=0.1)


def test_a_young_open_groups_bare_rate_needs_its_kind():
    rows = abridge(SINGLE, 70)
    rows = rows.assign(mx=rows.deaths / rows.exposure).drop(columns=COUNTS)
    for use in (bm.life_table, bm.graduate, bm.fit):
        with pytest.raises(bm.InputError, match="open_group='stationary'"):
            use(bm.read(rows))
    np.testing.assert_allclose(e0(bm.read(rows, open_group="stationary")), e0(WHOLE), atol=0.1)
    np.testing.assert_allclose(e0(bm.read(rows.assign(ex=np.nan))), e0(WHOLE), atol=0.1)


def test_counts_that_are_read_again_keep_the_kind_of_their_open_group():
    rows = abridge(SINGLE, 85)
    rows.loc[rows.age == 85, COUNTS] /= 2  # as in a growing population
    stated = bm.read(rows, open_group="stationary")
    oldest = stated.sel(age=85)
    found = bm.life_table(bm.read(stated)).ex.sel(age=85)
    np.testing.assert_allclose(found, oldest.exposure / oldest.deaths)
    with pytest.warns(bm.MortalityWarning, match="only some were read with open_group"):
        bm.read(stated, rows.assign(year=2001))


def test_ten_year_groups_show_no_mode():
    assert bm.lifespan(bm.read(in_groups(SINGLE, range(0, 91, 10))))["mode"].isnull().all()


@pytest.mark.parametrize("share", [0, 0.1, 2])
def test_the_closing_rule_does_not_start_from_a_freak_last_rate(share):
    rows = SINGLE[(SINGLE.age <= 85) & (SINGLE.sex == "female")]
    found = e0(bm.read(rows.assign(deaths=rows.deaths * np.where(rows.age == 85, share, 1))))
    assert found == pytest.approx(e0(WHOLE)[0], abs=0.6)


def test_icelands_women_with_no_deaths_at_their_last_age():
    rows = of_nation("iceland").query("sex == 'female' and age <= 85")
    with noted("rate at age 85 is missing or zero"):
        assert e0(bm.read(rows.assign(deaths=rows.deaths * (rows.age < 85)))) == pytest.approx(84.7, abs=0.4)


def test_least_squares_does_not_lengthen_the_lives_of_a_small_population():
    found = []
    for seed in range(4):
        fitted = bm.least_squares(bm.read(counts(2e3, seed, years=[2000], sexes=["male"])))
        assert "Poisson likelihood is used for male 2000" in fitted.attrs["notes"]
        found.append(bm.law_table(fitted).ex.sel(age=0).item())
    assert np.mean(found) == pytest.approx(e0(WHOLE)[1], abs=0.3)


@pytest.mark.parametrize("share", [0.7, 0.8, 0.85])
def test_a_plainly_incomplete_year_is_neither_fitted_nor_tabulated(share):
    data = bm.read(counts(3e5, years=range(2005, 2020), sexes=["male"], shocks={2019: share}))
    assert Problem.prepare(data, bm.specification()).years[-1] == 2018
    with pytest.warns(bm.MortalityWarning, match="incomplete: 2019.*left blank"):
        found = e0(data)
    assert np.isnan(found).tolist() == [False] * 14 + [True]
    assert np.isfinite(e0(data.sel(epoch="2019"))).all()


def test_the_chance_in_amounts_is_not_taken_for_missing_deaths():
    rng = np.random.default_rng(1)
    for seed in range(10):
        rows = counts(100, seed, years=range(2015, 2019), sexes=["male"], ages=range(60, 95))
        amounts = [rng.lognormal(8, 1, int(count)).sum() for count in rows.deaths]
        data = bm.read(rows.assign(deaths=amounts, exposure=rows.exposure * 4900), weighted_by="amounts")
        assert len(Problem.prepare(data, bm.specification()).years) == 4
