"""Carry a base table forward by improvements."""

import os
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_mortality.errors import InputError, warn
from bayes_mortality.fits.result import Fit, problem_of
from bayes_mortality.lifetable.conversions import male_share_like
from bayes_mortality.lifetable.expectancy import complete_expectancy
from bayes_mortality.lifetable.survival import STEADY_FROM, Rates, rates_of
from bayes_mortality.readers.scales import LARGEST_FALL, read_scale
from bayes_mortality.readers.stated import Meanings
from bayes_mortality.support.checks import number, whole
from bayes_mortality.support.files import FilePath
from bayes_mortality.tables.grid import (
    LAST_AGE,
    LAST_TABULATED,
    POPULATION,
    calendar_years,
    listed,
    years_to_meet,
)
from bayes_mortality.tables.labels import labelling
from bayes_mortality.tables.notes import basis_of

_YEARS_BACK = 20


@labelling()
def improve(
    base_table: xr.Dataset | xr.DataArray,
    improvement: float | Rates | pd.DataFrame | FilePath = 0.0,
    *,
    multiplier: float = 1.0,
    age_rating: int = 0,
    year: float | None = None,
    years: ArrayLike | None = None,
    sheet: str | int | Sequence[str] | None = None,
    columns: Meanings = None,
    labels: Meanings = None,
    falls: str | None = None,
) -> xr.Dataset:
    """Carry a base table to other years, later or earlier.

    Parameters
    ----------
    base_table : xarray.Dataset
        One table for each sex, from `read`, `life_table` or `graduate`.
    improvement : float, path, pandas.DataFrame, xarray.DataArray, Fit or xarray.Dataset
        A yearly fall r, so that qx in t years is the base's times ``(1 - r) ** t``. Or a scale by age
        and perhaps year and sex, as from `improvement_scale`, whose rate for a year leads from the year
        before; its nearest age and
        last year hold beyond it. Or a fit or projection, each of whose paths gives its own improvements.
    multiplier : float
        Of every qx, such as 0.9 for 90% of the table.
    age_rating : int
        Each life has the rates of one so many years older.
    year : float, optional
        The base table's year, if it has none or another is meant.
    years : array_like, optional
        By default from the base year until its youngest age has died out, and any others that a scale or a
        projection holds. With a fit they start up to twenty years earlier. With a rate or a scale, `annuity`
        and the like carry the result on to any year that they need.
    sheet, columns, labels : optional
        As for `read`, of a scale's file. A column of its rates means ``"improvement"``, or a year.
    falls : {"positive", "negative", "cumulative"}, optional
        Where it is in doubt: the sign that the scale's file gives to a yearly fall in mortality, or that it
        holds the whole reductions since a base year.

    Returns
    -------
    xarray.Dataset
        ``qx`` and ``ex`` by year and age, which the life-table functions take as a projection.

    Examples
    --------
    >>> base = data.sel(sex="male", epoch="2000-2002")
    >>> rates = bm.improve(base, 0.02).qx.sel(age=65)
    >>> round((rates.sel(year=2003) / rates.sel(year=2002)).item(), 3)
    0.98
    """
    base = rates_of(base_table, None, 1)
    if base.sizes.get("epoch", 1) > 1 or base.sizes.get("year", 1) > 1:
        raise InputError("the base must be one table; select it, as with table.sel(epoch=...)")
    base = base.squeeze([dim for dim in ("epoch", "year") if dim in base.dims])
    if year is None and "year" not in base.coords:
        raise InputError("the base table has no year; give year")
    start = number("year", base.year.item() if year is None else year)
    period = calendar_years(base)[0] if year is None and "year_start" in base.coords else np.array([start])
    tabulated = base.attrs.get(LAST_TABULATED, LAST_AGE)
    base = base.drop_vars([name for name in base.coords if name not in (*base.dims, "sex")])
    base = _adjusted(base, multiplier, age_rating)
    if isinstance(improvement, str | os.PathLike | pd.DataFrame):
        improvement = read_scale(improvement, sheet, falls, columns, labels)
    elif sheet or falls or columns or labels:
        raise InputError(
            "sheet, columns, labels and falls describe a scale in a file or a DataFrame, "
            "and the improvement is neither"
        )
    if not isinstance(improvement, xr.DataArray | xr.Dataset | Fit):
        improvement = xr.DataArray(number("improvement", improvement))
    wanted = None if years is None else np.unique([whole("years", each) for each in np.ravel(years)])
    lived = np.arange(np.ceil(start), np.ceil(start) + LAST_AGE + 1 - base.age.item(0)).astype(int)
    if isinstance(improvement, xr.DataArray) and improvement.name != "qx":
        factors = _of_scale(_like(improvement, base), period, lived, wanted)
    else:
        factors = _of_paths(improvement, base, period, lived, wanted)
    qx = (base * factors).clip(max=1).where(base.age < LAST_AGE, 1)
    qx = qx.transpose("chain", "draw", ..., "year", "age", missing_dims="ignore").drop_attrs()
    ex = qx.copy(data=complete_expectancy(qx.values, qx.age.item(0), male_share_like(qx.isel(age=0))))
    if tabulated < LAST_AGE:
        qx.attrs[LAST_TABULATED] = tabulated - age_rating
    if STEADY_FROM in factors.attrs:
        qx.attrs[STEADY_FROM] = factors.attrs[STEADY_FROM]
    of_base = base_table.attrs.get("source") or base_table.attrs.get("data_source") or "a base table"
    adjustments = [
        f" times {multiplier:g}" * (multiplier != 1),
        f" with the age rating {age_rating}" * bool(age_rating),
    ]
    adjusted = f"{of_base} of {start:g}{''.join(adjustments)}"
    source = f"improved from {adjusted} by {_in_words(improvement)}, not observed data"
    about = basis_of(factors.attrs) | {"title": "improved table", "source": source}
    return xr.Dataset({"qx": qx, "ex": ex}, attrs=about)


