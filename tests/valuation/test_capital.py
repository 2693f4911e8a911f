import numpy as np
import pandas as pd
import pytest
from synthetic import QUICK, counts

import bayes_mortality as bm
from bayes_mortality.cli import main

MAN = pd.DataFrame({"sex": ["M"], "age": 70, "pension": 1})


@pytest.fixture(scope="module")
def nation():
    return bm.fit(
        bm.read(counts(3e5, years=range(2008, 2020), sexes=["male"], ages=range(60, 95))),
        **QUICK | {"draws": 500},
    )


@pytest.mark.slow
def test_it_matches_the_closed_form_for_a_random_walk_with_drift():
    """A surprise e moves the level by e, and the drift by e / n, where n tables have been seen."""
    step = 0.02
    years = np.arange(2010, 2020)
    walk = np.random.default_rng(0).normal(-0.01, step, len(years)).cumsum()
    rows = pd.MultiIndex.from_product([years, range(60, 101)], names=["year", "age"]).to_frame(index=False)
    odds = np.exp(-3 + 0.1 * (rows.age - 80) + walk[rows.year - 2010])
    rows = rows.assign(sex="M", exposure=1e7, deaths=1e7 / (1 / odds + 0.5))
    priors = {
        "period_step_level": {"median": step, "sigma": 1e-3},
        "period_step_slope": {"median": 1e-5, "sigma": 1e-3},
        "mean_period_level": {"sigma": 1.0},
        "mean_period_slope": {"sigma": 1e-6},
    }
    spec = bm.specification("cbd", priors=priors, observation={"likelihood": "poisson"})
    fit = bm.fit(bm.read(rows), spec, random_seed=1, progressbar=False)
    middle = fit.project(range(2020, 2071), 1).qx.median(["chain", "draw"])
    moved = middle / (1 - middle) * np.exp(1e-4 * (1 + (middle.year - 2020) / len(years)))
    before, after = (
        bm.annuity(own.transpose(*middle.dims), 70, 2020, 0.03).item()
        for own in (middle, (moved / (1 + moved)).fillna(1))
    )
    exact = (before - after) / 1e-4 * step * np.sqrt(1 + 1 / (len(years) - 1))
    assert bm.capital(fit, MAN, 2020, 0.03, 1).revalued.std() == pytest.approx(exact, rel=0.08)


@pytest.mark.slow
def test_it_is_centred_on_the_value_and_below_the_run_off(nation):
    result = bm.capital(nation, MAN, 2020, 0.03, 1)
    liability = bm.value(nation, MAN, 2020, 0.03, 1).liability
    assert result.revalued.mean() == pytest.approx(liability.mean().item(), rel=0.003)
    assert 0.2 * liability.std() < result.revalued.std() < 0.8 * liability.std()
    assert 0 < result.capital.sel(view="one_year") < result.capital.sel(view="run_off")
    qx = nation.project(range(2020, 2071), 1).qx
    lighter = bm.annuity((0.8 * qx).where(qx.age < 120, 1), 70, 2020, 0.03).mean() - liability.mean()
    assert result.capital.sel(view="standard_formula") == pytest.approx(lighter.item(), rel=0.01)
    doubled = bm.capital(nation, MAN.assign(pension=2 * MAN.pension), 2020, 0.03, 1)
    np.testing.assert_allclose(doubled.margin, result.margin)


@pytest.mark.slow
def test_a_small_scheme_learns_less_in_a_year(nation):
    scheme = bm.read(counts(500, years=range(2015, 2020), sexes=["male"], ages=range(60, 95)))
    small = bm.capital(bm.fit(scheme, reference=nation, random_seed=1), MAN, 2020, 0.03, 1)
    assert 0 < small.revalued.std() < 0.5 * small.liability.std()
    of_nation = bm.capital(nation, MAN, 2020, 0.03, 1).move.sel(source="trend")
    assert small.move.sel(source="trend").std() == pytest.approx(of_nation.std().item(), rel=0.2)


