import json

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from synthetic import QUICK, SHORT, abridge, counts, parameters, rates

import bayes_mortality as bm
from bayes_mortality.fits.fitting import refit
from bayes_mortality.fits.result import problem_of

SAMPLE = ["chain", "draw"]


def e0(fit, year):
    return fit.project([year], 1).ex.isel(year=0, age=0).median(SAMPLE).values


def test_the_public_shapes(small_fit):
    assert isinstance(small_fit.idata, xr.DataTree) and isinstance(small_fit.model, pm.Model)
    for letter in "ABCDEFGH":
        assert small_fit.idata.posterior[letter].dims == ("chain", "draw", "sex", "epoch")
    row = small_fit.summary(0.5).loc["F", "male", "2000-2002"]
    assert row["lower"] == small_fit.idata.posterior["F"].sel(sex="male", epoch="2000-2002").quantile(0.25)


@pytest.mark.slow
def test_arviz_takes_the_draws_as_they_are(small_fit):
    assert az.summary(small_fit.idata).loc["F[male, 2000-2002]", "ess_bulk"] > 50
    assert "volatility[G]" in az.summary(small_fit.idata, group="hyperparameters").index


@pytest.mark.slow
def test_a_seed_fixes_the_draws_on_any_number_of_cores(small_fit, recent):
    again = bm.fit(recent, **SHORT, cores=1)
    xr.testing.assert_equal(again.idata.posterior.to_dataset(), small_fit.idata.posterior.to_dataset())
    other = bm.fit(recent, **SHORT | {"random_seed": 2})
    assert not other.idata.posterior["A"].equals(small_fit.idata.posterior["A"])


@pytest.mark.parametrize(("likelihood", "seed"), [("auto", 0), ("poisson", 1), ("binomial", 2)])
@pytest.mark.slow
def test_known_parameters_are_recovered_from_counts(likelihood, seed):
    years = (1990, 2000, 2010)
    spec = bm.specification(observation={"likelihood": likelihood})
    posterior = bm.fit(bm.read(counts(5e5, seed, years=years, sexes=["male"])), spec, **SHORT).idata.posterior
    for letter in "ABCDEFGH":
        draws, truth = posterior[letter].isel(sex=0), [parameters(year, "male")[letter] for year in years]
        assert (abs(draws.mean(SAMPLE) - truth) < 3 * draws.std(SAMPLE)).all()
        assert (draws.std(SAMPLE) / truth < (0.5 if letter == "B" else 0.15)).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3, 4])
def test_parameters_drawn_from_the_model_itself_are_recovered(seed):
    frame = bm.read(rates((1970, 1985, 1990, 2000)))
    typical = {"A": 1e-3, "B": 0.01, "C": 0.1, "D": 7e-4, "E": 10, "F": 21, "G": 4e-5}
    spec = bm.specification(
        priors={k: {"median": v, "sigma": 0.1} for k, v in typical.items()} | {"H": {"sigma": 0.003}}
    )
    simulated, scores = bm.prior_predictive(frame, spec, 3, random_seed=seed).isel(chain=0), []
    for draw in simulated.draw:
        truth = simulated.sel(draw=draw, drop=True)
        fit = bm.fit(
            truth[["qx"]].drop_vars("chain"),
            bm.specification(spec, observation={"likelihood": "normal"}),
            **SHORT,
        )
        posterior = np.log(fit.idata.posterior.to_dataset()[list("ABCDEFGH")])
        scores.append(
            (
                (posterior.mean(SAMPLE) - np.log(truth[list("ABCDEFGH")])) / posterior.std(SAMPLE)
            ).to_dataarray()
        )
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.3
    assert np.abs(scores).max() < 4


@pytest.mark.slow
def test_two_tables_with_one_midpoint(elt):
    fit = bm.fit(elt.isel(epoch=[0, 1, 3]), bm.specification(data={"keep_noisy": True}), **SHORT)
    assert list(fit.idata.posterior["year"].values) == [1841, 1841, 1875.5]
    np.testing.assert_allclose(e0(fit, 1841), [42.2, 40.2], atol=0.6)


@pytest.mark.slow
def test_an_abridgement_gives_the_same_expectancy(elt):
    table = elt.sel(epoch=["2000-2002"], age=slice(0, 99))
    rows = table.qx.to_dataframe().reset_index()[["year", "sex", "age", "qx"]]
    abridged = bm.fit(bm.read(abridge(rows)), **SHORT)
    np.testing.assert_allclose(e0(abridged, 2001), e0(bm.fit(table, **SHORT), 2001), atol=0.15)
    assert list(abridged.project([2001], 1).age.values) == list(range(121))


