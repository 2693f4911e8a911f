"""Keep only the sexes, years and ages that were asked for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_mortality.errors import InputError
from bayes_mortality.readers.files.sheet import Sheet, source_names
from bayes_mortality.readers.options import checked_sex
from bayes_mortality.readers.values.counts import with_totals

type Bounds = Sequence[Any] | None  # as the user gave them, and so still to be checked


def select(
    table: pd.DataFrame, sexes: str | Sequence[str] | None, years: Bounds, ages: Bounds, sheets: list[Sheet]
) -> pd.DataFrame:
    keep = {}
    if sexes is not None:
        wanted = [checked_sex(sex) for sex in ([sexes] if isinstance(sexes, str) else sexes)]
        table = with_totals(table, sheets) if "total" in wanted else table
        keep[f"sexes={sexes}"] = table.sex.isin(wanted)
    last_age = (table.age + table.width - 1).where(np.isfinite(table.width), table.age)
    for name, bounds, first, last in (
        ("years", years, table.year_start, table.year_end),
        ("ages", ages, table.age, last_age),
    ):
        if bounds is None:
            continue
        if isinstance(bounds, range) and bounds and bounds.step == 1:
            bounds = bounds[0], bounds[-1]
        if np.ndim(bounds) != 1 or len(bounds) != 2 or any(isinstance(bound, str) for bound in bounds):
            raise InputError(f"{name} must be a pair (first, last), not {bounds!r}")
        low, high = (
            default if bound is None else bound for bound, default in zip(bounds, (0, np.inf), strict=True)
        )
        keep[f"{name}={tuple(bounds)}"] = (first >= low) & (last <= high)
    if keep and not (table := table[np.logical_and.reduce(list(keep.values()))]).size:
        raise InputError(f"{source_names(sheets)}: nothing is left after selecting {', '.join(keep)}")
    return table


def oldest_wanted(ages: Bounds) -> float:
    """Bounds that make no sense are refused later, by `select`."""
    last = ages[-1] if ages is not None and np.ndim(ages) == 1 and len(ages) else None
    return float(last) if isinstance(last, int | float | np.number) else np.inf
