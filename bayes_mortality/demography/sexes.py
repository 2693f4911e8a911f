"""One life table for women and men together."""

from functools import partial

import numpy as np
import xarray as xr

from bayes_mortality.demography.columns import Rates, as_table, in_batches, with_columns
from bayes_mortality.errors import InputError, note
from bayes_mortality.support.checks import number
from bayes_mortality.tables.grid import CONVERGENCE_AGE, LAST_AGE
from bayes_mortality.tables.labels import labelling

_BOYS_PER_GIRL = 1.05


@labelling()
def both_sexes(rates: Rates, sex_ratio: float | None = None) -> xr.Dataset:
    """Make one life table from those of women and men, weighted by their survivors.

    Parameters
    ----------
    rates : xarray.Dataset or xarray.DataArray
        A projection or plain tables, with both sexes. Other dimensions are kept.
    sex_ratio : float, optional
        Males for each female at the first age. By default 1.05 at birth; at a later first age it is 1.

    Returns
    -------
    xarray.Dataset
        ``qx`` and ``ex``, with the one sex ``"total"``. Tables that end in an open group also keep ``mx``.

    Examples
    --------
    >>> total = bm.both_sexes(data).sel(epoch="2000-2002")
    >>> round(total.ex.sel(age=0).item(), 1)
    78.2
    """
    table = as_table(rates)
    if "sex" not in table.dims or not {"female", "male"} <= set(table.sex.values):
        raise InputError("both_sexes needs rates for the sexes female and male")
    _check_groups(table)
    first_age = table.age.item(0)
    if sex_ratio is None:
        sex_ratio = 1.0 if first_age else _BOYS_PER_GIRL
        if first_age:
            words = f"The rates start at {first_age}, where the sexes are taken as equal in number"
            note(f"{words}; sex_ratio gives another ratio.")
    if not 0 < number("sex_ratio", sex_ratio) < np.inf:
        raise InputError(f"sex_ratio is males for each female, such as 1.05, not {sex_ratio!r}")
    total = in_batches(partial(_pooled, sex_ratio=sex_ratio), table)
    if "width" in table.coords:
        is_open = (total.qx == 1) & (total.age < LAST_AGE)
        total["mx"] = (1 / total.ex).where(is_open)
        spans = table.width.reset_coords(drop=True).sel(sex=["female", "male"]).min("sex")
        total = total.assign_coords(width=spans.broadcast_like(total.qx).where(~is_open, np.inf).variable)
    total = total.expand_dims(sex=np.array(["total"], dtype=object))
    if "width" in total.coords:
        total = total.assign_coords(width=total.width.broadcast_like(total.qx).variable)
    total = total.transpose(*table.qx.dims)
    total["qx"].attrs = table.qx.attrs
    return total.assign_attrs(rates.attrs, sex_ratio=sex_ratio)


def _check_groups(table: xr.Dataset) -> None:
    """Among the very old, one sex's table may end before the other's."""
    if "width" not in table.coords:
        return
    women, men = (
        table.width.sel(sex=sex, age=slice(CONVERGENCE_AGE - 1)).values for sex in ("female", "male")
    )
    if ((women != men) & ~np.isnan(women + men)).any():
        raise InputError("the sexes' tables have different age groups; graduate them first")


def _pooled(table: xr.Dataset, sex_ratio: float) -> xr.Dataset:
    """The qx and ex of both sexes, each weighted by its survivors."""
    table = with_columns(table.drop_vars("width", errors="ignore"))
    women, men = (table.sel(sex=sex, drop=True) for sex in ("female", "male"))
    # A sex that has died out has no more rows, and no weight.
    has_died_out = (table.qx.shift(age=1) == 1).cumsum("age") > 0
    of_women, of_men = (has_died_out.sel(sex=sex, drop=True) for sex in ("female", "male"))
    male_share = sex_ratio * men.lx / (women.lx + sex_ratio * men.lx)
    women, men = women[["qx", "ex"]], men[["qx", "ex"]]
    return (women + male_share * (men - women)).where(~of_men, women).where(~of_women, men)
