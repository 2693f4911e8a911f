"""Whether the intervals of excess deaths hold 0 in quiet years, and the excess of 2020-21.

Each file has one nation's annual counts. It is fitted by the Laplace approximation for the 30 years to each
origin, and the totals of the next three years are judged. Then the excess of 2020 from ages that end in an
open group is set against that from single ages, with a fit of 2000-19.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd

import bayes_mortality as bm

ORIGINS = (1998, 2004, 2010, 2016)


def fitted(data):
    return bm.fit(data, method="laplace", random_seed=1, progressbar=False, draws=250)


def totals(path, origin, years):
    fit = fitted(bm.read(path, years=(origin - 29, origin)))
    return bm.excess(fit, bm.read(path, years=(origin + 1, origin + years)), 1).excess.sum(["sex", "age"])


def ending_at(rows, open_age):
    grouped = rows.assign(age=rows.age.clip(upper=open_age)).groupby(["year", "sex", "age"], as_index=False)
    return bm.read(grouped[["deaths", "exposure"]].sum(), open_last=True)


def by_open_groups(path):
    """Each way's excess less that by single ages, as a share of the year's deaths."""
    single = [bm.read(path, years=years) for years in ((2000, 2019), (2020, 2020))]
    past, seen = (data.to_dataframe().reset_index() for data in single)
    by_single_ages = fitted(single[0])

    def total(fit, observed):
        return bm.excess(fit, observed, 1).excess.sum(["year", "sex", "age"]).median().item()

    right = total(by_single_ages, single[1])
    deaths = seen.deaths.sum()
    for age in (85, 75, 65):
        for way, fit in (("2020 alone", by_single_ages), ("every year", fitted(ending_at(past, age)))):
            error = abs(total(fit, ending_at(seen, age)) - right)
            is_near = error <= max((0.05 if age == 85 else 0.1) * abs(right), 0.005 * deaths)
            yield {"grouped": way, "open from": age, "error": 100 * error / deaths, "is_near": is_near}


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
    errors = pd.DataFrame(row for path in paths for row in by_open_groups(path))
    summary = errors.groupby(["grouped", "open from"]).agg({"error": ["mean", "max"], "is_near": "sum"})
    print(summary.round(2))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.MortalityWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("counts", nargs="+", type=Path)
    main(parser.parse_args().counts)
