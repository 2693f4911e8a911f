"""Work out each age interval's width, and turn lx into qx."""

import itertools

import numpy as np
import pandas as pd

from bayes_mortality.readers.files.sheet import Sheet, option
from bayes_mortality.readers.options import Options
from bayes_mortality.readers.stated import Refusal
from bayes_mortality.readers.vocabulary import OPEN_END, UNKNOWN_AGE
from bayes_mortality.support import limits
from bayes_mortality.tables.grid import POPULATION, epoch_label

_SERIES = [POPULATION, "sex", "year_start", "year_end", "side", "quantity"]


def add_widths(table: pd.DataFrame, sheet: Sheet, options: Options) -> pd.DataFrame:
    """Give each value the width of its age interval, and turn survivors into qx."""
    if options.oldest < limits.OLDEST_AGE:
        table = table[table.age <= limits.OLDEST_AGE]
    if (too_old := table[table.age > limits.OLDEST_AGE]).size:
        cause = f"age {too_old.age.iloc[0]:g} is past the limit of {limits.OLDEST_AGE}; "
        cause += f"leave the oldest out with {option('ages', '0-120')}"
        raise Refusal(sheet.error(too_old.row.iloc[0], None, cause), ages=(0, 120))
    is_unknown = table.age == UNKNOWN_AGE
    of_known_age = _without_aggregates(_with_open_ends(table[~is_unknown]), sheet)
    table = _with_unknown_ages(of_known_age, table[is_unknown], sheet)
    series = table.groupby(_SERIES, observed=True, sort=False).ngroup().to_numpy()
    order = np.argsort(series * (limits.OLDEST_AGE + 1) + table.age.to_numpy(dtype=np.int64), kind="stable")
    table = table.iloc[order].reset_index(drop=True)
    starts = np.flatnonzero(np.diff(series[order], prepend=-1))
    age, upper, stated, row, column = (
        table[name].to_numpy() for name in ("age", "upper", "width", "row", "column")
    )
    width = np.empty(len(table), dtype=np.float32)
    value = table.value.to_numpy().copy()
    has_counts = (table.quantity == "deaths").any()
    known: dict[tuple, np.ndarray] = {}  # most series of a large file have the same ages
    for (start, stop), quantity in zip(
        itertools.pairwise([*starts, len(table)]), table.quantity.iloc[starts], strict=True
    ):
        at = slice(start, stop)
        closes = quantity != "qx" or has_counts or value[stop - 1] == 1 or np.isnan(value[stop - 1])
        key = (
            age[at].tobytes(),
            upper[at].tobytes(),
            stated[at].tobytes(),
            closes,
            quantity == "qx" and not has_counts,
        )
        if key not in known:
            known[key] = _widths(age[at], upper[at], stated[at], *key[3:], options, sheet, row[at])
        width[at] = known[key]
        if quantity == "lx":
            value[at] = _survivors_to_qx(age[at], width[at], value[at], sheet, row[at], column[at])
    _check_not_cut(table, starts, sheet)
    table = table.assign(age=age.astype(np.int16), width=width, value=value, written=table.quantity)
    return table.assign(quantity=table.quantity.mask(table.quantity == "lx", "qx")).drop(columns="upper")


