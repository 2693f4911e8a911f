"""Whether the intervals of excess deaths hold 0 in quiet years, and the excess of 2020-21.

Each file has one nation's annual counts. It is fitted by the Laplace approximation for the 30 years to each
origin, and the totals of the next three years are judged.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd

import bayes_mortality as bm

ORIGINS = (1998, 2004, 2010, 2016)


def totals(path, origin, years):
    fit = bm.fit(
        bm.read(path, years=(origin - 29, origin)),
        method="laplace",
        random_seed=1,
        progressbar=False,
        draws=250,
    )
    return bm.excess(fit, bm.read(path, years=(origin + 1, origin + years)), 1).excess.sum(["sex", "age"])


def main(paths):
    rows = []
    for path in paths:
        for origin in ORIGINS:
            bounds = bm.interval(totals(path, origin, 3))
            holds = (bounds["lower"] <= 0) & (bounds["upper"] >= 0)
            rows.append(pd.Series(holds.values, [1, 2, 3], name=f"{path.stem} {origin}"))
        print(path.stem, pd.DataFrame(rows[-len(ORIGINS) :]).to_numpy().mean().round(2), flush=True)
    held = pd.DataFrame(rows)
    print(f"0 is held in {held.to_numpy().mean():.3f} of {held.size}; by years ahead {held.mean().tolist()}")
    for path in (path for path in paths if path.stem == "uk"):
        print(bm.interval(totals(path, 2019, 2).sum("year")).round(-2).to_pandas())


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.MortalityWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("counts", nargs="+", type=Path)
    main(parser.parse_args().counts)
