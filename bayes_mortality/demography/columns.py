"""The life-table columns of draws and of plain tables, in one form."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError, warn
from bayes_mortality.lifetable.closing import close
from bayes_mortality.lifetable.conversions import male_share
from bayes_mortality.lifetable.expectancy import complete_expectancy
from bayes_mortality.lifetable.table import life_table
from bayes_mortality.support.threads import batches
from bayes_mortality.tables.grid import LAST_AGE

type Rates = xr.Dataset | xr.DataArray

_RATES_AT_ONCE = 1_000_000


def as_table(rates: Rates) -> xr.Dataset:
    """Draws that are closed at the last age keep their qx alone. Any others get a whole life table."""
    if not isinstance(rates, xr.Dataset | xr.DataArray) or "age" not in rates.indexes:
        raise InputError("expected rates by age: a projection, such as fit.project([2001]), or a life table")
    qx = rates if isinstance(rates, xr.DataArray) else rates.get("qx")
    ages = rates.age.values
    is_closed = np.array_equal(ages, np.arange(ages[0], LAST_AGE + 1))
    if qx is not None and qx.name not in ("mx", "lx", "ex") and is_closed and "draw" in qx.dims:
        return xr.Dataset({"qx": qx.chunk(age=-1) if qx.chunks else qx}, attrs=rates.attrs)
    if qx is not None and qx.name not in ("mx", "lx", "ex") and "draw" in qx.dims and _is_a_slice(qx):
        warn(f"The draws end at age {ages[-1]}, so the closing rule stands in for their older ages.")
        closed = xr.apply_ufunc(
            close,
            qx.chunk(age=-1) if qx.chunks else qx,
            kwargs={"last_age": ages[-1], "rule": "report"},
            input_core_dims=[["age"]],
            output_core_dims=[["age"]],
            exclude_dims={"age"},
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"output_sizes": {"age": LAST_AGE + 1 - ages[0]}},
        )
        closed = closed.assign_coords(age=np.arange(ages[0], LAST_AGE + 1))
        return xr.Dataset({"qx": closed}, attrs=rates.attrs)
    table = life_table(rates.compute())[["qx", "lx", "ex"]].assign_attrs(rates.attrs)
    chunks = {dim: sizes for dim, sizes in rates.chunksizes.items() if dim != "age" and dim in table.dims}
    return table.chunk(chunks) if chunks else table


def _is_a_slice(qx: xr.DataArray) -> bool:
    """Of a projection: single ages that stop short of the last, and that need no mending."""
    is_single = "width" not in qx.coords and (np.diff(qx.age) == 1).all() and qx.age[-1] < LAST_AGE
    return bool(is_single and (qx.chunks or ((qx > 0) & (qx < 1)).all()))


def with_columns(table: xr.Dataset) -> xr.Dataset:
    """The result of `as_table`, with lx and ex."""
    if "lx" in table:
        return table
    first_age = table.age.item(0)

    def columns(qx: np.ndarray, male: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        qx = qx.astype(float)
        lx = np.ones(qx.shape)
        np.cumprod(1 - qx[..., :-1], axis=-1, out=lx[..., 1:])
        return lx, complete_expectancy(qx, first_age, male)

    lx, ex = xr.apply_ufunc(
        columns,
        table.qx,
        male_share_of(table),
        input_core_dims=[["age"], []],
        output_core_dims=[["age"]] * 2,
        dask="parallelized",
        output_dtypes=[float] * 2,
    )
    return table.assign(lx=lx, ex=ex)


def male_share_of(table: xr.Dataset) -> xr.DataArray:
    return table.sex.copy(data=male_share(table.sex)) if "sex" in table.coords else xr.DataArray(0.5)


def in_batches[Result: (xr.Dataset, xr.DataArray)](
    function: Callable[..., Result], *tables: xr.Dataset
) -> Result:
    """A few draws at a time, which bounds the memory. Dask's arrays have batches of their own."""
    sizes: dict = {dim: size for table in tables for dim, size in table.sizes.items()}
    if "draw" not in sizes or any(table.chunks for table in tables):
        return function(*tables)
    step = _RATES_AT_ONCE * sizes["draw"] // int(np.prod(list(sizes.values())))
    parts = [
        function(*(table.isel(draw=draws, missing_dims="ignore") for table in tables))
        for draws in batches(sizes["draw"], step)
    ]
    return xr.concat(parts, "draw", coords="minimal", compat="override")


def check_age(table: xr.Dataset, age: float) -> None:
    if np.ndim(age) or age not in table.age.values:
        raise InputError(
            f"no row starts at age {age!r}; the rates run from {table.age.item(0)} to {table.age.item(-1)}"
        )
