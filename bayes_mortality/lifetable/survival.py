"""The one survival function, for a plain table or along each projected path.

Deaths are spread evenly over each year of age. Someone aged x and a fraction in a year meets the rate for
age x + t in that year plus t. In the last month before a birthday they pass evenly to the rates of the next
cohort, so that no value has a step in age.
"""

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_mortality.errors import InputError, Limit, held_back
from bayes_mortality.lifetable.given import given_rates
from bayes_mortality.lifetable.open_group import hazards_within, survivors_within
from bayes_mortality.lifetable.table import Method, built_table, life_table
from bayes_mortality.support.checks import number, whole
from bayes_mortality.tables.grid import CONVERGENCE_AGE, LAST_AGE, LAST_TABULATED
from bayes_mortality.tables.intervals import widths
from bayes_mortality.tables.labels import labelling
from bayes_mortality.tables.notes import basis_of, noting


@runtime_checkable
class Projectable(Protocol):
    """A fit, as far as life tables need to know of one."""

    def _projected_rates(
        self, years: np.ndarray, random_seed: int | None, youngest: int = LAST_AGE
    ) -> xr.DataArray: ...


type Rates = xr.Dataset | xr.DataArray | Projectable

# Once fewer than this are left alive, a projection's last year may stand for those after it.
# That moves an expectancy by a day or so.
_NEGLIGIBLE = 1e-2
_LEANING = 0.05
STEADY_FROM = "steady_from"  # the year after which an improved table falls alike in every year


def rates_of(table: Rates, year: float | None, years: float, youngest: float = LAST_AGE) -> xr.DataArray:
    """qx at every single age to 120. A fit is projected for so many `years`, with its own seed."""
    if isinstance(table, Projectable):
        span = number("year", year) + np.arange(max(np.ceil(years), 1))
        return table._projected_rates(span, None, int(youngest))
    if not isinstance(table, xr.Dataset | xr.DataArray) or "age" not in table.indexes:
        raise InputError("expected a fit, a projection or a life table, with rates by age")
    qx = table if isinstance(table, xr.DataArray) else table.get("qx")
    is_closed = qx is not None and qx.age[-1] == LAST_AGE and qx.sizes["age"] == LAST_AGE + 1 - qx.age[0]
    if "draw" in table.dims and "year" in table.dims and not is_closed:
        raise InputError(f"the projection must hold qx at every age up to {LAST_AGE}")
    if qx is not None and is_closed and ("draw" in table.dims or (qx.isel(age=-1) == 1).all()):
        is_dated = year is not None and STEADY_FROM in qx.attrs
        return reaching(qx, number("year", year) + np.arange(np.ceil(years) + 1)) if is_dated else qx
    return _closed(table)


def reaching(qx: xr.DataArray, years: np.ndarray) -> xr.DataArray:
    """Carry an improved table on, or back, to any of these years in which its yearly falls are steady."""
    if STEADY_FROM not in qx.attrs or "year" not in qx.dims:
        return qx
    steady = qx.sel(year=qx.year >= qx.attrs[STEADY_FROM])
    lacking = np.setdiff1d(years[years >= qx.attrs[STEADY_FROM]], qx.year)
    if steady.sizes["year"] < 2 or not lacking.size:
        return qx
    pair = steady.isel(year=[0, 1])
    first, second = (pair.isel(year=place, drop=True) for place in (0, 1))
    steps = xr.DataArray((lacking - pair.year.item(0)) / np.diff(pair.year), {"year": lacking})
    added = (first * (second / first).fillna(1) ** steps).clip(max=1).transpose(*qx.dims)
    return xr.concat([qx, added], "year").sortby("year").assign_attrs(qx.attrs)


