"""From counts to a table's rates, for the fit and for every life table."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_mortality.errors import warn
from bayes_mortality.lifetable.conversions import central_exposure, interval_qx, male_share_like
from bayes_mortality.lifetable.open_group import STATIONARY, stationary_exposure
from bayes_mortality.tables.grid import on_grid
from bayes_mortality.tables.intervals import widths_like, with_widths

# Conventions for turning mx into qx differ by much less than this at a typical age.
DISAGREEMENT = 0.03


def table_exposure(
    deaths: np.ndarray,
    exposure: np.ndarray,
    age: np.ndarray,
    width: np.ndarray,
    male: ArrayLike,
    about: dict,
    may_grow: bool = True,
) -> np.ndarray:
    """The years lived, on (..., age), over which deaths give a life table's central rates.

    `about` holds the attributes of the exposure as it was given.
    """
    if about.get("kind") == "initial":
        exposure = central_exposure(exposure, deaths, age, width, male)
    if may_grow and STATIONARY not in about:
        exposure = stationary_exposure(deaths, exposure, age, width)
    return exposure


def checked_tables(data: xr.Dataset) -> xr.Dataset:
    """A user's tables on the grid, as every entry point takes them."""
    return on_grid(reconciled(data))


def reconciled(data: xr.Dataset) -> xr.Dataset:
    """The data with their widths. Where arithmetic has left rates at odds with counts, the counts stand."""
    if not isinstance(data, xr.Dataset) or "age" not in data.indexes:
        return data
    data = with_widths(data if data.indexes["age"].is_monotonic_increasing else data.sortby("age"))
    if not {"qx", "deaths", "exposure"} <= set(data) or "draw" in data.dims or not data.qx.size:
        return data
    ratio = (data.deaths / data.exposure.where(data.exposure > 0)).transpose(..., "age")
    qx = data.qx.broadcast_like(ratio).transpose(*ratio.dims)
    width = widths_like(data, ratio)
    by_counts = ratio.values
    if data.exposure.attrs.get("kind") != "initial":
        by_counts = interval_qx(ratio.values, data.age.values, width.values, male_share_like(ratio))
    with np.errstate(divide="ignore", invalid="ignore"):
        apart = np.ma.masked_invalid(qx.values / by_counts - 1)
    weights = np.nan_to_num(data.deaths.broadcast_like(ratio).transpose(*ratio.dims).values) + 1e-9
    typical = np.ma.median(np.abs(apart), axis=-1, keepdims=True)
    overall = np.abs(np.ma.average(apart, axis=-1, weights=weights, keepdims=True))
    is_off = np.ma.filled(np.ma.minimum(typical, overall), 0) > DISAGREEMENT
    is_off |= ((qx > 1) & ratio.notnull()).values.any(axis=-1, keepdims=True)
    if not is_off.any():
        return data
    warn(
        f"In {is_off.sum()} of {is_off.size} tables qx is at odds with the deaths and exposure, as it is "
        "after a sum or a change to one of them. The counts are used. To use the rates, drop deaths and "
        "exposure."
    )
    mended = data.assign(qx=qx.where(~is_off, by_counts).assign_attrs(data.qx.attrs))
    if "mx" in data:
        mended["mx"] = data.mx.where(qx.copy(data=~is_off & np.ones(qx.shape, dtype=bool)))
    return mended
