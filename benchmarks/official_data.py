"""The figures of docs/validation.md that need long fits, or official files that are not bundled.

    python benchmarks/official_data.py [COUNTS.csv ...]

With no files it checks the bundled tables. A file has a nation's deaths and exposures, fitted from 1994 on.
"""

import sys
import warnings

import arviz as az
from exactness import differences
from measuring import in_words, timed

import bayes_mortality as bm

SAMPLE = ["chain", "draw"]


def fitted(label, data, seed=1):
    fit = bm.fit(data, random_seed=seed, progressbar=False)
    print(f"{label}: {in_words(fit)}", flush=True)
    return fit


def bands(draws):
    print(bm.interval(draws).to_dataframe().round(2).to_string(), flush=True)


def english_life_tables():
    data = bm.load_elt()
    fit, *_ = (fitted(f"ELT, seed {seed}", data, seed) for seed in (1, 2, 3))
    latent = fit.idata.latent.to_dataset().astype(float)
    print(
        f"every departure: R-hat {az.rhat(latent).departure.max():.4f}, ESS "
        f"{az.ess(latent).departure.min():.0f}"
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


def annual_counts(path):
    data = bm.read(path, years=(1994, None))
    fit, seconds = timed(bm.fit, data, random_seed=1, progressbar=False)
    posterior = fit.idata.posterior.to_dataset()[list("ABCDEFGH")].isel(draw=slice(None, None, 20))
    gap = bm.law_table(posterior).ex.sel(age=0).median(SAMPLE) - bm.life_table(data).ex.sel(age=0)
    print(f"{path}: {seconds:.0f} s, {in_words(fit)}, own check {fit.diagnostics.gaussian_error:.2f} sd")
    print(f"  law less table, e0: {gap.min():.2f} to {gap.max():.2f}; notes: {fit.notes}")
    differences(bm.fit(data, random_seed=1, progressbar=False, method="laplace"), fit, (0, 10, 20))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.MortalityWarning)
    for path in sys.argv[1:]:
        annual_counts(path)
    if not sys.argv[1:]:
        english_life_tables()
