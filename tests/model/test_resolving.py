"""What the user said is kept apart from what is chosen for the data."""

import warnings
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from synthetic import QUICK, counts, rates

import bayes_mortality as bm
from bayes_mortality.model import layers
from bayes_mortality.model.catalogue import all_priors, all_settings
from bayes_mortality.model.layers import bundled_names
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.registry import known_terms
from bayes_mortality.model.spec import values_of
from bayes_mortality.model.usage import of_unused


@pytest.fixture(scope="module")
def annual():
    return bm.read(counts(years=range(2005, 2020), sexes=["male"], ages=range(55, 96)))


def resolved(data, **changes):
    return Problem.prepare(data, bm.specification(**changes))


@pytest.mark.parametrize(
    ("name", "change", "expected"),
    [
        ("volatility_G", {"sigma": 0.3}, {"median": 0.001, "sigma": 0.3}),
        ("mean_drift_G", {"sigma": 0.0021}, {"mu": -0.013, "sigma": 0.0021}),
        ("mean_drift_G", {"mu": -0.0168}, {"mu": -0.0168, "sigma": 0.002}),
    ],
)
def test_a_change_to_part_of_a_prior_leaves_the_rest_as_the_data_would_have_it(
    annual, name, change, expected
):
    assert resolved(annual, priors={name: change}).spec.priors[name].arguments == expected


@pytest.mark.slow
def test_an_unused_change_is_named_in_a_warning_and_the_report(recent, tmp_path):
    spec = bm.specification("classic", shock={"half_life": 3}, priors={"K": {"sigma": 0.1}})
    with pytest.warns(bm.MortalityWarning) as caught:
        fit = bm.fit(recent.isel(epoch=[-2, -1]), spec, **QUICK)
    said = " ".join(str(warning.message) for warning in caught)
    assert "no term shock: shock.half_life" in said
    assert "no such parameter for these data: priors.K" in said
    bm.write_report(fit, tmp_path / "report.html")
    assert "no term shock: shock.half_life" in (tmp_path / "report.html").read_text()


def test_a_slight_change_to_the_age_correlation_keeps_the_discrepancys_kernel(recent):
    usual, changed = resolved(recent), resolved(recent, observation={"age_correlation": 0.8501})
    assert changed.departure.options == usual.departure.options


def test_printing_marks_what_was_set_and_what_was_chosen_and_a_stored_fit_keeps_that(annual, tmp_path):
    bm.fit(annual, priors={"volatility_G": {"sigma": 0.3}}, **QUICK).save(tmp_path / "fit.nc")
    lines = {line.split()[0]: line for line in repr(bm.load(tmp_path / "fit.nc").spec).splitlines() if line}
    assert "sigma set by you; the rest chosen for annual counts" in lines["volatility_G"]
    assert "chosen for annual counts" in lines["terms"]
    assert "[" not in lines["G"]


@pytest.mark.parametrize(
    "change",
    [
        {"walk": {"sex_gap_years": 50}},
        {"walk": {"drift": "constant"}},
        {"pace": {"by_level": False}},
        {"observation": {"likelihood": "normal"}},
        {"observation": {"departure": False}},
    ],
)
def test_a_setting_applies_to_the_model_that_the_data_choose(annual, change):
    named = Problem.prepare(annual, bm.specification("annual", name="default", **change))
    assert resolved(annual, **change).spec == named.spec


def test_no_likelihood_makes_graduated_tables_annual():
    smooth = bm.read(rates(years=range(2005, 2020), sexes=["male"], ages=range(55, 96)))
    assert resolved(smooth, observation={"likelihood": "crude"}).spec.terms == ("law", "departure")


@pytest.mark.parametrize(
    ("kind", "change", "model"),
    [
        ("annual", {"departure": {"wave_length": 20}}, "classic"),
        ("annual", {"observation": {"noise_floor": 0.02}}, "classic"),
        ("annual", {"priors": {"departure_scale": {"median": 0.2}}}, "classic"),
        ("annual", {"priors": {"shock_size_G": {"median": 0.2}}}, "classic"),
        ("annual", {"law": "lee_carter"}, "lee_carter"),
        ("regions", {"departure": {"wave_length": 20}}, "classic"),
        ("tables", {"shock": {"half_life": 3}}, "annual"),
    ],
)
def test_another_models_setting_is_refused_with_the_model_that_takes_it(kind, change, model, annual, recent):
    regions = xr.concat([annual] * 2, pd.Index(["A", "B"], name="population"))
    data = {"annual": annual, "regions": regions, "tables": recent}[kind]
    for job in (bm.fit, bm.backtest, *([] if kind == "regions" else [bm.prior_predictive])):
        with pytest.raises(bm.InputError, match=f"the model {model}"):
            job(data, bm.specification(**change))
    advised = bm.specification(model, **change)
    assert of_unused(advised, [Problem.prepare(annual if kind == "regions" else data, advised)]) == []


