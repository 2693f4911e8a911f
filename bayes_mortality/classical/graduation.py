"""One entry to the classical ways of making a smooth, complete table."""

import numpy as np
import xarray as xr

from bayes_mortality.classical.each_table import table_coords, tables
from bayes_mortality.classical.hayward import hayward_qx
from bayes_mortality.classical.spline import spline_mx
from bayes_mortality.classical.squares import least_squares
from bayes_mortality.errors import InputError
from bayes_mortality.lifetable.table import life_table
from bayes_mortality.lifetable.terms import law_table
from bayes_mortality.readers import read
from bayes_mortality.tables.grid import DIMS, LAST_AGE, epoch_coords, on_grid, widths


def graduate(
    data: xr.Dataset, method: str = "least_squares", *, law: str = "hp", pool: bool = False
) -> xr.Dataset:
    """Graduate each table, and complete it to age 120.

    Parameters
    ----------
    data : xarray.Dataset
    method : {"least_squares", "spline", "hayward"}
        Forfar and Smith's fit of a law, with the hump held to ages 14-50; the ELT 16 report's spline,
        for counts at single ages; or Hayward's interpolation, for counts in age groups.
    law : str
        For least squares.
    pool : bool
        Add up the counts of all epochs first, as a national table pools three years.

    Returns
    -------
    xarray.Dataset
        The columns of `life_table`. Its ``source`` attribute says that the rates are graduated.
    """
    data, ages = on_grid(data), np.arange(LAST_AGE + 1)
    data = _pooled(data) if pool else data
    coords = table_coords(data) | {"age": ages}
    if method == "least_squares":
        qx = law_table(least_squares(data, law, hump_ages=(14, 50))).qx
        first = data.age.where(data.qx.notnull()).min("age")
        table = life_table(qx.where(qx.age >= first))
    elif method == "spline":
        table = life_table(xr.DataArray(tables(data, spline_mx, len(ages)), coords, DIMS, "mx"))
    elif method == "hayward":
        table = life_table(
            xr.DataArray(tables(data, hayward_qx, len(ages)), coords, DIMS, "qx"), method="linear"
        )
    else:
        raise InputError(f"method must be least_squares, spline or hayward, not {method!r}")
    return table.assign_attrs(source=f"graduated by {method}, not observed data")


def _pooled(data: xr.Dataset) -> xr.Dataset:
    if "deaths" not in data or "exposure" not in data:
        raise InputError("pooling adds up deaths and exposures, and the data have none")
    width = widths(data).broadcast_like(data.qx)
    if (data.year_start.values[1:] <= data.year_end.values[:-1]).any() or (
        width.max("epoch") > width.min("epoch")
    ).any():
        raise InputError("only tables with the same age groups and no shared years can be pooled")
    counts = data[["deaths", "exposure"]].reset_coords(drop=True)
    pooled = counts.where((counts.deaths + counts.exposure).notnull()).sum(
        "epoch", min_count=1, keep_attrs=True
    )
    pooled = pooled.expand_dims("epoch", axis=1).assign_coords(width=width.max("epoch").variable)
    pooled = pooled.assign_coords(epoch_coords([(int(data.year_start.min()), int(data.year_end.max()))]))
    return read(pooled.assign(qx=np.nan * pooled.deaths))
