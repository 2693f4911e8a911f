"""Populations beside one another or beside a reference, and a scheme's cash flows."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_mortality.errors import InputError
from bayes_mortality.fits.result import Fit
from bayes_mortality.plots import style as s
from bayes_mortality.plots.docstrings import public_plot
from bayes_mortality.projection.summaries import interval
from bayes_mortality.tables.grid import POPULATION

_ROW_INCHES = 0.2
_LONGEST_NAME = 28
_MOST_NAMED = 30


@public_plot
def populations(
    projection: xr.Dataset, age: int | None = None, year: float | None = None, ax: Axes | None = None
) -> Figure:
    """Draw each population's life expectancy with its 90% interval, the longest first.

    Of more than 30 populations, only some are named.

    Parameters
    ----------
    projection : xarray.Dataset
        Of several populations.
    age, year : optional
        By default the first of each.

    Examples
    --------
    >>> lives = pd.DataFrame({"age": range(70, 80), "deaths": range(20, 30), "exposure": 700})
    >>> regions = pd.concat([lives.assign(region="North"), lives.assign(region="South", exposure=900)])
    >>> both = bm.fit(bm.read(regions, sex="male", year=2001), reference=fit, **QUICK)
    >>> figure = bm.plots.populations(both.project([2011], random_seed=1), age=70)
    """
    if POPULATION not in projection.dims:
        raise InputError("this plot needs the projection of several populations")
    at = {
        dim: s.pick(projection, dim, projection[dim].values[0] if wanted is None else wanted)
        for dim, wanted in (("age", age), ("year", year))
    }
    bounds = interval(projection.ex.sel(at))
    bounds = bounds.sortby(bounds["median"].mean("sex"))
    rows = np.arange(bounds.sizes[POPULATION])
    is_named = len(rows) <= _MOST_NAMED
    height = max(3.0, 1.3 + _ROW_INCHES * len(rows)) if is_named else 5.0
    ax = ax or plt.subplots(figsize=(5.6, height), layout="constrained")[1]
    for sex in bounds.sex.values:
        _bars(ax, bounds.sel(sex=sex), rows, sex, sideways=True)
    named = rows if is_named else s.spread_out(rows, 12)
    ax.set_yticks(
        named, [s.literal(name)[:_LONGEST_NAME] for name in bounds.population.values[named]], fontsize=8
    )
    ax.set_ylim(-0.7, len(rows) - 0.3)
    title = f"Life expectancy at {at['age']} in {at['year']:g}\nMedian and 90% interval"
    figure = s.finish(ax, title, "Years", "", projection)
    ax.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))  # any corner may hold a population
    return figure


def _bars(ax: Axes, bounds: xr.Dataset, places: np.ndarray, sex: str, sideways: bool = False) -> None:
    """Draw one sex's medians as points, with their intervals."""
    style: s.Style = s.sex_style(sex) | {"linestyle": "none", "markersize": 3.5, "elinewidth": 1}
    if sideways:
        ax.errorbar(bounds["median"], places, xerr=s.reach(bounds), label=sex.capitalize(), **style)
    else:
        ax.errorbar(places, bounds["median"], s.reach(bounds), label=sex.capitalize(), **style)


@public_plot
def experience(fit: Fit, population: str | None = None, ax: Axes | None = None) -> Figure:
    """Draw actual over expected deaths by age: the crude ratios, and the fitted ones with 90% intervals.

    Parameters
    ----------
    fit : Fit
        With a reference, or of several populations.
    population : str, optional
        By default the last.

    Examples
    --------
    >>> lives = pd.DataFrame({"age": range(70, 80), "deaths": range(20, 30), "exposure": 700})
    >>> scheme = bm.fit(bm.read(lives, sex="male", year=2001), reference=fit, **QUICK)
    >>> figure = bm.plots.experience(scheme)
    """
    table = fit.experience()
    ax = s.canvas(ax)
    name = ""
    if POPULATION in table.index.names:
        name = s.pick(fit.data, POPULATION, population)
        table = table.xs(name)
    ages = list(table.index.unique("ages"))
    sexes = [sex for sex in table.index.unique("sex") if sex != "both"]
    for index, sex in enumerate(sexes):
        of_sex = table.xs(sex).reindex(ages)
        places = np.arange(len(ages)) + 0.2 * (index - (len(sexes) - 1) / 2)
        _bars(ax, of_sex, places, sex)
        s.points(
            ax, places, of_sex.crude, s.sex_style(sex) | {"marker": "x"}, f"{sex.capitalize()}, crude", 5
        )
    ax.axhline(1, color="0.5", linewidth=1)
    ax.set_xticks(range(len(ages)), ages, fontsize=8, rotation=45 if len(ages) > 8 else 0)
    ax.set_ylim(*np.clip(ax.get_ylim(), 0, 2 * max(table.upper.max(), 1)))
    title = f"Actual over expected deaths: {name}" if name else "Actual over expected deaths"
    return s.finish(ax, title, "Ages", "Ratio, with 90% interval", fit)


@public_plot
def cash_flows(valuation: xr.Dataset, ax: Axes | None = None) -> Figure:
    """Draw a scheme's expected payments in each year, with 50%, 90% and 99% bands.

    Parameters
    ----------
    valuation : xarray.Dataset
        From `value`.

    Examples
    --------
    >>> figure = bm.plots.cash_flows(bm.value(future, members, 2002, 0.03, random_seed=1))
    """
    flows = valuation.cash_flow
    ax = s.canvas(ax)
    highest = flows.max(["chain", "draw"]).values
    flows = flows.isel(year=slice(np.flatnonzero(highest >= 1e-3 * highest.max())[-1] + 1))
    s.band(ax, flows.year, flows, s.sex_style("male"), "", (0.5, 0.9, 0.99))
    ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))
    ax.set_ylim(bottom=0)
    ax.grid(alpha=0.25)
    s.whole_years(ax)
    return s.finish(
        ax, "Expected payments\nMedian, 50%, 90% and 99% bands", "Year", "Payments in the year", valuation
    )
