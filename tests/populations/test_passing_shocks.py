"""A shock passes for a population or a scheme, as it does for a nation."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from synthetic import QUICK, counts

import bayes_mortality as bm

GRID = {"sexes": ["male"], "ages": range(65, 85)}
PANDEMIC = {2020: 1.16, 2021: 1.12}
NATION = counts(3e5, years=range(2008, 2023), shocks=PANDEMIC, **GRID)


@pytest.fixture(scope="module")
def before():
    return bm.fit(bm.read(NATION, years=(None, 2019)), **QUICK)


def scheme(first, last):
    rows = NATION[NATION.year.between(first, last)]
    return bm.read(rows.assign(deaths=rows.deaths / 50, exposure=rows.exposure / 50))


def log_rates(fit, year):
    return np.log(fit.project([year], 1).qx.sel(age=slice(65, 84))).mean(
        ["chain", "draw", "sex", "year", "age"]
    )


@pytest.mark.slow
def test_a_reference_that_ends_before_the_pandemic_does_not_make_a_scheme_unhealthy(before, tmp_path):
    fit = bm.fit(scheme(2018, 2021), reference=before, **QUICK)
    assert log_rates(fit, 2030) - log_rates(before, 2030) == pytest.approx(0, abs=0.015)
    assert log_rates(fit, 2020) - log_rates(before, 2020) == pytest.approx(np.log(1.16), abs=0.03)
    assert fit.experience().actual.max() == pytest.approx(scheme(2018, 2021).deaths.sum().item())
    fit.save(tmp_path / "scheme.nc")
    xr.testing.assert_allclose(bm.load(tmp_path / "scheme.nc").project([2022], 1), fit.project([2022], 1))


def test_a_scheme_with_only_the_pandemics_years_is_refused_unless_it_had_none(before):
    with pytest.raises(bm.InputError, match=r"has not seen the shock of 2020, 2021.*ratio_walk.unforeseen"):
        bm.fit(scheme(2020, 2021), reference=before, **QUICK)
    spec = bm.specification(ratio_walk={"unforeseen": []})
    fit = bm.fit(scheme(2020, 2021), spec, reference=before, **QUICK)
    assert log_rates(fit, 2030) - log_rates(before, 2030) == pytest.approx(np.log(1.14), abs=0.04)


def regions(shocks):
    own = {"hit": shocks, "spared": {}, "other": {}}
    parts = [
        counts(1e6, seed, own[name], years=range(2000, 2013), **GRID).assign(region=name)
        for seed, name in enumerate(own)
    ]
    return bm.read(pd.concat(parts))


@pytest.mark.slow
@pytest.mark.parametrize(
    "shocks", [{2010: 1.25, 2011: 1.15, 2012: 1.06}, {2012: 1.08}], ids=["fading", "last"]
)
def test_one_populations_shock_is_not_carried_on(shocks):
    future = log_rates(bm.fit(regions(shocks), **QUICK), 2030)
    assert future.sel(population="hit") - future.sel(population="spared") == pytest.approx(0, abs=0.03)


@pytest.mark.slow
def test_populations_that_end_in_very_unlike_shocks_are_refused_with_a_way_on():
    data = regions({2011: 1.25, 2012: 1.25})
    with pytest.raises(bm.InputError, match=r"deaths of hit \d\d% more.*leave_out to \[2011, 2012\]"):
        bm.fit(data, **QUICK)
    future = log_rates(bm.fit(data, bm.specification(data={"leave_out": [2011, 2012]}), **QUICK), 2030)
    assert np.ptp(future.values) < 0.03
