"""The shape of mortality data: a Dataset on sex, epoch and age."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError

DIMS = ("sex", "epoch", "age")
SEXES = ("female", "male", "total")
KEYS = ["sex", "year_start", "year_end", "age"]
LAST_AGE = 120
# A closing qx of 1 is no observation. It is kept as an open group whose members all die within the year.
CLOSING_MX = 2.0


def epoch_label(start: int, end: int) -> str:
    return str(start) if start == end else f"{start}-{end}"


def epoch_coords(periods: Iterable[tuple[int, int]]) -> dict[str, tuple[str, np.ndarray]]:
    start, end = np.array(list(periods), dtype=np.int64).reshape(-1, 2).T
    return {
        "epoch": ("epoch", np.array([epoch_label(*p) for p in zip(start, end, strict=True)], dtype=object)),
        "year_start": ("epoch", start),
        "year_end": ("epoch", end),
        "year": ("epoch", (start + end) / 2),
    }


def from_rows(rows: pd.DataFrame) -> xr.Dataset:
    """Spread rows with unique `KEYS` over the grid. A `width` column gives the length of age groups."""
    pairs = list(zip(rows.year_start.tolist(), rows.year_end.tolist(), strict=True))
    periods = sorted(set(pairs), key=lambda period: (sum(period), period[1]))
    sexes = [sex for sex in SEXES if sex in set(rows.sex)]
    ages = np.unique(rows.age.to_numpy(dtype=np.int64))
    position = {period: index for index, period in enumerate(periods)}
    place = (
        pd.Index(sexes).get_indexer(rows.sex),
        np.array([position[pair] for pair in pairs]),
        np.searchsorted(ages, rows.age),
    )

    def spread(column: str) -> tuple[tuple[str, ...], np.ndarray]:
        grid = np.full((len(sexes), len(periods), len(ages)), np.nan)
        grid[place] = rows[column]
        return DIMS, grid

    data = xr.Dataset(
        {name: spread(name) for name in ("qx", "mx", "deaths", "exposure") if name in rows},
        coords={"sex": np.array(sexes, dtype=object), **epoch_coords(periods), "age": ages},
    )
    if "width" in rows and (rows.width != 1).any():
        data = data.assign_coords(width=spread("width"))
    return data


def widths(data: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """Years in each age interval: infinite for an open group, NaN where a table has no such interval."""
    return data.coords["width"].reset_coords(drop=True) if "width" in data.coords else xr.DataArray(1.0)


def on_grid(data: xr.Dataset) -> xr.Dataset:
    """Check data, restore dimensions that a selection dropped, and put them in order."""
    if not isinstance(data, xr.Dataset):
        raise InputError(f"expected a Dataset from read() or load_elt(), not a {type(data).__name__}")
    missing = [name for name in (*DIMS, "year_start", "year_end") if name not in data.coords]
    missing += [] if "qx" in data else ["qx"]
    if missing:
        raise InputError(f"the data have no {', '.join(missing)}; pass them through read() first")
    if "epoch" not in data.dims:
        scalars = [n for n in ("year_start", "year_end", "year", "table", "noisy") if n in data.coords]
        data = data.expand_dims("epoch").assign_coords({n: ("epoch", [data[n].item()]) for n in scalars})
    data = data.expand_dims([dim for dim in DIMS if dim not in data.dims])
    if min(data.sizes[dim] for dim in DIMS) == 0:
        raise InputError("the data are empty")
    if unknown := set(data.sex.values) - set(SEXES):
        raise InputError(f"the data have the sex {unknown.pop()!r}; expected one of {', '.join(SEXES)}")
    data = data.assign_coords(year=(data.year_start + data.year_end) / 2)
    data = data.sortby(["sex", "age", "year", "year_end"]).transpose(*DIMS, ...)
    for name, highest in (("qx", 1), ("mx", np.inf), ("deaths", np.inf), ("exposure", np.inf)):
        if name in data and (bad := (data[name] < 0) | (data[name] > highest) | np.isinf(data[name])).any():
            cell = data[name][tuple(np.argwhere(bad.values)[0])]
            place = f"{cell.sex.item()}, {cell.epoch.item()}, age {cell.age.item()}"
            raise InputError(f"the data at {place}: {name} cannot be {cell.item():g}")
    return data
