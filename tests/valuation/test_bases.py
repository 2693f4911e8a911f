"""Tables, scales and yield curves that must be read rightly or refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from synthetic import CASES, rates, soa_table

import bayes_mortality as bm

BASE = bm.read(rates([2019], ages=range(60, 121)))


def factors(scale, base=BASE, **options):
    improved = bm.improve(base, scale, **options).qx.sel(sex="male", age=60)
    return improved / improved.isel(year=0)


def test_a_curve_keyed_by_calendar_year_is_refused():
    with pytest.raises(bm.InputError, match="2028 looks like a calendar year"):
        bm.annuity(BASE, 65, None, {2028: 0.02, 2040: 0.04})


def test_a_scale_that_says_its_falls_are_negative():
    improved = bm.improve(bm.read(soa_table(3534)), soa_table(1441))
    assert bm.annuity(improved, 65, 2025, 0.04).item() == pytest.approx(15.118, abs=5e-4)


def test_a_negative_scale_that_does_not_say_so_is_refused():
    scale = pd.DataFrame({"age": [60, 61, 62], "improvement": -0.02})
    with pytest.raises(bm.InputError, match="falls='negative'"):
        factors(scale)
    assert factors(scale, falls="negative").sel(year=2020) == pytest.approx(0.98)
    assert factors(scale, falls="positive").sel(year=2020) == pytest.approx(1.02)


def test_a_period_as_a_heading_leads_from_its_first_year_to_its_last():
    scale = pd.DataFrame({"age": [60, 61], "2019-2020": 0.1, "2020-2021": 0.2})
    np.testing.assert_allclose(factors(scale)[:4], [1, 0.9, 0.72, 0.576])


@pytest.mark.parametrize("name", ["scale_total_row.csv", "scale_brackets.csv"])
def test_sums_are_left_out_and_brackets_are_negative(name):
    np.testing.assert_allclose(factors(CASES / name)[:4], np.cumprod([1, 0.983, 0.982, 1.001]))
    oldest = bm.improve(BASE, CASES / name).qx.sel(sex="male", age=90)
    assert oldest[1] / oldest[0] == pytest.approx(1 - 0.0173)


def test_a_pooled_base_meets_a_scale_over_all_its_years():
    pooled = bm.read(rates([0], ages=range(60, 121)).assign(year="2018-2020"))
    scale = pd.DataFrame({"age": [60, 61], "2019": 0.0, "2020": -0.3, "2021": 0.3, "2022": 0.0})
    improved = bm.improve(pooled, scale).qx.sel(sex="male", age=60, year=2030)
    assert improved / pooled.qx.sel(sex="male", age=60).item() == pytest.approx(1.3 * 0.7 / 1.1)


def test_total_dataset_is_not_a_sex():
    assert list(bm.read(soa_table(3123), sheet=2).sex) == ["male"]


@pytest.mark.parametrize("improved", [False, True])
def test_a_value_that_leans_on_the_closing_rule_says_so(improved, recwarn):
    table = bm.read(soa_table(1594))
    table = bm.improve(table, 0.01) if improved else table
    bm.annuity(table, 40, 2020, 0.03, term=20)
    assert not [own for own in recwarn if "closing" in str(own.message)]
    with pytest.warns(bm.MortalityWarning, match="the rates end at age 70"):
        bm.annuity(table, 90, 2020, 0.03)
    with pytest.warns(bm.MortalityWarning, match="the rates end at age 70"):
        bm.value(table, pd.DataFrame({"sex": ["M"], "age": 68, "pension": 1}), 2020, 0.03)


def test_a_last_rate_of_one():
    rows = pd.DataFrame({"year": 2000, "sex": "M", "age": [60, 61, 62], "qx": [0.2, 0.3, 1]})
    closed = bm.read(rows, open_last=False)
    assert bm.annuity(closed, 60, None, 0.05).item() == pytest.approx(1 + 0.8 / 1.05 + 0.56 / 1.05**2)
    with pytest.warns(bm.MortalityWarning, match="open_last=False"):
        bm.annuity(bm.read(rows), 60, None, 0.05)


def test_ages_past_the_limit_can_be_left_out():
    rows = rates([2000], ["male"], range(13, 141))
    assert bm.read(rows, ages=(13, 120)).age[-1] == 120
    with pytest.raises(bm.InputError, match="--ages 0-120"):
        bm.read(rows)


def test_a_tail_point_has_its_monte_carlo_error():
    level = xr.DataArray(np.random.default_rng(0).normal(size=(1, 4000)), dims=["chain", "draw"])
    qx = (
        bm.improve(BASE).qx.sel(sex=["male"], year=[2019]).isel(year=0, drop=True) * np.exp(0.01 * level)
    ).clip(max=1)
    member = pd.DataFrame({"sex": ["M"], "age": 70, "pension": 1})
    result = bm.value(qx.where(qx.age < 120, 1).transpose("chain", "draw", ...), member, 2019, 0.03, 1)
    exact = np.sqrt(0.995 * 0.005 / 4000) / stats.norm.pdf(2.576) * result.liability.std()
    assert result.point_99_5_error.sel(of="liability") == pytest.approx(exact.item(), rel=0.5)
    with pytest.warns(bm.MortalityWarning, match="from 40 draws is rough"):
        bm.value(qx.where(qx.age < 120, 1).transpose("chain", "draw", ...)[:, :40], member, 2019, 0.03, 1)


def test_a_gap_in_a_scale_is_named_with_its_file(tmp_path):
    (path := tmp_path / "scale.csv").write_text("age,2020,2021\n60,0.01,0.01\n61,0.01,\n62,0.01,0.01\n")
    with pytest.raises(bm.InputError, match=r"scale\.csv: .* none missing.*age 61") as raised:
        factors(path)
    assert "year 2021" in str(raised.value)
