"""The gain in life expectancy by the law's components, from table to table and on into the projection."""

from itertools import pairwise

import numpy as np
import xarray as xr

from bayes_mortality import plots
from bayes_mortality.demography.decomposition import decompose
from bayes_mortality.fits.result import Fit, paths_like, problem_of
from bayes_mortality.output.report.pages import image
from bayes_mortality.plots.style import spread_out
from bayes_mortality.projection.summaries import interval

_PATHS = 400
_MOST_FITTED = 15
_MOST_PROJECTED = 5


def gains_since_first(fit: Fit, projection: xr.Dataset) -> xr.DataArray:
    """The steps' parts, added up. On ``year`` and ``component``."""
    problem = problem_of(fit)
    ahead = projection.year.values[projection.year.values > problem.years[-1]]
    years = spread_out(np.unique(problem.years), _MOST_FITTED)
    years = np.r_[years, spread_out(ahead[::-1], _MOST_PROJECTED + 1)[:_MOST_PROJECTED] if len(ahead) else []]
    paths = paths_like(projection, fit, years, _PATHS)
    earlier = paths.isel(year=np.maximum(np.arange(len(years)) - 1, 0)).assign_coords(year=paths.year)
    steps = decompose(earlier, paths, paths.age.item(0), "component")
    return steps.cumsum("year").assign_coords(year=paths.year).assign_attrs(steps.attrs)


def gains_section(fit: Fit, projection: xr.Dataset, prob: float) -> dict[str, object] | None:
    gains = gains_since_first(fit, projection)
    if gains.sizes["year"] < 2:
        return None
    last_fitted = problem_of(fit).years[-1]
    figures = [plots.decomposition(gains, sex) for sex in gains.sex.values]
    for figure in figures:
        figure.axes[0].axvline(last_fitted, color="0.5", linewidth=1)
    ends = np.unique([gains.year.item(0), last_fitted, gains.year.item(-1)])
    by_period = gains.sel(year=ends).diff("year")
    whole = by_period.sum("component").expand_dims(component=["in all"])
    return {
        "age": gains.attrs["from_age"],
        "periods": {end: f"{start:g} to {end:g}" for start, end in pairwise(ends)},
        "bounds": interval(xr.concat([by_period, whole], "component"), prob),
        "plots": [image(figure) for figure in figures],
    }
