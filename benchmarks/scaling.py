"""How time and memory grow with years, populations, members and rows. All the data are simulated.

python benchmarks/scaling.py [years] [populations] [members] [monthly] [capital] [records] [rows]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import districts, process, regions, simulated_counts, timed

import bayes_mortality as bm

SIZES = {
    "years": (15, 30, 60, 150),
    "populations": (10, 100),
    "members": (10_000, 100_000),
    "monthly": (100_000,),
    "capital": (10_000,),
    "records": (1_000_000,),
    "rows": (1, 280),
}
QUICK = {"random_seed": 1, "progressbar": False, "method": "laplace"}


def years(count, _):
    bm.fit(simulated_counts(range(2010, 2020)).sel(age=slice(60, 70)), **QUICK)  # loads the compiled code
    _, seconds = timed(bm.fit, simulated_counts(range(2020 - count, 2020)), **QUICK)
    print(f"{seconds:.1f} s for the Laplace fit")


def populations(count, folder):
    data = bm.read(districts(count, range(2005, 2020)))
    fit, seconds = timed(bm.fit, data, random_seed=1, progressbar=False)
    fit.save(folder / "fit.nc")
    _, projecting = timed(lambda: bm.interval(fit.project(random_seed=1).ex.sel(age=0)).compute())
    print(
        f"{seconds:.0f} s to fit ({fit.diagnostics.verdict}), {projecting:.0f} s to project 50 years, "
        f"{(folder / 'fit.nc').stat().st_size / 1e6:.0f} MB stored"
    )


def scheme(count, folder):
    rng = np.random.default_rng(1)
    path = folder / "members.csv"
    columns = {"sex": rng.choice(["F", "M"], count), "age": rng.uniform(25, 100, count).round(2)}
    columns |= {"pension": rng.lognormal(9, 0.7, count).round(), "retirement age": 65, "spouse share": 0.5}
    pd.DataFrame(columns).to_csv(path, index=False)
    return bm.load(folder / "elt.nc"), path, 2030, 0.03, 1


def members(count, folder, **options):
    result, seconds = timed(bm.value, *scheme(count, folder), **options)
    print(f"{seconds:.1f} s to read, project and value, on {result.liability.size} paths")


def monthly(count, folder):
    members(count, folder, frequency=12)


def capital(count, folder):
    print(f"{timed(bm.capital, *scheme(count, folder))[1]:.1f} s")


def records(count, folder):
    data, seconds = timed(bm.exposures, folder / "records.csv", "2015-01-01", "2024-12-31", "band")
    print(f"{seconds:.1f} s to count {data.deaths_by_lives.sum():,.0f} deaths")


def write_records(count, path):
    rng = np.random.default_rng(1)

    def days(first, span):
        return np.datetime64(first) + rng.integers(span, size=count).astype("timedelta64[D]")

    entry = days("2005-01-01", 7000)
    left = entry + (days("2000-01-01", 9000) - np.datetime64("2000-01-01"))
    columns = {
        "id": np.arange(count),
        "sex": rng.choice(["F", "M"], count),
        "date of birth": days("1925-01-01", 14_000),
    }
    columns |= {"date of entry": entry, "date of exit": left, "status": rng.choice(["died", "left"], count)}
    columns |= {"pension": rng.lognormal(9, 0.7, count).round(2), "band": rng.choice(list("ABC"), count)}
    pd.DataFrame(columns).to_csv(path, index=False)


def rows(count, folder):
    path = folder / "regions.csv"
    data, seconds = timed(bm.read, path, populations="Region 007" if count == 1 else None)
    print(f"{seconds:.1f} s to read {data.qx.size} cells from {path.stat().st_size / 1e6:.0f} MB")


def prepare(job, folder):
    if job == "records":
        write_records(SIZES[job][0], folder / "records.csv")
    if job in ("members", "monthly", "capital"):
        bm.fit(bm.load_elt(), **QUICK).save(folder / "elt.nc")
    for index, region in enumerate(regions(SIZES[job][-1], range(1963, 2020)) if job == "rows" else ()):
        region.to_csv(folder / "regions.csv", mode="a", header=not index, index=False)


def main(jobs):
    with tempfile.TemporaryDirectory() as folder:
        for job in jobs:
            process(__file__, "--prepare", job, folder)
            for size in SIZES[job]:
                _, memory, output = process(__file__, "--job", job, size, folder)
                print(f"{job} {size}: {output}; peak {memory:.2f} GB", flush=True)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--prepare", job, folder]:
            prepare(job, Path(folder))
        case ["--job", job, size, folder]:
            globals()[job](int(size), Path(folder))
        case jobs:
            main(jobs or SIZES)
