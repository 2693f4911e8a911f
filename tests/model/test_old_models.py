"""A model's file means today's model with the user's changes, whichever release it was written for."""

import re
import warnings

import pytest
from synthetic import ROOT, STORED, counts

import bayes_mortality as bm
from bayes_mortality.model import layers
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.spec import values_of
from bayes_mortality.model.usage import of_unused

DEFAULT_FILES = {1: "model_format_1.toml", 2: "default_format_2.toml", 3: "default_format_3.toml"}


@pytest.fixture(scope="module")
def annual():
    return bm.read(counts(years=range(2001, 2011), sexes=["male"], ages=range(50, 101)))


@pytest.fixture
def read(tmp_path):
    def specification_and_warnings(text, **changes):
        (tmp_path / "default.toml").write_text(text)
        with warnings.catch_warnings(record=True, action="always") as said:
            return bm.specification(tmp_path / "default.toml", **changes), [
                str(each.message) for each in said
            ]

    return specification_and_warnings


@pytest.mark.parametrize("version", [None, 1, 2, 3, 4, 4.0, 5])
def test_one_line_is_one_change_to_todays_model_and_an_old_format_is_said_once(read, version, annual):
    spec, said = read(f"format_version = {version}\n" * bool(version) + "[data]\nlookback = 60")
    todays = bm.specification(data={"lookback": 60})
    assert Problem.prepare(annual, spec).spec == Problem.prepare(annual, todays).spec
    assert ["(data.lookback), and the rest is today's" in words for words in said] == [True] * (
        version in (1, 2, 3)
    )


@pytest.mark.parametrize("line", ["format_version = {}", "format_version = 4", "format_version = 5", ""])
@pytest.mark.parametrize("version", DEFAULT_FILES)
def test_a_copy_of_an_old_default_is_the_default_whatever_version_it_states(
    read, version, line, annual, recent
):
    text = (STORED / DEFAULT_FILES[version]).read_text()
    spec, _ = read(text.replace(f"format_version = {version}", line.format(version)))
    for data in (annual, recent):
        assert Problem.prepare(data, spec).spec == Problem.prepare(data, bm.specification()).spec


def test_a_version_given_in_python_brings_no_old_values(read):
    assert read((STORED / DEFAULT_FILES[3]).read_text(), format_version=4)[0] == bm.specification()


def test_of_a_prior_only_the_changed_argument_is_kept(read):
    text = (STORED / DEFAULT_FILES[2]).read_text()
    spec, _ = read(text.replace("median = 0.018, sigma = 0.25", "median = 0.018, sigma = 0.3"))
    assert spec == bm.specification(priors={"volatility_G": {"sigma": 0.3}})


def test_a_default_that_is_stated_in_format_4_is_still_a_change(read, annual):
    spec, _ = read("format_version = 4\n[priors]\nmean_drift_G = { mu = -0.0168 }")
    assert Problem.prepare(annual, spec).spec.priors["mean_drift_G"].arguments["mu"] == -0.0168


def test_sizes_keep_the_ages_that_they_were_given_for(read):
    spec, _ = read("format_version = 3\n[departure]\nwave_sizes = [1, 1, 1, 2]")
    assert spec.settings["departure"]["wave_ages"] == (0, 25, 75, 100)


def test_format_3s_parameters_were_the_walks_for_tables_and_a_description_for_counts_as_todays_are(read):
    assert read('format_version = 4\nparameters = "format_3"')[0] == bm.specification(parameters="auto")


def test_the_changes_in_files_of_format_2_still_act(recent):
    mine = bm.specification(STORED / "model_format_2.toml")
    assert mine == bm.specification(
        name="mine",
        terms=["law", "age_pattern", "trend", "shock"],
        walk={"drift_years": 12},
        shock={"half_life": 2.0},
        priors={"mean_drift_G": {"mu": -0.01}, "trend_step_young": {"family": "HalfNormal", "sigma": 0.05}},
    )
    tables = bm.specification(STORED / "tables_format_2.toml")
    assert of_unused(tables, [Problem.prepare(recent, tables)]) == []


def test_a_specification_comes_back_from_its_dictionary():
    spec = bm.specification("textbook", data={"weights": {2020: 0.5}})
    assert bm.specification(**spec.to_dict()) == spec


@pytest.mark.parametrize(
    ("block", "stored"),
    [
        (0, "both_sexes_annual_format_4"),
        (1, "both_sexes_tables_format_4"),
        (2, "both_sexes_tables_format_3"),
        (3, "both_sexes_annual_format_3"),
        (4, "tables_format_1"),
        (5, "annual_format_2"),
    ],
)
@pytest.mark.slow
def test_the_changelogs_settings_give_the_earlier_models(read, block, stored):
    old = bm.load(STORED / f"{stored}.nc")
    text = re.findall(r"```toml\n(.*?)```", (ROOT / "CHANGELOG.md").read_text(), re.DOTALL)[block]
    problem = Problem.prepare(old.data, read(text)[0])
    then, now = values_of(old.spec), values_of(problem.spec)
    differing = {place: then[place] for place in then if then[place] != now[place] and place != "parameters"}
    unused = " ".join(of_unused(bm.specification(**layers.nested(differing)), [problem]))
    assert [place for place in differing if place not in unused] == []
