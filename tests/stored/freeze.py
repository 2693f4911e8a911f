"""Store small fits, and what each projects, with whichever release is installed.

Run it once for each released format, with that release's Python:

    PYTHONPATH=tests /path/to/release/.venv/bin/python tests/stored/freeze.py

The files stand for what users have on disk, so none that exists is written again.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from synthetic import abridge, counts

import bayes_mortality as bm

HERE = Path(__file__).parent
SMALL = {"method": "laplace", "draws": 5, "chains": 2, "random_seed": 1, "progressbar": False}
YEARS = [2016, 2020, 2035]
AGES = [60, 80, 95, 110]
SEEDS = range(40)


def small_fits():
    grid = {"years": range(2001, 2017), "ages": range(58, 86)}
    nation = bm.read(counts(shocks={2016: 1.15}, **grid))
    grid["years"] = range(2007, 2017)
    regions = [abridge(counts(births=3e4, seed=seed, **grid)).assign(region=f"R{seed}") for seed in (1, 2)]
    regions = pd.concat(regions).query("60 <= age < 85")
    members = counts(births=500, seed=3, years=range(2013, 2017), ages=range(60, 86))
    annual = bm.fit(nation, **SMALL)
    return {
        "tables": bm.fit(bm.load_elt().isel(epoch=slice(-3, None)), **SMALL),
        "annual": annual,
        "populations": bm.fit(bm.read(regions), **SMALL),
        "scheme": bm.fit(bm.read(members), reference=annual, random_seed=1, progressbar=False),
    }


def projected(fit):
    """Two paths under one seed, and the mean and sd of log qx under many."""
    each = [fit.project(YEARS, seed).sel(age=AGES) for seed in SEEDS]
    first = each[1].isel(chain=0, draw=slice(2))
    logs = np.concatenate([np.log(future.qx).stack(path=("chain", "draw")) for future in each], axis=-1)
    figures = {name: first[name].values for name in ("qx", "ex", "G", "H") if name in first}
    figures |= {"mean": logs.mean(axis=-1), "sd": logs.std(axis=-1)}
    return {name: [float(f"{value:.8g}") for value in values.ravel()] for name, values in figures.items()}


def main():
    warnings.simplefilter("ignore", bm.MortalityWarning)
    fits = small_fits()
    version = fits["tables"].idata.attrs["format_version"]
    with open(HERE / f"both_sexes_projected_by_format_{version}.json", "x") as record:
        json.dump({kind: projected(fit) for kind, fit in fits.items()}, record)
    for kind, fit in fits.items():
        fit.save(HERE / f"both_sexes_{kind}_format_{version}.nc")


if __name__ == "__main__":
    main()
