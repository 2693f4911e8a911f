"""Time and memory of the main jobs, each in a process of its own, and as ratios to another version's.

The baseline is the Python of an environment in which that version is installed. The counts are a national
series of both sexes, of which 1990-2019 is fitted; without them, counts are simulated.
"""

import argparse
import re
import sys
import tempfile
import time
from pathlib import Path

from measuring import districts, in_words, process, simulated_counts, timed

import bayes_mortality as bm

COLUMNS = ["year", "sex", "age", "deaths", "exposure"]
NEW = {"demography"}  # jobs that a baseline may lack
REPEATS = dict.fromkeys(("warm_fit", "projection", "quick_look", "warm_run", "nation_run"), 3)


def series(path, first=1990, last=2019):
    return bm.read(path, years=(first, last)) if path else simulated_counts(range(first, last + 1))


def annual(method, path=None):
    fit, seconds = timed(bm.fit, series(path), random_seed=1, progressbar=False, method=method)
    checks = f"; {in_words(fit)}" if method == "nuts" else ""
    print(f"{seconds:.1f} s in fit{checks}")


def one_table(sex, path=None):
    data = series(path, 2011, 2011).sel(sex=[sex])
    rates = []
    bm.fit(data, draws=10, progressbar=False)  # loads the compiled code
    for seed in (1, 2, 3):
        started = time.process_time()
        fit = bm.fit(data, random_seed=seed, progressbar=False)
        rates.append(round(fit.diagnostics.ess / (time.process_time() - started)))
    print(f"{rates} ESS per CPU second at three seeds; at the last, {in_words(fit)}")


def loo(path=None):
    fit = bm.fit(series(path), random_seed=1, progressbar=False, method="laplace")
    print(f"{timed(bm.compare, {'a': fit})[1]:.1f} s in compare")


def write_inputs(folder, counts):
    """A nation from 1950, and districts with 17 years of age groups."""
    nation = simulated_counts(range(1950, 2020)) if counts is None else bm.read(counts)
    nation[["deaths", "exposure"]].to_dataframe().reset_index()[COLUMNS].to_csv(
        folder / "nation.csv", index=False
    )
    for count in (30, 100):
        districts(count, range(2003, 2020)).to_csv(folder / f"districts_{count}.csv", index=False)


def projection():
    print(f"{timed(bm.load('fit.nc').project, random_seed=1)[1]:.1f} s to project")


def demography():
    fit = bm.load("fit.nc")
    future = fit.project([1991, 2001, 2011, 2021, 2031], random_seed=1)
    later = simulated_counts([2003, 2004, 2005])
    started = time.perf_counter()
    for by in ("age", "component"):
        bm.decompose(future.sel(year=1991), future.sel(year=2031), by=by)
    bm.lifespan(future)
    bm.both_sexes(future)
    bm.excess(fit, later, 1)
    print(f"{time.perf_counter() - started:.1f} s in decompose, lifespan, both_sexes and excess")


def jobs(counts):
    """Each with an empty cache of its own, or else the usual one. Run a job twice to warm that."""
    command = ("-m", "bayes_mortality")
    this_script = (Path(__file__).resolve(), "--job")
    fit = (*command, "fit", "--no-progress", "--out", "fit.nc")
    given = [counts.resolve()] if counts else []
    run = (*command, "run", "--no-progress", "--out", "results")
    return {
        "run": ("first", run),
        "cold_fit": ("other", fit),
        "warm_fit": (None, fit),
        "projection": (None, (*this_script, "projection")),
        "demography": (None, (*this_script, "demography")),
        "quick_look": (None, (*this_script, "annual", "laplace", *given)),
        "annual_fit": (None, (*this_script, "annual", "nuts", *given)),
        "loo": (None, (*this_script, "loo", *given)),
        "warm_run": (None, run),
        "nation_run": (None, (*run, "../nation.csv", "--quick", "--rivals")),
        "30_districts": (None, (*run, "../districts_30.csv", "--quick")),
        "100_districts": (None, (*run, "../districts_100.csv", "--quick")),
        "female_table": (None, (*this_script, "one_table", "female", *given)),
        "male_table": (None, (*this_script, "one_table", "male", *given)),
    }


def measure(python, folder, cache, arguments):
    folder.mkdir(exist_ok=True)
    caches = {}
    if cache:
        caches = {
            "NUMBA_CACHE_DIR": f"{folder / cache}",
            "PYTENSOR_FLAGS": f"base_compiledir={folder / cache}",
        }
    seconds, memory, output = process(*arguments, environment=caches, python=python, folder=folder)
    if "run" in arguments:
        output = f"{sum(path.stat().st_size for path in folder.glob('results/*')) / 1e6:.0f} MB written"
    # A job that times its own call is compared by that.
    reported = re.match(r"([\d.]+) s in ", output)
    return float(
        reported[1]
    ) if reported else seconds, f"{seconds:6.1f} s {memory:5.2f} GB  {output.splitlines()[-1][:120]}"


def main(args):
    with tempfile.TemporaryDirectory() as name:
        write_inputs(Path(name), args.counts)
        for job, how in jobs(args.counts).items():
            if args.only and job not in args.only:
                continue
            pythons = {job: sys.executable} | (
                {"  baseline": args.baseline.absolute()} if args.baseline and job not in NEW else {}
            )
            # The versions take turns, so that a busy spell on the machine slows both.
            turns = [
                [
                    measure(python, Path(name, str(place)), *how)
                    for place, python in enumerate(pythons.values())
                ]
                for _ in range(REPEATS.get(job, 1))
            ]
            medians = [sorted(times)[len(times) // 2] for times in zip(*turns, strict=True)]
            for label, (_, words) in zip(pythons, medians, strict=True):
                print(f"{label:17}{words}", flush=True)
            if len(medians) > 1:
                print(f"  ratio {medians[0][0] / medians[1][0]:.2f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counts", type=Path)
    parser.add_argument("--baseline", type=Path)
    parser.add_argument("--only", nargs="+", choices=list(jobs(None)))
    parser.add_argument("--job", nargs="+", help=argparse.SUPPRESS)
    args = parser.parse_args()
    globals()[args.job[0]](*args.job[1:]) if args.job else main(args)
