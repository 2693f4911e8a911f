"""The rates of the very old, and the pace of improvement by age."""

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.figure import Figure

from bayes_mortality.plots import style as s


def old_ages(projection: xr.Dataset, past: xr.Dataset, sex: str, ages: list[int]) -> Figure:
    """Bands of qx at a few ages, after the `past` life tables' own."""
    ax = s.canvas(None)
    for age, style in zip(ages, s.styles(), strict=False):
        s.band(ax, projection.year, projection.qx.sel(sex=sex, age=age), style, f"Age {age}")
        if age in past.age:
            s.points(ax, past.year, past.qx.sel(sex=sex, age=age), style)
    ax.set_yscale("log")
    ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 3, 5)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    s.whole_years(ax)
    return s.finish(
        ax,
        f"Rates at the oldest ages: {sex}\nTables, then median and 90% band",
        "Year",
        s.RATE_LABEL,
        projection,
    )


def falls_by_age(scale: xr.DataArray, projection: xr.Dataset, sex: str) -> Figure:
    """The mean yearly fall over the fitted years of a `scale`, and its band over the projected ones."""
    ax = s.canvas(None)
    styles = s.styles()
    ends = projection.qx.sel(sex=sex, age=slice(None, 105)).isel(year=[0, -1])
    first, last = ends.year.values
    fall = -100 * np.expm1(np.log(ends).diff("year").squeeze("year") / (last - first))
    s.band(ax, fall.age, fall, next(styles), f"Projected, {first:g} to {last:g}, with 90% band")
    past = 100 * scale.sel(sex=sex, year=slice(None, scale.attrs["last_fitted_year"]), age=slice(None, 100))
    for years, style in zip(np.array_split(past.year.values, 2)[::-1], styles, strict=False):
        if len(years):
            label = f"Fitted, {years[0] - 1:g} to {years[-1]:g}"
            ax.plot(
                past.age,
                past.sel(year=years).mean("year"),
                color=style["color"],
                linestyle=style["linestyle"],
                label=label,
            )
    ax.axhline(0, color="0.5", linewidth=1)
    return s.finish(ax, f"Yearly fall in qx: {sex}", "Age", "% a year", projection)
