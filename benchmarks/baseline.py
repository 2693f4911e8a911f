"""The default fit beside the same pymc.Model under PyMC's own NUTS, each in a process of its own.

    python benchmarks/baseline.py [DRAWS]

The baseline has PyMC's default settings, with 1,000 warm-up and 1,000 kept draws, which is slow.
DRAWS, or BASELINE_DRAWS for `make bench`, shortens both. It is given two cores, and our starting point,
without which it does worse.
"""

import sys
import time

import arviz as az
import numpy as np
import pymc as pm
from measuring import process, seconds_per_call
from threadpoolctl import threadpool_limits

import bayes_mortality as bm
from bayes_mortality.model.build import build_model
from bayes_mortality.model.problem import Problem
from bayes_mortality.sampling.mode import whiten


def report(compiling, gradient, sampling, idata):
    groups = [idata[name].to_dataset() for name in ("posterior", "hyperparameters") if name in idata]
    ess = min(
        float(az.ess(own.drop_vars("departure", errors="ignore")).min().to_dataarray().min())
        for own in groups
    )
    steps, draws = float(idata.sample_stats["n_steps"].mean()), idata.sample_stats["n_steps"].size
    print(
        f"compiling or loading {compiling:.0f} s, gradient "
        f"{1e3 * gradient:.2f} ms, {steps:.0f} steps a draw, "
        f"sampling {sampling:.0f} s, smallest ESS {ess:.0f} of {draws} draws, {ess / sampling:.3g} ESS/s"
    )


def ours(_):
    data, started = bm.load_elt(), time.perf_counter()
    density = whiten(Problem.prepare(data, bm.specification()))
    compiling, position = time.perf_counter() - started, np.zeros(density.layout.size)
    with threadpool_limits(1):
        gradient = seconds_per_call(lambda: density(position))
    idata = bm.fit(data, random_seed=1, progressbar=False).idata
    report(compiling, gradient, idata.sample_stats.attrs["sampling_time"], idata)


def baseline(draws):
    problem = Problem.prepare(bm.load_elt(), bm.specification())
    density = whiten(problem)
    peak = density.layout.point(density(np.zeros(density.layout.size)))
    model, started = build_model(problem), time.perf_counter()
    function = model.logp_dlogp_function(ravel_inputs=True)
    function.set_extra_values({})
    position = np.concatenate([np.ravel(value) for value in model.initial_point().values()])
    function(position)
    compiling = time.perf_counter() - started
    with threadpool_limits(1):
        gradient = seconds_per_call(lambda: function(position))
    start = {**peak.hyper, "state": peak.state, "departure": peak.departure}
    # Left to itself PyMC takes half the cores, and the default fit has both.
    idata = pm.sample(
        draws,
        tune=draws,
        cores=2,
        model=model,
        nuts_sampler="pymc",
        initvals=start,
        random_seed=1,
        quiet=True,
    )
    report(compiling, gradient, idata.sample_stats.attrs["sampling_time"], idata)


if __name__ == "__main__":
    draws, *job = sys.argv[1:] or ["1000"]
    if job:
        {"ours": ours, "baseline": baseline}[job[0]](int(draws))
    for name in [] if job else ["ours", "baseline"]:
        _, memory, output = process(__file__, draws, name)
        print(f"{name:9}{output}, peak {memory:.2f} GB", flush=True)
