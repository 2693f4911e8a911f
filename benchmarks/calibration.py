"""Simulation-based calibration (Talts and others, 2018) of small models, each by its default sampler.

    python benchmarks/calibration.py [--simulations N] [KIND ...]

PyMC draws the unknowns from the model's prior, and deaths are drawn given them. The package then fits each
data set. If both describe one model and the sampler is right, the rank of each true value among its posterior
draws is uniform. All the data are of men. The kinds are:

tables         three tables at ages 60-79
all_ages       three tables at all ages, which calibrates all of A to H
one_table      one table at all ages
nation         ten years at ages 60-79, with shocks, and 350,000 births a year
small_country  the same with 3,500 births
scheme         five years of some 300 deaths each, as a ratio to a standard table
"""

import argparse
import warnings

import numpy as np
import pandas as pd
import pymc as pm
from measuring import simulated_counts
from scipy import stats
from scipy.special import logit

import bayes_mortality as bm
from bayes_mortality.fits.result import posterior_of, problem_of
from bayes_mortality.model.build import build_model
from bayes_mortality.model.values import Values

KEPT = 99
BINS = 10
# Priors that give human mortality. The defaults are wide enough to leave nobody alive at 100.
SENESCENCE = {"G": {"median": 3e-5, "sigma": 0.3}, "H": {"sigma": 0.004}}
YOUTH = {"A": {"median": 5e-4, "sigma": 0.5}, "B": {"median": 0.01, "sigma": 0.7}, "C": {"sigma": 0.2}}
ANNUAL = bm.specification("annual", terms=["law", "age_pattern", "trend", "shock"], priors=SENESCENCE)


def men(years, share, ages=(60, 79)):
    data = simulated_counts(years, ["male"]).sel(age=slice(*ages))
    return data.assign(exposure=data.exposure * share, deaths=data.deaths * share)


def prior_draws(problem, count):
    model = build_model(problem)
    values = pm.draw(model.free_RVs, count, random_seed=1, mode="FAST_COMPILE")
    drawn = {variable.name: value for variable, value in zip(model.free_RVs, values, strict=True)}
    nothing = np.zeros((count, 0))
    hyper = {name: drawn[name] for name in problem.groups}
    return Values(
        hyper, drawn["state"], drawn.get("coefficients", nothing), drawn.get("departure", nothing), nothing
    )


def quantities(problem, draws):
    """The last element of each hyperparameter, and the last table's logit at its middle age."""
    found = {name: values.reshape(len(values), -1)[:, -1] for name, values in draws.hyper.items()}
    if problem.law and not problem.reports_best_fit:
        found |= {name: values[:, -1, 0] for name, values in problem.parameters(draws.state).items()}
    return found | {"logit": problem.logit(draws)[:, -1, 0, problem.shape[-1] // 2]}


def calibrate(frame, simulations, offset=0.0, thinning=4, **options):
    def fitted(data, seed):
        return bm.fit(data, random_seed=seed, progressbar=False, draws=thinning * KEPT, chains=1, **options)

    problem = problem_of(fitted(frame, 0))
    prior = prior_draws(problem, simulations)
    truth = quantities(problem, prior)
    logits = problem.logit(prior) + offset
    ((likelihood, _, seen),) = problem.cells.parts
    rng = np.random.default_rng(1)
    rows = frame.to_dataframe(["epoch", "sex", "age"]).reset_index()[["year", "sex", "age", "exposure"]]
    ranks = []
    divergent = 0
    for draw in range(simulations):
        deaths = likelihood.draw(seen, logits[draw].ravel(), prior.hyper["overdispersion"][draw], rng)
        fit = fitted(bm.read(rows.assign(deaths=deaths)), draw)
        divergent += fit.diagnostics.divergences > 0
        found = quantities(problem, own_draws(fit).take(slice(None, None, thinning)))
        ranks.append({name: (values < truth[name][draw]).sum() for name, values in found.items()})
    table = pd.DataFrame(ranks)
    counts = table.apply(lambda column: np.bincount(column * BINS // (KEPT + 1), minlength=BINS)).T
    held = ((table >= 5) & (table < 95)).mean()
    p_uniform = stats.chisquare(counts, axis=1).pvalue
    print(counts.assign(p_uniform=p_uniform.round(3), held_by_90=held.round(3)).to_string())
    print(f"{divergent} of {simulations} fits had divergences", flush=True)


def own_draws(fit):
    from bayes_mortality.populations.groups import of_member

    return posterior_of(fit) if fit.reference is None else of_member(fit.idata, problem_of(fit), None)[0]


def tables(count):
    calibrate(men([1990, 2000, 2010], 0.05), count, priors=SENESCENCE)


def all_ages(count):
    # Catching up takes its priors from the data, so each simulated set would be fitted under other priors.
    spec = bm.specification(pace={"by_level": False}, priors=SENESCENCE | YOUTH)
    calibrate(men([1990, 2000, 2010], 0.05, (0, 100)), count, model=spec)


def one_table(count):
    calibrate(men([2000], 0.05, (0, 100)), count, priors=SENESCENCE | YOUTH)


def nation(count):
    calibrate(men(range(2010, 2020), 1), count, thinning=2, model=ANNUAL)


def small_country(count):
    calibrate(men(range(2010, 2020), 0.01), count, thinning=2, model=ANNUAL)


def scheme(count):
    table = bm.load_elt().sel(sex=["male"], epoch=["2000-2002"])
    offset = logit(table.qx.sel(age=slice(60, 79)).values)
    calibrate(men(range(2010, 2015), 0.003), count, offset, reference=table)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.MortalityWarning)
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "jobs", nargs="*", default=["tables", "all_ages", "one_table", "nation", "small_country", "scheme"]
    )
    parser.add_argument("--simulations", type=int, default=200)
    arguments = parser.parse_args()
    for job in arguments.jobs:
        print(job, flush=True)
        globals()[job](arguments.simulations)
