"""Whatever `save` writes, `load` opens."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from synthetic import abridge, counts, rates

import bayes_mortality as bm

TINY = {"method": "laplace", "draws": 3, "chains": 2, "progressbar": False}
NAMES = ["mine", "", "Infinity", 'a "b" / c\\d', "模型\n2", "=1+1"]


def one_of(rng, *choices):
    return choices[rng.integers(len(choices))]


def some_data(rng):
    first = one_of(rng, 0, 30, 60)
    grid = {
        "years": one_of(rng, [2015], [2001, 2008, 2015], range(2006, 2016)),
        "sexes": one_of(rng, ["male"], ["female", "male"]),
        "ages": range(first, first + 20),
    }
    table = one_of(rng, counts(1e6, **grid), rates(**grid), abridge(counts(1e6, **grid), first + 15))
    if rng.random() < 0.2:
        table = pd.concat([table.assign(region=name) for name in one_of(rng, ["A/B", "東京"], [1, 2])])
    data = bm.read(table)
    data.attrs |= one_of(rng, {}, {"mine": ""}, {"mine": [1.5]}, {"mine": ["a", "é"]}, {"mine": np.int32(3)})
    return data


def some_changes(rng, data):
    year = one_of(rng, int, float, str, np.int64, np.float64, np.float32)(2015)
    weight = one_of(rng, 0.25, np.float64(0.5)) if "deaths" in data else 1
    changes = {
        "name": one_of(rng, *NAMES),
        "data": {"weights": {year: weight}, "lookback": one_of(rng, np.inf, 60, 12.5)},
        "walk": {"drift": one_of(rng, "none", "constant", "damped"), "bend_shares": [0.3, np.float64(-1)]},
        "priors": {"G": one_of(rng, {"mu": -10}, {"family": "Gamma", "alpha": 2, "beta": 5e4})},
        "projection": {"improvement": 0.01, "taper": one_of(rng, "none", (85, 110), [90.5, 120])},
        "parameters": "model",
        "closing": "fixed",
    }
    return {name: change for name, change in changes.items() if rng.random() < 0.6}


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[] if seed < 2 else pytest.mark.slow) for seed in range(12)]
)
def test_any_fit_of_any_data_comes_back_as_it_was(seed, tmp_path):
    rng = np.random.default_rng(seed)
    data = some_data(rng)
    model = one_of(rng, "default", "default", "classic", "annual", "kostaki", "textbook", "apc")
    options = one_of(rng, {}, {}, {"idata_kwargs": {"log_likelihood": False}})
    if rng.random() < 0.2:
        options = {"reference": bm.read(rates(years=[2010]))}
    fit = bm.fit(data, bm.specification(model, **some_changes(rng, data)), seed, **TINY, **options)
    fit.save(tmp_path / "fit.nc")
    again = bm.load(tmp_path / "fit.nc")
    assert (again.spec, again.spec.origins, again.notes) == (fit.spec, fit.spec.origins, fit.notes)
    xr.testing.assert_equal(again.data, fit.data)
    xr.testing.assert_equal(again.idata["posterior"].to_dataset(), fit.idata["posterior"].to_dataset())
    xr.testing.assert_identical(again.project([2030], 1), fit.project([2030], 1))


def test_a_weight_for_part_of_a_year_is_refused(recent):
    with pytest.raises(bm.InputError, match=r"whole calendar years, not 2000\.5"):
        bm.fit(recent, bm.specification(data={"weights": {2000.5: 1}}))


def test_a_users_dates_and_durations_come_back(tmp_path):
    published = pd.to_datetime(["2003-05-01", "2010-11-30"])
    data = bm.read(rates([2001, 2008], ["male"], range(60, 80))).assign_coords(published=("epoch", published))
    data["delay"] = "epoch", pd.to_timedelta([485, 699], "D")
    bm.fit(data, random_seed=1, **TINY).save(tmp_path / "fit.nc")
    stored = bm.load(tmp_path / "fit.nc").data
    np.testing.assert_array_equal(stored.published, published)
    np.testing.assert_array_equal(stored.delay / np.timedelta64(1, "D"), [485, 699])