def _closed(table: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """An open group is split into single ages, which keep its expectancy."""
    built = built_table(table, Method())
    width = widths(built)
    if ((width > 1) & np.isfinite(width)).any():
        raise InputError("this needs rates at single ages; graduate the table first, or fit it")
    built = built.reindex(age=np.arange(built.age[0], LAST_AGE + 1)).transpose(..., "age")
    ages = built.age.values
    rates, lx, ex = (built[name].values.reshape(-1, len(ages)).copy() for name in ("qx", "lx", "ex"))
    ends = np.where((rates == 1).any(axis=1), (rates == 1).argmax(axis=1), len(ages) - 1)
    for end in np.unique(ends[ends < len(ages) - 1]):
        own = ends == end
        rates[own, end:] = np.minimum(1 / (ex[own, end, None] + 0.5), 1)
        if ages[end] < CONVERGENCE_AGE:
            own &= ex[:, end] > 1
            within = hazards_within(lx[own, : end + 1], ex[own, : end + 1], ages[: end + 1], len(ages) - end)
            # These rates give each age its expectancy, with deaths spread evenly over the year.
            left = survivors_within(within)[1]
            rates[own, end:-1] = (1 + np.diff(left)) / (0.5 + left[:, 1:])
    rates[:, -1] = 1
    qx = built.qx.drop_vars("width", errors="ignore").copy(data=rates.reshape(built.qx.shape))
    with held_back():  # all has been said
        given_qx, given_mx, width = given_rates(table)
    is_tabulated = (given_qx.notnull() | given_mx.notnull()) & (width == 1)
    return qx.assign_attrs(
        {LAST_TABULATED: int(width.age.where(is_tabulated).max("age").min().fillna(LAST_AGE))}
    )


def closing_words(qx: xr.DataArray, ages: np.ndarray, weights: np.ndarray, years: float = np.inf) -> str:
    """A note, if lives of these ages spend much of their next `years` past the last tabulated age."""
    last = qx.attrs.get(LAST_TABULATED, LAST_AGE)
    if last >= LAST_AGE - 1:
        return ""
    # One year's mean rates are enough to judge by.
    some = qx.isel(year=0, population=0, chain=0, missing_dims="ignore")
    lx = survivors(some.mean([dim for dim in some.dims if dim != "age"]).values)[:-1]
    ahead = qx.age.values - np.floor(ages)[:, None]
    lived = lx * ((ahead >= 0) & (ahead < years))
    lived = weights @ (lived / np.maximum(lx * (ahead == 0), 1e-300).max(axis=1, keepdims=True))
    share = lived[qx.age.values > last].sum() / max(lived.sum(), 1e-300)
    if not share > _LEANING:
        return ""
    words = (
        f"This value leans on the closing rule: the rates end at age {last}, and {share:.0%} of the years "
        "valued lie past it."
    )
    if "draw" in qx.dims:  # the paths hold the rule's uncertainty
        return words
    return Limit(f"{words} If a last rate of 1 means that all die then, read the table with open_last=False.")


def cohort_rates(
    qx: xr.DataArray,
    age: int,
    year: Any,
    cohort: bool = True,
    years: float = np.inf,
    is_turning: bool = False,
) -> xr.DataArray:
    """The rates that one life meets, from a whole `age` on, for at least so many `years`.

    One who `is_turning` a year older meets the next age in this same year.
    """
    if not qx.age[0] <= age <= LAST_AGE:
        raise InputError(
            f"the rates run from age {qx.age.item(0)} to {LAST_AGE}, so there are none for age {age}"
        )
    qx = qx.sel(age=slice(age, None)).isel(
        age=slice(None if np.isinf(years) else max(int(np.ceil(years)), 1))
    )
    if "year" not in qx.dims:
        return qx.transpose(..., "age")
    if not cohort:
        if number("year", year) not in qx.year.values:
            raise InputError(f"the projection does not hold the year {year}")
        return qx.sel(year=year, drop=True).transpose(..., "age")
    # The closing rate is 1 in any year.
    needed = number("year", year) + np.minimum(qx.age.values, max(LAST_AGE - 1, age)) - age
    needed = np.maximum(needed - is_turning, year)
    held = np.minimum(needed, qx.year.values.max())
    lacking = np.setdiff1d(held, qx.year) if held[0] == needed[0] else needed
    if not len(lacking):
        met = (
            qx.sel(age=qx.age, year=xr.DataArray(held, dims="age"))
            .drop_vars("year")
            .transpose(..., "age")
            .compute()
        )
        left = (1 - met.isel(age=held == needed)).prod("age")
        if (held == needed).all() or left.mean(
            [dim for dim in ("chain", "draw") if dim in left.dims]
        ).max() < _NEGLIGIBLE:
            return met
        lacking = needed[held < needed]
    raise InputError(
        f"the cohort aged {age} in {year} needs every year to {needed[-1]:g}, and the projection lacks "
        f"{lacking[0]:g}; project with years=range({year}, {needed[-1] + 1:g}), which improve takes "
        "too, or pass the fit itself"
    )


def survivors(qx: np.ndarray) -> np.ndarray:
    """Of one life, after 0, 1, ... years, along the last axis."""
    return np.concatenate([np.ones((*qx.shape[:-1], 1)), np.cumprod(1 - qx.astype(float), axis=-1)], axis=-1)


def turning_share[Age: (float, np.ndarray)](age: Age) -> Age:
    """How far a life has passed to the next cohort's rates."""
    return np.maximum(12 * (age % 1) - 11, 0)


def alive(qx: xr.DataArray, age: float, year: float | None, times: np.ndarray, cohort: bool) -> xr.DataArray:
    """The probability of being alive after each of the `times`, on the dimension ``term``."""
    staying = _alive(qx, age, year, times, cohort, is_turning=False)
    if not (share := turning_share(age)):
        return staying
    return staying + share * (_alive(qx, age, year, times, cohort, is_turning=True) - staying)


def _alive(
    qx: xr.DataArray, age: float, year: float | None, times: np.ndarray, cohort: bool, is_turning: bool
) -> xr.DataArray:
    """The chance that a life of `age` in `year` is alive after each of `times`."""
    part = age % 1
    met = cohort_rates(qx, int(age // 1), year, cohort, part + times.max(initial=0), is_turning)
    whole_years = survivors(met.values)
    at = np.minimum(part + np.r_[0, times], whole_years.shape[-1] - 1)
    before = np.floor(at).astype(int)
    after = np.ceil(at).astype(int)
    lx = whole_years[..., before] + (at - before) * (whole_years[..., after] - whole_years[..., before])
    coords = {name: coord for name, coord in met.coords.items() if "age" not in coord.dims}
    return xr.DataArray(lx[..., 1:] / lx[..., :1], coords | {"term": times}, (*met.dims[:-1], "term"))


def checked_ages(age: object) -> xr.DataArray:
    """One age, a list (which becomes the dimension ``age``), or a labelled array."""
    try:
        ages = age.astype(float) if isinstance(age, xr.DataArray) else np.asarray(age, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"age must be a number or a list of numbers, not {age!r}") from None
    if not ages.size or not np.isfinite(ages).all() or (ages.ndim > 1 and not isinstance(ages, xr.DataArray)):
        raise InputError(f"age must be a number or a list of numbers, not {age!r}")
    return (
        xr.DataArray(ages, {"age": np.asarray(age)}, "age")
        if isinstance(ages, np.ndarray) and ages.ndim
        else xr.DataArray(ages)
    )


def at_each_age(function: Callable[..., xr.DataArray], *ages: xr.DataArray) -> xr.DataArray:
    """Call a function of single ages at each of an array of them, and join the results."""
    if not any(age.ndim for age in ages):
        return function(*(age.item() for age in ages))
    dim = next(age.dims[0] for age in ages if age.ndim)
    ages = xr.align(*ages, join="override") if len({age.sizes.get(dim) for age in ages} - {None}) == 1 else ()
    if not ages:
        raise InputError("the two lists of ages must be of one length")
    labelled = next(age for age in ages if dim in age.dims)
    each = (
        at_each_age(function, *(age.isel({dim: index}, drop=True, missing_dims="ignore") for age in ages))
        for index in range(labelled.sizes[dim])
    )
    joined = xr.concat(list(each), dim, join="outer", fill_value=0).transpose(..., dim)
    return joined.assign_coords({dim: labelled[dim].values}) if dim in labelled.coords else joined


@noting
def cohort_life_table(projection: Rates, age: int, year: int) -> xr.Dataset:
    """Follow the people of one age in one year along each path.

    Parameters
    ----------
    projection : Fit or xarray.Dataset
        A fit, which is projected as far as it needs to be; a projection; or a plain life table.
    age, year : int
        The rate at ``age + t`` is that of ``year + t``.

    Returns
    -------
    xarray.Dataset
        The columns of `life_table`, from ``age`` on, for each draw.

    Examples
    --------
    >>> table = bm.cohort_life_table(future, age=65, year=2001)
    >>> round(table.ex.sel(age=65, sex="male").median().item())
    18
    """
    age = whole("age", age, least=0)
    qx = rates_of(projection, year, LAST_AGE - age, age)
    about = basis_of(qx.attrs) | {"title": "cohort life table", "terms": f"Of those aged {age} in {year}."}
    return life_table(cohort_rates(qx, age, year)).assign_attrs(about)


@labelling()
def survival(
    projection: Rates, age: ArrayLike, year: int | None = None, *, cohort: bool = True
) -> xr.DataArray:
    """Give the probability of surviving each whole number of years.

    Parameters
    ----------
    projection : Fit or xarray.Dataset
        As for `cohort_life_table`. A plain table's rates hold for life.
    age : float or array_like
        The starting age. Deaths are spread evenly over each year of age.
    year : int
        The year in which that age is held. A plain table needs none.
    cohort : bool
        Follow the cohort through later years. If false, ``year``'s rates hold for life.

    Returns
    -------
    xarray.DataArray
        For each draw, on the dimension ``term``, from 0.

    Examples
    --------
    >>> table = data.sel(sex="male", epoch="2000-2002")
    >>> round(bm.survival(table, age=65).sel(term=10).item(), 2)
    0.75
    """
    ages = checked_ages(age)
    youngest = np.floor(ages.values.min())
    qx = rates_of(projection, year, LAST_AGE - youngest if cohort else 1, youngest)
    chances = at_each_age(
        lambda start: alive(qx, start, year, np.arange(max(LAST_AGE + 1 - int(start), 1)), cohort), ages
    )
    return chances.rename("survival").assign_attrs(basis_of(qx.attrs))