def test_chance_is_the_sum_at_risk_of_each_members_death(nation):
    """A man of 70 who survives the year is owed an annuity at 71, and one who dies nothing."""
    qx = nation.project([2020], 1).qx.sel(age=70).mean().item()
    at_risk = (bm.annuity(nation, 70, 2020, 0.03).mean().item() - 1) / (1 - qx)
    result = bm.capital(nation, MAN.assign(lives=1000), 2020, 0.03, 1)
    exact = at_risk * np.sqrt(1000 * qx * (1 - qx))
    assert result.move.sel(source="chance").std() == pytest.approx(exact, rel=0.05)
    trend, level, chance, total = result.by_source.values
    assert level == 0 and max(trend, chance) < total < trend + chance


@pytest.mark.slow
def test_a_part_of_a_year_does_not_shrink_it(nation):
    rows = counts(3000, years=range(2014, 2020), sexes=["male"], ages=range(60, 95))
    cut = rows.copy()
    cut.loc[cut.year == 2019, ["deaths", "exposure"]] /= 4
    fits = (bm.fit(bm.read(table), reference=nation, random_seed=1) for table in (rows, cut))
    # One seed moves the ratio by 6%.
    whole, part = ([bm.capital(fit, MAN, 2020, 0.03, seed) for seed in range(1, 6)] for fit in fits)
    assert 1 < sum(each.revalued.std() for each in part) / sum(each.revalued.std() for each in whole) < 1.4
    assert "25% of a year's exposure" in part[0].attrs["covers"]


@pytest.mark.slow
def test_it_takes_an_assumed_improvement(nation):
    paths = nation.project(range(2020, 2070), 1, improvement=0.04)
    result = bm.capital(nation, MAN, 2020, 0.03, 1, improvement=0.04)
    assert result.liability.mean() == pytest.approx(bm.annuity(paths, 70, 2020, 0.03).mean().item())
    assert "odds of death" in result.attrs["basis"]


@pytest.mark.slow
def test_what_cannot_be_updated_is_refused(nation, elt):
    with pytest.raises(bm.InputError, match="a plain table or a projection has no model"):
        bm.capital(elt.isel(epoch=-1), MAN, 2020, 0.03)
    with pytest.raises(bm.InputError, match="has seen the deaths up to 2019"):
        bm.capital(nation, MAN, 2019, 0.03)
    with pytest.warns(bm.MortalityWarning, match="8 years of news"):
        bm.capital(nation, MAN, 2027, 0.03, 1)


@pytest.mark.slow
def test_the_command_and_the_report(nation, tmp_path, capsys):
    nation.save(tmp_path / "fit.nc")
    MAN.assign(pension=1e6).to_csv(tmp_path / "m.csv", index=False)
    assert main(f"capital {tmp_path}/fit.nc {tmp_path}/m.csv --out {tmp_path}/v.html".split()) == 0
    figure = f"{bm.capital(nation, tmp_path / 'm.csv', 2020, 0.03, 1).capital[0].item():,.0f}"
    assert figure in capsys.readouterr().out and figure in (tmp_path / "v.html").read_text()


@pytest.mark.slow
def test_a_scheme_moves_as_far_as_refits_against_its_reference(nation):
    rows = counts(3000, years=range(2015, 2020), sexes=["male"], ages=range(60, 95))
    options = {"reference": nation, "random_seed": 1, "progressbar": False}
    scheme = bm.fit(bm.read(rows), **options)
    last = rows[rows.year == 2019]
    futures = scheme.project([2020], 2, exposure=scheme.data.exposure.isel(epoch=-1, drop=True))
    years = futures.deaths.sel(age=last.age.values).values.reshape(-1, len(last))
    # The move is close to linear in the year's deaths, so two refits, one sd either side, give its sd.
    total = years.sum(axis=1)
    refitted = []
    for side in (-1, 1):
        deaths = years.mean(axis=0) * (1 + side * total.std() / total.mean())
        again = bm.fit(bm.read(pd.concat([rows, last.assign(year=2020, deaths=deaths)])), **options)
        refitted.append(bm.annuity(again, 70, 2020, 0.03).mean().item())
    spread = bm.capital(scheme, MAN, 2020, 0.03, 1).revalued.std()
    assert spread == pytest.approx((refitted[0] - refitted[1]) / 2, rel=0.35)
