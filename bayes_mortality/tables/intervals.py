"""What a table's ages mean: single years, groups, or a last group that is open.

Selecting or summing in xarray can drop the coordinate `width`. The ages keep their attributes, so they carry
the edges of the intervals that were read, and the numbers themselves settle the rest.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError, note

EDGES = "interval_edges"

YOUNGEST_OPEN = 60
_LEAST_EXPOSURE = 20
_AGES_BEFORE = 5
# An open group holds this many times the lives that one more year of age would, and this many of those die.
_CROWD = 1.7
_DYING = 0.3
_MANY_DEATHS = 2000
_OLDEST_EVEN = 85
_EVEN_RISE = 1.15


def widths(data: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """Years in each age interval: infinite for an open group, NaN where a table has no such interval."""
    return data.coords["width"].reset_coords(drop=True) if "width" in data.coords else xr.DataArray(1.0)


def widths_like(data: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    return widths(data).broadcast_like(values).transpose(*values.dims)


def with_edges(data: xr.Dataset) -> xr.Dataset:
    ages = data.age.values
    last = widths(data).isel(age=-1, missing_dims="ignore").max().fillna(1).item()
    edges = np.append(ages, ages[-1] + last).astype(float)
    if (np.diff(ages) > 1).any() and "width" not in data.coords:  # single ages, some way apart
        edges = np.arange(ages[0], ages[-1] + 2.0)
    return data.assign_coords(age=data.age.assign_attrs({EDGES: edges}))


def with_widths(data: xr.Dataset) -> xr.Dataset:
    """The data, with `width` if any interval is not one year. Their ages must be in order."""
    values = [data[name] for name in ("deaths", "exposure", "qx", "mx", "lx") if name in data]
    if "width" in data.coords or not values or data.sizes.get("age", 0) < 2:
        return data
    like = xr.broadcast(*values)[0].transpose(..., "age")
    ages = data.age.values
    edges = np.asarray(data.age.attrs.get(EDGES, []), dtype=float)
    width = np.ones(like.shape)

    if np.median(np.diff(ages)) > 1 and _are_groups(data, edges):
        width[:] = np.append(np.diff(ages), _last_width(data, edges))
        if np.isinf(width).any():
            note(f"The ages are taken to start groups, and the last of them to be {ages[-1]}+.")
    if (is_open := _open_ends(data, like, edges)).any():
        width[is_open] = np.inf
        width[is_open.cumsum(axis=-1) > is_open] = np.nan
    return data.assign_coords(width=(like.dims, width)) if (width != 1).any() else data


def _are_groups(data: xr.Dataset, edges: np.ndarray) -> bool:
    """Of ages that lie several years apart, and so might have been picked from single ones."""
    ages = data.age.values
    steps = np.diff(ages)
    rate = _central_rates(data)
    if "qx" in data and rate is not None:
        is_young = (data.age < ages[-1]) & (data.age > 0) & (rate < 0.1) & (rate > 0) & (data.qx > 0)
        if is_young.any():  # a group's qx is several times its rate
            return bool((data.qx / rate).where(is_young).median() > np.sqrt(np.median(steps)))
    if "deaths" in data or "lx" in data:
        return True
    if len(edges) and np.isin(ages, edges).all():
        return bool(np.median(np.diff(edges)) > 1) and _is_a_run(ages, edges)
    if "qx" not in data or list(ages[:3]) == [0, 1, 5]:
        return True
    raise InputError(
        f"the ages {ages[0]}, {ages[1]}, ... may start groups or be single ages; say which with "
        f"assign_coords(width={steps[-1]}) or assign_coords(width=1)"
    )


def _is_a_run(ages: np.ndarray, edges: np.ndarray) -> bool:
    return bool(np.isin(ages, edges[:-1]).all() and (np.diff(np.searchsorted(edges, ages)) == 1).all())


def _last_width(data: xr.Dataset, edges: np.ndarray) -> float:
    """Counts that were added up into groups end in an open one, unless the ages ran out with a whole one."""
    ages = data.age.values
    step = ages[-1] - ages[-2]
    if _is_a_run(ages, edges):
        return float(edges[np.searchsorted(edges, ages[-1]) + 1] - ages[-1])
    has_no_rate = not set(data) & {"deaths", "mx", "lx"} and (data.qx.isel(age=-1) < 1).any()
    return float(step) if has_no_rate or ages[-1] + step in edges[-1:] or _rises_evenly(data) else np.inf


def _rises_evenly(data: xr.Dataset) -> bool:
    """Whether many deaths show the last group's rate to be on the line of those before, as no open one is."""
    if not {"deaths", "exposure"} <= set(data) or data.sizes["age"] < 3:
        return False
    counts = data[["deaths", "exposure"]].isel(age=slice(-3, None))
    counts = counts.sum([dim for dim in counts.dims if dim != "age"])
    if counts.deaths.min() < _MANY_DEATHS or np.ptp(np.diff(counts.age)) or counts.age[-1] > _OLDEST_EVEN:
        return False
    before, last = np.diff(np.log(counts.deaths / counts.exposure))
    return bool(last < _EVEN_RISE * before)


