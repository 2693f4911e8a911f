import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from synthetic import TRUTH, abridge, counts, hp_qx, rates

import bayes_mortality as bm
from bayes_mortality.lifetable.conversions import interval_mx, interval_qx

# The ELT 16 report, females then males. Table 1 has ages 0, 10, ..., 100; Table 6 has 0 to 70.
TABLE_1_LX = [
    [100000, 99383, 99210, 98893, 98273, 96719, 92905, 83777, 61495, 23859, 1633],
    [100000, 99242, 98908, 98091, 96936, 94587, 88904, 74905, 45701, 12078, 474],
]
TABLE_1_EX = [
    [80.585, 71.077, 61.190, 51.369, 41.657, 32.234, 23.323, 15.239, 8.714, 4.303, 2.152],
    [75.958, 66.528, 56.730, 47.160, 37.657, 28.449, 19.899, 12.556, 7.107, 3.695, 1.821],
]
TABLE_6 = {
    "1910-1912": [
        [55.35, 55.91, 47.10, 38.54, 30.30, 22.51, 15.48, 9.58],
        [51.50, 53.08, 44.21, 35.81, 27.74, 20.29, 13.78, 8.53],
    ],
    "1930-1932": [
        [np.nan, 58.87, 49.88, 41.22, 32.55, 24.18, 16.50, 10.02],
        [np.nan, 55.79, 46.81, 38.21, 29.62, 21.60, 14.43, 8.62],
    ],
    "1950-1952": [
        [71.54, 63.87, 54.17, 44.68, 35.32, 26.34, 18.07, 10.97],
        [66.42, 59.24, 49.64, 40.27, 30.98, 22.23, 14.79, 9.00],
    ],
    "1960-1962": [
        [74.00, 65.77, 55.95, 46.23, 36.69, 27.57, 19.11, 11.78],
        [68.09, 60.21, 50.57, 41.06, 31.62, 22.68, 15.06, 9.29],
    ],
    "1970-1972": [
        [75.25, 66.71, 56.89, 47.13, 37.52, 28.41, 19.98, 12.56],
        [69.00, 60.74, 51.08, 41.51, 32.01, 23.11, 15.41, 9.50],
    ],
    "1980-1982": [
        [77.00, 67.97, 58.12, 48.34, 38.67, 29.39, 20.89, 13.41],
        [71.04, 62.19, 52.50, 42.90, 33.34, 24.26, 16.38, 10.12],
    ],
    "1990-1992": [
        [78.96, 69.61, 59.75, 49.94, 40.24, 30.85, 22.08, 14.49],
        [73.41, 64.20, 54.45, 44.88, 35.35, 26.16, 17.85, 11.19],
    ],
}
any_rates = arrays(float, st.integers(5, 100), elements=st.floats(1e-5, 0.6)).map(
    lambda q: xr.DataArray(q, {"age": range(len(q))})
)
methods = st.sampled_from(["elt16", "linear"])


def test_table_1(elt):
    table = bm.life_table(elt).sel(epoch="2000-2002", age=range(0, 101, 10))
    np.testing.assert_allclose(table.ex, TABLE_1_EX, atol=0.002)
    np.testing.assert_allclose(
        table.ex.sel(age=[10, 60, 80, 90, 100]), np.array(TABLE_1_EX)[:, [1, 6, 8, 9, 10]], atol=0.001
    )
    np.testing.assert_allclose(table.lx, TABLE_1_LX, atol=3)


@pytest.mark.parametrize("epoch", TABLE_6)
def test_table_6(elt, epoch):
    np.testing.assert_allclose(
        bm.life_table(elt).ex.sel(epoch=epoch, age=range(0, 71, 10)), TABLE_6[epoch], atol=0.011
    )


def test_gompertz_force_and_expectancy():
    ages, fine = np.arange(30, 121), np.linspace(70, 130, 60_001)

    def survival(x):
        return np.exp(-5e-4 * np.exp(0.1 * x))

    table = bm.life_table(xr.DataArray(1 - survival(ages + 1) / survival(ages), {"age": ages})).sel(
        age=slice(90)
    )
    np.testing.assert_allclose(table.mux, 5e-5 * np.exp(0.1 * table.age), rtol=2e-3)
    assert table.ex.sel(age=70) == pytest.approx(np.trapezoid(survival(fine), fine) / survival(70), abs=1e-4)


