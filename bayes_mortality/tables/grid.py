"""The shape of mortality data: a Dataset on sex, epoch and age."""

from collections.abc import Container, Iterable

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError

DIMS = ("sex", "epoch", "age")
SEXES = ("female", "male", "total")
KEYS = ["sex", "year_start", "year_end", "age"]
LAST_AGE = 120
# The central rate of a last year of age, in which everybody dies.
CLOSING_MX = 2.0
# A qx of 1 after a rate this high ends a table that has died out. After a lower one it means "and over".
DIED_OUT_QX = 0.5


def epoch_label(start: int, end: int, split: bool = False) -> str:
    """A split year is twelve months that straddle a new year."""
    return f"{start}/{end % 100:02}" if split else str(start) if start == end else f"{start}-{end}"


def is_split(data: xr.Dataset) -> np.ndarray:
    return np.array(["/" in str(label) for label in data.epoch.values])


def spans(data: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """When each period begins and ends, in years. A split year is taken to run from midsummer."""
    half = is_split(data) / 2
    return data.year_start.values + half, data.year_end.values + 1 - half


def overlaps(data: xr.Dataset) -> bool:
    begins, ends = spans(data)
    return bool((begins[1:] < ends[:-1]).any())


def has_evidence(data: xr.Dataset) -> xr.DataArray:
    """Cells that say something of mortality. Lives with no deaths do; a rate of 0 on its own does not."""
    counted = (data.deaths >= 0) & (data.exposure > 0) if {"deaths", "exposure"} <= set(data) else False
    return (data.qx > 0) | counted


def listed(labels: Iterable[object], most: int = 6) -> str:
    names = [f"{label:g}" if isinstance(label, float) else str(label) for label in labels]
    return ", ".join(names if len(names) <= most else [*names[: most - 2], "...", names[-1]])


def epoch_coords(
    periods: Iterable[tuple[int, int]], split: Container[tuple[int, int]] = ()
) -> dict[str, tuple[str, np.ndarray]]:
    start, end = np.array(list(periods), dtype=np.int64).reshape(-1, 2).T
    return {
        "epoch": (
            "epoch",
            np.array([epoch_label(*p, split=p in split) for p in zip(start, end, strict=True)], dtype=object),
        ),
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

    split = (
        set(zip(rows.year_start[rows.split], rows.year_end[rows.split], strict=True))
        if "split" in rows
        else ()
    )
    data = xr.Dataset(
        {name: spread(name) for name in ("qx", "mx", "deaths", "exposure") if name in rows},
        coords={"sex": np.array(sexes, dtype=object), **epoch_coords(periods, split), "age": ages},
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
