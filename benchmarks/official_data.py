"""Whether A to H give back their tables, and the figures of the bundled fit.

    python benchmarks/official_data.py [COUNTS.csv ...]

With no files the bundled tables get the full fit. A file has a nation's deaths and exposures, of which
2000-2019 get the Laplace fit.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from measuring import in_words

import bayes_mortality as bm

SAMPLE = ["chain", "draw"]
LETTERS = list("ABCDEFGH")
SEEDED = {"random_seed": 1, "progressbar": False}


def formula(p, age):
    """Written out here, so that the check does not rest on the package's own."""
    hump = xr.where(age > 0, p.D * np.exp(-p.E * np.log(age.clip(min=1) / p.F) ** 2), 0)
    odds = p.A ** ((age + p.B) ** p.C) + hump + p.G * p.H**age
    return odds / (1 + odds)


def law_against_tables(label, fit):
    observed = fit.data.qx.sel(age=slice(99))
    medians = fit.idata.posterior.to_dataset()[LETTERS].median(SAMPLE)
    squares = {}
    for name, parameters in (("posterior", medians), ("least squares", bm.least_squares(fit.data))):
        qx = formula(parameters, observed.age).where(observed.notnull())
        gap = (1 - qx).cumprod("age").sum("age") - (1 - observed).cumprod("age").sum("age")
        squares[name] = ((qx / observed.where(observed > 0) - 1) ** 2).sel(age=slice(85)).sum("age")
        print(
            f"{label}, {name}: e0 is out by {np.sqrt((gap**2).mean()):.2f} rms, and "
            f"{abs(gap).max():.2f} at most"
        )
    ratio = squares["posterior"] / squares["least squares"]
    print(
        f"{label}: S2 over that of least squares has median {ratio.median():.2f} and maximum "
        f"{ratio.max():.2f}"
    )


def bands(draws, decimals=1):
    print(bm.interval(draws).to_dataframe().round(decimals).to_string(), flush=True)


def english_life_tables():
    fit = bm.fit(bm.load_elt(), **SEEDED)
    print(in_words(fit))
    law_against_tables("bundled", fit)
    bands(fit.idata.posterior.F.sel(sex="female", epoch=["1960-1962"]).reset_coords(drop=True))
    bands(fit.project([1921, 2011, 2051], 1).ex.sel(age=0, drop=True))
    bands(fit.project([2018], 1).qx.sel(age=95, drop=True), 3)
    future = fit.project(range(2001, 2121), 1, draws=2000)
    for age in range(0, 81, 10):
        band = bm.interval(bm.cohort_life_table(future, age, 2001).ex.sel(age=age))
        print(f"cohort aged {age} in 2001, female then male:", band.to_dataarray().values.T.round(1).tolist())


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.MortalityWarning)
    for path in map(Path, sys.argv[1:]):
        data = bm.read(path, years=(2000, 2019))
        law_against_tables(path.stem, bm.fit(data, method="laplace", draws=250, **SEEDED))
    if not sys.argv[1:]:
        english_life_tables()
