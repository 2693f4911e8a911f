"""Score projections of your own files against the years that followed, as docs/validation.md does.

    python benchmarks/scores.py tables FILE ...     every table from 1950 is an origin, for 30 years ahead
    python benchmarks/scores.py counts FILE ...     30 years to 1989, 1999 and 2009, for 20 years up to 2019
    python benchmarks/scores.py pandemic FILE ...   30 years to 2021, for the years from 2022
    python benchmarks/scores.py world FILE          each country's tables before 1995, for 25 years ahead

Each file is one population in any layout that the package reads, by single ages from 0. That for `world` has
the columns country, year_start, year_end, sex, age and qx, for the ages 0, 1-4, 5-9 and so on to 90-94.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logit

import bayes_mortality as bm
from bayes_mortality.evaluation.scores import crps

COUNT_ORIGINS = {"counts": {1989: 2009, 1999: 2019, 2009: 2019}, "pandemic": {2021: 2024}}


def splits(data, kind):
    year = data.year.values
    if kind == "tables":
        masks = [(year <= t, (year > t) & (year <= t + 30.5)) for t in year[3:] if t >= 1950]
    elif kind == "world":
        masks = [(year < 1995, (year > 1995) & (year < 2020))]
    else:
        ends = COUNT_ORIGINS[kind].items()
        masks = [((year > t - 30) & (year <= t), (year > t) & (year <= end)) for t, end in ends]
        masks = [(past, later) for past, later in masks if past.sum() >= 29]
    return [(data.isel(epoch=past), data.isel(epoch=later)) for past, later in masks if later.any()]


def of_rates(qx):
    """From age 90 on, projected and published tables are closed by one rule."""
    logits = logit(qx.sel(age=slice(90)))
    top = logits.sel(age=90, drop=True)
    steps = xr.DataArray(np.arange(1, 31), {"age": np.arange(91, 121)})
    closed = xr.concat([logits, top + (top - logits.sel(age=80, drop=True)) / 10 * steps], "age")
    living = {f"e{age}": 1 / (1 + np.exp(closed.sel(age=slice(age, None)))) for age in (0, 65)}
    lived = {
        name: 0.5 + p.cumprod("age", skipna=False).sum("age", skipna=False) for name, p in living.items()
    }
    by_ages = {
        f"{first}-{last}": logit(qx.reindex(age=range(first, last + 1))).mean("age", skipna=False)
        for first, last in ((65, 79), (80, 89), (90, 99))
    }
    return {"qx": logits} | by_ages | lived


def of_groups(qx):
    """Years lived before 95, and the log chances of dying in childhood and at working ages."""
    width = xr.DataArray(np.diff([*qx.age.values, 95]), {"age": qx.age})
    share_lived = xr.where(qx.age == 0, 0.2, xr.where(qx.age == 1, 0.4, 0.5))

    def lived(age):
        surviving = 1 - qx.sel(age=slice(age, None))
        at_end = surviving.cumprod("age")
        return (width * (at_end + share_lived * (at_end / surviving - at_end))).sum("age")

    def dying(first, last):
        return np.log(1 - (1 - qx.sel(age=slice(first, last))).prod("age"))

    return {"e0": lived(0), "e65": lived(65), "under 5": dying(0, 4), "15-60": dying(15, 59)}


def of_counts(deaths, exposure):
    """Expectancies stop at age 96. `cohort` is the time lived over the horizon from ages 60 to 75."""

    def lived(rates, dim):
        alive = np.exp(-rates.cumsum(dim, skipna=False))
        return alive.sum(dim, skipna=False) + (1 - alive.isel({dim: -1}, drop=True)) / 2

    rates = deaths / exposure
    logs = np.log((deaths + 0.5) / exposure)
    reached = xr.DataArray([60, 65, 70, 75], dims="start") + (deaths.year - deaths.year[0]).astype(int)
    return {
        "young": logs.sel(age=slice(59)),
        "old": logs.sel(age=slice(60, None)),
        "e0": lived(rates, "age"),
        "e65": lived(rates.sel(age=slice(65, None)), "age"),
        "cohort": 100 * np.log(lived(rates.sel(age=reached), "year")),
    }


def measured(fit, later, kind, rng):
    later = later.swap_dims(epoch="year").reset_coords(drop=True)
    qx = fit.project(later.year.values, 1, draws=1000).qx.stack(sample=["chain", "draw"]).astype(float)
    if kind == "tables":
        return of_rates(qx), of_rates(later.qx.where((later.qx > 0) & (later.qx < 1)))
    if kind == "world":
        surviving = (
            (1 - qx.sel(age=slice(94))).groupby_bins("age", [*later.age.values, 95], right=False).prod()
        )
        grouped = 1 - surviving.rename(age_bins="age").assign_coords(age=later.age.values)
        return of_groups(grouped), of_groups(later.qx)
    later = later.sel(age=slice(95))
    expected = later.exposure * qx / (1 - qx * xr.where(qx.age == 0, 0.87, 0.5))
    drawn = expected.copy(data=rng.poisson(expected))
    return of_counts(drawn, later.exposure), of_counts(later.deaths.round(), later.exposure)


def scored(draws, truth, rng):
    """Counts tie, so a tied truth takes a random place among its equals."""
    known = np.isfinite(truth.values)
    draws = draws.transpose("sample", *truth.dims).values[:, known]
    truth = truth.values[known]
    if not truth.size:
        return {}
    place = (draws < truth).mean(axis=0) + rng.random(len(truth)) * (draws == truth).mean(axis=0)
    return {
        "crps": crps(draws, truth).mean(),
        "bias": (np.median(draws, axis=0) - truth).mean(),
        "held_by_90": (abs(place - 0.5) <= 0.45).mean(),
    }


def populations(files, kind):
    if kind != "world":
        yield from ((Path(path).stem, bm.read(path, ages=(0, 100))) for path in files)
        return
    for country, rows in pd.read_csv(files[0]).groupby("country"):
        yield country, bm.read(rows.drop(columns="country"), grouped=True, open_last=False)


def groups_of(name, past, kind):
    """The rows of the summary that one origin counts towards."""
    last = past.isel(epoch=[-1])
    if kind == "world":
        e0 = of_groups(last.qx)["e0"].mean()
        return ["all", "e0 under 70"] if e0 < 70 else ["all"]
    if kind == "tables" and last.year.item() >= 1990:
        return [name, "all", "origins since 1990"]
    return [name, "all"]


def main(args):
    rows = []
    rng = np.random.default_rng(0)
    for name, data in populations(args.files, args.kind):
        for past, later in splits(data, args.kind):
            fit = bm.fit(past, args.model, 1, False, method="laplace" if args.quick else "nuts")
            draws, truths = measured(fit, later, args.kind, rng)
            scores = [{"measure": key} | scored(draws[key], truths[key], rng) for key in draws]
            # Each projected table counts once, or otherwise each origin.
            weight = later.sizes["epoch"] if args.kind == "tables" else 1
            rows += weight * [
                {"of": group} | score for group in groups_of(name, past, args.kind) for score in scores
            ]
            if fit.diagnostics.verdict == "unreliable":
                print(f"{name} to {past.year.values[-1]:g}: {fit.diagnostics}")
    print(pd.DataFrame(rows).groupby(["of", "measure"]).mean().round(4).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kind", choices=["tables", "world", *COUNT_ORIGINS])
    parser.add_argument("files", nargs="+")
    parser.add_argument("--model", default="default")
    parser.add_argument("--quick", action="store_true")
    warnings.simplefilter("ignore", bm.MortalityWarning)
    main(parser.parse_args())
