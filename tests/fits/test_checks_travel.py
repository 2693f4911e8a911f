"""A check belongs to the result, and ordinary use gives no warning but the Laplace fit's."""

import json
import warnings

import pandas as pd
import pytest
from synthetic import QUICK, abridge, counts, records

import bayes_mortality as bm

MEMBERS = pd.DataFrame({"sex": "M", "age": [65, 70, 80], "pension": 1000})
USES = {
    "project": lambda fit: fit.project([2020, 2030], 1),
    "annuity": lambda fit: bm.annuity(fit, 65, 2020, 0.03),
    "assurance": lambda fit: bm.assurance(fit, 65, 2020, 0.03),
    "survival": lambda fit: bm.survival(fit, 65, 2020),
    "cohort_life_table": lambda fit: bm.cohort_life_table(fit, 65, 2020),
    "improvement_scale": lambda fit: bm.improvement_scale(fit, [2020, 2021]),
    "improve": lambda fit: bm.improve(fit.data.isel(epoch=-1), fit),
    "value": lambda fit: bm.value(fit, MEMBERS, 2020, 0.03, 1),
    "annuity of a projection": lambda fit: bm.annuity(
        quietly(fit.project, range(2020, 2076), 1), 65, 2020, 0.03
    ),
    "interval of one variable": lambda fit: bm.interval(quietly(fit.project, [2030], 1).ex),
    "lifespan": lambda fit: bm.lifespan(quietly(fit.project, [2030], 1), 65),
}
DATA = bm.read(counts(3e5, years=range(2015, 2020), sexes=["male"], ages=range(60, 101)))
FEW_DRAWS = QUICK | {"draws": 40}


def quietly(function, *arguments):
    with warnings.catch_warnings(action="ignore"):
        return function(*arguments)


@pytest.fixture(scope="module")
def too_wide():
    return bm.fit(
        DATA, priors={"mean_drift_G": {"sigma": 0.2}, "drift_spread_G": {"median": 0.3}}, **FEW_DRAWS
    )


@pytest.fixture(scope="module")
def unreliable():
    fit = bm.fit(DATA, **FEW_DRAWS)
    fit.idata.attrs["diagnostics"] = json.dumps({"approximate": True, "gaussian_error": 2.3})
    fit.idata.attrs["sampling"] = str(fit.diagnostics)
    return fit


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(("name", "words"), [("too_wide", "too wide to use"), ("unreliable", "Do not rely")])
def test_whatever_is_made_from_a_fit_repeats_its_failed_checks(request, use, name, words):
    fit = request.getfixturevalue(name)
    with pytest.warns(bm.MortalityWarning, match=words):
        assert words in USES[use](fit).attrs["doubts" if name == "too_wide" else "sampling"]


def test_a_laplace_fit_that_fails_its_own_check_is_unreliable(unreliable, tmp_path):
    assert set(unreliable.summary().sampling) == {"unreliable"}
    bm.export(unreliable.project([2020], 1), tmp_path / "rates.csv")
    assert set(pd.read_csv(tmp_path / "rates.csv").basis) == {"approximate projection, which failed a check"}


def test_weight_sensitivity_passes_on_the_checks_of_its_own_fits(too_wide):
    with pytest.warns(bm.MortalityWarning, match="With the weight 0.5: Check this projection"):
        table = bm.weight_sensitivity(too_wide, [2019], [0.5])
    assert "too wide to use" in table.attrs["doubts"] and set(table.sampling) == {"approximate"}


@pytest.mark.parametrize("kind", ["bundled", "abridged", "scheme"])
@pytest.mark.slow
def test_ordinary_use_warns_only_of_the_laplace_fit(kind, elt):
    options = QUICK | {"draws": 500}
    with warnings.catch_warnings(record=True, action="always") as caught:
        if kind == "bundled":
            bm.life_table(elt, by_year=True)
            fit = bm.fit(elt.isel(epoch=[1, -3, -2, -1]), **options)
        elif kind == "abridged":
            fit = bm.fit(bm.read(abridge(counts(years=[2010, 2019], sexes=["male"]), 85)), **options)
        else:
            scheme = bm.exposures(records(3000).assign(town="Hull"), "2015-01-01", "2019-12-31")
            fit = bm.fit(scheme, reference=bm.fit(DATA, **options), **options)
        results = [USES[use](fit) for use in ("project", "annuity", "value")]
    assert {str(warning.message).partition(":")[0] for warning in caught} == {"APPROXIMATE"}
    assert all("APPROXIMATE" in result.attrs["sampling"] for result in results)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda fit: bm.fit(DATA, bm.specification(data={"leave_out": [2030]})), "leave_out names 2030"),
        (lambda fit: fit.project([2030], improvement_sd=-3), "improvement_sd acts on a long-term rate"),
        (lambda fit: bm.fit(DATA, bm.specification(projection={"improvement_sd": 0.01})), "improvement_sd"),
        (lambda fit: bm.annuity(fit, 65, 2020, 0.03, second_sex="male"), "second_sex goes with second_age"),
        (lambda fit: bm.compare({"one": fit}, origins=[2017]), "origins go with the method lfo"),
        (lambda fit: bm.graduate(DATA, "spline", law="kostaki"), "fits no law"),
        (lambda fit: bm.life_table(DATA[["qx"]], conversion="exponential"), "conversion turns mx into qx"),
    ],
)
def test_an_argument_that_would_do_nothing_is_refused(unreliable, call, cause):
    with pytest.raises(bm.InputError, match=cause):
        call(unreliable)


def test_a_weight_for_a_year_that_the_fit_leaves_out_is_refused():
    fit = bm.fit(DATA, bm.specification(data={"leave_out": [2017]}), **FEW_DRAWS)
    with pytest.raises(bm.InputError, match="leaves out 2017, so a weight would do nothing"):
        bm.weight_sensitivity(fit, [2017])
