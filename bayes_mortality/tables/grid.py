"""The shape of mortality data: a Dataset on sex, epoch and age."""

from collections.abc import Container, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError, note
from bayes_mortality.support import limits
from bayes_mortality.tables.intervals import with_edges, with_widths

DIMS = ("sex", "epoch", "age")
# Past this many, a fit keeps fewer draws and a run stores less.
MANY_POPULATIONS = 16
POPULATION = "population"
# The attribute, and the CSV's column, that names the column of records from which the populations came.
GROUPED_BY = "grouped_by"
# The attribute that names the country of the data, where that is known.
PLACE = "place"
SEXES = ("female", "male", "total")
# Where deaths and exposure are weighted by amounts, the counts of lives may stand beside them.
# So may the exposure weighted by their squares, which gives their variance.
SQUARES = "exposure_by_squares"
VARIABLES = ("qx", "mx", "deaths", "exposure", "deaths_by_lives", "exposure_by_lives", SQUARES)
KEYS = [POPULATION, "sex", "year_start", "year_end", "age"]
LAST_AGE = 120
# Mortality at this age is much alike in all times and places.
CONVERGENCE_AGE = 100
# The central rate of a last year of age, in which everybody dies.
CLOSING_MX = 2.0
# A qx of 1 after a rate this high ends a table that has died out. After a lower one it means "and over".
DIED_OUT_QX = 0.5
# Attributes of qx. With the first, a qx of 1 means just that. Past the second, a closing rule holds.
CLOSED = "closed"
LAST_TABULATED = "last_tabulated_age"


def epoch_label(start: int, end: int, split: bool = False) -> str:
    """A split year is twelve months that straddle a new year."""
    if split:
        return f"{start}/{end % 100:02}"
    return str(start) if start == end else f"{start}-{end}"


def is_split(data: xr.Dataset) -> np.ndarray:
    return np.array(["/" in str(label) for label in data.epoch.values])


def by_middle_year(data: xr.Dataset) -> xr.Dataset:
    """Tables on the dimension `year`, as a projection is. Of those with one middle year, the shortest."""
    if "epoch" not in data.dims:
        return data
    order = np.argsort((data.year_end - data.year_start).values, kind="stable")
    kept = order[np.unique(data.year.values[order], return_index=True)[1]]
    if len(kept) < len(order):
        others = listed(np.delete(data.epoch.values, kept))
        note(f"Left out, for having the same middle year as a shorter table: {others}.")
    return data.isel(epoch=kept).swap_dims(epoch="year")


