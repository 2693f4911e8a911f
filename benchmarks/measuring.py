"""Shared by the benchmarks: simulated counts, and measurements of a whole process."""

import os
import subprocess
import sys
import time

import numpy as np
import pandas as pd

import bayes_mortality as bm


def simulated_counts(years, sexes=("female", "male")):
    """Poisson deaths about ELT 16, improving by 1% a year, for 350,000 births of each sex."""
    table = bm.life_table(bm.load_elt().sel(epoch="2000-2002", sex=list(sexes))).sel(age=slice(100))
    base = table[["mx", "Lx"]].to_dataframe().reset_index()
    rows = pd.concat([base.assign(year=year, mx=base.mx * 0.99 ** (year - 2001)) for year in years])
    deaths = np.random.default_rng(1).poisson(3.5 * rows.Lx * rows.mx)
    return bm.read(rows[["year", "sex", "age"]].assign(deaths=deaths, exposure=3.5 * rows.Lx))


def process(*arguments, environment=None, python=sys.executable, folder=None):
    """Run Python, and give its wall seconds, peak memory in GB and output."""
    started = time.perf_counter()
    command = [python, "-W", "ignore", *map(str, arguments)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, env=os.environ | (environment or {}), cwd=folder
    ) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{command} failed")
    return (
        time.perf_counter() - started,
        usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6),
        output.strip(),
    )


def timed(function, *arguments, **options):
    started = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - started


def in_words(fit):
    checks = fit.diagnostics
    return f"R-hat {checks.rhat:.3f}, ESS {checks.ess:.0f}, {checks.divergences} divergences"
