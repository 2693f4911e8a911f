"""Cohort tables, survival probabilities and annuities, along each projected path."""

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.lifetable.table import life_table
from bayes_mortality.support.checks import number, whole
from bayes_mortality.tables.grid import LAST_AGE


def cohort_rates(projection: xr.Dataset, age: int, year: int) -> xr.DataArray:
    qx = _from_age(projection, age)
    needed = whole("year", year) + qx.age.values[:-1] - age
    if len(lacking := np.setdiff1d(needed, qx.year)):
        raise InputError(
            f"the cohort aged {age} in {year} needs every year to {needed[-1]}, and the projection lacks "
            f"{lacking[0]}; project with years=range({year}, {needed[-1] + 1})"
        )
    # The closing rate is 1 in any year.
    years = xr.DataArray(np.append(needed, needed[-1] if len(needed) else year), dims="age")
    return qx.sel(age=qx.age, year=years).drop_vars("year").transpose(..., "age")


def _from_age(projection: xr.Dataset, age: int) -> xr.DataArray:
    if not isinstance(projection, xr.Dataset) or "qx" not in projection or "year" not in projection.indexes:
        raise InputError("expected a projection, with qx by year and age")
    if number("age", age) not in projection.age.values or projection.age[-1] != LAST_AGE:
        raise InputError(f"the projection must hold every age from {age} to {LAST_AGE}")
    return projection.qx.sel(age=slice(age, None))


def cohort_life_table(projection: xr.Dataset, age: int, year: int) -> xr.Dataset:
    """Follow the people of one age in one year along each path.

    Parameters
    ----------
    projection : xarray.Dataset
        From `Fit.project`, for every year until the cohort reaches 119.
    age, year : int
        The rate at ``age + t`` is that of ``year + t``.

    Returns
    -------
    xarray.Dataset
        The columns of `life_table`, from ``age`` on, for each draw.
    """
    return life_table(cohort_rates(projection, age, year))


def survival(projection: xr.Dataset, age: int, year: int, *, cohort: bool = True) -> xr.DataArray:
    """Give the probability of surviving each whole number of years.

    Parameters
    ----------
    projection : xarray.Dataset
    age, year : int
        The starting age, and the year in which it is held.
    cohort : bool
        Follow the cohort through later years. If false, ``year``'s rates hold for life.

    Returns
    -------
    xarray.DataArray
        For each draw, on the dimension ``term``, from 0.
    """
    if not cohort and number("year", year) not in _from_age(projection, age).year.values:
        raise InputError(f"the projection does not hold the year {year}")
    qx = (
        cohort_rates(projection, age, year)
        if cohort
        else _from_age(projection, age).sel(year=year, drop=True)
    )
    alive = (1 - qx).shift(age=1, fill_value=1.0).cumprod("age", skipna=False)
    return alive.rename(age="term").assign_coords(term=qx.age.values - age).rename("survival")


def annuity(
    projection: xr.Dataset, age: int, year: int, interest: float, *, cohort: bool = True, due: bool = True
) -> xr.DataArray:
    """Value a life annuity of 1 a year.

    Parameters
    ----------
    projection : xarray.Dataset
    age, year : int
        The annuitant's age, and the year of valuation.
    interest : float
        The effective yearly rate, such as 0.03.
    cohort : bool
        As for `survival`.
    due : bool
        Pay at the start of each year. If false, at the end.

    Returns
    -------
    xarray.DataArray
        The value on each path.
    """
    if not -1 < number("interest", interest) < 1:
        raise InputError(f"interest is a fraction, such as 0.03 for 3%, not {interest}")
    alive = survival(projection, age, year, cohort=cohort).isel(term=slice(0 if due else 1, None))
    return (alive * (1.0 + interest) ** -alive.term).sum("term", skipna=False).rename("annuity")
