"""Intervals from draws."""

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.support.checks import number


def check_probability(prob: float) -> None:
    if not 0 < number("prob", prob) < 1:
        raise InputError(f"the probability of an interval must lie between 0 and 1, not {prob}")


def headline(projection: xr.Dataset, prob: float) -> xr.Dataset:
    """Expectancies at the first age and at 65, for a few years: the first, each decade's, and the last."""
    years = projection.year.values
    ages = projection.age.values
    if len(years) > 7:
        decades = years[years % 10 == 0]
        years = np.unique([years[0], *decades[:: len(decades) // 7 + 1], years[-1]])
    return interval(projection.ex.sel(year=years, age=ages[(ages == ages[0]) | (ages == 65)]), prob)


def quantiles(draws: xr.DataArray, levels: list[float]) -> xr.DataArray:
    if not all(dim in draws.dims for dim in SAMPLE):
        raise InputError(f"{draws.name or 'the array'} has no chain and draw dimensions to summarise")
    if not levels or not all(0 <= level <= 1 for level in levels):
        raise InputError(f"quantiles must lie between 0 and 1, not {levels}")
    return draws.quantile(levels, SAMPLE, skipna=False).compute()


def interval(draws: xr.DataArray, prob: float = 0.9) -> xr.Dataset:
    """Summarise draws by their median and an equal-tailed credible interval.

    Parameters
    ----------
    draws : xarray.DataArray
        Anything with ``chain`` and ``draw`` dimensions, such as ``future.ex``.
    prob : float
        The probability that the interval holds.

    Returns
    -------
    xarray.Dataset
        ``lower``, ``median`` and ``upper``, on the other dimensions.
    """
    if not isinstance(draws, xr.DataArray):
        raise InputError("interval needs one variable, such as future.ex")
    check_probability(prob)
    bounds = quantiles(draws, list(0.5 + np.array([-prob, 0, prob]) / 2))
    named = bounds.assign_coords(quantile=["lower", "median", "upper"]).to_dataset("quantile")
    return named.assign_attrs(prob=prob)
