import numpy as np
import pandas as pd
import pytest
from synthetic import QUICK, SHARED, abridge, counts

import bayes_mortality as bm

GRID = {"sexes": ["male"], "ages": range(50, 101)}


@pytest.fixture(scope="module")
def before():
    return bm.fit(bm.read(counts(years=range(2008, 2020), **GRID)), **QUICK)


def in_2020(factor):
    """Those who die early are missing from the year's exposure for half of it."""
    table = counts(years=[2020], **GRID)
    left = np.exp(-(factor - 1) * table.deaths / table.exposure / 2)
    return table.assign(deaths=factor * left * table.deaths, exposure=left * table.exposure)


@pytest.mark.parametrize("open_age", [None, 85, 75])
def test_the_share_is_the_known_rise_however_ages_are_grouped(before, open_age):
    table = abridge(in_2020(1.2), open_age) if open_age else in_2020(1.2)
    assert bm.excess(before, bm.read(table), 1).share.median() == pytest.approx(0.2, abs=0.015)


def test_half_a_years_deaths_look_incomplete(before):
    with pytest.raises(bm.InputError, match="looks incomplete: 2020"):
        bm.excess(before, bm.read(in_2020(0.5)), 1)


def test_no_deaths_and_overlapping_periods_are_refused(before):
    with pytest.raises(bm.InputError, match="no deaths"):
        bm.excess(before, bm.read(in_2020(0)), 1)
    periods = [in_2020(1).assign(year=period) for period in ("2020-2022", "2021-2023")]
    with pytest.raises(bm.InputError, match="overlap"):
        bm.excess(before, bm.read(pd.concat(periods)), 1)


def test_a_few_ages_give_no_loss_of_expectancy(before):
    assert bm.excess(before, bm.read(in_2020(1.2).query("age < 55")), 1).e0_loss.isnull().all()


@pytest.mark.slow
def test_the_uks_excess_is_much_the_same_from_groups():
    if not (path := SHARED / "counts/uk.csv").exists():
        pytest.skip("the national counts are not beside this checkout")
    table = pd.read_csv(path).query("2000 <= year <= 2020")

    def total(fitted, later):
        fit = bm.fit(bm.read(fitted.query("year < 2020")), **QUICK)
        return [
            bm.excess(fit, bm.read(each.query("year == 2020")), 1).share.median().item() for each in later
        ]

    single, *grouped = total(table, [table, *(abridge(table, age) for age in (85, 75, 65))])
    np.testing.assert_allclose(grouped, single, rtol=0.05)
    assert total(abridge(table, 85), [abridge(table, 85)])[0] == pytest.approx(single, abs=0.01)
