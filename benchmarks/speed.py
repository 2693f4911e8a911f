"""Time and memory of the main jobs, each in a process of its own, and as ratios to another version's.

The baseline is the Python of an environment in which that version is installed. The counts are national
series of both sexes. Each gets the full fit of 1990-2019, and the first serves the other jobs. Without them,
counts are simulated. The ONS's workbook of national life tables, if given, is run with the bundled tables.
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
REPEATS = {"warm_run": 3}


def series(path, first=1990, last=2019):
    return bm.read(path, years=(first, last)) if path else simulated_counts(range(first, last + 1))


def annual(method, path=None):
    fit, seconds = timed(bm.fit, series(path), random_seed=1, progressbar=False, method=method)
    checks = f"; {in_words(fit)}" if method == "nuts" else ""
    print(f"{seconds:.1f} s in fit{checks}")


def loo(path=None):
    fit = bm.fit(series(path), random_seed=1, progressbar=False, method="laplace")
    print(f"{timed(bm.compare, {'a': fit})[1]:.1f} s in compare")


def write_inputs(folder, counts):
    """A nation from 1950, and districts with 17 years of age groups."""
    nation = simulated_counts(range(1950, 2020)) if counts is None else bm.read(counts)
    nation[["deaths", "exposure"]].to_dataframe().reset_index()[COLUMNS].to_csv(
        folder / "nation.csv", index=False
    )
    districts(30, range(2003, 2020)).to_csv(folder / "districts.csv", index=False)


def projection():
    print(f"{timed(bm.load('fit.nc').project, random_seed=1)[1]:.1f} s in project")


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


def basis(path=None):
    fit = bm.fit(series(path), random_seed=1, progressbar=False, method="laplace")
    future = fit.project(random_seed=1, draws=1000)
    e65 = future.ex.sel(sex="male", year=2045, age=65)
    seconds = timed(bm.condition, future, e65, e65.mean().item() + 1, 0.1, 1)[1]
    of_scale = timed(bm.improvement_scale, fit)[1]
    print(f"{seconds:.1f} s in condition, for 1,000 paths of 50 years; {of_scale:.1f} s for a scale")


def jobs(counts, ons):
    """Each with an empty cache of its own, or else the usual one. Run a job twice to warm that."""
    command = ("-m", "bayes_mortality")
    this_script = (Path(__file__).resolve(), "--job")
    fit = (*command, "fit", "--no-progress", "--out", "fit.nc")
    given = [path.resolve() for path in counts[:1]]
    run = (*command, "run", "--no-progress", "--out", "results")
    found = {
        "cold_fit": ("empty", fit),
        "warm_fit": (None, fit),
        "warm_run": (None, run),
        "projection": (None, (*this_script, "projection")),
        "demography": (None, (*this_script, "demography")),
        "laplace_fit": (None, (*this_script, "annual", "laplace", *given)),
        "loo": (None, (*this_script, "loo", *given)),
        "basis": (None, (*this_script, "basis", *given)),
        "nation_run": (None, (*run, "../nation.csv", "--quick", "--rivals")),
        "30_districts": (None, (*run, "../districts.csv", "--quick")),
    }
    if ons:
        found["with_elt_quick"] = None, (*run, ons.resolve(), "--with-elt", "--quick")
        found["with_elt"] = None, (*run, ons.resolve(), "--with-elt")
    for path in counts:
        found[f"full_fit_{path.stem}"] = None, (*this_script, "annual", "nuts", path.resolve())
    return found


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
    words = f"{seconds:6.1f} s {memory:5.2f} GB  {output.splitlines()[-1][:120]}"
    return float(reported[1]) if reported else seconds, words


def main(args):
    with tempfile.TemporaryDirectory() as name:
        write_inputs(Path(name), next(iter(args.counts), None))
        for job, how in jobs(args.counts, args.ons).items():
            if args.only and job not in args.only:
                continue
            pythons = {job: sys.executable} | (
                {"  baseline": args.baseline.absolute()} if args.baseline else {}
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
                print(f"{label:22}{words}", flush=True)
            if len(medians) > 1:
                print(f"  ratio {medians[0][0] / medians[1][0]:.2f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counts", type=Path, nargs="*", default=[])
    parser.add_argument("--ons", type=Path)
    parser.add_argument("--baseline", type=Path)
    parser.add_argument("--only", nargs="+", metavar="JOB")
    parser.add_argument("--job", nargs="+", help=argparse.SUPPRESS)
    args = parser.parse_args()
    globals()[args.job[0]](*args.job[1:]) if args.job else main(args)
