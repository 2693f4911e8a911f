"""The sd of `capital`'s one-year total, against brute force.

For each simulated year, every member's death is drawn, the nation and the scheme are both refitted, and the
survivors are valued. The scheme's rates are the nation's on that path, times a draw of its last ratio. The
nation is one file's men aged 60-95 in 2005-2019, by the Laplace approximation.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import bayes_mortality as bm

YEAR = 2020
INTEREST = 0.04
SEEDED = {"random_seed": 1, "progressbar": False}
NEW_YEAR = pd.Timestamp(f"{YEAR}-01-01")


def died_on(born, opening, qx, rng):
    """In one calendar year, at the rate for each member's age in its middle."""
    age = ((opening - born).dt.days / 365.25 + 0.5).astype(int).clip(upper=119)
    dies = rng.random(len(born)) < qx.sel(age=age.to_numpy()).to_numpy()
    return (
        (opening + pd.to_timedelta(rng.integers(365, size=len(born)), "D")).to_series(born.index).where(dies)
    )


def scheme_records(count, nation, rng):
    """A closed scheme with the nation's rates, seen for ten years, with about `count` members left."""
    ages = rng.uniform(60, 78, int(1.35 * count))
    born = pd.Series(pd.Timestamp(f"{YEAR - 10}-01-01") - pd.to_timedelta((365.25 * ages).round(), "D"))
    rates = nation.project(range(YEAR - 10, YEAR), 1).qx.mean(["chain", "draw"]).squeeze("sex")
    died = pd.Series(pd.NaT, born.index, "datetime64[us]")
    for year in rates.year.values:
        died = died.fillna(died_on(born, pd.Timestamp(f"{year}-01-01"), rates.sel(year=year), rng))
    return pd.DataFrame({"sex": "M", "dob": born, "dod": died, "pension": rng.lognormal(9, 0.6, len(born))})


def fitted(records, last_year, nation):
    counts = bm.exposures(records, f"{YEAR - 10}-01-01", f"{last_year}-12-31")
    return bm.fit(counts, reference=nation, **SEEDED)


def best_estimate(scheme, records):
    """At the start of the year: its first payment, and the survivors' value a year on."""
    alive = records[records.dod.isna()]
    age = (pd.Timestamp(f"{YEAR + 1}-01-01") - alive.dob).dt.days / 365.25
    grid = np.arange(int(age.min()), age.max() + 1)
    annuities = bm.annuity(scheme, grid, YEAR + 1, INTEREST).mean(["chain", "draw"]).values.ravel()
    first_payments = records.pension[~(records.dod < NEW_YEAR)].sum()
    return first_payments + alive.pension @ np.interp(age, grid, annuities) / (1 + INTEREST)


def main(arguments):
    rng = np.random.default_rng(1)
    data = bm.read(arguments.counts, sexes="male", ages=(60, 95), years=(YEAR - 15, YEAR - 1))
    rows = data.to_dataframe().reset_index()[["year", "sex", "age", "deaths", "exposure"]]
    last = rows[rows.year == YEAR - 1]
    nation = bm.fit(data, method="laplace", **SEEDED)
    next_year = nation.project([YEAR], 2, exposure=data.exposure.isel(epoch=-1, drop=True)).squeeze(
        ["sex", "year"]
    )
    records = {count: scheme_records(count, nation, rng) for count in arguments.members}
    schemes = {count: fitted(records[count], YEAR - 1, nation) for count in records}
    values = {count: [] for count in records}
    ratios = {count: fit.idata.posterior.ratio.squeeze("sex") for count, fit in schemes.items()}
    for refit in range(arguments.refits):
        path = {"chain": rng.integers(4), "draw": rng.integers(ratios[arguments.members[0]].sizes["draw"])}
        deaths = next_year.deaths.isel(path).sel(age=last.age.values).values
        later = bm.read(pd.concat([rows, last.assign(year=YEAR, deaths=deaths)]))
        new_nation = bm.fit(later, method="laplace", draws=150, **SEEDED)
        for count, known in records.items():
            national = next_year.qx.isel(path)
            qx = (national * ratios[count].isel(path).reindex(age=national.age, method="nearest")).clip(max=1)
            after = known.assign(dod=known.dod.fillna(died_on(known.dob, NEW_YEAR, qx, rng)))
            values[count].append(best_estimate(fitted(after, YEAR, new_nation), after))
        print(refit, *(f"{found[-1]:.0f}" for found in values.values()), flush=True)
    for count, scheme in schemes.items():
        result = bm.capital(scheme, records[count], YEAR, INTEREST, 1)
        mean = result.liability.mean().item()
        spreads = ", ".join(
            f"{name} {sd / mean:.2%}" for name, sd in result.move.std(["chain", "draw"]).to_series().items()
        )
        print(
            f"{result.attrs['members']:,} members: {spreads}; brute force "
            f"{np.std(values[count], ddof=1) / mean:.2%}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.MortalityWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("counts")
    parser.add_argument("--refits", type=int, default=80)
    parser.add_argument("--members", type=int, nargs="+", default=[1000, 10_000])
    main(parser.parse_args())
