"""Match the spread of a year's total mortality to the ups and downs of the fitted years.

The model has one scale for ordinary years, which each age's own noise does most to set. That suits rates by
age, but overstates how far all ages move together.
"""

import numpy as np
import xarray as xr

from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.model.problem import Problem

_WINDOW = 8
_LATEST_ERRORS = 25
# The model's own variance counts for this many years of errors.
_MODEL_WORTH = 3
_OUTLYING_SDS = 3


def with_observed_spread(qx: xr.DataArray, problem: Problem) -> xr.DataArray:
    """The first of the years must follow the fit's. Later ones keep the variance that they add to it."""
    cells = problem.unweighted.cells
    deaths = np.nan_to_num(cells.deaths) * ~cells.implied
    is_annual = (problem.data.year_end - problem.data.year_start).max() == 0
    has_deaths = deaths.any(axis=(1, 2))
    if not is_annual or has_deaths.sum() <= _WINDOW:
        return qx
    deaths = deaths[has_deaths]
    exposure = np.nan_to_num(cells.exposure)[has_deaths]
    standard = deaths.sum(axis=0) / np.maximum(exposure.sum(axis=0), 1e-300)
    totals = deaths.sum(axis=(1, 2))
    index = np.log(totals / (exposure * standard).sum(axis=(1, 2)))
    errors = _forecast_errors(problem.years[has_deaths], index)[-_LATEST_ERRORS:]
    # A shock is no ordinary year, and the chance in the deaths is drawn later.
    most = _OUTLYING_SDS * 1.48 * np.median(np.abs(errors))
    observed = max(np.mean(errors.clip(-most, most) ** 2) - np.mean(1 / totals), 0)

    weights = xr.DataArray(deaths[-_WINDOW:].sum(axis=0), dims=("sex", "cell"))
    at_cells = qx.sel(age=xr.DataArray(cells.middle_age.astype(int), dims="cell"), drop=True)
    level = xr.dot(np.log(at_cells), weights / weights.sum(), dim=["sex", "cell"])
    variance = level.var(SAMPLE)
    surplus = (variance.isel(year=0, drop=True) - observed) * len(errors) / (len(errors) + _MODEL_WORTH)
    stretch = np.sqrt((1 - surplus / variance).clip(min=0))
    moved = (qx * np.exp((stretch - 1) * (level - level.mean(SAMPLE)))).clip(max=1 - 1e-9)
    return moved.where(qx < 1, 1)


def _forecast_errors(years: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Of each year, from a straight line through the years before it."""
    lines = (
        np.polyfit(years[end - _WINDOW : end] - years[end], index[end - _WINDOW : end], 1)
        for end in range(_WINDOW, len(years))
    )
    return index[_WINDOW:] - [intercept for _, intercept in lines]
