"""Each faster way of fitting, against a slower and more exact one.

    python benchmarks/exactness.py [pymc] [integrated] [quick] [loo]

pymc        the default fit of the bundled tables, against pymc.sample on its model
integrated  annual counts with the rates integrated out, against pymc.sample on every unknown
quick       the quick look at the bundled tables, against NUTS
loo         LOO as it comes, against refits without each infant cell of four male tables
"""

import sys
import warnings

import numpy as np
import pymc as pm
from measuring import in_words, simulated_counts, timed

import bayes_mortality as bm
from bayes_mortality.evaluation.loo import exact_loo, psis_loo

SAMPLE, SEEDED = ["chain", "draw"], {"random_seed": 1, "progressbar": False}


def differences(ours, theirs, ahead=(0, 10, 50)):
    one, other = ours.summary(), theirs.summary()
    shift, width = (one["median"] - other["median"]).abs() / other.sd, one.sd / other.sd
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


def integrated():
    against_pymc(simulated_counts(range(2005, 2020), ["male"]).sel(age=slice(55, 89)))


def quick():
    differences(*(bm.fit(bm.load_elt(), method=method, **SEEDED) for method in ("laplace", "nuts")))


def loo():
    fit = bm.fit(bm.load_elt().sel(sex=["male"]).isel(epoch=slice(-4, None)), **SEEDED)
    infants = np.flatnonzero(fit.idata.log_likelihood["age"] == 0)
    print(
        "as it comes, less refitted:",
        (psis_loo(fit).elpd_i.values[infants] - [exact_loo(fit, cell) for cell in infants]).round(2),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.MortalityWarning)
    for job in sys.argv[1:] or ("pymc", "integrated", "quick", "loo"):
        print(job, flush=True)
        globals()[job]()
