"""Each faster way of fitting, against a slower and more exact one.

    python benchmarks/exactness.py [pymc] [integrated] [quick] [loo] [bands] [tables] [drift]

pymc        the default fit of the bundled tables, against pymc.sample on its model
integrated  annual counts with the rates integrated out, against pymc.sample on every unknown
quick       the Laplace fit of the bundled tables, against NUTS
loo         LOO as it comes, against refits without each infant cell of four male tables
bands       the score by bands of age, against real refits; and rivals by the Laplace fit, against NUTS
tables      the score by whole tables, against real refits, on the bundled tables and on annual counts
drift       the shift that prior_sensitivity gives for the mean drift, against a refit
"""

import sys
import warnings

import numpy as np
import pymc as pm
from measuring import in_words, simulated_counts, timed

import bayes_mortality as bm
from bayes_mortality.evaluation import loo_bands
from bayes_mortality.evaluation.loo import exact_loo, psis_loo, refitted_score, table_scores

SAMPLE = ["chain", "draw"]
SEEDED = {"random_seed": 1, "progressbar": False}


def differences(ours, theirs, ahead=(0, 10, 50)):
    one = ours.summary()
    other = theirs.summary()
    shift = (one["median"] - other["median"]).abs() / other.sd
    width = one.sd / other.sd
    print(f"  A-H medians off by {shift.mean():.2f} sd (worst {shift.max():.2f})", end="; ")
    print(f"sd ratio {width.min():.2f}-{width.max():.2f}")
    years = ours.data.year.values[-1] + np.array(ahead)
    one, other = (fit.project(years, 1).ex.isel(age=0) for fit in (ours, theirs))
    gap = abs(bm.interval(one) - bm.interval(other)).to_dataarray().max("variable")
    print(f"  {ahead} years ahead, the expectancy's median and 90% bounds are off by at most")
    print(
        "  ",
        gap.max("sex").values.round(2),
        "years, or",
        (gap / other.std(SAMPLE)).max("sex").values.round(2),
        "sd",
    )


def against_pymc(data):
    fit, seconds = timed(bm.fit, data, **SEEDED)
    print(f"fit: {seconds:.0f} s, {in_words(fit)}; own check {fit.diagnostics.gaussian_error:.2f} sd")
    trace, seconds = timed(lambda: pm.sample(model=fit.model, **SEEDED))
    exact = fit.with_posterior(trace)
    print(f"pymc.sample: {seconds:.0f} s with compiling, {in_words(exact)}")
    differences(fit, exact)


def pymc():
    against_pymc(bm.load_elt())


def annual_counts():
    return simulated_counts(range(2005, 2020), ["male"]).sel(age=slice(55, 89))


def integrated():
    against_pymc(annual_counts())


def quick():
    differences(*(bm.fit(bm.load_elt(), method=method, **SEEDED) for method in ("laplace", "nuts")))


def loo():
    fit = bm.fit(bm.load_elt().sel(sex=["male"]).isel(epoch=slice(-4, None)), **SEEDED)
    infants = np.flatnonzero(fit.idata.log_likelihood["age"] == 0)
    print(
        "as it comes, less refitted:",
        (psis_loo(fit).elpd[infants] - [exact_loo(fit, cell).log_density for cell in infants]).round(2),
    )


def bands():
    names = "default", "adjusted", "kostaki", "lee_carter", "textbook"
    for method in ("nuts", "laplace"):
        fits = {name: bm.fit(bm.load_elt(), name, method=method, **SEEDED) for name in names}
        for unit in ("bands", "loo"):
            table, seconds = timed(bm.compare, fits, unit)
            print(f"{method}, by {unit}, in {seconds:.0f} s")
            print(table.drop(columns="judges").round(2).to_string())
            print(table.attrs.get("verdict", ""), flush=True)
    scored = loo_bands.band_scores(fits["default"])
    worst = np.argsort(-np.nan_to_num(scored.scores.pareto_k))[:5]
    refits = [loo_bands.refitted_score(fits["default"], scored.bands[band]).log_density for band in worst]
    print("the bands with the highest k, less refitted:", (scored.scores.elpd[worst] - refits).round(2))


def tables():
    for data, left_out in ((bm.load_elt(), [1, 8, 13]), (annual_counts(), [0, 7, 14])):
        fit = bm.fit(data, **SEEDED)
        scores = table_scores(fit).elpd[left_out]
        refits = [refitted_score(fit, table).log_density for table in left_out]
        print("as it comes:", scores.round(1), "less refitted:", (scores - refits).round(2))


def drift():
    data = annual_counts()
    fit = bm.fit(data, **SEEDED)
    prior = fit.spec.priors["mean_drift_G"].arguments
    moved = bm.fit(data, priors={"mean_drift_G": {"mu": prior["mu"] + 3 * prior["sigma"]}}, **SEEDED)
    before, after = (each.project([2060], 1).ex.sel(age=65).mean().item() for each in (fit, moved))
    shift = bm.prior_sensitivity(fit, 2060, 65, 1).shift_male["mean_drift_G"]
    print(f"e65 in 2060 moves by {shift:.2f} years for one sd; by a refit, {(after - before) / 3:.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.MortalityWarning)
    for job in sys.argv[1:] or ("pymc", "integrated", "quick", "loo", "bands", "tables", "drift"):
        print(job, flush=True)
        globals()[job]()