def spans(data: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """When each period begins and ends, in years. A split year is taken to run from midsummer."""
    half = is_split(data) / 2
    return data.year_start.values + half, data.year_end.values + 1 - half


def calendar_years(data: xr.Dataset | xr.DataArray) -> list[np.ndarray]:
    """The years that each table covers."""
    periods = zip(np.atleast_1d(data.year_start), np.atleast_1d(data.year_end), strict=True)
    return [np.arange(start, end + 1.0) for start, end in periods]


def years_to_meet(fitted: xr.Dataset, period: np.ndarray) -> np.ndarray:
    """The points on a fit's path whose mean stands for a period. A table of just that period is one point."""
    if ((fitted.year_start == period[0]) & (fitted.year_end == period[-1])).any():
        return period.mean(keepdims=True)
    # A first table of several years stands for all of them.
    return np.where(period >= fitted.year_start.item(0), np.maximum(period, fitted.year.item(0)), period)


def overlaps(data: xr.Dataset) -> bool:
    begins, ends = spans(data)
    return bool((begins[1:] < ends[:-1]).any())


def has_evidence(data: xr.Dataset) -> xr.DataArray:
    """Cells that say something of mortality. Lives with no deaths do; a rate of 0 on its own does not."""
    counted = (data.deaths >= 0) & (data.exposure > 0) if {"deaths", "exposure"} <= set(data) else False
    return (data.qx > 0) | counted


def has_counts(data: xr.Dataset) -> bool:
    return {"deaths", "exposure"} <= set(data) and bool((data.deaths + data.exposure).notnull().any())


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
    """Spread rows with unique keys over the grid. A `width` column gives the length of age groups."""
    pairs = pd.MultiIndex.from_arrays([rows.year_start, rows.year_end])
    periods = sorted(pairs.unique(), key=lambda period: (sum(period), period[1]))
    names = list(rows[POPULATION].unique()) if POPULATION in rows else []
    axes: dict[str, Any] = {POPULATION: (names, rows[POPULATION])} if len(names) > 1 else {}
    axes |= {
        "sex": ([sex for sex in SEXES if sex in rows.sex.unique()], rows.sex),
        "epoch": (periods, pairs),
        "age": (np.unique(rows.age.to_numpy(dtype=np.int64)), rows.age),
    }
    place = tuple(pd.Index(labels).get_indexer(values) for labels, values in axes.values())
    shape = [len(labels) for labels, _ in axes.values()]
    if np.prod(shape) > limits.GRID_CELLS:
        raise InputError(
            f"the data span {np.prod(shape):,} cells, past the limit of {limits.GRID_CELLS:,}; select fewer"
        )

    def on_the_grid(column: str) -> tuple[tuple[str, ...], np.ndarray]:
        grid = np.full(shape, np.nan)
        grid[place] = rows[column]
        return tuple(axes), grid

    split = set(pairs[rows.split.to_numpy()]) if "split" in rows else ()
    coords = {dim: np.array(axes[dim][0], dtype=object) for dim in (POPULATION, "sex") if dim in axes}
    data = xr.Dataset(
        {name: on_the_grid(name) for name in VARIABLES if name in rows},
        coords=coords | epoch_coords(periods, split) | {"age": axes["age"][0]},
    )
    if "width" in rows and (rows.width != 1).any():
        data = data.assign_coords(width=on_the_grid("width"))
    return with_edges(data)


def each_population(data: xr.Dataset) -> dict[str | None, xr.Dataset]:
    """Data with one population have the name None."""
    if POPULATION not in data.dims:
        return {None: data}
    return {name: data.isel(population=index, drop=True) for index, name in enumerate(data.population.values)}


def join_populations[Part: (xr.Dataset, xr.DataArray)](parts: Mapping[str | None, Part]) -> Part:
    if None in parts:
        return parts[None]
    names = xr.DataArray(np.array(list(parts), dtype=object), dims=POPULATION, name=POPULATION)
    return xr.concat(list(parts.values()), names, join="outer", coords="different", compat="equals")


def on_grid(data: xr.Dataset) -> xr.Dataset:
    """Check data, restore the dimensions and widths that a selection dropped, and put them in order."""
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
    if 0 in data.sizes.values():
        raise InputError("the data are empty")
    if unknown := set(data.sex.values) - set(SEXES):
        raise InputError(f"the data have the sex {unknown.pop()!r}; expected one of {', '.join(SEXES)}")
    data = data.assign_coords(year=(data.year_start + data.year_end) / 2)
    data = with_widths(data.sortby(["sex", "age", "year", "year_end"]))
    if data.sizes.get(POPULATION) == 1:
        data = data.isel(population=0)
    data = data.transpose(POPULATION, *DIMS, ..., missing_dims="ignore")
    for name, highest in (("qx", 1), ("mx", np.inf), ("deaths", np.inf), ("exposure", np.inf)):
        if name in data and (bad := (data[name] < 0) | (data[name] > highest) | np.isinf(data[name])).any():
            cell = data[name][tuple(np.argwhere(bad.values)[0])]
            labels = [str(cell[dim].item()) for dim in (POPULATION, "sex", "epoch") if dim in cell.coords]
            place = f"{', '.join(labels)}, age {cell.age.item()}"
            raise InputError(f"the data at {place}: {name} cannot be {cell.item():g}")
    return data
