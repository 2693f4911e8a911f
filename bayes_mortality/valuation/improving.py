"""Carry a base table forward by improvements."""

import os
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError, warn
from bayes_mortality.fits.result import Fit, problem_of
from bayes_mortality.lifetable.conversions import male_share_like
from bayes_mortality.lifetable.expectancy import complete_expectancy
from bayes_mortality.lifetable.survival import Rates, rates_of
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


@labelling()
def improve(
    base_table: xr.Dataset | xr.DataArray,
    improvement: float | Rates | pd.DataFrame | FilePath = 0.0,
    *,
    multiplier: float = 1.0,
    age_rating: int = 0,
    year: float | None = None,
    sheet: str | int | Sequence[str] | None = None,
    columns: Meanings = None,
    labels: Meanings = None,
    falls: str | None = None,
) -> xr.Dataset:
    """Project a base table, from its own year until its youngest age has died out.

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
    years = np.arange(np.ceil(start), np.ceil(start) + LAST_AGE + 1 - base.age.item(0)).astype(int)
    if isinstance(improvement, str | os.PathLike | pd.DataFrame):
        improvement = read_scale(improvement, sheet, falls, columns, labels)
    elif sheet or falls or columns or labels:
        raise InputError(
            "sheet, columns, labels and falls describe a scale in a file or a DataFrame, "
            "and the improvement is neither"
        )
    qx = (base * _factors(improvement, base, period, years)).clip(max=1).where(base.age < LAST_AGE, 1)
    qx = qx.transpose("chain", "draw", ..., "year", "age", missing_dims="ignore").drop_attrs()
    ex = qx.copy(data=complete_expectancy(qx.values, qx.age.item(0), male_share_like(qx.isel(age=0))))
    if tabulated < LAST_AGE:
        qx.attrs[LAST_TABULATED] = tabulated - age_rating
    source = f"improved from {base_table.attrs.get('source', 'a base table')}, not observed data"
    return xr.Dataset({"qx": qx, "ex": ex}, attrs={"source": source})


def _adjusted(base: xr.DataArray, multiplier: float, age_rating: int) -> xr.DataArray:
    if not 0 < number("multiplier", multiplier) < np.inf:
        raise InputError(f"multiplier must be above 0, not {multiplier}")
    rating = whole("age_rating", age_rating, least=-50)
    ages = np.arange(max(base.age.item(0) - rating, 0), LAST_AGE + 1)
    return multiplier * base.sel(age=np.minimum(ages + rating, LAST_AGE)).assign_coords(age=ages)


def _factors(
    improvement: float | Rates, base: xr.DataArray, period: np.ndarray, years: np.ndarray
) -> xr.DataArray:
    """Each year's qx over the base's, which is the mean over the years of its `period`."""
    if not isinstance(improvement, xr.DataArray | xr.Dataset | Fit):
        improvement = xr.DataArray(number("improvement", improvement))
    if isinstance(improvement, xr.DataArray) and improvement.name != "qx":
        scale = _like(improvement, base)
        if len(period) == 1 or "year" not in scale.dims or scale.year.min() > period[1]:
            return _of_scale(scale, period.mean(), years)
        factors = _of_scale(scale, period[0], np.arange(int(period[0]), years[-1] + 1))
        return factors.sel(year=years) / factors.sel(year=period).mean("year")
    if isinstance(improvement, Fit):
        period = years_to_meet(problem_of(improvement).data, period)
        paths = improvement._projected_rates(np.union1d(period, years), None)
    else:
        paths = rates_of(improvement, years[0], len(years))
    paths = _like(paths, base)
    if "year" not in paths.dims or not np.isin(period, paths.year).all():
        if "year" not in paths.dims or years[0] not in paths.year:
            raise InputError(
                f"the projection must hold the base table's year, {years[0]}; or pass the fit itself"
            )
        warn(f"The projection lacks some of the base table's years, so it is taken as that of {years[0]}.")
        period = years[:1]
    kept = np.intersect1d(years, paths.year).astype(int)
    return paths.sel(year=kept).assign_coords(year=kept) / paths.sel(year=period).mean("year")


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


def _of_scale(scale: xr.DataArray, start: float, years: np.ndarray) -> xr.DataArray:
    """The factor by which a scale takes qx from `start` to each year."""
    source = f"{scale.attrs['file']}: " if "file" in scale.attrs else ""
    if unknown := set(scale.dims) - {"chain", "draw", POPULATION, "sex", "year", "age"}:
        raise InputError(f"a scale is labelled by age, year and sex, and this one has {unknown.pop()}")
    if (is_faulty := ~(abs(scale) <= LARGEST_FALL)).any():
        first = is_faulty.isel(is_faulty.argmax(...)) if scale.ndim else scale
        place = "".join(f"; {dim} {first[dim].item()}" for dim in scale.dims if dim in scale.coords)
        raise InputError(
            f"{source}improvements must be yearly fractions, such as 0.015 for 1.5%, with none missing{place}"
        )
    steps = xr.DataArray(np.diff(years, prepend=start), {"year": years})
    if "year" in scale.dims:
        if scale.year.min() > (first := years[steps > 0][0]):
            raise InputError(
                f"{source}the scale starts in {scale.year.values.min():g}, "
                f"and the base table needs it from {first}"
            )
        scale = (
            scale.sortby("year")
            .sel(year=years.clip(scale.year.values.min()), method="ffill")
            .assign_coords(year=years)
        )
    return ((1 - scale) ** steps).cumprod("year")
