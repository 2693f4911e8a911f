"""Why a value moved. The truth is that of made-up nations, whose rates are known in every year."""

import numpy as np
import pandas as pd
import pytest
from synthetic import QUICK, counts, hp_qx, parameters

import bayes_mortality as bm
from bayes_mortality.cli import main

TABLE = counts(3e6, years=range(2000, 2020), sexes=["male"], ages=range(60, 100))
FEW = QUICK | {"draws": 30}


def fitted(factor=1.0):
    return bm.fit(bm.read(TABLE.assign(deaths=TABLE.deaths * factor)), **FEW)


def true_e65(factor):
    """In 2025, with the odds of death times a factor by year."""
    ages = np.arange(65, 121)
    years = 2025 + ages - 65
    qx = np.array([hp_qx(age, **parameters(year, "male")) for age, year in zip(ages, years, strict=True)])
    odds = qx / (1 - qx) * factor(years)
    return 0.5 + np.cumprod(1 / (1 + odds)).sum()


@pytest.fixture(scope="module")
def old():
    return fitted()


@pytest.fixture(scope="module")
def lower():
    return fitted(0.92)


def test_a_change_of_level_alone_falls_in_the_level(old, lower):
    moved = bm.movement(old, lower).sel(sex="male")
    truth = true_e65(lambda year: 0.92) - true_e65(lambda year: 1)
    assert moved.part.values == pytest.approx([truth, 0, 0], abs=0.08) and truth > 0.6
    assert moved.part.sum() == moved.change == moved.new - moved.old


@pytest.mark.slow
def test_a_change_of_trend_alone_falls_in_the_trend(old):
    moved = bm.movement(old, fitted(np.exp(-0.01 * (TABLE.year - 2019)))).sel(sex="male")
    level, trend, assumptions = moved.part.values
    # The model lets a pace fade, so it gains less than one that would last for ever.
    assert 0.3 < trend < true_e65(lambda year: np.exp(-0.01 * (year - 2019))) - true_e65(lambda year: 1)
    assert abs(level) < 0.05 and assumptions == 0


@pytest.mark.slow
def test_equal_fits_give_nothing_and_assumptions_fall_in_their_own_step(old, tmp_path):
    old.save(tmp_path / "old.nc")
    assert not bm.movement(old, bm.load(tmp_path / "old.nc"), [65, 90]).part.any()
    for basis in ({"improvement": 0.02, "taper": (85, 110), "convergence": 10}, {"quantile": 0.9}):
        moved = bm.movement(old, old, interest=0.03, new_basis=basis).sel(sex="male")
        assert moved.part.values.tolist() == [0, 0, moved.change] and moved.change > 0.05


@pytest.mark.slow
def test_the_ends_are_the_values_that_a_projection_or_a_scale_gives(old, lower):
    moved = bm.movement(old, lower, [65, 80], 2022, 0.03, new_basis={"improvement": 0.01})
    scale = bm.improvement_scale(lower, range(2020, 2090), improvement=0.01)
    base = lower.project([2019], 1, shocks=False).qx.median(["chain", "draw"])
    np.testing.assert_allclose(
        moved.new, bm.annuity(bm.improve(base, scale), [65, 80], 2022, 0.03), atol=0.03
    )
    np.testing.assert_allclose(
        moved.old, bm.annuity(old, [65, 80], 2022, 0.03).mean(["chain", "draw"]), atol=0.1
    )


def test_fits_that_cannot_be_compared_are_refused(old, small_fit):
    with pytest.raises(bm.InputError, match="same sexes; the old has male, and the new female, male"):
        bm.movement(old, small_fit)
    with pytest.raises(bm.InputError, match=r"ages 60 to 99.* cannot be compared at age 55"):
        bm.movement(old, old, 55)
    with pytest.raises(bm.InputError, match="new_basis must be a dictionary with any of improvement"):
        bm.movement(old, old, new_basis={"rate": 0.01})


@pytest.mark.slow
def test_the_command_prints_writes_and_draws_it(old, lower, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    old.save("old.nc")
    lower.save("new.nc")
    flags = "--old-improvement 0.02 --old-improvement-sd 0 --old-taper 85-110 --old-convergence 10 "
    flags += "--new-improvement male=0.01 --new-improvement-sd 0.002 --new-taper 90-110 --new-convergence 20 "
    flags += "--old-longevity-quantile 0.5 --new-longevity-quantile 0.7"
    assert main(["movement", "old.nc", "new.nc", *flags.split()]) == 0
    before = {"improvement": 0.02, "improvement_sd": 0, "taper": (85, 110), "convergence": 10}
    after = {"improvement": 0.01, "improvement_sd": 0.002, "taper": (90, 110), "convergence": 20}
    moved = bm.movement(old, lower, old_basis=before, new_basis=after | {"quantile": 0.7})
    rows = pd.read_csv("movement.csv").dropna(subset="part")
    assert rows.step.tolist() == ["level", "trend", "assumptions"] and "1.00% a year" in rows.basis.iloc[0]
    np.testing.assert_allclose(rows.part, moved.part.values.ravel())
    assert f"{moved.change.item():.3f}" in capsys.readouterr().out
    assert (tmp_path / "movement.png").read_bytes().startswith(b"\x89PNG")
    bars = bm.plots.movement(moved).axes[0].patches
    assert bars[2].get_y() + bars[2].get_height() == pytest.approx(moved.change.item())
