"""Rates at the oldest ages, the pace of improvement, and what was made of the last years."""

import numpy as np
import xarray as xr

from bayes_mortality import plots
from bayes_mortality.evaluation.recent_years import recent_years
from bayes_mortality.fits.result import Fit, problem_of
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.output.report.pages import image
from bayes_mortality.plots.old_ages import falls_by_age, old_ages
from bayes_mortality.projection.rates import outlook_behind
from bayes_mortality.projection.summaries import headline, interval
from bayes_mortality.tables.intervals import widths
from bayes_mortality.valuation.scale import scale_under

_OLD_AGES = 85, 90, 95, 100
_YEARS_SHOWN = 40
_PATHS = 200


def improvement_section(fit: Fit, projection: xr.Dataset, prob: float) -> dict[str, object] | None:
    """For one population, projected past its last table."""
    problem = problem_of(fit)
    first, last = problem.years[[0, -1]]
    ahead = projection.sel(year=projection.year > last) if projection.year[0] <= last else projection
    ages = [age for age in _OLD_AGES if age in projection.age]
    if not ahead.sizes["year"] or not ages:
        return None
    sexes = projection.sex.values
    years = headline(ahead, prob).year.values
    section: dict[str, object] = {
        "old_rates": interval(ahead.qx.sel(year=years, age=ages), prob),
        "plots": [],
    }
    if any(term.is_shock for term in problem.terms) and problem.shape[0] > 1:
        section["recent"] = 100 * recent_years(fit).median(SAMPLE)
    if ahead.sizes["year"] < 2:
        return section
    past = problem.data.isel(epoch=problem.years >= last - _YEARS_SHOWN)
    past = past.where(widths(past) == 1)
    shown = np.arange(np.ceil(max(first + 1, last - _YEARS_SHOWN + 1)), np.floor(ahead.year.item(-1)) + 1)
    outlook = outlook_behind(projection, problem)
    scale = scale_under(fit, shown, 0.5, 0, outlook, projection.attrs["closure"], _PATHS)
    figures = [old_ages(ahead, past, sex, ages) for sex in sexes]
    figures += [falls_by_age(scale, ahead, sex) for sex in sexes]
    figures += [plots.improvement(scale, sex) for sex in sexes if "scenario" not in projection.attrs]
    return section | {"plots": [image(figure) for figure in figures]}
