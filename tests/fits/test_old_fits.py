"""The stored files stand for what users have on disk. The releases that wrote them gave the figures."""

import json
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import xarray as xr
from synthetic import STORED

import bayes_mortality as bm
from bayes_mortality.fits.fitting import refit
from bayes_mortality.fits.result import posterior_of, priors_in_use, problem_of
from bayes_mortality.populations.paths import Projector

ALL = sorted(path.stem for path in STORED.glob("*.nc"))
KINDS = ["tables", "annual", "populations", "scheme"]
YEARS, AGES = [2016, 2020, 2035], [60, 80, 95, 110]


def slow_but(quick, cases):
    return [pytest.param(case, marks=[] if case in quick else pytest.mark.slow) for case in cases]


def of_rates_if(is_described, figures):
    """A to H that were fitted to each curve are no longer searched for in each projected year."""
    return {name: values for name, values in figures.items() if name in ("qx", "ex") or not is_described}


def recorded(name):
    return json.loads((STORED / f"{name}.json").read_text())


@cache
def loaded(name):
    return bm.load(STORED / f"{name}.nc")


@pytest.fixture
def with_shared_numbers(monkeypatch):
    """Formats 1 to 3 drew from the seed alone. Given those numbers, their paths are what they were."""
    project = Projector.project

    def as_before(self, years, chosen, seed, seeds, rates_only):
        seeds = np.random.SeedSequence(seed).spawn(len(seeds))
        return project(self, years, chosen, seed, seeds, rates_only)

    for module in ("result", "posteriors.ratios"):
        monkeypatch.setattr(
            f"bayes_mortality.fits.{module}.generator", lambda seed, _: np.random.default_rng(seed)
        )
    monkeypatch.setattr(Projector, "project", as_before)


@pytest.mark.parametrize("name", slow_but(["tables_format_1", "float_weights_format_4"], ALL))
def test_each_opens_whole_and_moves_to_todays_format(name, tmp_path):
    loaded(name).save(tmp_path / "new.nc")
    with xr.open_datatree(STORED / f"{name}.nc") as before, xr.open_datatree(tmp_path / "new.nc") as after:
        assert before.attrs["format_version"] < after.attrs["format_version"] == 5
        assert set(json.loads(before.attrs["notes"])) <= set(loaded(name).notes)
        for group in before.subtree:
            kept = (
                after[group.path].to_dataset().drop_vars({"first_age"} - set(group.coords), errors="ignore")
            )
            xr.testing.assert_equal(group.to_dataset(), kept)
    again = bm.load(tmp_path / "new.nc")
    assert (again.spec, again.notes, repr(again)) == (
        loaded(name).spec,
        loaded(name).notes,
        repr(loaded(name)),
    )
    xr.testing.assert_identical(again.project([2030], 1), loaded(name).project([2030], 1))
    if again.reference is None:
        stored = again.idata.log_likelihood["qx"].values
        found = posterior_of(again).log_likelihood(problem_of(again).cells)
        np.testing.assert_allclose(found, stored.reshape(found.shape), atol=1e-3)


def test_a_fit_of_format_1_carries_its_own_parameters_on():
    fit = loaded("fit_format_1")
    posterior, future = fit.idata.posterior.to_dataset(), fit.project([2000, 2020], 1)
    np.testing.assert_allclose(future.G.sel(year=2000), posterior.G.isel(epoch=-1), rtol=1e-12)
    np.testing.assert_allclose(
        posterior_of(fit).log_likelihood(problem_of(fit).cells), fit.idata.log_likelihood["qx"][0], atol=1e-4
    )


