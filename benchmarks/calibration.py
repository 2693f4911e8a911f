"""Simulation-based calibration (Talts and others, 2018) of two small models.

    python benchmarks/calibration.py [SIMULATIONS]

PyMC draws parameters and deaths from the model's prior, and the package's sampler fits each data set.
If both describe one model and the sampler is right, the rank of each true value among its posterior
draws is uniform. The model is the default, for three tables of male counts at ages 60-79, and for one
table at all ages, which has a sampler of its own.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from measuring import simulated_counts
from scipy import stats

import bayes_mortality as bm

HYPER = ("volatility", "mean_drift", "departure_scale", "departure_years", "overdispersion")
KEPT, BINS = 99, 10
# Priors that give human mortality. The defaults are wide enough to leave nobody alive at 100.
SENESCENCE = {"G": {"median": 3e-5, "sigma": 0.3}, "H": {"sigma": 0.004}}
YOUTH = {"A": {"median": 5e-4, "sigma": 0.5}, "B": {"median": 0.01, "sigma": 0.7}, "C": {"sigma": 0.2}}


def calibrate(frame, priors, names, simulations):
    frame["exposure"] = frame.exposure / 20
    spec = bm.specification(priors=priors)
    prior, ranks, divergent = (
        bm.prior_predictive(frame, spec, simulations, random_seed=1).isel(chain=0),
        [],
        0,
    )
    for draw in range(simulations):
        truth = prior.isel(draw=draw, drop=True)
        rows = frame.assign(deaths=truth.deaths.variable).to_dataframe().reset_index()
        data = bm.read(rows[["year", "sex", "age", "deaths", "exposure"]])
        fit = bm.fit(data, spec, draw, False, draws=4 * KEPT, chains=1)
        divergent += fit.diagnostics.divergences > 0
        posterior = fit.idata.posterior.to_dataset().assign(fit.idata.hyperparameters.to_dataset())
        thinned = posterior.isel(chain=0, draw=slice(None, None, 4))
        last = {
            name: (thinned[name].values.reshape(KEPT, -1)[:, -1], truth[name].values.ravel()[-1])
            for name in names
        }
        ranks.append({name: (draws < value).sum() for name, (draws, value) in last.items()})
    table = pd.DataFrame(ranks)
    counts = table.apply(lambda column: np.bincount(column * BINS // (KEPT + 1), minlength=BINS)).T
    held = ((table >= 5) & (table < 95)).mean()
    print(counts.assign(p_uniform=stats.chisquare(counts, axis=1).pvalue.round(3), held_by_90=held.round(3)))
    print(f"{divergent} of {simulations} fits had divergences")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.MortalityWarning)
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    series = simulated_counts([1990, 2000, 2010], ["male"]).sel(age=slice(60, 79))
    calibrate(series, SENESCENCE, (*"GH", *HYPER), count)
    calibrate(simulated_counts([2000], ["male"]), SENESCENCE | YOUTH, (*"ABCDEFGH", "state", *HYPER), count)