def test_an_open_last_group_informs_old_ages():
    table = counts(1e6, years=[2000], sexes=["male"], ages=range(120))
    grouped = abridge(table, 85)
    heavier = grouped.assign(deaths=grouped.deaths * np.where(grouped.age == 85, 1.2, 1))
    base, raised = (
        bm.fit(bm.read(t), **QUICK).project([2000], 1).ex.sel(age=85).median().item()
        for t in (grouped, heavier)
    )
    last = grouped.iloc[-1]
    assert base == pytest.approx(last.exposure / last.deaths, rel=0.03)
    assert last.exposure / (1.2 * last.deaths) < raised < base - 0.2  # the younger groups pull the other way


def test_tables_that_group_ages_differently_fit_together():
    mixed = pd.concat([abridge(rates([1990], ["male"], range(100))), rates([2000], ["male"], range(100))])
    truth = bm.life_table(bm.read(rates([1990], ["male"], range(120)))).ex.sel(age=0).item()
    assert e0(bm.fit(bm.read(mixed), **QUICK), 1990) == pytest.approx(truth, abs=0.15)


def test_old_ages_alone_drop_the_terms_that_they_cannot_inform():
    fit = bm.fit(bm.read(rates(ages=range(50, 101))), **QUICK)
    assert "childhood term is dropped" in fit.notes[0] and "hump term" in fit.notes[1]
    assert "A" not in fit.idata.posterior and fit.project([2020], 1).age[0] == 50
    assert fit.idata.posterior["H"].median() == pytest.approx(1.105, abs=0.002)


@pytest.mark.slow
def test_crude_rates_with_zeros():
    table = counts(1500, years=range(2000, 2004), sexes=["male"])
    crude = bm.read(table.assign(mx=table.deaths / table.exposure)[["year", "sex", "age", "mx"]])
    assert (crude.qx == 0).any()
    truth = bm.life_table(bm.read(rates([2003], ["male"], range(120)))).ex.sel(age=0).item()
    assert e0(bm.fit(crude, **SHORT), 2003) == pytest.approx(truth, abs=0.8)


@pytest.mark.slow
def test_a_shock_in_the_last_year_is_neither_trend_nor_start():
    def projected(shocks, **walk):
        data = bm.read(counts(years=range(2005, 2021), sexes=["male"], ages=range(50, 100), shocks=shocks))
        return e0(bm.fit(data, bm.specification("classic" if walk else "default", walk=walk), **QUICK), 2040)

    assert abs(projected({2020: 1.25}) - projected({})) < 0.4
    assert projected({2020: 1.25}, shock_years=False) < projected({}, shock_years=False) - 1


@pytest.mark.slow
def test_pymcs_own_sampler_finds_the_same_posterior():
    data = bm.read(counts(2e3, years=[2000], sexes=["male"], ages=range(60, 80)))
    options = {"random_seed": 1, "progressbar": False, "chains": 2, "draws": 600}
    ours = bm.fit(data, "textbook", **options).idata
    theirs = bm.fit(
        data, "textbook", nuts_sampler="pymc", init="adapt_diag", tune=400, cores=1, **options
    ).idata
    assert (
        json.loads(theirs.attrs["sample_options"])["init"] == "adapt_diag"
        and "perf_counter_diff" in theirs.sample_stats
    )
    for name in ("posterior/H", "hyperparameters/overdispersion"):
        assert abs(ours[name].mean() - theirs[name].mean()) < 0.2 * ours[name].std()
        assert ours[name].std().item() == pytest.approx(theirs[name].std().item(), rel=0.2)


def test_the_quick_look_is_close_to_nuts_and_says_what_it_is(small_fit, recent):
    with pytest.warns(bm.MortalityWarning, match="APPROXIMATE"):
        quick = bm.fit(recent, **QUICK)
    np.testing.assert_allclose(e0(quick, 2011), e0(small_fit, 2011), atol=0.3)
    assert "APPROXIMATE" in repr(quick) and "APPROXIMATE" in quick.project([2011], 1).attrs["sampling"]
    assert set(quick.summary().sampling) == {"approximate"}


def test_sampling_trouble_reaches_the_user(recent):
    with pytest.warns(bm.MortalityWarning, match="Do not rely on this fit yet.*bulk ESS") as said:
        bm.fit(recent, **SHORT | {"draws": 20})
    assert said.pop(bm.MortalityWarning).filename == __file__


@pytest.mark.parametrize("method", ["nuts", "laplace"])
@pytest.mark.parametrize(
    "options",
    [
        {"draws": 0},
        {"target_accept": 2},
        {"method": "advi"},
        {"random_seed": -1},
        {"drawz": 5},
        {"nuts": {"nonsense": 1}},
        {"nuts": {"maxdepth": 3}, "max_treedepth": 4},
        {"idata_kwargs": {"coords": {}}},
        {"return_inferencedata": False},
        {"init": "adapt_diag"},
        {"init": "adapt_diag", "nuts_sampler": "nutpie"},
    ],
)
def test_bad_options_are_refused(recent, options, method):
    with pytest.raises(bm.InputError, match="must"):
        bm.fit(recent, **{"method": method} | options)


