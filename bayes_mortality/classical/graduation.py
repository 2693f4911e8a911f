"""One entry to the classical ways of making a smooth, complete table."""

from functools import reduce

import numpy as np
import xarray as xr

from bayes_mortality.classical.each_table import table_coords, tables
from bayes_mortality.classical.hayward import hayward_qx
from bayes_mortality.classical.likelihood import maximum_likelihood
from bayes_mortality.classical.spline import spline_mx
from bayes_mortality.classical.squares import least_squares
from bayes_mortality.errors import InputError
from bayes_mortality.lifetable.table import life_table
from bayes_mortality.model.law.table import law_table
from bayes_mortality.readers import read
from bayes_mortality.tables.grid import (
    DIMS,
    LAST_AGE,
    epoch_coords,
    for_each_population,
    on_grid,
    overlaps,
    widths,
)
from bayes_mortality.tables.labels import labelling

_HUMP_AGES = (14, 50)


@labelling()
@for_each_population
def graduate(data: xr.Dataset, method: str = "auto", *, law: str = "hp", pool: bool = False) -> xr.Dataset:
    """Graduate each table, and complete it to age 120.

    Parameters
    ----------
    data : xarray.Dataset
        Tables, from `read` or `load_elt`.
    method : {"auto", "likelihood", "least_squares", "spline", "hayward"}
        A law, with the hump held to ages 14-50, fitted by Poisson likelihood or by Forfar and Smith's
        least squares; the ELT 16 report's spline, for counts at single ages; or Hayward's interpolation,
        for counts in age groups. ``"auto"`` takes the likelihood for each table that has counts, and
        least squares for the others.
    law : str
        For the likelihood and least squares.
    pool : bool
        Add up the counts of all epochs first, as a national table pools three years.

    Returns
    -------
    xarray.Dataset
        The columns of `life_table`. Its ``source`` attribute says that the rates are graduated.

    References
    ----------
    Office for National Statistics, Decennial Life Tables (2000-02).

    Examples
    --------
    >>> counts = pd.DataFrame({"age": range(60, 100), "exposure": 2000})
    >>> counts["deaths"] = (20 * 1.1 ** (counts.age - 60)).round()
    >>> smooth = bm.graduate(bm.read(counts, sex="male", year=2020))
    >>> round(smooth.qx.sel(age=60).item(), 3)
    0.009
    """
    data = on_grid(data)
    ages = np.arange(LAST_AGE + 1)
    data = _pooled(data) if pool else data
    coords = table_coords(data) | {"age": ages}
    if method in ("auto", "likelihood", "least_squares"):
        qx, method = _by_law(data, method, law)
        table = life_table(qx.reindex(age=ages))
    elif method == "spline":
        table = life_table(xr.DataArray(tables(data, spline_mx, len(ages)), coords, DIMS, "mx"))
    elif method == "hayward":
        table = life_table(
            xr.DataArray(tables(data, hayward_qx, len(ages)), coords, DIMS, "qx"), method="linear"
        )
    else:
        raise InputError(f"method must be auto, likelihood, least_squares, spline or hayward, not {method!r}")
    return table.assign_attrs(source=f"graduated by {method}, not observed data")


def _by_law(data: xr.Dataset, method: str, law: str) -> tuple[xr.DataArray, str]:
    """The law's rates, and the methods that were used."""
    counted = xr.full_like(data.qx.isel(age=0, drop=True), method == "likelihood", dtype=bool)
    if method == "auto" and {"deaths", "exposure"} <= set(data):
        counted = (data.deaths + data.exposure).notnull().any("age")
    parts = {}
    for name, chosen in (("likelihood", counted), ("least_squares", ~counted)):
        if (chosen_data := data.where(chosen)).qx.notnull().any():
            fit = maximum_likelihood if name == "likelihood" else least_squares
            parts[name] = law_table(fit(chosen_data, law, hump_ages=_HUMP_AGES)).qx.drop_vars("first_age")
    if not parts:
        raise InputError("the data have no rates to graduate")
    return reduce(xr.DataArray.combine_first, parts.values()), " and ".join(parts)


def _pooled(data: xr.Dataset) -> xr.Dataset:
    """One table of the deaths and exposures of all the years together."""
    if "deaths" not in data or "exposure" not in data:
        raise InputError("pooling adds up deaths and exposures, and the data have none")
    width = widths(data).broadcast_like(data.qx)
    if overlaps(data) or (width.max("epoch") > width.min("epoch")).any():
        raise InputError("only tables with the same age groups and no shared years can be pooled")
    counts = data[["deaths", "exposure"]].reset_coords(drop=True)
    pooled = counts.where((counts.deaths + counts.exposure).notnull()).sum(
        "epoch", min_count=1, keep_attrs=True
    )
    pooled = pooled.expand_dims("epoch", axis=1).assign_coords(width=width.max("epoch").variable)
    pooled = pooled.assign_coords(epoch_coords([(int(data.year_start.min()), int(data.year_end.max()))]))
    return read(pooled.assign(qx=np.nan * pooled.deaths))
