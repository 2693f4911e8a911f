"""The spread of `capital`'s update against that of real refits, each on one more simulated year.

    python benchmarks/capital.py [--refits N] [--scheme] COUNTS.csv

It values an annuity for a man of 70 at 4%, on the Laplace fit of men aged 60-95 in 2005-2019. With --scheme,
the fit is of a scheme with a hundredth of their exposure in the last five years, against that nation.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import bayes_mortality as bm

YEAR = 2020
MAN = pd.DataFrame({"sex": ["M"], "age": 70, "pension": 1})
QUICK = {"method": "laplace", "random_seed": 1, "progressbar": False}
COLUMNS = ["year", "sex", "age", "deaths", "exposure"]


def main(arguments):
    data = bm.read(arguments.counts, sexes="male", ages=(60, 95), years=(YEAR - 15, YEAR - 1))
    rows = data.to_dataframe().reset_index()[COLUMNS]
    rng = np.random.default_rng(1)
    options = QUICK
    if arguments.scheme:
        options = {"reference": bm.fit(data, **QUICK), "random_seed": 1, "progressbar": False}
        rows = rows[rows.year >= YEAR - 5]
        rows = rows.assign(exposure=rows.exposure / 100, deaths=rng.poisson(rows.deaths / 100))
    fit = bm.fit(bm.read(rows), **options)
    result = bm.capital(fit, MAN, YEAR, 0.04, 1)
    last = rows[rows.year == YEAR - 1]
    futures = fit.project([YEAR], 2, exposure=fit.data.exposure.isel(epoch=-1, drop=True)).deaths.sel(
        age=last.age.values
    )
    values = []
    for deaths in rng.choice(futures.values.reshape(-1, len(last)), arguments.refits, replace=False):
        again = bm.fit(
            bm.read(pd.concat([rows, last.assign(year=YEAR, deaths=deaths)])), draws=150, **options
        )
        values.append(bm.annuity(again, 70, YEAR, 0.04).mean().item())
    mean = result.liability.mean().item()
    spreads = {
        "update": result.revalued.std().item(),
        "refits": np.std(values, ddof=1),
        "run-off": result.liability.std().item(),
    }
    print(", ".join(f"{name} {spread / mean:.2%}" for name, spread in spreads.items()), end="; ")
    print(f"the update's mean is off by {result.revalued.mean().item() / mean - 1:.3%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.MortalityWarning)
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("counts")
    parser.add_argument("--refits", type=int, default=100)
    parser.add_argument("--scheme", action="store_true")
    main(parser.parse_args())
