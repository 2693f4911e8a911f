import numpy as np
import pandas as pd
import pytest
from synthetic import QUICK, counts

import bayes_mortality as bm

GRID = {"years": range(2008, 2020), "sexes": ["male"], "ages": range(60, 91)}


def e65(fit):
    return fit.project([2050], 1).ex.sel(age=65).values.ravel()


@pytest.fixture(scope="module")
def nation():
    return bm.fit(bm.read(counts(seed=1, **GRID)), **QUICK)


def test_fits_of_different_data_are_independent_under_one_seed(nation):
    other = bm.fit(bm.read(counts(seed=2, **GRID)), **QUICK)
    assert abs(np.corrcoef(e65(nation), e65(other))[0, 1]) < 0.15


def test_the_layout_of_a_file_does_not_change_the_draws(nation):
    shuffled = counts(seed=1, **GRID).sample(frac=1, random_state=0).iloc[:, ::-1]
    np.testing.assert_array_equal(e65(bm.fit(bm.read(shuffled), **QUICK)), e65(nation))


def test_schemes_share_their_references_paths_and_not_their_own(nation):
    fits = [
        bm.fit(bm.read(counts(births=500, seed=seed, **GRID)), reference=nation, **QUICK) for seed in (3, 4)
    ]
    assert np.corrcoef(*map(e65, fits))[0, 1] > 0.5
    ratios = [fit.idata.posterior["ratio"].sel(age=70).values.ravel() for fit in fits]
    assert abs(np.corrcoef(*ratios)[0, 1]) < 0.15


@pytest.mark.slow
def test_the_order_of_populations_does_not_change_their_draws(nation):
    parts = [counts(births=500, seed=seed, **GRID).assign(region=name) for seed, name in enumerate("AB")]
    fits = [bm.fit(bm.read(pd.concat(order)), reference=nation, **QUICK) for order in (parts, parts[::-1])]
    first, second = (fit.project([2030], 1).qx.sel(population="A") for fit in fits)
    np.testing.assert_allclose(first, second, rtol=1e-3)
