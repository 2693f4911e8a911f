"""How time and memory grow with years, populations, members and rows. All the data are simulated.

python benchmarks/scaling.py [years] [populations] [members] [rows]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import process, simulated_counts, timed

import bayes_mortality as bm

SIZES = {"years": (15, 30, 60), "populations": (10, 100), "members": (10_000, 100_000), "rows": (1, 280)}
QUICK = {"random_seed": 1, "progressbar": False, "method": "laplace"}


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


def years(count, _):
    bm.fit(simulated_counts(range(2010, 2020)).sel(age=slice(60, 70)), **QUICK)  # loads the compiled code
    _, seconds = timed(bm.fit, simulated_counts(range(2020 - count, 2020)), **QUICK)
    print(f"{seconds:.1f} s for the quick look")


def populations(count, folder):
    rows = pd.concat(regions(count, range(2005, 2020)))
    rows["age"] = np.where(rows.age < 5, rows.age.clip(upper=1), np.minimum(rows.age // 5 * 5, 95))
    data = bm.read(rows.groupby(["region", "year", "sex", "age"], as_index=False).sum())
    fit, seconds = timed(bm.fit, data, random_seed=1, progressbar=False)
    fit.save(folder / "fit.nc")
    _, projecting = timed(lambda: bm.interval(fit.project(random_seed=1).ex.sel(age=0)).compute())
    print(
        f"{seconds:.0f} s to fit ({fit.diagnostics.verdict}), {projecting:.0f} s to project 50 years, "
        f"{(folder / 'fit.nc').stat().st_size / 1e6:.0f} MB stored"
    )


def members(count, folder):
    rng = np.random.default_rng(1)
    path = folder / "members.csv"
    columns = {"sex": rng.choice(["F", "M"], count), "age": rng.uniform(25, 100, count).round(2)}
    columns |= {"pension": rng.lognormal(9, 0.7, count).round(), "retirement age": 65, "spouse share": 0.5}
    pd.DataFrame(columns).to_csv(path, index=False)
    result, seconds = timed(bm.value, bm.load(folder / "elt.nc"), path, 2030, 0.03, 1)
    print(f"{seconds:.1f} s to read, project and value, on {result.liability.size} paths")


def rows(count, folder):
    path = folder / "regions.csv"
    data, seconds = timed(bm.read, path, populations="Region 007" if count == 1 else None)
    print(f"{seconds:.1f} s to read {data.qx.size} cells from {path.stat().st_size / 1e6:.0f} MB")


def prepare(job, folder):
    if job == "members":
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
