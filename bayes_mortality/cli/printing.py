"""Short summaries for the terminal."""

import io
import sys

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.evaluation.comparison import scored_by
from bayes_mortality.projection.summaries import headline
from bayes_mortality.tables.grid import POPULATION, listed, overlaps
from bayes_mortality.tables.intervals import widths


def as_csv(table: pd.DataFrame, float_format: str | None = None) -> None:
    """In UTF-8 whatever the console's encoding, since it is meant for a file."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    table.to_csv(sys.stdout, index=False, lineterminator="\n", float_format=float_format)


def description(data: xr.Dataset) -> str:
    epochs = data.epoch.values
    width = widths(data).broadcast_like(data.qx)
    closed = width.where(np.isfinite(width))
    open_from = np.unique(data.age.where(np.isinf(width)).values)
    ages = (
        f"{data.age.values[0]} to {data.age.values[-1]}, "
        f"{'in groups' if (closed > 1).any() else 'single years'}"
    )
    if np.isinf(width).any():
        ages += f", open from {', '.join(f'{age:g}' for age in open_from[np.isfinite(open_from)][:4])}"
    lines = [
        data.attrs["understood"],
        *(
            [f"Populations: {data.sizes[POPULATION]} ({listed(data.population.values)})"]
            if POPULATION in data.dims
            else []
        ),
        f"Sexes:   {', '.join(data.sex.values)}",
        f"Periods: {len(epochs)} ({listed(epochs, 4)})",
        f"Ages:    {ages}",
        f"Rates:   {int(data.qx.count())}, with {int((data.qx.isnull() & closed.notnull()).sum())} cells "
        "missing",
    ]
    if "deaths_by_lives" in data:
        lines.append(
            f"Lives:   {float(data.deaths_by_lives.sum()):,.0f} deaths. The counts below are amounts."
        )
    if "exposure" in data:
        lines.append(
            f"Counts:  {float(data.deaths.sum()):,.0f} deaths, with {data.exposure.attrs['kind']} exposures"
            if "deaths" in data
            else "Counts:  exposures only"
        )
    if overlaps(data):
        lines.append("Some periods overlap. A fit keeps only those that share little.")
    return "\n".join(lines)


def expectancies(projection: xr.Dataset, prob: float) -> str:
    """A table of the headline life expectancies, for the console."""
    if POPULATION in projection.dims:
        projection = projection.isel(year=[0])
    rows = headline(projection, prob).to_dataframe()
    cells = rows.apply(lambda row: f"{row['median']:.1f} ({row['lower']:.1f}-{row['upper']:.1f})", axis=1)
    table = cells.unstack(["age", "sex"]).sort_index(axis=1)
    table.columns = [f"e{age} {sex}" for age, sex in table.columns]
    return (
        f"Period life expectancy: median and {100 * prob:g}% "
        f"interval\n{table.reset_index().to_string(index=False)}"
    )


def comparison(table: pd.DataFrame) -> str:
    """A comparison of models with its verdict, for the console."""
    of_rivals = ["elpd_diff", "dse", "weight"]
    rest = [name for name in table if name not in ("rank", "judges", "method", *of_rivals)]
    shown = table[of_rivals * (len(table) > 1) + rest].reset_index()
    heading = f"Comparison of {table.judges.iloc[0]}, {scored_by(table)}; higher is better"
    words = [table.attrs.get(name) for name in ("verdict", "weights")]
    return "\n".join(
        filter(None, [heading, shown.to_string(index=False, float_format="{:.2f}".format), *words])
    )


def backtest_scores(result: xr.Dataset) -> pd.DataFrame:
    several = [POPULATION] if POPULATION in result.dims else []
    order = [*several, "measure", "model", "horizon"]
    scores = result[["crps", "error", "bias", "coverage", "tables"]].to_dataframe(order)
    return scores[scores.tables > 0]


def backtest(result: xr.Dataset) -> str:
    """Horizons are pooled by decade, to keep annual data short."""
    scores = backtest_scores(result).reset_index()
    scores["years ahead"] = [f"{start + 1}-{start + 10}" for start in (scores.horizon - 1) // 10 * 10]
    names = ["crps", "error", "coverage"]
    scores[names] = scores[names].mul(scores.tables, axis=0)
    pooled = scores.groupby(["measure", "model", "years ahead"], sort=False)[[*names, "tables"]].sum(
        min_count=1
    )
    pooled[names] = pooled[names].div(pooled.tables, axis=0)
    kind = "APPROXIMATE backtest" if result.attrs["method"] == "laplace" else "Backtest"
    heading = (
        f"{kind} from {', '.join(f'{year:g}' for year in result.fit_origin.values)}; coverage should be "
        f"near {result.attrs['prob']:g}"
    )
    return f"{heading}\n{pooled.to_string(float_format='{:.3f}'.format, na_rep='-')}"
