"""Decompositions, the spread of lifespans, and excess deaths."""

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_mortality.errors import InputError
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.plots import style as s
from bayes_mortality.plots.docstrings import public_plot
from bayes_mortality.projection.summaries import interval

_MEASURES = {
    "sd": ("Standard deviation of the length of life", "Years"),
    "e_dagger": ("Expectancy lost at death (e-dagger)", "Years"),
    "gini": ("Gini coefficient of the length of life", "Gini coefficient"),
    "median": ("Median age at death", "Age"),
    "mode": ("Modal age at death of adults", "Age"),
}
_AGE_GROUPS = np.array([0, 1, *range(10, 101, 10)])


def _by_sex(values: xr.DataArray, along: set[str]) -> dict[str, xr.DataArray]:
    """Draws for each sex. A plain table is one draw."""
    values = values.squeeze([dim for dim in values.dims if values.sizes[dim] == 1 and dim not in along])
    if others := set(values.dims) - {*SAMPLE, "sex", *along}:
        raise InputError(f"this plot draws one {others.pop()}; select it with .sel")
    values = values.expand_dims([dim for dim in SAMPLE if dim not in values.dims]).compute()
    if "sex" in values.dims:
        return {sex: values.sel(sex=sex) for sex in values.sex.values}
    return {values.sex.item() if "sex" in values.coords else "": values}


def _bars(ax: Axes, by_sex: dict[str, xr.DataArray], dim: str) -> None:
    """Draw each sex's medians as bars side by side, with their intervals."""
    for index, (sex, draws) in enumerate(by_sex.items()):
        bounds = interval(draws)
        places, width = s.beside(index, len(by_sex), draws.sizes[dim])
        reach = s.reach(bounds)
        style: s.Style = s.bar_style(sex) | {"label": sex.capitalize() or None}
        ax.bar(places, bounds["median"], width, yerr=reach if reach.any() else None, **style)
    labels = [s.literal(label).capitalize() for label in draws[dim].values]
    ax.set_xticks(range(len(labels)), labels, fontsize=8, rotation=45 * (len(labels) > 8))
    ax.axhline(0, color="0.5", linewidth=1)


def _in_age_groups(parts: xr.DataArray) -> xr.DataArray:
    groups = np.searchsorted(_AGE_GROUPS, parts.age, side="right")
    starts = parts.age.values[np.unique(groups, return_index=True)[1]]
    closed = zip(starts[:-1], starts[1:] - 1, strict=True)
    labels = [f"{first}-{last}" if last > first else str(first) for first, last in closed]
    summed = parts.groupby(xr.DataArray(groups, dims="age", name="ages")).sum(min_count=1)
    return summed.assign_coords(ages=[*labels, f"{starts[-1]}+"])


@public_plot
def decomposition(parts: xr.DataArray, sex: str | None = None, ax: Axes | None = None) -> Figure:
    """Draw the parts of a difference in life expectancy, with 90% intervals.

    Parameters
    ----------
    parts : xarray.DataArray
        From `decompose`. Ages are added up by decade. Components for several years are drawn as lines.
    sex : str, optional
        Draw this one alone. Lines are always of one, by default the last.

    Examples
    --------
    >>> figure = bm.plots.decomposition(bm.decompose(future.sel(year=2001), future.sel(year=2031)))
    """
    if not isinstance(parts, xr.DataArray) or not {"age", "component"} & set(parts.dims):
        raise InputError("expected the result of decompose")
    at = f"at {parts.attrs.get('from_age') or 'birth'}"
    over_time = "component" in parts.dims and parts.sizes.get("year", 1) > 1
    if "sex" in parts.dims and (sex or over_time):
        parts = parts.sel(sex=s.pick(parts, "sex", sex))
    ax = s.canvas(ax)
    if over_time:
        ((sex, draws),) = _by_sex(parts, {"component", "year"}).items()
        for name, style in zip(draws.component.values, s.styles(), strict=False):
            s.band(ax, draws.year, draws.sel(component=name), style, name.capitalize())
        whose = f": {sex}" if sex else ""
        title = f"Life expectancy gained {at}{whose}\nMedian and 90% band"
        s.whole_years(ax)
        return s.finish(ax, title, "Year", "Years", parts)
    dim = "component" if "component" in parts.dims else "ages"
    _bars(ax, _by_sex(parts if dim == "component" else _in_age_groups(parts), {dim}), dim)
    title = f"Parts of the difference in life expectancy {at}"
    if "draw" in parts.dims:
        title += "\nMedian and 90% interval"
    return s.finish(ax, title, "Ages" if dim == "ages" else "", "Years", parts)


@public_plot
def lifespan(
    measures: xr.Dataset, measure: str = "e_dagger", past: xr.Dataset | None = None, ax: Axes | None = None
) -> Figure:
    """Draw one measure of the length of life over time.

    Parameters
    ----------
    measures : xarray.Dataset
        From `lifespan`. Draws get 50% and 90% bands, and plain tables are points.
    measure : {"e_dagger", "sd", "gini", "median", "mode"}
        One of the variables of `lifespan`.
    past : xarray.Dataset, optional
        The same for the tables, to be drawn as points beside a projection's.

    Examples
    --------
    >>> figure = bm.plots.lifespan(bm.lifespan(future), "mode", bm.lifespan(data))
    """
    if measure not in _MEASURES:
        raise InputError(f"measure must be one of {', '.join(_MEASURES)}, not {measure!r}")
    ax = s.canvas(ax)
    for source in (measures,) if past is None else (measures, past):
        if not {"year", "epoch"} & set(source.dims):
            raise InputError("this plot needs the measures of several years")
        for sex, draws in _by_sex(source[measure], {"year", "epoch"}).items():
            style = s.sex_style(sex or "total")
            if "draw" in source.dims:
                s.band(ax, draws.year, draws, style, sex.capitalize(), (0.5, 0.9))
            else:
                s.points(ax, draws.year, draws.values.ravel(), style, f"{sex.capitalize()}, tables")
    title, label = _MEASURES[measure]
    title += f", from {measures.attrs['from_age']}" if measures.attrs.get("from_age") else ""
    if "draw" in measures.dims:
        title += "\nMedian, 50% and 90% bands"
    s.whole_years(ax)
    return s.finish(ax, title, "Year", label, measures)


@public_plot
def excess(found: xr.Dataset, by: str = "year", ax: Axes | None = None) -> Figure:
    """Draw the excess deaths of each sex, with 90% intervals.

    Parameters
    ----------
    found : xarray.Dataset
        From `excess`, for one population.
    by : {"year", "age"}
        Each year's total, or all the years together by decade of age.

    Examples
    --------
    >>> lives = pd.DataFrame({"age": range(70, 80), "deaths": range(30, 60, 3), "exposure": 1000})
    >>> figure = bm.plots.excess(bm.excess(fit, bm.read(lives, sex="male", year=2003), 1))
    """
    if by not in ("year", "age"):
        raise InputError(f"by must be year or age, not {by!r}")
    ax = s.canvas(ax)
    dim = "year" if by == "year" else "ages"
    totals = found.excess.sum("age") if by == "year" else _in_age_groups(found.excess.sum("year"))
    _bars(ax, _by_sex(totals, {dim}), dim)
    ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))
    title = "Deaths above those expected with no shock\nMedian and 90% interval"
    return s.finish(ax, title, dim.capitalize(), "Deaths", found)
