"""Small schemes with a known ratio to a nation: does a reference help, and do the intervals hold?

    python benchmarks/schemes.py [SCHEMES]

The nation is simulated. Each scheme has men aged 60-95 for five years, about 300 deaths, and its own level
and tilt over age. On its own a scheme gets the Laplace fit.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from measuring import simulated_counts

import bayes_mortality as bm

YEARS = np.arange(2015, 2020)
DEATHS = 300
QUICK = {"random_seed": 1, "progressbar": False, "method": "laplace"}


def main(count):
    nation = bm.fit(simulated_counts(range(2000, 2020), ["male"]).sel(age=slice(50, None)), **QUICK)
    base = bm.life_table(bm.load_elt().sel(epoch="2000-2002", sex="male")).sel(age=slice(60, 110))
    table = base[["mx", "Lx"]].to_dataframe().reset_index()[["sex", "age", "mx", "Lx"]]
    rng = np.random.default_rng(1)
    rows = []
    for _ in range(count):
        level, tilt = rng.normal(0, [0.15, 0.1])
        ratio = np.exp(level + tilt * (80 - table.age.clip(upper=95)) / 20)
        true = pd.concat(table.assign(year=t, mx=table.mx * ratio * 0.99 ** (t - 2001)) for t in YEARS)
        seen = true[true.age <= 95]
        lives = seen.Lx * DEATHS / (seen.Lx @ seen.mx)
        data = bm.read(
            seen[["year", "sex", "age"]].assign(exposure=lives, deaths=rng.poisson(lives * seen.mx))
        )
        e65 = bm.life_table(bm.read(true.drop(columns="Lx"))).ex.sel(age=65).isel(epoch=-1).item()
        for name, given in (("with the reference", {"reference": nation}), ("on its own", {})):
            band = bm.interval(
                bm.fit(data, draws=250, **QUICK, **given).project(YEARS[-1:], 1).ex.sel(age=65)
            )
            lower, median, upper = (band[part].item() for part in ("lower", "median", "upper"))
            rows.append({"fit": name, "held_by_90": lower <= e65 <= upper, "error": abs(median - e65)})
    table = pd.DataFrame(rows)
    gain = table.error.diff()[1::2]
    print(table.groupby("fit").mean().round(3))
    print(f"The reference takes {gain.mean():.3f} years off the error (standard error {gain.sem():.3f}).")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.MortalityWarning)
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 120)
