"""Time and memory of the main jobs, each in a process of its own.

    python benchmarks/speed.py [COUNTS.csv]

COUNTS.csv is a national series of deaths and exposures that includes 2011. Without it the single table
is simulated, and the fit of the whole series is skipped.
"""

import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from measuring import process, seconds_per_call, simulated_counts
from threadpoolctl import threadpool_limits

import bayes_mortality as bm
from bayes_mortality.model.problem import Problem
from bayes_mortality.readers.plain import to_plain


def gradient():
    from bayes_mortality.sampling.mode import whiten

    def call(epochs):
        density = whiten(Problem.prepare(simulated_counts(range(2001 - epochs, 2001)), bm.specification()))
        return partial(density, np.random.default_rng(1).normal(size=density.size))

    def megabytes(function):
        tracemalloc.start()
        function()
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        return round(peak, 2)

    with threadpool_limits(1):
        calls = call(10), call(100)
        # The two take turns, so that a change in the machine's speed reaches both.
        seconds = np.median([[seconds_per_call(own, 5) for own in calls] for _ in range(9)], axis=0)
        print(f"{(1e3 * seconds).round(2)} ms and {[megabytes(own) for own in calls]} MB a gradient")


def one_table(path, sex):
    import arviz as az

    data = bm.read(path, years=(2011, 2011), sex=None if sex == "both" else sex)
    bm.fit(data, draws=10, progressbar=False)  # loads the compiled code
    rates, tails = [], []
    for seed in (1, 2, 3):
        started = time.process_time()
        fit = bm.fit(data, random_seed=seed, progressbar=False)
        rates.append(round(fit.diagnostics.ess / (time.process_time() - started)))
        tails.append(round(float(az.ess(fit.idata, method="tail").dataset.min().to_dataarray().min())))
    print(f"{rates} ESS per CPU second of the whole fit; smallest tail ESS {tails}")


def projection(path):
    fit = bm.load(path)
    started = time.perf_counter()
    fit.project(random_seed=1)
    print(f"{time.perf_counter() - started:.1f} s to project")


def quick_look(path):
    full = bm.load(path)
    bm.fit(full.data.isel(epoch=-1), method="laplace", draws=10)
    started = time.perf_counter()
    quick = bm.fit(full.data, method="laplace", random_seed=1)
    print(f"{time.perf_counter() - started:.1f} s", end="; ")
    ours, theirs = (fit.summary() for fit in (quick, full))
    shift, width = (ours["median"] - theirs["median"]).abs() / theirs.sd, ours.sd / theirs.sd
    print(
        f"A-H medians off by {shift.mean():.2f} sd (worst {shift.max():.2f}), "
        f"sd ratio {width.min():.2f}-{width.max():.2f}",
        end="; ",
    )
    ours, theirs = (bm.interval(fit.project([2011, 2051], 1).ex.sel(age=0)) for fit in (quick, full))
    print(
        "e0 bands off by at most",
        abs(ours - theirs).to_dataarray().max(["variable", "sex"]).values.round(2),
        "in 2011, 2051",
    )


def main(counts):
    def show(job, *arguments, environment=None, runs=1):
        """Of several runs, the one with the median time."""
        results = sorted(process(*arguments, environment=environment) for _ in range(runs))
        seconds, memory, output = results[runs // 2]
        print(
            f"{job:28} {seconds:6.1f} s {memory:5.2f} GB  "
            f"{output.splitlines()[-2 if 'Saved' in output else -1][:230]}",
            flush=True,
        )

    with tempfile.TemporaryDirectory() as name:
        folder, command = Path(name), ("-m", "bayes_mortality")
        saved, series = folder / "fit.nc", counts or folder / "counts.csv"
        if not counts:
            to_plain(simulated_counts(range(1961, 2015))).to_csv(series, index=False)
        caches = {
            "NUMBA_CACHE_DIR": f"{folder}/numba",
            "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor",
        }
        for cache in ("cold", "warm"):
            show(
                f"default fit, {cache} cache",
                *command,
                "fit",
                "--no-progress",
                "--out",
                saved,
                environment=caches,
            )
        show("--help", *command, "--help", runs=5)
        show("inspect", *command, "inspect", series, runs=5)
        show("4,000 draws for 50 years", __file__, "projection", saved, runs=3)
        show("quick look", __file__, "quick_look", saved)
        for sex in ("female", "male", "both"):
            show(f"one table of counts, {sex}", __file__, "one_table", series, sex)
        show("10 and 100 annual tables", __file__, "gradient")
        if counts:
            show("the whole series of counts", *command, "fit", counts, "--no-progress", "--out", saved)


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (gradient, one_table, projection, quick_look)}
    first, *rest = sys.argv[1:] or [None]
    jobs[first](*rest) if first in jobs else main(first)
