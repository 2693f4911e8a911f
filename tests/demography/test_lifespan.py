import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import quad
from scipy.special import exp1

import bayes_mortality as bm

LEVEL, SLOPE = 3e-5, 0.1


def gompertz(x):
    return np.exp(-LEVEL / SLOPE * np.expm1(SLOPE * x))


def table(survival, ages):
    return xr.Dataset({"qx": ("age", 1 - survival(ages + 1) / survival(ages))}, {"age": ages})


@pytest.mark.parametrize("age", [1, 20])
def test_a_constant_hazard(age):
    found = bm.lifespan(table(lambda x: np.exp(-0.2 * x), np.arange(1, 120)), age)
    assert [found[name].item() for name in ("sd", "e_dagger", "gini", "median")] == pytest.approx(
        [5, 5, 0.5, age + 5 * np.log(2)], rel=1e-3
    )
    assert found["mode"] == 30


def test_an_open_group_has_a_constant_hazard():
    rows = pd.DataFrame({"age": [*range(60, 70), "70+"], "mx": 0.02})
    found = bm.lifespan(bm.read(rows, sex="male", year=2000, open_group="stationary"), 60).squeeze()
    assert [found[name].item() for name in ("sd", "e_dagger", "gini", "median")] == pytest.approx(
        [50, 50, 0.5, 60 + 50 * np.log(2)], rel=1e-4
    )


@pytest.mark.parametrize("age", [0, 10, 65])
@pytest.mark.parametrize(("step", "tolerance"), [(1, 5e-4), (5, 5e-3)])
def test_gompertz(age, step, tolerance):
    ages = np.arange(0, 115, step)
    rates = xr.Dataset({"qx": ("age", 1 - gompertz(ages + step) / gompertz(ages))}, {"age": ages})
    found = bm.lifespan(rates.assign_coords(width=("age", np.full(len(ages), step))), age)
    z = LEVEL / SLOPE * np.exp(SLOPE * age)
    mean = np.exp(z) * exp1(z) / SLOPE
    second_moment = quad(lambda t: 2 * t * gompertz(age + t) / gompertz(age), 0, 150)[0]
    exact = {
        "sd": np.sqrt(second_moment - mean**2),
        "e_dagger": 1 / SLOPE - z * mean,
        "gini": 1 - np.exp(2 * z) * exp1(2 * z) / SLOPE / mean,
        "median": age + np.log1p(np.log(2) / z) / SLOPE,
        "mode": np.log(SLOPE / LEVEL) / SLOPE,
    }
    assert {name: found[name].item() for name in found} == pytest.approx(exact, rel=tolerance)


def test_the_mode_is_smooth_among_noisy_rates():
    rates = table(gompertz, np.arange(110))
    noise = xr.DataArray(np.random.default_rng(0).lognormal(0, 0.02, (200, 110)), dims=("copy", "age"))
    mode = bm.lifespan(rates * noise)["mode"]
    assert mode.mean() == pytest.approx(81.12, abs=0.1) and mode.std() < 0.5


def test_a_mode_within_an_open_group_is_missing():
    rates = table(gompertz, np.arange(76)).qx
    rows = pd.DataFrame({"age": [*range(75), "75+"], "mx": [*(rates / (1 - rates / 2)).values[:-1], 0.1]})
    assert np.isnan(bm.lifespan(bm.read(rows, sex="male", year=2000, open_group="stationary"))["mode"])


def test_draws_chunks_and_plain_tables_agree(small_fit, elt):
    paths = small_fit.project([2001, 2031], 1, draws=20)
    found = bm.lifespan(paths, 10)
    lazy = bm.lifespan(paths.chunk(sex=1), 10)
    assert found.sd.dims == ("chain", "draw", "sex", "year") and lazy.sd.chunksizes["sex"] == (1, 1)
    xr.testing.assert_allclose(lazy.compute(), found)
    one = {"chain": 1, "draw": 3}
    xr.testing.assert_allclose(bm.lifespan(paths.isel(one), 10), found.isel(one))
    assert bm.lifespan(elt).sd.isnull().any("sex").epoch.values.size == elt.sizes["epoch"]
    assert np.isnan(bm.lifespan(elt).sd.sel(epoch="1930-1932")).all()
