import numpy as np
import pandas as pd
import pytest
from synthetic import QUICK, abridge, counts, noted

import bayes_mortality as bm
from bayes_mortality.cli import main

GRID = {"years": range(2005, 2022), "ages": range(50, 96), "births": 2e5}
ROWS = counts(shocks={2020: 1.2}, **GRID)
QUIET = counts(**GRID)


@pytest.fixture(scope="module")
def before():
    return bm.fit(bm.read(ROWS, years=(None, 2019)), **QUICK)


@pytest.fixture(scope="module")
def found(before):
    return bm.excess(before, bm.read(ROWS), 1)


def test_a_known_shock_is_found_and_a_quiet_year_is_quiet(found):
    assert found.excess.dims == ("chain", "draw", "sex", "year", "age")
    assert found.year.values.tolist() == [2020, 2021] and "2005" in found.attrs["unused"]
    deaths = ROWS[ROWS.year == 2020].deaths.sum()
    assert found.observed.sel(year=2020).sum() == deaths
    total = found.excess.sum(["sex", "age"])
    assert total.sel(year=2020).median() == pytest.approx(deaths * 0.2 / 1.2, rel=0.08)
    assert 0.2 < (total.sel(year=2021) > 0).mean() < 0.8
    tables = (bm.life_table(bm.read(rows), by_year=True).ex.sel(age=50, year=2020) for rows in (QUIET, ROWS))
    lost = next(tables) - next(tables)
    np.testing.assert_allclose(found.e0_loss.sel(year=2020).median(["chain", "draw"]), lost, rtol=0.12)


@pytest.mark.slow
def test_the_spread_is_that_of_the_fitted_years(before, found):
    exposure = bm.read(ROWS, years=(2020, 2020))

    def spread(deaths):
        return deaths.sel(year=2020).sum(["sex", "age"]).std()

    calm, stormy = (
        before.project([2020], 1, exposure=exposure, shocks=flag).deaths for flag in (False, True)
    )
    assert spread(found.expected) < spread(calm) < spread(stormy)
    winters = dict(zip(range(2005, 2020), np.resize([1.03, 0.97], 15), strict=True))
    rough = bm.fit(bm.read(counts(shocks=winters, **GRID), years=(None, 2019)), **QUICK)
    expected = bm.excess(rough, exposure, 1).expected
    assert 0.03 < spread(expected) / expected.sum(["sex", "year", "age"]).mean() < 0.045


@pytest.mark.slow
def test_groups_pooled_years_and_initial_exposure_give_the_same_total(before, found):
    later = ROWS[ROWS.year > 2019]
    pooled = later.groupby(["sex", "age"], as_index=False)[["deaths", "exposure"]].sum()
    for data in (
        bm.read(abridge(later[later.age < 95]), open_last=False),
        bm.read(pooled[pooled.age < 95], year="2020-21"),
        bm.read(later.assign(exposure=later.exposure + later.deaths / 2), exposure="initial", ages=(50, 94)),
    ):
        total = bm.excess(before, data, 1).expected.sum(["sex", "year", "age"]).mean()
        assert total == pytest.approx(
            found.expected.sel(age=slice(94)).sum(["sex", "year", "age"]).mean().item(), rel=2e-3
        )


@pytest.mark.slow
def test_each_population_has_its_own(before):
    both = pd.concat([ROWS.assign(region="hit"), QUIET.assign(region="spared")]).query("year > 2015")
    ratios = bm.fit(bm.read(both, years=(None, 2019)), reference=before, **QUICK)
    found = bm.excess(ratios, bm.read(both), 1).sel(year=2020)
    share = found.excess.sum(["sex", "age"]).median(["chain", "draw"]) / found.observed.sum(["sex", "age"])
    np.testing.assert_allclose(share.sel(population=["hit", "spared"]), [1 / 6, 0], atol=0.02)
    alone = bm.excess(ratios, bm.read(both).sel(population="hit"), 1)
    assert "population" not in alone.dims


def test_years_that_the_fit_has_seen(before):
    with pytest.raises(bm.InputError, match=r"has seen the years up to 2019.*--to-year"):
        bm.excess(before, bm.read(ROWS, years=(2018, 2019)))
    with noted("left out: 2019"):
        bm.excess(before, bm.read(ROWS, years=(2019, 2020)))
    with pytest.raises(bm.InputError, match="only rates"):
        bm.excess(before, bm.load_elt())


@pytest.mark.slow
def test_the_commands_write_tables_with_totals(before, found, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before.save("fit.nc")
    ROWS.to_csv("counts.csv", index=False)
    assert main(["excess", "fit.nc", "counts.csv", "--out", "excess.csv"]) == 0
    table = pd.read_csv("excess.csv", dtype={"year": str}).set_index(["sex", "year", "age"])
    whole = found.excess.sum(["sex", "year", "age"])
    assert table.excess_upper["all", "all", "all"] == pytest.approx(whole.quantile(0.95).item())
    loss = found.e0_loss.sel(sex="male", year=2020).median().item()
    assert table.e0_loss_median["male", "2020", "all"] == pytest.approx(loss)

    assert main(["decompose", "fit.nc", "--between", "male", "female", "--out", "gap.csv"]) == 0
    gap = pd.read_csv("gap.csv").set_index("age")["median"]
    expectancy = bm.life_table(bm.read(ROWS)).ex.sel(epoch="2019", age=50)
    assert gap["all"] == pytest.approx((expectancy[0] - expectancy[1]).item(), abs=0.15)
    assert main(["decompose", "fit.nc", "--between", "2005", "2019", "--by", "component"]) == 0
    assert main(["decompose", "fit.nc", "--between", "men", "women"]) == 1