def _central_rates(data: xr.Dataset) -> xr.DataArray | None:
    if {"deaths", "exposure"} <= set(data) and data.exposure.attrs.get("kind") != "initial":
        return data.deaths / data.exposure.where(data.exposure > 0)
    return data.get("mx")


def _open_ends(data: xr.Dataset, like: xr.DataArray, edges: np.ndarray) -> np.ndarray:
    """Each table's last cell, where it was read as open, has a rate and no qx, or is crowded."""

    def values(array: xr.DataArray) -> np.ndarray:
        return array.broadcast_like(like).transpose(*like.dims).values

    ages = data.age.values
    is_open = np.zeros(like.shape, dtype=bool)
    is_open[..., -1] = list(edges[-2:]) == [ages[-1], np.inf]
    rate = _central_rates(data)
    if rate is None:
        return is_open
    if "qx" in data:
        is_open |= last_of(values(rate > 0)) & (values(data.qx.fillna(0)) == 0)
    if "exposure" in data and "deaths" in data and ages[-1] + 1 not in edges[-1:]:
        is_open |= crowded_ends(data, like.dims) & ~is_open.any(axis=-1, keepdims=True)
    return is_open


def last_of(found: np.ndarray) -> np.ndarray:
    """On (..., age): the oldest that is found in each table."""
    return found & (found[..., ::-1].cumsum(axis=-1)[..., ::-1] == 1)


def crowded_ends(data: xr.Dataset, dims: tuple) -> np.ndarray:
    """On `dims`, which end in age: last single ages that plainly hold all the older people too.

    Tables that end at one age are judged together, so that a lone large generation is not taken for a group.
    """
    suffix = "_by_lives" * ({"deaths_by_lives", "exposure_by_lives"} <= set(data))  # a pension is no crowd
    arrays = xr.broadcast(data[f"deaths{suffix}"], data[f"exposure{suffix}"], widths(data))
    deaths, lives, width = (array.transpose(*dims).values for array in arrays)
    ages = data.age.values
    is_last = last_of(lives > 0) & (width == 1) & (ages >= YOUNGEST_OPEN)
    found = np.zeros(is_last.shape, dtype=bool)

    for place in np.flatnonzero(is_last.reshape(-1, len(ages)).any(axis=0)):
        if place < _AGES_BEFORE or ages[place] - ages[place - _AGES_BEFORE] != _AGES_BEFORE:
            continue
        ends_here = is_last[..., place]
        first, before, last = (lives[..., place - back][ends_here] for back in (_AGES_BEFORE, 1, 0))
        thinning = np.minimum(before / np.maximum(first, 1e-9), 1) ** (1 / (_AGES_BEFORE - 1))
        entrants = thinning * before
        is_crowded = last > np.maximum(_CROWD * entrants, _LEAST_EXPOSURE)
        if np.mean(is_crowded & (deaths[..., place][ends_here] > _DYING * entrants)) >= 0.5:
            found[..., place] = ends_here
            note(f"The last age holds far more lives than one year would, so it is read as {ages[place]}+.")
    return found


def common_starts(tables: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The ages that split no group of any table, each given as its ages and their widths."""
    edges = np.unique(np.concatenate([part for age, width in tables for part in (age, age + width)]))
    splits = [((age < edges[:, None]) & (edges[:, None] < age + width)).any(axis=1) for age, width in tables]
    return edges[~np.any(splits, axis=0)]


def regrouped(values: np.ndarray, age: np.ndarray, width: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Sums over the groups between `edges`, along the last axis. A group that is not wholly known is NaN."""
    within = (edges[:-1] <= age[:, None]) & (age[:, None] < edges[1:])
    known = np.isfinite(values)
    # An open group counts as reaching one far age, so that all of them end alike.
    span = np.minimum(age + width, 1000) - age
    ends = np.minimum(edges, 1000)
    is_whole = (known * span) @ within == np.diff(ends)
    return np.where(is_whole, np.where(known, values, 0) @ within, np.nan)
