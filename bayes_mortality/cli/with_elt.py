"""Which of a file's tables extend the English Life Tables."""

import numpy as np
import xarray as xr

from bayes_mortality.errors import warn
from bayes_mortality.tables.grid import listed, spans

# The English Life Tables are ten years apart. Closer tables add little to a projection but time.
_YEARS_APART = 9.5


def serving(own: xr.Dataset, bundled: xr.Dataset) -> list[xr.Dataset]:
    """The latest of the `own` tables, and others ten years apart, none of which overlaps a bundled one.

    They come as one source for `read`, or as none.
    """
    begins, ends = spans(own)
    years = own.year.values

    def overlaps(table: int, others: tuple[np.ndarray, np.ndarray]) -> bool:
        return bool(((begins[table] < others[1]) & (others[0] < ends[table])).any())

    free = [table for table in range(len(years)) if not overlaps(table, spans(bundled))]
    if not free:
        warn(
            f"Not used: {own.attrs['source']}, since each of its tables overlaps an English Life Table. "
            "Leave --with-elt out to fit that file alone."
        )
        return []
    latest = free[-1]
    kept = list[int]()
    for table in free[:-1]:
        is_apart = np.abs(np.r_[bundled.year, years[kept]] - years[table]).min(initial=np.inf) >= _YEARS_APART
        if is_apart and not overlaps(table, (begins[[latest]], ends[[latest]])):
            kept.append(table)
    chosen = own.isel(epoch=[*kept, latest])
    words = f"Added to the English Life Tables: {listed(chosen.epoch.values, 20)}."
    if others := len(years) - chosen.sizes["epoch"]:
        words += (
            f" Not used: {others} more, which overlap a table that is used or lie within ten years of one."
        )
    warn(words)
    return [chosen]
