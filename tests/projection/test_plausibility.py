import numpy as np
import pytest
from synthetic import QUICK, counts

import bayes_mortality as bm
from bayes_mortality.fits.result import problem_of
from bayes_mortality.projection.plausibility import doubts


@pytest.fixture(scope="module")
def annual():
    return bm.fit(bm.read(counts(3e5, years=range(2000, 2010))), **QUICK)


@pytest.mark.slow
def test_sound_projections_raise_no_doubt(annual, small_fit):
    for fit in (annual, small_fit):
        assert "doubts" not in fit.project(random_seed=1, draws=100).attrs


@pytest.mark.slow
def test_infant_boys_stay_above_girls_in_both_models(annual, elt):
    for fit in (annual, bm.fit(elt, **QUICK)):
        qx = fit.project([fit.data.year.item(-1) + 50], 1).qx.sel(age=0)
        band = bm.interval(qx.sel(sex="male") / qx.sel(sex="female"))
        last = fit.data.qx.isel(epoch=slice(-5, None)).sel(age=0).mean("epoch")
        usual = last.sel(sex="male") / last.sel(sex="female")
        assert usual / 1.22 < band["lower"] < band["upper"] < 1.5 * max(usual / 1.23, 1)


@pytest.mark.slow
def test_a_band_that_a_war_has_blown_up_is_flagged_with_its_years():
    table = counts(3e5, years=range(1950, 1966), sexes=["male"], ages=range(10, 90))
    table["deaths"] += 0.03 * table.exposure * table.year.isin([1955, 1956]) * table.age.between(20, 30)
    fit = bm.fit(bm.read(table), bm.specification(data={"crises": "fit"}), **QUICK)
    with pytest.warns(bm.MortalityWarning, match="too wide.*stands out in 1955-1956"):
        fit.project([1995], 1)


@pytest.mark.parametrize("years", [[2018], [2002, 2030]])
def test_a_fall_at_the_oldest_ages_that_no_country_has_seen_is_flagged(small_fit, years):
    future = small_fit.project(years, 1)
    faster = np.exp(-0.025 * (future.year - 2001) * (future.age >= 90))
    (words,) = doubts(future.assign(qx=future.qx * faster), problem_of(small_fit))
    assert "Mortality at ages 90-99 (female) falls by 3." in words and "from 2001 to 20" in words


@pytest.mark.slow
def test_a_jump_and_a_crossing_are_flagged(annual):
    future = annual.project([2010], 1)
    (jump,) = doubts(future.assign(qx=0.7 * future.qx), problem_of(annual))
    assert "(male) jumps by 4." in jump and "2007-2009 to 2010" in jump
    (crossing,) = doubts(
        future.assign(ex=future.ex.copy(data=np.flip(future.ex.values, 2))), problem_of(annual)
    )
    assert "men outlive women on 100%" in crossing
