"""A basis means the same wherever it is used."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from synthetic import QUICK, counts, noted

import bayes_mortality as bm
from bayes_mortality.cli import main

BY_SEX = {"female": 0.01, "male": 0.015}
FEW = QUICK | {"draws": 50}
AGES = np.arange(60, 121)
GOMPERTZ = pd.DataFrame({"age": AGES, "qx": np.r_[0.006 * 1.075 ** (AGES[:-1] - 60), 1]})
BASE = bm.read(GOMPERTZ, sex="male", year=2010)
SCHEME = counts(2e3, years=[2000, 2001], sexes=["male"], ages=range(65, 90))


def by_hand(year, factor):
    """An annuity at 65, with the table's rates times a factor by calendar year."""
    qx = GOMPERTZ.qx.to_numpy()[5:-1] * [factor(year + lived) for lived in range(55)]
    return np.r_[1, np.cumprod(1 - qx.clip(max=1))] @ 1.03 ** -np.arange(56)


@pytest.mark.parametrize("more", [{}, {"taper": (85, 110), "convergence": 20}])
def test_each_sex_gets_what_it_would_with_its_own_rate_for_both(small_fit, more):
    both = bm.improvement_scale(small_fit, [2010, 2040], improvement=BY_SEX, **more)
    for sex, rate in BY_SEX.items():
        own = bm.improvement_scale(small_fit, [2010, 2040], improvement=rate, **more)
        np.testing.assert_allclose(
            both.sel(sex=sex, age=[30, 70, 90]), own.sel(sex=sex, age=[30, 70, 90]), atol=3e-4
        )


@pytest.mark.slow
def test_a_rate_by_sex_is_the_same_in_a_file_a_call_and_a_command(recent, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.toml").write_text(
        "format_version = 5\n[projection]\nimprovement = {female = 0.01, male = 0.015}"
    )
    bm.fit(recent, "m.toml", **FEW).save("stated.nc")
    plain = bm.fit(recent, **FEW)
    plain.save("plain.nc")
    stated = bm.load("stated.nc")
    given = plain.project([2030], 1, improvement={"F": 0.01, "M": 0.015})
    np.testing.assert_allclose(stated.project([2030], 1).qx, given.qx)
    np.testing.assert_allclose(
        stated.project([2030], 1, improvement="learnt").qx, plain.project([2030], 1).qx
    )
    line = (
        "project plain.nc --years 2030 --improvement female=0.01,male=0.015 --out p.nc --export-scale s.csv"
    )
    assert main(line.split()) == 0
    np.testing.assert_allclose(xr.load_dataset("p.nc").ex, given.ex, rtol=1e-3)
    assert "1.00% a year (female) and 1.50% a year (male)" in pd.read_csv("s.csv").basis[0]
    improved = bm.improve(recent.sel(epoch="2000-2002"), "s.csv").qx.sel(year=2030, age=70)
    np.testing.assert_allclose(improved, given.qx.sel(year=2030, age=70).median(["chain", "draw"]), rtol=0.06)
    with pytest.raises(bm.InputError, match="no rate for male"):
        plain.project([2030], improvement={"female": 0.01})
    with noted("Not used.* improvement for total"):
        plain.project([2030], 1, improvement=BY_SEX | {"total": 0.01})


@pytest.mark.slow
def test_a_scheme_takes_its_references_basis_unless_it_has_its_own(recent, tmp_path):
    basis = {"improvement": 0.02, "taper": (80, 100)}
    with_basis, without = (bm.fit(recent, bm.specification(projection=own), **FEW) for own in (basis, {}))

    def scheme(reference, **projection):
        model = bm.specification(projection=projection)
        return bm.fit(bm.read(SCHEME), model, reference=reference, random_seed=1, progressbar=False)

    def annuity(rates):
        return bm.annuity(rates, 65, 2005, 0.03).mean().item()

    scheme(with_basis).save(tmp_path / "scheme.nc")
    assert annuity(bm.load(tmp_path / "scheme.nc")) == pytest.approx(annuity(scheme(without, **basis)))
    assert annuity(scheme(with_basis, improvement=0.0)) == pytest.approx(
        annuity(scheme(without, improvement=0.0))
    )


