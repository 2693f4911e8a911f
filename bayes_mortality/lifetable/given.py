"""What a life table is built from: the rates as given, which of them can be used, and words on the rest."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.lifetable.conversions import WIDEST_GROUP, interval_qx, male_share_like
from bayes_mortality.lifetable.counts import reconciled, table_exposure
from bayes_mortality.tables.grid import (
    CLOSED,
    CLOSING_MX,
    CONVERGENCE_AGE,
    DIED_OUT_QX,
    LAST_AGE,
    listed,
    widths,
)

# From this age on, a missing or zero rate means that the data have run out.
_SPARSE_AGE = 90
# In ten rich countries, an open group from a younger age can put life expectancy out by a third of a year.
_YOUNGEST_SOUND_OPEN_AGE = 85
_USE_A_FIT = "fit takes the ages within a group from a law, and gives the uncertainty"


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
    data = data[names] if data.indexes["age"].is_monotonic_increasing else data[names].sortby("age")
    data = reconciled(data)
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
    if "width" not in data.coords and len(steps) and np.median(steps) > 1:
        width = xr.DataArray(np.append(steps, np.inf), dims="age")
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


def kept_intervals(ages: np.ndarray, qx: np.ndarray, mx: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Which intervals make up each table, on (table, age)."""
    is_open = np.isinf(width)
    is_zero = (qx == 0) | (mx == 0)
    known = (np.isfinite(qx) | np.isfinite(mx)) & ~(((ages >= _SPARSE_AGE) | is_open) & is_zero)
    started = np.logical_or.accumulate(known, axis=1)
    ran_out = started & ~known & (ages >= _SPARSE_AGE) & ~np.isnan(width) & ~is_open
    skips_an_age = (ages[:-1] + width[:, :-1] < ages[1:]) & (ages[:-1] + width[:, :-1] >= _SPARSE_AGE)
    ran_out[:, 1:] |= (qx == 1)[:, :-1] | is_open[:, :-1] | (skips_an_age & started[:, :-1])
    reached = ~np.logical_or.accumulate(ran_out, axis=1) & (ages <= LAST_AGE)
    # An open group with no rate ends an abridged table, but a single-age one is better closed by rule.
    abridged = ((width > 1) & ~is_open).any(axis=1, keepdims=True)
    usable = (known | (is_open & abridged)) & reached
    return started & np.logical_or.accumulate(usable[:, ::-1], axis=1)[:, ::-1] & ~np.isnan(width)


def remarks(
    ages: np.ndarray, qx: np.ndarray, mx: np.ndarray, width: np.ndarray, kept: np.ndarray
) -> Iterator[tuple[int, str]]:
    """Each kind of trouble once: the first table that has it, and the words, which name the ages."""
    known = np.isfinite(qx) | np.isfinite(mx)
    is_open = np.isinf(width)
    is_zero = (qx == 0) | (mx == 0)
    next_age = ages + np.where(is_open, 0, width)
    more_kept = np.logical_or.accumulate(kept[:, ::-1], axis=1)[:, ::-1]
    is_last = kept & ~np.pad(more_kept[:, 1:], ((0, 0), (0, 1)))
    unused = known & ~more_kept & (qx != 1) & ~(is_open & is_zero) & (ages <= LAST_AGE)
    cut_short = is_last & unused.any(axis=1, keepdims=True)
    skipped = kept & ~is_last & (next_age < np.append(ages[1:], np.inf))
    lacking = np.where(skipped, next_age, ages)
    troubles = (
        (
            skipped | (kept & ~known & ~is_open),
            lacking,
            "there is no rate at age {}, so all that depends on it is NaN",
        ),
        (cut_short & (qx == 1), ages, "everybody dies at age {}, so the rates of older ages are not used"),
        (
            cut_short & (qx != 1),
            next_age,
            "the rate at age {} is missing or zero, so the closing rule stands in from there on",
        ),
        (
            is_open & is_zero,
            ages,
            "the open group {}+ has no deaths, so the closing rule stands in for its rate",
        ),
        (
            kept & (width > WIDEST_GROUP) & ~is_open,
            ages,
            "the groups that start at {} are too wide for a sound life table, so its figures are rough; "
            + _USE_A_FIT,
        ),
        (
            is_last & (width > 1) & (next_age < _YOUNGEST_SOUND_OPEN_AGE),
            next_age,
            "all ages from {} on are one group, so its figures are rough; " + _USE_A_FIT,
        ),
        (
            is_last & is_zero & ~is_open,
            ages,
            "the last rate, at age {}, is zero, so life seems too long; graduate the table first",
        ),
    )
    for found, at, words in troubles:
        if found.any():
            tables = np.flatnonzero(found.any(axis=1))
            named = words.format(
                listed(np.broadcast_to(at, found.shape)[tables[0]][found[tables[0]]].astype(int))
            )
            yield (
                tables[0],
                named + (f" ({len(tables) - 1} more tables have the like)" if len(tables) > 1 else ""),
            )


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
