"""Apply a one-table method to every sex and epoch."""

from collections.abc import Callable
from functools import wraps
from typing import Any, cast

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.lifetable.counts import checked_tables
from bayes_mortality.tables.grid import each_population, join_populations
from bayes_mortality.tables.intervals import widths


def for_each_population[Function: Callable[..., xr.Dataset]](function: Function) -> Function:
    """Let a function of one population's data take several, each on its own."""

    @wraps(function)
    def of_any(data: xr.Dataset, *arguments: Any, **options: Any) -> xr.Dataset:
        parts = {}
        for name, population in each_population(checked_tables(data)).items():
            try:
                parts[name] = function(population, *arguments, **options)
            except InputError as error:
                raise InputError(f"{name}: {error}" if name else str(error)) from None
        return join_populations(parts)

    return cast(Function, of_any)


def tables(data: xr.Dataset, method: Callable[[xr.Dataset], np.ndarray], size: int) -> np.ndarray:
    """Results on (sex, epoch, size). The method sees a `width` variable; empty tables give NaN."""
    data = data.drop_vars("width", errors="ignore").assign(
        width=widths(data).broadcast_like(data.qx).variable
    )
    results = np.full((data.sizes["sex"], data.sizes["epoch"], size), np.nan)
    for sex, epoch in np.ndindex(results.shape[:2]):
        table = data.isel(sex=sex, epoch=epoch)
        if table.qx.notnull().any():
            try:
                results[sex, epoch] = method(table)
            except InputError as error:
                raise InputError(f"the {table.sex.item()} table for {table.epoch.item()}: {error}") from None
    return results


def table_coords(data: xr.Dataset) -> dict:
    return {name: coord for name, coord in data.coords.items() if "age" not in coord.dims}
