"""How unequal the lengths of lives are, and the typical age at death."""

from functools import partial

import numpy as np
import xarray as xr

from bayes_mortality.demography.columns import (
    Rates,
    as_table,
    check_age,
    in_batches,
    with_columns,
)
from bayes_mortality.lifetable.open_group import hazards_within, survivors_within
from bayes_mortality.tables.grid import CONVERGENCE_AGE, LAST_AGE
from bayes_mortality.tables.labels import labelling

MEASURES = ("sd", "e_dagger", "gini", "median", "mode")
_ADULT = 30
_WIDEST_GROUP = 5  # of those that can show a mode
_CLEAR_OF_OPEN_GROUP = 3  # years; any nearer, and the mode rests on what is assumed of the group
# The density of deaths is flat near its mode, so it is smoothed by a local polynomial in lx.
_DEGREE = 10
_LEAST_BANDWIDTH = 5.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(2)


@labelling(
    sd=("Standard deviation of the age at death", "years"),
    median=("Median age at death", "years"),
    mode=("Modal age at death of adults", "years"),
)
def lifespan(rates: Rates, age: int = 0) -> xr.Dataset:
    """Measure the spread and the centre of the length of life, draw by draw.

    Parameters
    ----------
    rates : xarray.Dataset or xarray.DataArray
        A projection, which may be of fitted years, or plain tables. Dimensions other than ``age`` are kept.
    age : int
        The measures are of those who reach this age.

    Returns
    -------
    xarray.Dataset
        The ``sd`` and the ``gini`` coefficient of the years still to be lived; ``e_dagger``, the mean of the
        expectancy that is lost at death; and the ``median`` and ``mode`` of the age at death. The mode is
        that of adults, from 30 on, and is NaN in groups of over five years, or if it lies in an open group
        or just below one. Within an open group, mortality rises from that of the ages below as fast as the
        group's expectancy implies.

    References
    ----------
    Vaupel and Canudas-Romo (2003), Decomposing change in life expectancy. Demography 40.

    Shkolnikov, Andreev and Begun (2003), Gini coefficient as a life table function. Demographic Research 8.

    Examples
    --------
    >>> spread = bm.lifespan(future.sel(year=2031, sex="female"), age=10)
    >>> list(spread)
    ['sd', 'e_dagger', 'gini', 'median', 'mode']
    """
    table = as_table(rates)
    check_age(table, age)
    return in_batches(partial(_of_tables, age=age), table).assign_attrs(from_age=age)


def _of_tables(table: xr.Dataset, age: int) -> xr.Dataset:
    """Every measure of the length of life from `age`, for each table and draw."""
    table = with_columns(table)
    found = xr.apply_ufunc(
        partial(_by_layout, ages=table.age.values, age=age),
        table.lx,
        table.ex,
        input_core_dims=[["age"]] * 2,
        output_core_dims=[["measure"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"measure": len(MEASURES)}},
    )
    return found.drop_attrs().assign_coords(measure=list(MEASURES)).to_dataset("measure")


def _by_layout(lx: np.ndarray, ex: np.ndarray, ages: np.ndarray, age: int) -> np.ndarray:
    """Tables that have rows at the same ages are taken together."""
    shape = lx.shape[:-1]
    lx, ex = (column.reshape(-1, len(ages)) for column in (lx, ex))
    has_row = (lx > 0) & np.isfinite(ex)
    if has_row.all():
        return _measures(ages, lx, ex, age).reshape(*shape, -1)
    found = np.full((len(lx), len(MEASURES)), np.nan)
    layouts, layout_of = np.unique(has_row, axis=0, return_inverse=True)
    for index, rows in enumerate(layouts):
        if rows[ages == age].all():
            alike = layout_of == index
            found[alike] = _measures(ages[rows], lx[alike][:, rows], ex[alike][:, rows], age)
    return found.reshape(*shape, -1)


