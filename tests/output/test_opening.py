import numpy as np
import pytest
import xarray as xr

from bayes_mortality.output.report.opening import ranking_words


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
