"""Time and memory of the main jobs, each in a process of its own, and as ratios to another version's.

The baseline is the Python of an environment in which that version is installed. The counts are a national
series of both sexes, of which 1990-2019 is fitted; without them, counts are simulated.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

from measuring import in_words, process, simulated_counts, timed

import bayes_mortality as bm

REPEATS = {"warm_fit": 3, "projection": 3, "quick_look": 3}


def series(path, first=1990, last=2019):
    return bm.read(path, years=(first, last)) if path else simulated_counts(range(first, last + 1))


def annual(method, path=None):
    fit, seconds = timed(bm.fit, series(path), random_seed=1, progressbar=False, method=method)
    print(f"{seconds:.1f} s in fit" + f"; {in_words(fit)}" * (method == "nuts"))


def one_table(sex, path=None):
    data = series(path, 2011, 2011).sel(sex=[sex])
    rates = []
    bm.fit(data, draws=10, progressbar=False)  # loads the compiled code
    for seed in (1, 2, 3):
        started = time.process_time()
        fit = bm.fit(data, random_seed=seed, progressbar=False)
        rates.append(round(fit.diagnostics.ess / (time.process_time() - started)))
    print(f"{rates} ESS per CPU second at three seeds; at the last, {in_words(fit)}")


def projection():
    print(f"{timed(bm.load('fit.nc').project, random_seed=1)[1]:.1f} s to project")


def jobs(counts):
    """Each with the cache that it uses, which is empty when first named."""
    command = ("-m", "bayes_mortality")
    own = (Path(__file__).resolve(), "--job")
    fit = (*command, "fit", "--no-progress", "--out", "fit.nc")
    given = [counts.resolve()] if counts else []
    return {
        "run": ("first", (*command, "run", "--no-progress", "--out", "results")),
        "cold_fit": ("second", fit),
        "warm_fit": ("second", fit),
        "projection": ("second", (*own, "projection")),
        "first_quick_look": ("second", (*own, "annual", "laplace", *given)),
        "quick_look": ("second", (*own, "annual", "laplace", *given)),
        "annual_fit": ("second", (*own, "annual", "nuts", *given)),
        "female_table": ("second", (*own, "one_table", "female", *given)),
        "male_table": ("second", (*own, "one_table", "male", *given)),
    }


def measure(python, folder, cache, arguments):
    folder.mkdir(exist_ok=True)
    caches = {"NUMBA_CACHE_DIR": f"{folder / cache}", "PYTENSOR_FLAGS": f"base_compiledir={folder / cache}"}
    seconds, memory, output = process(*arguments, environment=caches, python=python, folder=folder)
    if "run" in arguments:
        output = f"{sum(path.stat().st_size for path in folder.glob('results/*')) / 1e6:.0f} MB written"
    return seconds, f"{seconds:6.1f} s {memory:5.2f} GB  {output.splitlines()[-1][:120]}"


def main(args):
    with tempfile.TemporaryDirectory() as name:
        for job, how in jobs(args.counts).items():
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
            medians = [sorted(own)[len(own) // 2] for own in zip(*turns, strict=True)]
            for label, (_, words) in zip(pythons, medians, strict=True):
                print(f"{label:17}{words}", flush=True)
            if args.baseline:
                print(f"  ratio {medians[0][0] / medians[1][0]:.2f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counts", type=Path)
    parser.add_argument("--baseline", type=Path)
    parser.add_argument("--only", nargs="+", choices=list(jobs(None)))
    parser.add_argument("--job", nargs="+", help=argparse.SUPPRESS)
    args = parser.parse_args()
    globals()[args.job[0]](*args.job[1:]) if args.job else main(args)
