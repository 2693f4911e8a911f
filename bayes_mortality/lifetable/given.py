"""What a life table is built from: the rates as given, and which of them can be used."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.lifetable.conversions import interval_qx, male_share_like
from bayes_mortality.lifetable.counts import reconciled, table_exposure
from bayes_mortality.lifetable.open_group import has_stationary_open_groups
from bayes_mortality.lifetable.soundness import Intervals
from bayes_mortality.tables.grid import CLOSED, CLOSING_MX, CONVERGENCE_AGE, DIED_OUT_QX, LAST_AGE
from bayes_mortality.tables.intervals import widths

# From this age on, a missing or zero rate means that the data have run out.
_SPARSE_AGE = 90
_YEARS_BELOW = 5


def given_rates(data: xr.Dataset | xr.DataArray) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """qx and mx with ages last. At a single age, mx is NaN if qx is the thing that was given."""
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name if data.name in ("mx", "lx") else "qx")
    names = (
        [name for name in ("qx", "mx", "lx", "deaths", "exposure") if name in data]
        if isinstance(data, xr.Dataset)
        else []
    )
    if (
        not ({"qx", "mx", "lx"} & set(names) or {"deaths", "exposure"} <= set(names))
        or "age" not in data.indexes
    ):
        raise InputError("a life table needs qx, mx, lx, or deaths and exposure, on a labelled age dimension")
    data = reconciled(data[names])
    steps = np.diff(data.age.values)
    if (data.age % 1).any() or (steps == 0).any() or data.age[0] < 0:
        raise InputError("ages must be distinct whole numbers from 0 up")
    for name in names:
        if (data[name] < 0).any() or (name == "qx" and (data[name] > 1).any()):
            raise InputError(f"{name} has a value that is negative, or a probability above 1")
    if "lx" in names and (rises := data.lx.diff("age") > 0).any():
        raise InputError(f"lx rises at age {rises.age.where(rises).min().item():g}")
    blank = xr.full_like(data[names[0]], np.nan, dtype=float).transpose(..., "age")
    width = widths(data)
    qx = data.get("qx", blank)
    mx = data.get("mx", blank)
    if {"deaths", "exposure"} <= set(names):
        qx, mx = _with_counts(data, qx, mx, width)
    if "lx" in names and not {"qx", "mx", "deaths"} & set(names):
        qx = 1 - data.lx.shift(age=-1) / data.lx.where(data.lx > 0)
    qx, mx, width = (part.broadcast_like(blank).transpose(*blank.dims) for part in (qx, mx, width))
    if mx.notnull().any():
        derived = np.isclose(
            qx, interval_qx(mx.values, data.age.values, width.values, male_share_like(mx)), rtol=1e-12, atol=0
        )
        mx = mx.where(qx.isnull() | derived | (width > 1))
    if "qx" in data and CLOSED in data.qx.attrs:
        return qx, mx, width
    return _with_open_ends(qx, mx, width)


def _with_counts(
    data: xr.Dataset, qx: xr.DataArray, mx: xr.DataArray, width: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    """Lives at the start of an interval give its qx, and years lived its mx."""
    arrays = xr.broadcast(data.deaths, data.exposure.where(data.exposure > 0), width)
    deaths, exposure, width = (array.transpose(..., "age") for array in arrays)
    about = data.exposure.attrs
    # Among centenarians, growth moves life expectancy by less than a day, so their own rate stands.
    may_grow = bool((np.isinf(width) & (width.age < CONVERGENCE_AGE)).any())
    lived = table_exposure(
        deaths.values,
        exposure.values,
        data.age.values,
        width.values,
        male_share_like(deaths),
        about,
        may_grow,
    )
    if about.get("kind") == "initial":
        return qx.fillna(deaths / exposure), (deaths / lived).where(np.isinf(width)).fillna(mx)
    return qx, (deaths / lived).fillna(mx)


def _with_open_ends(
    qx: xr.DataArray, mx: xr.DataArray, width: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """A closing qx of 1 means "and over", with the rate unknown, unless the table has died out."""
    closing = ((qx == 1) & mx.isnull()) | (np.isinf(width) & (mx == CLOSING_MX))
    closing &= qx.age < LAST_AGE
    if closing.any():
        backwards = slice(None, None, -1)
        rates_follow = (qx < 1).isel(age=backwards).cumsum("age").isel(age=backwards) > 0
        closing &= ~rates_follow & ((qx.shift(age=1) < DIED_OUT_QX) | (width.shift(age=1) > 1))
        qx = qx.where(~closing)
        mx = mx.where(~closing)
        width = width.where(~closing, np.inf)
    return qx, mx, width


def given_intervals(data: xr.Dataset | xr.DataArray) -> tuple[xr.DataArray, Intervals]:
    """qx with its labels, and the intervals of each table."""
    labelled, *others = given_rates(data)
    ages = labelled.age.values.astype(int)
    qx, mx, width = (part.values.reshape(-1, len(ages)) for part in (labelled, *others))
    if (too_few := _too_few_in_open_group(ages, qx, mx, width)).any():
        qx, mx = (np.where(too_few, np.nan, rates) for rates in (qx, mx))

    data = data if isinstance(data, xr.Dataset) else xr.Dataset()
    is_counted = np.zeros(len(qx), dtype=bool)
    if {"deaths", "exposure"} <= set(data):
        counted = (data.deaths + data.exposure).notnull().any("age")
        is_counted = (
            counted.broadcast_like(labelled.isel(age=0)).transpose(*labelled.dims[:-1]).values.ravel()
        )
    kept = _kept_intervals(ages, qx, mx, width)
    return labelled, Intervals(
        ages, qx, mx, width, kept, too_few, is_counted, has_stationary_open_groups(data)
    )


def _too_few_in_open_group(ages: np.ndarray, qx: np.ndarray, mx: np.ndarray, width: np.ndarray) -> np.ndarray:
    """On (table, age): open groups whose rate is no higher than that of the ages just below."""
    is_open = np.isinf(width)
    if not is_open.any():
        return is_open
    open_age = np.where(is_open, ages, np.inf).min(axis=1, keepdims=True)
    rate = np.where(np.isnan(mx), qx / width, mx)
    is_below = (ages < open_age) & (ages + width > open_age - _YEARS_BELOW) & np.isfinite(rate)
    below = np.where(is_below, rate, 0).sum(axis=1) / np.maximum(is_below.sum(axis=1), 1)
    return is_open & ((mx == 0) | ((mx < below[:, None]) & (ages < CONVERGENCE_AGE)))


def _kept_intervals(ages: np.ndarray, qx: np.ndarray, mx: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Which intervals make up each table, on (table, age)."""
    is_open = np.isinf(width)
    is_zero = (qx == 0) | (mx == 0)
    known = (np.isfinite(qx) | np.isfinite(mx)) & ~((ages >= _SPARSE_AGE) & is_zero)
    started = np.logical_or.accumulate(known, axis=1)
    ran_out = started & ~known & (ages >= _SPARSE_AGE) & ~np.isnan(width) & ~is_open
    skips_an_age = (ages[:-1] + width[:, :-1] < ages[1:]) & (ages[:-1] + width[:, :-1] >= _SPARSE_AGE)
    ran_out[:, 1:] |= (qx == 1)[:, :-1] | is_open[:, :-1] | (skips_an_age & started[:, :-1])
    reached = ~np.logical_or.accumulate(ran_out, axis=1) & (ages <= LAST_AGE)
    # An open group with no rate ends an abridged table, but a single-age one is better closed by rule.
    abridged = ((width > 1) & ~is_open).any(axis=1, keepdims=True)
    # Nobody would live on as if a last rate of zero were true.
    usable = ((known & ~is_zero) | (is_open & abridged)) & reached
    return started & np.logical_or.accumulate(usable[:, ::-1], axis=1)[:, ::-1] & ~np.isnan(width)


def alike(qx: np.ndarray, width: np.ndarray, kept: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of tables with the same intervals: the tables' rows, and the columns that they use."""
    pattern = np.where(kept, np.nan_to_num(width, nan=0, posinf=-1), 0).astype(np.int8)
    # A closed table is not extended, so it is no peer of an unclosed one.
    pattern[(qx == 1) & (pattern == 1)] = 127
    same = (pattern == pattern[0]).all()
    kinds, kind = (
        (pattern[:1], np.zeros(len(pattern))) if same else np.unique(pattern, axis=0, return_inverse=True)
    )
    for index, used in enumerate(kinds):
        if used.any():
            yield np.flatnonzero(kind == index), np.flatnonzero(used)
