import numpy as np
import pytest
import xarray as xr
from synthetic import abridge, counts, noted, rates

import bayes_mortality as bm


def test_it_is_the_table_of_a_mixed_cohort(recent):
    tables = bm.life_table(recent)
    births = xr.DataArray([100, 105], {"sex": ["female", "male"]})
    lx, dx, left = ((births * tables[name]).sum("sex") for name in ("lx", "dx", "Tx"))
    total = bm.both_sexes(recent)
    assert total.sex.values.tolist() == ["total"] and total.qx.dims == recent.qx.dims
    np.testing.assert_allclose(total.qx[0], dx / lx)
    np.testing.assert_allclose(total.ex[0], left / lx)
    np.testing.assert_allclose(bm.life_table(total).ex.sel(age=0), total.ex.sel(age=0), atol=1e-3)


def test_groups_stay_groups():
    total = bm.both_sexes(bm.read(abridge(counts(), 85)))
    np.testing.assert_allclose(bm.life_table(total).ex, total.ex, atol=0.02)


def test_draws_keep_their_chunks_and_can_be_valued(small_fit):
    paths = small_fit.project([2010], 1, draws=20)
    total = bm.both_sexes(paths)
    lazy = bm.both_sexes(paths.chunk(chain=1))
    assert lazy.qx.chunksizes["chain"] == (1, 1)
    xr.testing.assert_allclose(lazy.compute(), total)
    by_sex, pooled = (bm.annuity(each, 0, 2010, 0.03, cohort=False) for each in (paths, total))
    np.testing.assert_allclose(pooled[..., 0], by_sex @ xr.DataArray([100, 105], dims="sex") / 205)


def test_a_later_first_age_says_what_it_assumes(recent):
    old = recent.sel(age=slice(65, 100))
    with noted("start at 65, where the sexes are taken as equal"):
        np.testing.assert_allclose(bm.both_sexes(old).qx[0, :, 0], old.qx[..., 0].mean("sex"))
    with pytest.raises(bm.InputError, match="female and male"):
        bm.both_sexes(old.sel(sex=["male"]))


@pytest.mark.parametrize("grouped", [False, True])
def test_reading_adds_up_counts_given_by_sex(grouped):
    rows = abridge(counts(), 85) if grouped else counts()
    summed = rows.groupby(["year", "age"], as_index=False)[["deaths", "exposure"]].sum()
    expected = bm.read(summed, sex="total")
    xr.testing.assert_equal(bm.read(rows, sexes="total"), expected)
    assert bm.read(rows, sexes=["male", "total"]).sex.values.tolist() == ["male", "total"]


def test_a_total_is_missing_where_a_sex_is_and_rates_are_not_added():
    with noted("one sex has no count at ages 5"):
        total = bm.read(counts().drop(index=5), sexes="total")
    assert np.argwhere(total.deaths.isnull().values).tolist() == [[0, 0, 5]]
    with pytest.raises(bm.InputError, match=r"rates cannot be added up.*both_sexes"):
        bm.read(rates(), sexes="total")
