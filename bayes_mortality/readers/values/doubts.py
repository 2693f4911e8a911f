"""Signs in the numbers that a file does not mean what its labels say."""

from datetime import date

import numpy as np
import xarray as xr

from bayes_mortality.errors import Limit
from bayes_mortality.readers.files.sheet import option
from bayes_mortality.readers.stated import Refusal
from bayes_mortality.tables.grid import CONVERGENCE_AGE
from bayes_mortality.tables.intervals import YOUNGEST_OPEN, crowded_ends, widths_like, with_edges

_MOST_TABLES = 1000


def with_open_ends(data: xr.Dataset, source: str) -> xr.Dataset:
    """A bare last age may mean "and over". Counts show whether it does, and rates can only hint at it."""
    width = widths_like(data, data.qx)
    if not {"deaths", "exposure"} <= set(data):
        _refuse_jumps(data.qx.values, width.values, data.age.values, source)
        return data
    is_open = crowded_ends(data, data.qx.dims)
    if not is_open.any():
        return data
    opened = data.assign_coords(width=width.where(~is_open, np.inf).variable)
    return with_edges(opened.assign(qx=opened.qx.where(~is_open)))


def _refuse_jumps(qx: np.ndarray, width: np.ndarray, ages: np.ndarray, source: str) -> None:
    """Among centenarians the two readings give the same expectancies."""
    qx, width = (values.reshape(-1, len(ages)) for values in (qx, width))
    votes = dict[int, list[bool]]()
    some = slice(None, None, len(qx) // _MOST_TABLES + 1)
    for rates, span in zip(qx[some], width[some], strict=True):
        last = np.flatnonzero(np.isfinite(rates))[-6:]
        if len(last) == 6 and YOUNGEST_OPEN <= ages[last[-1]] < CONVERGENCE_AGE and (span[last] == 1).all():
            votes.setdefault(ages[last[-1]], []).append(not np.isinf(span).any() and _jumps(rates[last]))
    for age, found in votes.items():
        if np.mean(found) >= 0.5:
            cause = f"the rate jumps at the last age, so {age} may mean {age}+ or be one year of age"
            message = f"{source}: {cause}; say which with {option('open-last')} or --no-open-last"
            raise Refusal.choosing(message, "open_last", [True, False])


def _jumps(rates: np.ndarray) -> bool:
    with np.errstate(divide="ignore", invalid="ignore"):
        growth = np.diff(np.log(rates))
        return bool(growth[-1] > growth[:-1].mean() + max(0.04, 5 * growth[:-1].std()))


def in_the_future(data: xr.Dataset, source: str) -> list[str]:
    if not (ahead := data.year_start.values > date.today().year).any():
        return []
    return [
        Limit(
            f"{source}: the tables from {data.year_start.values[ahead][0]} on cannot have been observed; "
            "leave them out with the option years (--to-year)."
        )
    ]