def _measures(ages: np.ndarray, lx: np.ndarray, ex: np.ndarray, age: int) -> np.ndarray:
    """On (table, measure), from columns on (table, interval). The last interval is open."""
    open_age = ages[-1]
    if open_age < CONVERGENCE_AGE and (ex[:, -1] > 1).all():
        within, expectancy = survivors_within(hazards_within(lx, ex, ages, LAST_AGE + 1 - open_age))
        ages = np.r_[ages[:-1], open_age : LAST_AGE + 1]
        lx = np.hstack([lx[:, :-1], lx[:, -1:] * within])
        ex = np.hstack([ex[:, :-1], expectancy])
    mode = _mode(ages, lx, age)
    mode[mode > open_age - _CLEAR_OF_OPEN_GROUP] = np.nan
    start = np.searchsorted(ages, age)
    ages = ages[start:]
    lx = lx[:, start:] / lx[:, start, None]
    ex = ex[:, start:]
    width = np.diff(ages)
    deaths = -np.diff(lx)
    # In each interval, the density of deaths is the straight line that gives the table's years lived.
    lived = -np.diff(lx * ex)
    tilt = np.clip(6 * (lx[:, :-1] - deaths / 2 - lived / width) / np.maximum(deaths, 1e-12), -3, 3)

    # Integrals of t l(t), l(t) log l(t) and l(t)**2, first over the open interval.
    left = lx[:, -1]
    of_open = ex[:, -1]
    moment = left * of_open * (ages[-1] - age + of_open)
    e_dagger = left * of_open * (1 - np.log(left))
    squared = left**2 * of_open / 2
    for place, weight in zip((_NODES + 1) / 2, _WEIGHTS / 2, strict=True):
        alive = np.maximum(lx[:, :-1] - deaths * place * (1 + tilt * (1 - place)), 1e-300)
        moment += alive @ (weight * width * (ages[:-1] - age + place * width))
        e_dagger -= (alive * np.log(alive)) @ (weight * width)
        squared += alive**2 @ (weight * width)
    sd = np.sqrt(2 * moment - ex[:, 0] ** 2)
    return np.stack([sd, e_dagger, 1 - squared / ex[:, 0], _median(ages, lx, tilt, of_open), mode], axis=-1)


def _median(ages: np.ndarray, lx: np.ndarray, tilts: np.ndarray, of_open: np.ndarray) -> np.ndarray:
    """The age by which half have died, with a linear density of deaths in each interval."""
    in_open = ages[-1] + of_open * np.log(2 * lx[:, -1])
    if len(ages) == 1:
        return in_open
    tables = np.arange(len(lx))
    interval = (lx[:, :-1] > 0.5).sum(axis=1) - 1
    before = lx[tables, interval]
    share = np.minimum((before - 0.5) / np.maximum(before - lx[tables, interval + 1], 1e-300), 1)
    tilt = tilts[tables, interval]
    place = 2 * share / (1 + tilt + np.sqrt((1 + tilt) ** 2 - 4 * tilt * share))
    return np.where(lx[:, -1] > 0.5, in_open, ages[interval] + np.diff(ages)[interval] * place)


def _mode(ages: np.ndarray, lx: np.ndarray, age: int) -> np.ndarray:
    """The commonest adult age at death, or NaN where the intervals are too wide to show it."""
    is_adult = ages >= _ADULT
    grid = np.arange(max(age, _ADULT, ages[0]), ages[-1] + 1)
    if is_adult.sum() < 4 or len(grid) < 3 or (np.diff(ages)[is_adult[1:]] > _WIDEST_GROUP).any():
        return np.full(len(lx), np.nan)
    density = -lx[:, is_adult] @ _slopes(ages[is_adult], grid).T
    top = density.argmax(axis=1)
    inner = np.clip(top, 1, len(grid) - 2)
    below, at, above = (density[np.arange(len(lx)), inner + step] for step in (-1, 0, 1))
    vertex = grid[inner] + (above - below) / (2 * np.maximum(2 * at - above - below, 1e-300))
    return np.where(top == len(grid) - 1, np.nan, np.maximum(vertex, grid[0]))


def _slopes(ages: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """The matrix from values at the `ages` to the slope of their local polynomial at each of the `grid`."""
    distance = ages - grid[:, None]
    degree = min(_DEGREE, len(ages) - 1)
    bandwidth = np.maximum(np.sort(np.abs(distance))[:, degree, None] / 5, _LEAST_BANDWIDTH)
    root_weight = np.exp(-((distance / bandwidth) ** 2) / 4)
    design = (distance / bandwidth)[..., None] ** np.arange(degree + 1) * root_weight[..., None]
    return np.linalg.pinv(design)[:, 1] * root_weight / bandwidth