@pytest.mark.parametrize("method", ["elt16", "linear"])
@pytest.mark.parametrize("columns", [["qx"], ["mx"], ["lx"], ["deaths", "exposure"]])
def test_any_column_gives_the_same_table(columns, method):
    table = bm.life_table(xr.DataArray(hp_qx(range(101), **TRUTH), {"age": range(101)}), method=method)
    given = table.assign(deaths=table.dx, exposure=table.Lx)[columns].sel(
        age=slice(101 if columns == ["lx"] else 100)
    )
    xr.testing.assert_allclose(bm.life_table(given, method=method), table, rtol=1e-8)


def test_infants_who_die_live_a_small_part_of_the_year(elt):
    table = bm.life_table(elt).sel(sex="male", age=0, epoch=["1841", "2000-2002"])
    np.testing.assert_allclose(1 - (table.lx - table.Lx) / table.dx, [0.29915, 0.1373], atol=1e-4)


def test_an_abridged_table_with_an_open_group():
    single = counts(1e8, years=[2000], sexes=["male"], ages=range(120))
    grouped = abridge(single, 85)
    table, full = bm.life_table(bm.read(grouped)).squeeze(), bm.life_table(bm.read(single)).squeeze()
    assert table.ex.sel(age=85) == pytest.approx(grouped.exposure.iloc[-1] / grouped.deaths.iloc[-1])
    np.testing.assert_allclose(table.ex, full.ex.sel(age=table.age), atol=0.06)


def test_an_abridged_table_with_no_open_group_is_closed_by_rule():
    single = rates([2000], ["male"], range(120))
    table = bm.life_table(bm.read(abridge(single[single.age < 90]))).squeeze()
    assert table.ex[0] == pytest.approx(bm.life_table(bm.read(single)).ex.sel(age=0).item(), abs=0.05)


def test_a_gap_spoils_only_what_depends_on_it(elt):
    qx = elt.qx.sel(sex="male", epoch="2000-2002")
    table = bm.life_table(qx.where(qx.age != 30))
    assert table.ex.sel(age=slice(30)).isnull().all()
    assert table.ex.sel(age=60) == pytest.approx(19.899, abs=0.001)


@pytest.mark.parametrize("closure", ["law", "logistic", "report"])
def test_closures_continue_from_the_last_rate(elt, closure):
    table = bm.life_table(elt.sel(epoch="2000-2002", age=slice(90)), closure=closure)
    growth = (table.qx / table.qx.shift(age=1)).sel(age=[90, 91])
    assert abs(growth.diff("age")).max() < 0.02 and (table.qx.diff("age").sel(age=slice(60, None)) > 0).all()
    np.testing.assert_allclose(table.ex.sel(age=0), [80.585, 75.958], atol=0.05)
    assert (table.mx.sel(age=120) == 2).all()


def test_haywards_first_lesson():
    table = bm.life_table(
        1 - xr.DataArray([8 / 10, 6 / 8, 4 / 6, 2 / 4, 0], {"age": range(50, 55)}), radix=10, method="linear"
    )
    expected = [[10, 8, 6, 4, 2], [9, 7, 5, 3, 1], [25, 16, 9, 4, 1], [2.5, 2, 1.5, 1, 0.5]]
    np.testing.assert_allclose(table[["lx", "Lx", "Tx", "ex"]].to_dataarray(), expected)


@given(any_rates, methods, st.floats(1, 1e6))
def test_identities(qx, method, radix):
    table = bm.life_table(qx, method=method, radix=radix)
    assert (table.lx.diff("age") <= 0).all() and table.dx.sum() == pytest.approx(radix)
    assert ((table.Lx <= table.lx) & (table.Lx >= table.lx - table.dx)).all()
    np.testing.assert_allclose(table.Tx, table.Lx[::-1].cumsum()[::-1])


@given(any_rates, methods, st.floats(0.1, 0.99))
def test_lower_rates_never_shorten_life(qx, method, factor):
    def e0(rates):
        return bm.life_table(rates.reindex(age=range(len(rates) + 1), fill_value=1.0), method=method).ex[0]

    assert e0(qx * factor) >= e0(qx)


@given(st.floats(0, 0.45), st.sampled_from([(0, 1), (1, 4), (5, 5), (40, 1), (80, 5)]))
def test_conversions_round_trip(mx, interval):
    assert interval_mx(interval_qx(np.array(mx), *interval), *interval) == pytest.approx(
        mx, rel=1e-7, abs=1e-15
    )


@pytest.mark.parametrize(
    "data",
    [
        xr.DataArray([0.1, 1.2], {"age": [0, 1]}),
        xr.DataArray([10, 11.0], {"age": [0, 1]}, name="lx"),
        xr.Dataset({"x": 1}),
    ],
)
def test_bad_columns_are_refused(data):
    with pytest.raises(bm.InputError):
        bm.life_table(data)
