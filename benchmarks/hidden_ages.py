"""Whether intervals hold for ages that a fit has not seen.

    python benchmarks/hidden_ages.py [COUNTS.csv ...]

With no files, one range of ages is hidden in each bundled table but the first, and its mean logit is forecast
by NUTS. Five fits hide every range of every table once.

Each file has a nation's counts by single ages. Its year 2019 is put into five-year groups that end early, and
the Laplace fit's e0 is set against that of the single ages.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logit
from scores import scored

import bayes_mortality as bm

RANGES = [(1, 14), (15, 34), (35, 54), (55, 74), (75, 94)]
SEEDED = {"random_seed": 1, "progressbar": False}


def pooled(draws):
    return draws.stack(sample=["chain", "draw"]).astype(float)


def hidden_ranges(rng):
    data = bm.load_elt().sel(age=slice(100)).drop_sel(epoch="1838-1844")  # no fit uses that rounded table
    for fold in range(len(RANGES)):
        is_hidden = xr.zeros_like(data.qx, dtype=bool)
        for table in range(1, data.sizes["epoch"]):
            first, last = RANGES[(table + fold) % len(RANGES)]
            is_hidden[{"epoch": table, "age": slice(first, last + 1)}] = True
        fit = bm.fit(data.assign(qx=data.qx.where(~is_hidden)), draws=250, chains=2, **SEEDED)
        qx = pooled(fit.project(data.year.values, 1).qx).sel(age=slice(100))
        qx = qx.rename(year="epoch").assign_coords(epoch=data.epoch.values)
        draws, truth = (
            logit(rates.where(is_hidden & data.qx.notnull())).mean("age") for rates in (qx, data.qx)
        )
        yield {"data": "hidden ranges"} | scored(draws, truth, rng)


def lived_before_101(qx):
    alive = (1 - qx.sel(age=slice(100))).cumprod("age")
    return alive.sum("age") + (1 - alive.isel(age=-1, drop=True)) / 2


def ended_early(path, rng):
    single = bm.read(path, years=(2019, 2019))
    truth = lived_before_101(single.qx.fillna(0.5).squeeze("epoch", drop=True))
    rows = single[["deaths", "exposure"]].to_dataframe().reset_index()
    start = rows.age.clip(upper=1).where(rows.age < 5, rows.age // 5 * 5)
    endings = {f"{age}+": rows.assign(age=start.clip(upper=age)) for age in (65, 75, 85)}
    endings["cut at 80"] = rows.assign(age=start)[rows.age < 80]
    for ending, table in endings.items():
        grouped = table.groupby(["sex", "age"], as_index=False)[["deaths", "exposure"]].sum()
        data = bm.read(grouped, year=2019, grouped=True, open_last=ending.endswith("+"))
        qx = bm.fit(data, method="laplace", draws=250, **SEEDED).project([2019], 1).qx
        yield {"data": ending} | scored(lived_before_101(pooled(qx).squeeze("year", drop=True)), truth, rng)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.MortalityWarning)
    rng = np.random.default_rng(0)
    cases = [case for path in sys.argv[1:] for case in ended_early(path, rng)] or list(hidden_ranges(rng))
    print(pd.DataFrame(cases).groupby("data").mean().round(3).to_string())