@pytest.mark.parametrize("kind", ["tables", "counts", "one_table", "lee_carter"])
@pytest.mark.slow
def test_each_kind_of_format_1_projects_as_it_did(kind, with_shared_numbers):
    qx = loaded(f"{kind}_format_1").project([2003, 2030], 1).qx
    expected = recorded("projected_by_format_1")[kind]
    np.testing.assert_allclose(qx[0, :2, -1, :, :30:10].values.ravel(), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        "annual_format_2",
        "annual_format_2_saved_as_4",
        "rival_format_2",
        "populations_format_2",
        "scheme_format_2",
    ],
)
@pytest.mark.slow
def test_each_kind_of_format_2_projects_as_it_did(name, with_shared_numbers):
    future = loaded(name).project([2016, 2030], 1).isel(chain=0, draw=slice(2), age=slice(0, 30, 10))
    for variable, values in recorded("projected_by_format_2")[name.partition("_")[0]].items():
        np.testing.assert_allclose(future[variable].values.ravel(), values, rtol=1e-5)


@pytest.mark.parametrize("kind", ["tables", "open_group", "annual_open_group"])
def test_a_fit_of_format_2_keeps_its_discrepancy_and_its_closing(kind, with_shared_numbers):
    for closure, variables in recorded("closed_by_format_2")[kind].items():
        future = loaded(f"{kind}_format_2").project([2005, 2030], 1, closure=closure)
        future = future.isel(chain=0, draw=slice(2), sex=-1).sel(age=AGES)
        for name, values in of_rates_if(kind == "annual_open_group", variables).items():
            np.testing.assert_allclose(future[name].values.ravel(), values, rtol=1e-5)


@pytest.mark.parametrize("kind", ["tables", "annual", "changed"])
def test_each_kind_of_format_3_projects_as_it_did(kind, with_shared_numbers):
    future = loaded(f"{kind}_format_3").project([2016, 2030], 1).isel(chain=0, draw=slice(2)).sel(age=AGES)
    for name, values in of_rates_if(kind == "annual", recorded("projected_by_format_3")[kind]).items():
        np.testing.assert_allclose(future[name].values.ravel(), values, rtol=1e-5)


@pytest.mark.parametrize("kind", slow_but(["tables"], KINDS))
@pytest.mark.parametrize("version", [3, 4])
def test_fits_of_both_sexes_project_the_paths_that_they_did(kind, version, request):
    if version == 3:
        request.getfixturevalue("with_shared_numbers")
    future = loaded(f"both_sexes_{kind}_format_{version}").project(YEARS, 1)
    future = future.isel(chain=0, draw=slice(2)).sel(age=AGES)
    expected = recorded(f"both_sexes_projected_by_format_{version}")[kind]
    for name in of_rates_if(version == 4 or kind == "annual", expected).keys() - {"mean", "sd"}:
        np.testing.assert_allclose(future[name].values.ravel(), expected[name], rtol=1e-5)


@pytest.mark.parametrize("kind", slow_but(["tables"], ["tables", "annual"]))
def test_a_fit_of_format_4_names_its_best_fit_and_carries_it_on(kind):
    fit = loaded(f"both_sexes_{kind}_format_4")
    assert set(fit.summary().definition) == {"the law that best fits each curve"}
    stored = fit.idata.posterior.to_dataset().isel(epoch=-1)
    future = fit.project(stored.year.item() + np.arange(2), 1)
    for letter in fit.summary().index.unique("parameter"):
        np.testing.assert_allclose(future[letter].isel(year=0), stored[letter], rtol=1e-5)
        assert abs(np.log(future[letter]).diff("year").median()) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_with_their_own_streams_they_project_the_same_distribution(kind):
    fit = loaded(f"both_sexes_{kind}_format_3")
    each = (
        np.log(fit.project(YEARS, seed).qx.sel(age=AGES)).stack(path=("chain", "draw")) for seed in range(40)
    )
    logs = np.concatenate(list(each), axis=-1).reshape(-1, 400)
    expected = recorded("both_sexes_projected_by_format_3")[kind]
    # Each side has 400 paths, so these are four standard errors of a mean, and of an sd with heavy tails.
    assert (abs(logs.mean(axis=1) - expected["mean"]) < 0.28 * np.array(expected["sd"])).all()
    np.testing.assert_allclose(logs.std(axis=1), expected["sd"], rtol=0.3)


