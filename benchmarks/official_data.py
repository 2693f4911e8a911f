"""The figures of docs/validation.md that need long fits, or official files that are not bundled.

python benchmarks/official_data.py COUNTS.csv UK_DEATHS.txt UK_EXPOSURES.txt

COUNTS.csv has the ONS deaths and mid-year populations of England and Wales, 1961-2014, as the plain CSV.
The others are the Human Mortality Database's 1x1 files for the United Kingdom.
"""

import sys
import warnings

import arviz as az
import numpy as np
import pandas as pd

import bayes_mortality as bm

SAMPLE = ["chain", "draw"]


def fitted(label, data, seed=1):
    fit = bm.fit(data, random_seed=seed, progressbar=False)
    checks, again = fit.diagnostics, " (second run)" * any("first run" in note for note in fit.notes)
    print(
        f"{label}: R-hat {checks.rhat:.4f}, ESS {checks.ess:.0f}, {checks.divergences} divergences{again}",
        flush=True,
    )
    return fit


def bands(draws):
    print(bm.interval(draws).to_dataframe().round(2).to_string(), flush=True)


def english_life_tables():
    data = bm.load_elt()
    fit, *_ = (fitted(f"ELT, seed {seed}", data, seed) for seed in (1, 2, 3))
    latent = fit.idata.latent.to_dataset().astype(float)
    print(
        f"every departure: R-hat {az.rhat(latent).departure.max():.4f}, "
        f"ESS {az.ess(latent).departure.min():.0f}"
    )
    posterior = fit.idata.posterior.to_dataset().isel(epoch=slice(-6, None))
    gap = bm.law_table(posterior).ex.sel(age=0).median(SAMPLE) - bm.life_table(data).ex.sel(age=0)
    print(f"law less table, e0, ELT 11-16: {gap.min():.2f} to {gap.max():.2f}")
    bands(posterior.F.sel(sex="female", epoch=["1960-1962"]).reset_coords(drop=True))
    bands(fit.project([1921, 2011, 2051], 1).ex.sel(age=0, drop=True))
    future = fit.project(range(2001, 2121), 1, draws=2000)
    for age in range(0, 81, 10):
        band = bm.interval(bm.cohort_life_table(future, age, 2001).ex.sel(age=age))
        print(f"cohort aged {age} in 2001, female then male:", band.to_dataarray().values.T.round(1).tolist())


def single_tables(path):
    rows, rng = pd.read_csv(path).query("year == 2011"), np.random.default_rng(1)
    for sex, table in rows.groupby("sex"):
        full, share = bm.read(table), 50_000 / table.exposure.sum()
        start = np.where(table.age < 5, table.age.clip(upper=1), np.minimum(table.age // 5 * 5, 90))
        grouped = bm.read(table.assign(age=start).groupby(["year", "sex", "age"], as_index=False).sum())
        thin = table.assign(deaths=rng.binomial(table.deaths, share), exposure=table.exposure * share)
        fitted(f"2011 {sex}, population 50,000", bm.read(thin))
        for label, data in (("single ages", full), ("abridged, 90+", grouped)):
            e0 = fitted(f"2011 {sex}, {label}", data).project([2011], 1).ex.sel(age=0).median()
            print(f"  e0 {e0:.3f}")


def held_out_years(path):
    fit, later = (
        fitted("1961-2003", bm.read(path, years=(1961, 2003))),
        bm.read(path, years=(2004, 2013), ages=(0, 100)),
    )
    future = fit.project(later.year.values, 1, exposure=later).sel(age=later.age)
    observed = later.swap_dims(epoch="year")
    for name in ("deaths", "qx"):
        band = bm.interval(future[name])
        held = (band["lower"] <= observed[name]) & (observed[name] <= band["upper"])
        print(
            f"  bands of {name} hold {held.mean():.3f}; by sex {held.mean(['year', 'age']).values.round(3)}"
        )


def shock_year(*paths):
    for last in (2019, 2020):
        bands(
            fitted(f"UK 1980-{last}", bm.read(*paths, years=(1980, last)))
            .project([2040], 1)
            .ex.sel(age=0, drop=True)
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.MortalityWarning)
    counts, *united_kingdom = sys.argv[1:]
    single_tables(counts)
    held_out_years(counts)
    shock_year(*united_kingdom)
    english_life_tables()
