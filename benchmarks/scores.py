"""Score projections of your own files against the years that followed, as docs/validation.md does.

    python benchmarks/scores.py tables FILE ...     every table from 1950 is an origin, for 30 years ahead
    python benchmarks/scores.py counts FILE ...     30 years to 1989, 1999 and 2009, for 20 years up to 2019
    python benchmarks/scores.py pandemic FILE ...   30 years to 2021, for the years from 2022

Each file is one population in any layout that the package reads, by single ages from 0.
"""

import argparse
import warnings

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
    return {"qx": logits} | {
        name: 0.5 + p.cumprod("age", skipna=False).sum("age", skipna=False) for name, p in living.items()
    }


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
    later = later.sel(age=slice(95))
    expected = later.exposure * qx / (1 - qx * xr.where(qx.age == 0, 0.87, 0.5))
    drawn = expected.copy(data=rng.poisson(expected))
    return of_counts(drawn, later.exposure), of_counts(later.deaths.round(), later.exposure)


def scored(draws, truth, rng):
    """Counts tie, so a tied truth takes a random place among its equals."""
    known = np.isfinite(truth.values)
    draws = draws.transpose("sample", *truth.dims).values[:, known]
    truth = truth.values[known]
    place = (draws < truth).mean(axis=0) + rng.random(len(truth)) * (draws == truth).mean(axis=0)
    return {"crps": crps(draws, truth).mean(), "held_by_90": (abs(place - 0.5) <= 0.45).mean()}


def main(args):
    rows = []
    rng = np.random.default_rng(0)
    for path in args.files:
        for past, later in splits(bm.read(path, ages=(0, 100)), args.kind):
            fit = bm.fit(past, args.model, 1, False, method="laplace" if args.quick else "nuts")
            draws, truths = measured(fit, later, args.kind, rng)
            # Each projected table counts once, or for counts each origin.
            case = {"file": path, "weight": later.sizes["epoch"] if args.kind == "tables" else 1}
            rows += [case | {"measure": name} | scored(draws[name], truths[name], rng) for name in draws]
            if fit.diagnostics.verdict == "unreliable":
                print(f"{path} to {past.year.values[-1]:g}: {fit.diagnostics}")
    table = pd.DataFrame(rows)
    table = pd.concat([table, table.assign(file="all")])
    table = table.loc[:, ["file", "measure", "crps", "held_by_90"]].iloc[
        np.repeat(range(len(table)), table.weight)
    ]
    print(table.groupby(["file", "measure"], sort=False).mean().round(4).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kind", choices=["tables", *COUNT_ORIGINS])
    parser.add_argument("files", nargs="+")
    parser.add_argument("--model", default="default")
    parser.add_argument("--quick", action="store_true")
    warnings.simplefilter("ignore", bm.MortalityWarning)
    main(parser.parse_args())
