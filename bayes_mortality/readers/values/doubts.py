"""Signs in the numbers that a file does not mean what its labels say."""

from datetime import date

import numpy as np
import xarray as xr

from bayes_mortality.readers.files.sheet import option
from bayes_mortality.tables.grid import widths

_YOUNGEST_OPEN = 60
_LEAST_EXPOSURE = 20
_MOST_TABLES = 1000


def looks_open(data: xr.Dataset) -> list[str]:
    """An open group holds more lives than one more year of age would, and has a higher rate."""
    width = (
        widths(data).broadcast_like(data.qx).transpose(*data.qx.dims).values.reshape(-1, data.sizes["age"])
    )
    qx = data.qx.values.reshape(width.shape)
    ages = data.age.values
    votes = dict[int, list[bool]]()
    counted = data.get("exposure_by_lives", data.get("exposure"))  # one large pension is no crowd
    exposure = np.full(width.shape, np.nan) if counted is None else counted.values.reshape(width.shape)
    some = slice(None, None, len(qx) // _MOST_TABLES + 1)
    for rates, lives, span in zip(qx[some], exposure[some], width[some], strict=True):
        last = np.flatnonzero(np.isfinite(rates))[-6:]
        if len(last) == 6 and ages[last[-1]] >= _YOUNGEST_OPEN and (span[last] == 1).all():
            votes.setdefault(ages[last[-1]], []).append(
                not np.isinf(span).any() and _jumps(rates[last], lives[last])
            )
    return [
        f"age {age} looks like an open group, {age}+, but is read as one year. If it is open, give "
        f"{option('open-last')}; otherwise --no-open-last silences this."
        for age, found in votes.items()
        if np.mean(found) >= 0.5
    ]


def in_the_future(data: xr.Dataset) -> list[str]:
    if (ahead := data.year_start.values > date.today().year).any():
        return [
            f"the tables from {data.year_start.values[ahead][0]} on cannot have been observed; leave them "
            "out with the option years (--to-year)."
        ]
    return []


def _jumps(rates: np.ndarray, lives: np.ndarray) -> bool:
    with np.errstate(divide="ignore", invalid="ignore"):
        if np.isfinite(lives).all():
            thinning = min((lives[-2] / lives[0]) ** 0.25, 1.0)
            return bool(lives[-1] > max(1.7 * thinning * lives[-2], _LEAST_EXPOSURE))
        growth = np.diff(np.log(rates))
        return bool(growth[-1] > growth[:-1].mean() + max(0.04, 5 * growth[:-1].std()))