def _in_words(improvement: Rates) -> str:
    if not isinstance(improvement, xr.DataArray) or improvement.name == "qx":
        return "projected paths"
    if improvement.ndim:
        return f"the scale {improvement.attrs['file']}" if "file" in improvement.attrs else "a scale"
    return f"{improvement.item():.2%} a year"


def _adjusted(base: xr.DataArray, multiplier: float, age_rating: int) -> xr.DataArray:
    if not 0 < number("multiplier", multiplier) < np.inf:
        raise InputError(f"multiplier must be above 0, not {multiplier}")
    rating = whole("age_rating", age_rating, least=-50)
    ages = np.arange(max(base.age.item(0) - rating, 0), LAST_AGE + 1)
    return multiplier * base.sel(age=np.minimum(ages + rating, LAST_AGE)).assign_coords(age=ages)


def _of_paths(
    improvement: Rates, base: xr.DataArray, period: np.ndarray, lived: np.ndarray, wanted: np.ndarray | None
) -> xr.DataArray:
    """Each year's qx over the base's, which is the mean over the years of its `period`."""
    if isinstance(improvement, Fit):
        fitted = problem_of(improvement)
        period = years_to_meet(fitted.data, period)
        years = wanted
        if years is None:
            years = np.arange(lived[0], max(lived[0], int(fitted.years[-1]) + 1) + len(lived))
        paths = improvement._projected_rates(np.union1d(period, years), None)
        earlier = np.arange(max(np.ceil(fitted.years[0]), lived[0] - _YEARS_BACK), lived[0]).astype(int)
        if wanted is None and earlier.size:  # drawn apart, so that the later paths are the fit's usual ones
            before = _of_paths(improvement, base, period, lived, earlier)
            return xr.concat([before, _over_period(paths, base, period, years)], "year")
        return _over_period(paths, base, period, years)
    paths = rates_of(improvement, lived[0], len(lived))
    if "year" not in paths.dims or not np.isin(period, paths.year).all():
        if "year" not in paths.dims or lived[0] not in paths.year:
            raise InputError(
                f"the projection must hold the base table's year, {lived[0]}; or pass the fit itself"
            )
        warn(f"The projection lacks some of the base table's years, so it is taken as that of {lived[0]}.")
        period = lived[:1]
    held = paths.year.values[paths.year % 1 == 0].astype(int)
    if wanted is not None and (lacking := np.setdiff1d(wanted, held)).size:
        raise InputError(f"the projection lacks {listed(lacking)}; pass the fit itself")
    return _over_period(paths, base, period, held if wanted is None else wanted)