def test_the_quick_look_stores_only_what_it_used(recent):
    with pytest.warns(bm.MortalityWarning, match="does not use tune"):
        fit = bm.fit(recent, tune=5, **QUICK)
    assert json.loads(fit.idata.attrs["sample_options"]) == {"chains": 2, "draws": 200}


@pytest.mark.slow
def test_nuts_settings_are_honoured_stored_and_kept_on_a_refit(recent):
    fit = bm.fit(recent, nuts={"maxdepth": 1, "max_step_size": 0.01}, **SHORT | {"draws": 10, "tune": 5})
    for own in (fit, refit(fit, problem_of(fit), False)):
        stats, stored = own.idata.sample_stats, json.loads(own.idata.attrs["sample_options"])
        assert (
            stats["tree_depth"].max() == 1
            and stats["step_size"].max() < 0.012
            and stats.attrs["tuning_steps"] == 5
        )
        assert (stored["max_treedepth"], stored["nuts"]["max_step_size"], stored["tune"]) == (1, 0.01, 5)


@pytest.mark.parametrize(("given", "used"), [({"tune": 30}, 30), ({}, 400)])
def test_a_repeated_run_records_what_it_used(monkeypatch, given, used):
    monkeypatch.setattr("bayes_mortality.sampling.nuts.worth_repeating", lambda *_: True)
    fit = bm.fit(bm.read(rates(ages=range(60, 70))), draws=10, chains=1, random_seed=1, **given)
    stored = json.loads(fit.idata.attrs["sample_options"])
    assert (
        fit.idata.sample_stats.attrs["tuning_steps"] == stored["tune"] == used
        and stored["target_accept"] == 0.97
    )


@pytest.mark.parametrize(
    ("model", "options", "sampler"),
    [
        ("classic", {}, "NUTS"),
        ("classic", {"method": "laplace"}, "Laplace approximation"),
        ("annual", {}, "Gibbs and Hamiltonian moves on the Laplace marginal"),
        ("annual", {"method": "laplace"}, "nested Laplace approximation"),
        ("annual", {"nuts_sampler": "nutpie"}, "NUTS on the Laplace marginal"),
        ("cbd", {}, "NUTS on the Laplace marginal"),
    ],
)
def test_a_fit_names_the_algorithm_that_ran(model, options, sampler):
    data = bm.read(counts(years=range(2000, 2004), sexes=["male"], ages=range(60, 70)))
    fit = bm.fit(data, model, **SHORT | {"draws": 10, "tune": 10, "target_accept": 0.8} | options)
    assert fit.idata.attrs["sampler"] == fit.summary().sampler.iloc[0] == sampler
    assert f"Sampler: {sampler}." in str(fit)
    assert ("max_treedepth" in fit.idata.attrs["sample_options"]) == ("NUTS" in sampler)


@pytest.mark.slow
def test_no_setting_of_a_sampler_chooses_another():
    data = bm.read(counts(years=range(2000, 2010), sexes=["male"], ages=range(60, 70)))
    usual, deep, shallow = (
        bm.fit(data, max_treedepth=depth, **SHORT | {"draws": 10, "tune": 30, "target_accept": 0.999}).idata
        for depth in (None, 10, 1)
    )
    assert usual.attrs["sampler"].startswith("Gibbs") and shallow.attrs["sampler"] == usual.attrs["sampler"]
    assert deep.posterior["state"].equals(usual.posterior["state"])
    assert shallow.sample_stats["n_steps"].max() == 2 < usual.sample_stats["n_steps"].max()
    with pytest.raises(bm.InputError, match="nuts_sampler='nutpie' must be given too"):
        bm.fit(data, nuts={"max_step_size": 0.01})


def test_a_fit_made_of_some_of_its_own_draws_has_their_values(small_fit):
    some = small_fit.idata.posterior.to_dataset().isel(draw=slice(40))
    again = small_fit.with_posterior(
        xr.DataTree.from_dict(
            {
                "posterior": some,
                "sample_stats": small_fit.idata.sample_stats.to_dataset().isel(draw=slice(40)),
            }
        )
    )
    np.testing.assert_allclose(again.idata.posterior.G, some.G)


def test_the_prior_predictive_has_the_priors_own_median():
    data = bm.read(rates([2000], ["male"], range(60, 70)))
    drawn = bm.prior_predictive(
        data, bm.specification(priors={"H": {"family": "Normal", "mu": 1.1, "sigma": 0.002}}), 60, 1
    )
    assert drawn.H.median().item() == pytest.approx(1.1, abs=0.001)
