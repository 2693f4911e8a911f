import arviz as az
import numpy as np
import pytest
import xarray as xr

from bayes_mortality.sampling.diagnostics import Diagnostics, diagnose

SAMPLE = ("chain", "draw")


def diagnosed(draws, diverging=None):
    posterior = xr.Dataset({"F": ((*SAMPLE, "epoch")[: draws.ndim], draws)})
    stats = xr.Dataset({} if diverging is None else {"diverging": (SAMPLE, diverging)})
    return diagnose(
        {"hyperparameters": xr.Dataset(), "posterior": posterior, "sample_stats": stats}
    ), posterior


def test_trouble_is_put_in_words():
    split = np.random.default_rng(0).normal(size=(2, 500)) + np.array([[0], [3]])
    words = str(diagnosed(split, split > 5)[0])
    assert f"{(split > 5).sum()} draws were divergences" in words and "chains disagree about F" in words
    assert not Diagnostics(False, 0, np.nan, "", 900, "").ok


@pytest.mark.parametrize("shape", [(4, 200, 40), (2, 101, 3), (3, 5, 2), (1, 100, 2), (2, 3, 2)])
@pytest.mark.parametrize("kind", ["wandering", "unequal spread", "tied"])
def test_the_figures_are_arvizs(shape, kind):
    noise = np.random.default_rng(1).normal(size=shape)
    draws = {
        "wandering": noise + 0.1 * noise.cumsum(axis=1),
        "unequal spread": noise * np.arange(1, shape[0] + 1)[:, None, None],
        "tied": noise.round(),
    }[kind]
    ours, posterior = diagnosed(draws)
    assert ours.rhat == pytest.approx(az.rhat(posterior).F.values.max(), nan_ok=True)
    assert ours.ess == pytest.approx(az.ess(posterior).F.values.min(), nan_ok=True)
    tail = az.ess(posterior, method="tail", prob=(0.05, 0.95))
    assert ours.tail_ess == pytest.approx(tail.F.values.min(), nan_ok=True)


def test_tails_that_are_visited_in_long_spells_fail_though_the_bulk_passes():
    rng = np.random.default_rng(1)
    draws = rng.normal(size=(4, 1000))
    draws[:, [*range(100, 125), *range(700, 725)]] += 6
    found = diagnosed(draws)[0]
    assert found.ess > 400 and found.verdict == "unreliable" and "tail ESS, below 400" in str(found)


def test_a_repeated_draw_counts_once():
    found = diagnosed(np.random.default_rng(1).normal(size=(4, 500)).repeat(3, axis=1))[0]
    assert (found.ess, found.tail_ess) == pytest.approx((2000, 2000), rel=0.15)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 3.0])
@pytest.mark.parametrize("group", ["posterior", "hyperparameters"])
def test_any_missing_or_constant_variable_is_named(bad, group):
    good = np.random.default_rng(0).normal(size=(4, 500, 2))
    groups = {name: xr.Dataset() for name in ("hyperparameters", "sample_stats")}
    groups["posterior"] = xr.Dataset({"A": ((*SAMPLE, "epoch"), good)})
    groups[group]["Z"] = (*SAMPLE, "epoch"), np.where([False, True], bad, good)
    assert diagnose(groups).verdict == "unreliable" and "draws of Z are missing or never move" in str(
        diagnose(groups)
    )