def test_the_old_quantiles_are_refused_with_the_new_name(small_fit, tmp_path, capsys):
    with pytest.raises(bm.InputError, match=r"improvement_scale\(fit, quantile="):
        bm.export_scale(small_fit.project([2010, 2011], 1), tmp_path / "scale.csv", 0.9)
    with pytest.raises(SystemExit):
        main(["project", "fit.nc", "--scale-quantile", "0.9"])
    assert "give --longevity-quantile 0.1" in capsys.readouterr().err


@pytest.mark.parametrize("year", [1990, 2005, 2025, 2100])
def test_an_improved_table_reaches_any_year(year):
    value = bm.annuity(bm.improve(BASE, 0.015), 65, year, 0.03).item()
    assert value == pytest.approx(by_hand(year, lambda later: 0.985 ** (later - 2010)))


def test_a_scale_reaches_back_as_far_as_it_goes_and_then_holds_its_last_rate():
    scale = xr.DataArray([0.03, 0.01], {"year": [2001, 2011]})
    improved = bm.improve(BASE, scale)
    for year in (2000, 2090):
        truth = by_hand(year, lambda later: (0.97 if later < 2010 else 0.99) ** (later - 2010))
        assert bm.annuity(improved, 65, year, 0.03).item() == pytest.approx(truth)
    with pytest.raises(
        bm.InputError, match="the scale starts in 2001, and the base table needs it from 1996"
    ):
        bm.improve(BASE, scale, years=range(1995, 2060))


def test_a_fits_paths_reach_back_too(small_fit):
    improved = bm.improve(BASE, small_fit).qx.sel(age=70, year=1991)
    fitted = small_fit.project([1991, 2010], 1).qx.sel(sex="male", age=70).mean(["chain", "draw"]).values
    assert improved.mean().item() == pytest.approx(
        BASE.qx.sel(age=70).item() * fitted[0] / fitted[1], rel=0.03
    )


@pytest.mark.filterwarnings("ignore:The reference is a standard table")
def test_experience_before_an_improved_tables_year_meets_the_rates_of_its_own_years():
    fit = bm.fit(bm.read(SCHEME), reference=bm.improve(BASE, 0.02), random_seed=1, progressbar=False)
    qx = SCHEME.age.map(GOMPERTZ.set_index("age").qx) * 0.98 ** (SCHEME.year - 2010)
    assert fit.experience().expected["male", "all"] == pytest.approx(
        SCHEME.exposure @ (qx / (1 - qx / 2)), rel=1e-3
    )


def test_weights_never_change_the_deaths_that_are_shown(small_fit, tmp_path):
    data = bm.read(SCHEME)
    spec = bm.specification(data={"weights": {2001: 0.25}})
    whole, weighted = (
        bm.fit(data, model, reference=small_fit, random_seed=1, progressbar=False)
        for model in ("default", spec)
    )
    weighted.save(tmp_path / "weighted.nc")
    for fit in (weighted, bm.load(tmp_path / "weighted.nc")):
        row = fit.experience().loc["male", "all"]
        assert row.actual == SCHEME.deaths.sum() and "actual_amount" not in row
        assert row.expected == pytest.approx(whole.experience().expected["male", "all"], rel=5e-3)
    for fit in (weighted, bm.fit(data, spec, **FEW)):
        drawn = fit.posterior_predictive(1).deaths.sum("age").mean(["chain", "draw"])
        np.testing.assert_allclose(drawn, data.deaths.sum("age"), rtol=0.06)


def test_a_weight_for_a_year_that_is_left_out_is_refused():
    fit = bm.fit(bm.read(SCHEME), bm.specification(data={"leave_out": [2001], "weights": {2001: 0}}), **FEW)
    with pytest.raises(bm.InputError, match="the fit leaves out 2001"):
        bm.weight_sensitivity(fit, [2001])
