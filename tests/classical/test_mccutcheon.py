import numpy as np
import pytest
import xarray as xr
from scipy import integrate

import bayes_mortality as bm

AGES = np.array([20, 30, 40, 50, 60, 70, 80, 90, 100, 109])
EXACT_LX = [97336, 96811, 95723, 93082, 86966, 72481, 41893, 8783, 263, 2]
EXACT_PX = [0.99956, 0.99925, 0.99820, 0.99560, 0.98912, 0.96897, 0.90892, 0.77871, 0.62113, 0.53035]
PRINTED_MX = [0.00044, 0.00075, 0.00180, 0.00441, 0.01093, 0.03152, 0.09542, 0.24969, 0.47535, 0.63354]


def test_his_table():
    np.testing.assert_allclose(bm.elt12_central_rate(AGES), PRINTED_MX, atol=1e-5)
    now, next_year = (bm.exact_survival(bm.elt12_central_rate, AGES + step, 20).values for step in (0, 1))
    np.testing.assert_array_equal(np.round(97336 * now), EXACT_LX)
    np.testing.assert_allclose(next_year / now, EXACT_PX, atol=1e-5)


def test_the_quadratic_approximation_gives_the_published_elt_12(elt):
    ages = np.arange(20, 110)
    table = bm.life_table(
        xr.DataArray(bm.elt12_central_rate(ages), {"age": ages}, name="mx"), conversion="quadratic"
    )
    # The published rates were worked to five decimals, and at ages 95-100 stray from the formula.
    ages = ages[(ages < 95) | (ages > 100)]
    np.testing.assert_allclose(
        table.qx.sel(age=ages), elt.qx.sel(sex="female", epoch="1960-1962", age=ages), atol=2e-5
    )


def test_a_constant_rate_gives_exponential_survival():
    ages = np.array([0, 0.3, 7.77, 50])
    np.testing.assert_allclose(bm.exact_survival(lambda x: 0.1, ages), np.exp(-0.1 * ages))
    mx = xr.DataArray(np.full(9, 0.1), {"age": range(1, 10)}, name="mx")
    assert bm.life_table(mx, conversion="exponential").lx.sel(age=6) == pytest.approx(1e5 * np.exp(-0.5))


def test_the_result_has_the_given_central_rate():
    ages = np.linspace(80.25, 81.25, 21)
    alive = bm.exact_survival(bm.elt12_central_rate, ages, 20).values
    assert (alive[0] - alive[-1]) / integrate.simpson(alive, x=ages) == pytest.approx(
        bm.elt12_central_rate(80.25), rel=1e-8
    )


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        (lambda x: 1 / (1 + x) ** 2, "conditions 2.3 and 2.4"),
        (lambda x: 0.01 + 2 / (1 + np.exp(-30 * (x - 5.5))), "condition 2.5"),
        (lambda x: 0.1 - x, "must be positive"),
    ],
)
def test_rates_that_no_survival_function_has(rate, message):
    with pytest.raises(bm.InputError, match=message):
        bm.exact_survival(rate, [10])