def test_two_old_fits_no_longer_share_their_random_numbers():
    def changes(name):
        paths = (loaded(name).project([2030, 2080], seed).ex.sel(age=65).diff("year") for seed in range(25))
        each = np.array([ex.values.ravel() for ex in paths])
        return (each - each.mean(axis=0)).ravel()

    assert abs(np.corrcoef(changes("tables_format_3"), changes("changed_format_3"))[0, 1]) < 0.2


@pytest.mark.parametrize(
    ("name", "count"), [("tables_format_3", 1), ("tables_format_1", 1), ("annual_format_3", 0)]
)
def test_an_older_fit_of_tables_says_once_that_a_refit_is_better(name, count):
    with warnings.catch_warnings(record=True, action="always") as said:
        fit = bm.load(STORED / f"{name}.nc")
        for _ in range(2):
            fit.project([2030], 1)
    assert sum("past age 85. A refit" in str(warning.message) for warning in said) == count
    assert ("past age 85. A refit" in str(fit)) == bool(count)


def test_a_stored_annual_fit_says_what_its_parameters_are():
    for name in ("annual_format_2", "scheme_format_2", "annual_format_2_saved_as_4"):
        assert sum("keeps its A to H" in note for note in loaded(name).notes) == 1
    assert "keeps its A to H" not in str(loaded("populations_format_2"))


def test_printing_tells_the_users_changes_from_the_releases():
    lines = {line.split()[0]: line for line in repr(loaded("changed_format_3").spec).splitlines() if line}
    assert "set by you" in lines["observation.age_correlation"]
    assert "False  [chosen by the release that stored it]" in lines["walk.bends"]


def test_weights_for_years_that_were_floats_are_kept():
    assert loaded("float_weights_format_4").spec.data.weights == {2014: 0.25, 2015: 0.25, 2016: 0.25}


@pytest.mark.parametrize(
    "name", slow_but(["switched_format_4"], ["switched_format_4", "annual_format_3", "tables_format_2"])
)
def test_a_refit_is_of_the_model_that_was_stored(name):
    again, stored = refit(loaded(name), loaded(name).data, False), loaded(name)
    assert replace(again.spec, priors=priors_in_use(again)) == replace(
        stored.spec, priors=priors_in_use(stored)
    )


def opened_as(name, change, tmp_path):
    """Older files have no checksums, so one can stand for another of its release."""
    tree = xr.load_datatree(STORED / f"{name}.nc")
    change(tree)
    tree.to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    return bm.load(tmp_path / "fit.nc")


@pytest.mark.parametrize(
    ("sampler", "asked", "named"),
    [
        ("NUTS on the Laplace marginal", {"max_treedepth": 8}, "nutpie"),
        ("pymc.sample", {"init": "adapt_diag"}, "pymc"),
        ("Gibbs and Hamiltonian moves on the Laplace marginal", {"nuts_sampler": "nutpie"}, None),
    ],
)
@pytest.mark.slow
def test_a_refit_asks_for_the_sampler_that_ran(sampler, asked, named, tmp_path):
    attrs = {"sampler": sampler, "asked_options": json.dumps(asked)}
    fit = opened_as("switched_format_4", lambda tree: tree.attrs.update(attrs), tmp_path)
    assert json.loads(fit.idata.attrs["asked_options"]).get("nuts_sampler") == named


@pytest.mark.slow
def test_a_scheme_of_format_2_says_if_its_periods_met_the_reference_at_midpoints(tmp_path):
    def pool(tree):
        data = tree["data"].to_dataset()
        tree["data"] = xr.DataTree(data.assign_coords(year_start=data.year_start - 1))

    assert "midpoint" in str(opened_as("scheme_format_2", pool, tmp_path))
    assert "midpoint" not in str(loaded("scheme_format_2"))
