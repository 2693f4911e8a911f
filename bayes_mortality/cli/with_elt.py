"""Which of a file's tables extend the English Life Tables."""

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError, note
from bayes_mortality.model.data.selection import holds_any
from bayes_mortality.tables.grid import PLACE, listed, spans

# The English Life Tables are ten years apart. Closer tables add little to a projection but time.
_YEARS_APART = 9.5


def serving(own: xr.Dataset, bundled: xr.Dataset, unfitted_years: list[int]) -> xr.Dataset:
    """The latest of the `own` tables, and others ten years apart, none of which overlaps a bundled one.

    Those that the fit will leave out cannot serve, and are passed on for it to name.
    """
    begins, ends = spans(own)
    years = own.year.values
    is_left_out = holds_any(own, unfitted_years)

    def overlaps(table: int, others: tuple[np.ndarray, np.ndarray]) -> bool:
        return bool(((begins[table] < others[1]) & (others[0] < ends[table])).any())

    free = [table for table in np.flatnonzero(~is_left_out).tolist() if not overlaps(table, spans(bundled))]
    if not free:
        raise InputError(
            f"each table of {own.attrs['source']} overlaps an English Life Table, or is left out; to fit "
            "that file alone, leave out --with-elt"
        )
    latest = free[-1]
    kept = list[int]()
    for table in free[:-1]:
        is_apart = np.abs(np.r_[bundled.year, years[kept]] - years[table]).min(initial=np.inf) >= _YEARS_APART
        if is_apart and not overlaps(table, (begins[[latest]], ends[[latest]])):
            kept.append(table)
    chosen = own.isel(epoch=[*kept, latest])
    words = f"Added to the English Life Tables: {listed(chosen.epoch.values, 20)}."
    if others := len(years) - chosen.sizes["epoch"] - is_left_out.sum():
        words += (
            f" Not used: {others} more, which overlap a table that is used or lie within ten years of one."
        )
    note(words if PLACE in own.attrs else f"{words} They are taken to be of {bundled.attrs[PLACE]} too.")
    return own.isel(epoch=sorted([*kept, latest, *np.flatnonzero(is_left_out)]))
