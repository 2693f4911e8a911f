import numpy as np
import pytest
import xarray as xr

import bayes_mortality as bm
from bayes_mortality.output.report.opening import opening_of, ranking_words


@pytest.mark.parametrize(
    ("gap", "above", "ranks"),
    [
        (20, "c.", "rank is sure, and the longest-lived keeps first place."),
        (0, "none.", "rank could be any of 3 out of 3, and the longest-lived could rank as low as 3."),
    ],
)
def test_ranks_are_as_sure_as_the_gaps_make_them(gap, above, ranks):
    draws = np.random.default_rng(1).normal(40 + gap * np.arange(3), 1, (1, 500, 3))
    ex = xr.DataArray(draws, {"population": list("abc")}, ("chain", "draw", "population"))
    words = ranking_words(ex.expand_dims(year=[2020], age=[0], sex=["male"]).to_dataset(name="ex"), 0.9)
    assert words[1].endswith(above)
    assert words[3].endswith(ranks)


@pytest.mark.parametrize(
    "assumed", [{"improvement": 0.05}, {"closure": "logistic"}, {"start": "fitted"}, {}], ids=str
)
@pytest.mark.slow
def test_a_short_projections_cohort_figures_keep_its_assumptions(small_fit, assumed):
    short = small_fit.project([2010, 2020], 1, **assumed)
    whole = small_fit.project(range(2010, 2066), 1, **assumed)
    expected = bm.cohort_life_table(whole, 65, 2010).ex.isel(age=0)
    found = opening_of(small_fit, short).cohort["Cohort life expectancy"]
    np.testing.assert_allclose(found.transpose(*expected.dims), expected, rtol=1e-6)
