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
    tail = getattr(checks, "tail_ess", float("nan"))  # a baseline may have none
    return (
        f"R-hat {checks.rhat:.3f}, ESS {checks.ess:.0f}, in tails {tail:.0f}, {checks.divergences} "
        "divergences"
    )


def regions(count, years):
    """Each has a fiftieth of the nation's people, and a level of its own."""
    rng = np.random.default_rng(1)
    nation = simulated_counts(years)
    nation["mx"] = nation.deaths / nation.exposure
    rows = nation[["mx", "exposure"]].to_dataframe().reset_index()[["year", "sex", "age", "mx", "exposure"]]
    rows["year"] = rows.year.astype(int)
    for index in range(count):
        exposure = (rows.exposure / 50).round(2)
        deaths = rng.poisson(exposure * rows.mx * rng.lognormal(0, 0.1))
        yield rows.drop(columns="mx").assign(region=f"Region {index:03}", exposure=exposure, deaths=deaths)


def districts(count, years):
    """Regions in groups of ages."""
    rows = pd.concat(regions(count, years))
    rows["age"] = np.where(rows.age < 5, rows.age.clip(upper=1), np.minimum(rows.age // 5 * 5, 95))
    return rows.groupby(["region", "year", "sex", "age"], as_index=False).sum()