@pytest.mark.slow
def test_a_backtest_keeps_a_setting_that_only_its_early_origins_lack(annual):
    scores = bm.backtest(annual, bm.specification(shock={"half_life": 2}), origins=[2010], horizon=2, **QUICK)
    assert scores.tables.sel(model="default").max() == 1


def test_help_lists_every_preset():
    assert [name for name in bundled_names() if f"``{name}``" not in bm.specification.__doc__] == []


def test_every_setting_and_prior_is_described():
    declared = all_settings() | all_priors()
    assert [name for name, own in declared.items() if not own.about.endswith(".")] == []


def another_value(place, value, rng):
    """One that the place's rule allows, or None."""
    if place.startswith(layers.PRIORS):
        argument = rng.choice([key for key in value if key != "family"])
        return {str(argument): value[argument] * rng.uniform(1.01, 1.1) + 1e-4}
    holds, words = all_settings()[place].rule
    factor = rng.uniform(0.9, 0.99)
    if isinstance(value, bool):
        candidates = [not value]
    elif isinstance(value, str):
        candidates = list(map(str, rng.permutation(words.removeprefix("one of ").split(", "))))
    elif isinstance(value, tuple):
        candidates = [tuple(number * factor for number in value if not isinstance(number, str))]
    elif isinstance(value, dict):
        candidates = []
    else:
        candidates = [value * factor, value + 0.01, 500]
    return next((other for other in candidates if other != value and holds(other)), None)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["tables", "annual"])
def test_any_change_alters_its_own_place_alone_or_is_named(kind, recent, annual):
    data = recent.isel(epoch=[-2, -1]) if kind == "tables" else annual
    rng = np.random.default_rng(1)
    usual = resolved(data)
    before = values_of(usual.spec)
    tried = 0
    for place in rng.permutation(list(before)):
        value = another_value(place, before[place], rng)
        if value is None:
            continue
        spec = bm.specification(**layers.nested({place: value}))
        try:
            problem = Problem.prepare(data, spec)
        except bm.InputError:
            continue
        tried += 1
        after = values_of(problem.spec)
        said = [note for note in [*problem.notes, *of_unused(spec, [problem])] if note not in usual.notes]
        assert after[place] == (value if place in all_settings() else after[place] | value)
        if not any(place.removeprefix(layers.PRIORS) in note for note in said):
            assert after == layers.overlaid(before, {place: value}), place
    assert tried > 140


def test_a_users_markov_term_is_learnt_projected_and_stored(monkeypatch, tmp_path):
    monkeypatch.setattr("bayes_mortality.model.registry._REGISTRY", dict(known_terms()))

    class Seventies(bm.MarkovTerm):
        name = "seventies"
        priors: ClassVar = {
            "x_location": {"family": "Normal", "mu": 0.0, "sigma": 0.1},
            "x_step": {"family": "LogNormal", "median": 0.005, "sigma": 0.3},
        }

        @cached_property
        def motion(self):
            steps = bm.Piece(np.eye(1), (("x_step", None),) * 2)
            return bm.LinearSDE(["seventies"], [steps], np.zeros((1, 1)), np.eye(1), [("x_location", None)])

        @cached_property
        def loading(self):
            return np.ones((len(self.sexes), 1, 1)) * (self.ages // 10 == 7)[:, None]

    table = counts(births=1e6, years=range(2001, 2013), sexes=["male"], ages=range(55, 91))
    table["deaths"] *= np.exp(-0.04 * (table.year - 2001) * (table.age // 10 == 7))
    with warnings.catch_warnings(action="ignore"):
        fit = bm.fit(
            bm.read(table), bm.specification("annual", terms=["law", "age_pattern", "seventies"]), **QUICK
        )
    assert fit.idata.hyperparameters["x_location"].median() == pytest.approx(-0.04, abs=0.005)
    fit.save(tmp_path / "fit.nc")
    future = bm.load(tmp_path / "fit.nc").project([2012, 2022], 1)
    assert future.qx.equals(fit.project([2012, 2022], 1).qx)
    change = np.log(future.qx).diff("year").median(["chain", "draw"]).squeeze()
    assert change.sel(age=70) - change.sel(age=69) == pytest.approx(-0.4, abs=0.06)