def _with_unknown_ages(table: pd.DataFrame, unknown: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """Counts of unknown age are shared out in proportion, as the HMD does, if a table has all the ages."""
    is_count = ~unknown.quantity.isin(["qx", "mx", "lx", "ex"]) & (unknown.value > 0)
    sheet.leave(np.setdiff1d(unknown.row, unknown.row[is_count]), "of unknown age")
    if (unknown := unknown[is_count]).empty:
        return table
    series = table.groupby(_SERIES, observed=True)
    of_series = unknown.groupby(_SERIES, observed=True).value.sum().rename("unknown")
    share = table.join(of_series, on=_SERIES).unknown / series.value.transform("sum").replace(0, np.nan)
    share = share.where(series.age.transform("min") <= 0)
    outcome = "shared among the ages in proportion" if share.notna().any() else "left out, as some ages are"
    sheet.notes.append(f"{sheet.place(unknown.row.iloc[0])}: counts of unknown age are {outcome}.")
    return table.assign(value=table.value * (1 + share.fillna(0)))


def _with_open_ends(table: pd.DataFrame) -> pd.DataFrame:
    """Eurostat's open class starts after the last age that has a value, which differs from table to table."""
    if not (is_open := table.age == OPEN_END).any():
        return table
    last = (
        table.age.where(~is_open & table.value.notna())
        .groupby([table[key] for key in _SERIES], observed=True)
        .transform("max")
    )
    return table.assign(age=table.age.mask(is_open, last + 1))[
        (table.age <= last) & (~is_open | table.value.notna())
    ]


def _without_aggregates(table: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """A file may give 85+, or 0-14, beside the ages within it. Finer rows are kept, if they have values."""
    is_group = (table.upper > table.age + 1).to_numpy()
    keys = [*_SERIES, "age"]
    if not is_group.any() or not table[table.age.isin(table.age[is_group].unique())].duplicated(keys).any():
        return table
    dropped = np.zeros(len(table), dtype=bool)
    age = table.age.to_numpy()
    has_value = table.value.notna().to_numpy()
    upper = np.where(table.upper.isna(), age, table.upper)
    for at in table.groupby(_SERIES, observed=True).indices.values():
        for group in at[is_group[at]]:
            within = at[
                (age[at] >= age[group])
                & (upper[at] <= upper[group])
                & ((age[at] > age[group]) | (upper[at] < upper[group]))
            ]
            if (first := within[age[within] == age[group]]).size and len(within) > 1:
                dropped[group if has_value[first].any() else within] = True
    sheet.leave(np.setdiff1d(table.row[dropped], table.row[~dropped]), "age groups that repeat other rows")
    return table[~dropped]


def _widths(
    age: np.ndarray,
    upper: np.ndarray,
    stated: np.ndarray,
    closes: bool,
    only_qx: bool,
    options: Options,
    sheet: Sheet,
    row: np.ndarray,
) -> np.ndarray:
    """For one series in order of age. Repeated rows are left for the check of duplicates."""
    starts = np.unique(age)
    grouped = options.grouped
    to_next = np.append(starts[1:], np.inf)[np.searchsorted(starts, age)] - age
    ranged = np.isfinite(upper) & np.isfinite(to_next)
    # 0-1, 1-2 ends before its upper age; 1-4, 5-9 includes it.
    exclusive = ranged.any() and ((upper - age)[ranged] == to_next[ranged]).mean() > 0.5
    width = np.where(np.isnan(stated), upper - age + (not exclusive), stated)
    if exclusive:
        width[(age == 0) & (upper == 0)] = 1
    bare = np.isnan(width)
    steps = np.diff(starts)
    spaced = len(steps) > 0 and np.mean(steps > 1) > 0.5 and bare.mean() > 0.5
    if spaced and grouped is None and only_qx and list(starts[:3]) != [0, 1, 5]:
        doubt = f"ages {starts[0]:g}, {starts[1]:g}, ... may start groups or be single ages"
        error = sheet.error(row[0], None, f"{doubt}; give {option('grouped')} or --no-grouped")
        raise Refusal.choosing(error, "grouped", [True, False])
    if grouped or (spaced and grouped is None):
        # A longer step than those on both sides is a missing row, not a wider group.
        usual = np.median(steps) if len(steps) else 1
        following = np.append(to_next[1:], np.inf)
        step = np.where((to_next > usual) & (following <= usual), usual, to_next)
        width[bare] = np.where(np.isinf(step), np.inf if closes or not len(steps) else steps[-1], step)[bare]
    else:
        width[bare] = 1
    last = bare & (age == age[-1])
    if options.open_last:
        width[last] = np.inf
    elif options.open_last is False and not last.all():
        width[last] = width[~last][-1]
    for wrong, cause in (
        (width < 1, "ends before it starts"),
        (width > to_next, "overlaps the next age group"),
    ):
        if wrong.any():
            raise sheet.error(row[wrong][0], None, f"the age group starting at {age[wrong][0]:g} {cause}")
    if (same := (np.diff(age) == 0) & (width[1:] != width[:-1])).any():
        raise sheet.error(
            row[1:][same][0], None, f"two age groups start at {age[1:][same][0]:g}, so they overlap"
        )
    return width


def _survivors_to_qx(
    age: np.ndarray, width: np.ndarray, lx: np.ndarray, sheet: Sheet, row: np.ndarray, column: np.ndarray
) -> np.ndarray:
    known = np.flatnonzero(np.isfinite(lx))
    for before, at in itertools.pairwise(known):
        if lx[at] != lx[before] and age[at] == age[before]:
            raise sheet.error(
                row[at], column[at], f"lx at age {age[at]:g} conflicts with {sheet.place(row[before])}"
            )
        if lx[at] > lx[before]:
            raise sheet.error(
                row[at], column[at], f"lx rises from {lx[before]:g} to {lx[at]:g} at age {age[at]:g}"
            )
    following = np.minimum(np.searchsorted(age, age + width), len(age) - 1)
    later = np.where(age[following] == age + width, lx[following], np.nan)
    with np.errstate(invalid="ignore"):
        return (lx - later) / lx


def _check_not_cut(table: pd.DataFrame, starts: np.ndarray, sheet: Sheet) -> None:
    """A text file whose last table stops far short of the others has probably lost its end."""
    if not sheet.separator or table.empty:
        return
    last = table.loc[table.row.idxmax()]
    tables = table.iloc[np.r_[starts[1:], len(table)] - 1].groupby(_SERIES[:-1], observed=True).age.max()
    series = tables[tuple(last[_SERIES[:-1]])]
    others = tables.drop(tuple(last[_SERIES[:-1]]))
    if len(others) and series < others.min() - (
        0 if sheet.separator == " " and others.nunique() == 1 else 20
    ):
        period = epoch_label(last.year_start, last.year_end)
        cause = f"the table for {period} stops at age {series:g} while the others reach {others.min():g}"
        if sheet.separator == " " or not sheet.ends_cleanly:
            raise sheet.error(last.row, None, f"{cause}, so the file is cut short")
        sheet.warn(f"{sheet.place(last.row)}: {cause}; the file may be cut short.")