def _over_period(
    paths: xr.DataArray, base: xr.DataArray, period: np.ndarray, years: np.ndarray
) -> xr.DataArray:
    own = _like(paths, base)
    factors = own.sel(year=years).assign_coords(year=years) / own.sel(year=period).mean("year")
    return factors.drop_attrs(deep=False).assign_attrs(basis_of(paths.attrs))


def _like(values: xr.DataArray, base: xr.DataArray) -> xr.DataArray:
    """Improvements at the sexes and ages of the base table. Ages beyond theirs take the nearest."""
    if "sex" in values.dims and "sex" in base.coords:
        if lacking := set(np.atleast_1d(base.sex)) - set(values.sex.values):
            raise InputError(
                f"the improvements have no sex {lacking.pop()}; they have {listed(values.sex.values)}"
            )
        values = values.sel(sex=base.sex)
    if "age" not in values.dims:
        return values
    return (
        values.sortby("age")
        .sel(age=base.age.clip(values.age.min(), None).values, method="ffill")
        .assign_coords(age=base.age)
    )


def _check_scale(scale: xr.DataArray, source: str) -> None:
    if unknown := set(scale.dims) - {"chain", "draw", POPULATION, "sex", "year", "age"}:
        raise InputError(f"a scale is labelled by age, year and sex, and this one has {unknown.pop()}")
    if (is_faulty := ~(abs(scale) <= LARGEST_FALL)).any():
        first = is_faulty.isel(is_faulty.argmax(...)) if scale.ndim else scale
        place = "".join(f"; {dim} {first[dim].item()}" for dim in scale.dims if dim in scale.coords)
        raise InputError(
            f"{source}improvements must be yearly fractions, such as 0.015 for 1.5%, with none missing{place}"
        )


def _of_scale(
    scale: xr.DataArray, period: np.ndarray, lived: np.ndarray, wanted: np.ndarray | None
) -> xr.DataArray:
    """The factor by which a scale takes qx from its mean over the base's `period` to each year."""
    source = f"{scale.attrs['file']}: " if "file" in scale.attrs else ""
    _check_scale(scale, source)
    years = lived if wanted is None else wanted
    has_years = "year" in scale.dims
    # A year's rate leads from the year before.
    first, steady_from = np.ceil(np.sort(scale.year)[[0, -1]]).astype(int) - 1 if has_years else (0, 0)
    if has_years and wanted is None:
        years = np.arange(min(first, lived[0]), max(steady_from + 1, lived[-1]) + 1)
    if not has_years or first > period[0]:
        period = period.mean(keepdims=True)
    if first > (needed := int(min(period[0], years[0]))):
        raise InputError(
            f"{source}the scale starts in {first + 1}, and the base table needs it from {needed + 1}"
        )
    span = np.arange(needed, int(max(period[-1], years[-1])) + 2)
    if has_years:
        nearest = scale.sortby("year").sel(year=span.clip(first + 1), method="ffill")
        falls = nearest.assign_coords(year=span)
    else:
        falls = scale.expand_dims(year=span)
    logs = xr.ufuncs.log1p(-falls).cumsum("year")
    at_base = np.exp(logs.interp(year=period)).mean("year")
    factors = (np.exp(logs.sel(year=years)) / at_base).drop_attrs(deep=False)
    return factors.assign_attrs({STEADY_FROM: int(steady_from)})
