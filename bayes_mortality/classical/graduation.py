"""One entry to the classical ways of making a smooth, complete table."""

from functools import partial, reduce

import numpy as np
import xarray as xr

from bayes_mortality.classical.abridged import matched_to_groups
from bayes_mortality.classical.each_table import for_each_population, table_coords, tables
from bayes_mortality.classical.hayward import hayward_qx
from bayes_mortality.classical.likelihood import maximum_likelihood
from bayes_mortality.classical.spline import spline_mx
from bayes_mortality.classical.squares import least_squares
from bayes_mortality.errors import InputError, note, placed
from bayes_mortality.lifetable.given import given_intervals
from bayes_mortality.lifetable.soundness import of_groups, table_name, too_coarse, without_unsound
from bayes_mortality.lifetable.table import life_table
from bayes_mortality.model.law.table import law_table
from bayes_mortality.readers import read
from bayes_mortality.tables.grid import DIMS, LAST_AGE, epoch_coords, overlaps
from bayes_mortality.tables.intervals import widths
from bayes_mortality.tables.labels import labelling

_METHODS = ("auto", "likelihood", "least_squares", "spline", "hayward")
_HUMP_AGES = (14, 50)
_ALL_GROUPS = (0, 99)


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
        least squares for the others. It extends an abridged table to single ages, by bending the law to
        give back each group.
    law : str
        For the likelihood and least squares.
    pool : bool
        Add up the counts of all epochs first, as a national table pools three years.

    Returns
    -------
    xarray.Dataset
        The columns of `life_table`. Its ``source`` attribute says that the rates are graduated.

    Raises
    ------
    InputError
        If the age groups are too wide, as for `life_table`.

    References
    ----------
    Office for National Statistics, Decennial Life Tables (2000-02).

    Kostaki (1991), The Heligman-Pollard formula as a tool for expanding an abridged life table. Journal of
    Official Statistics 7.

    Examples
    --------
    >>> counts = pd.DataFrame({"age": range(60, 100), "exposure": 2000})
    >>> counts["deaths"] = (20 * 1.1 ** (counts.age - 60)).round()
    >>> smooth = bm.graduate(bm.read(counts, sex="male", year=2020))
    >>> round(smooth.qx.sel(age=60).item(), 3)
    0.009
    """
    if method not in _METHODS:
        raise InputError(f"method must be one of {', '.join(_METHODS)}, not {method!r}")
    if law != "hp" and method in ("spline", "hayward"):
        raise InputError(f"the method {method} fits no law, so leave law out")
    ages = np.arange(LAST_AGE + 1)
    data = _pooled(data) if pool else data
    data = _without_unsound(data)
    coords = table_coords(data) | {"age": ages}
    if method in ("auto", "likelihood", "least_squares"):
        qx, method = _by_law(data, method, law)
        table = life_table(qx)
    elif method == "spline":
        table = life_table(xr.DataArray(tables(data, spline_mx, len(ages)), coords, DIMS, "mx"))
    else:
        table = life_table(
            xr.DataArray(tables(data, hayward_qx, len(ages)), coords, DIMS, "qx"), method="linear"
        )
    return table.assign_attrs(source=f"graduated by {method}, not observed data")


def _without_unsound(data: xr.Dataset) -> xr.Dataset:
    """A law cannot say how old the people of a wide group are, and one curve would hide that."""
    qx, given = given_intervals(data)
    kept = without_unsound(qx, given, list(too_coarse(given)), may_refuse=True).kept
    for found, words in of_groups(given._replace(kept=kept)):
        note(placed(table_name(qx, found[0]), words))
    return _only(data, (kept == given.kept).all(axis=1).reshape(qx.shape[:-1]))


def _only(data: xr.Dataset, tables: np.ndarray) -> xr.Dataset:
    """From a mask on (sex, epoch). It has no coordinates, which could displace the widths."""
    return data.where(xr.DataArray(tables, dims=DIMS[:-1]))


def _by_law(data: xr.Dataset, method: str, law: str) -> tuple[xr.DataArray, str]:
    """The law's rates, and the methods that were used."""
    counted = np.full(data.qx.shape[:-1], method == "likelihood")
    if method == "auto" and {"deaths", "exposure"} <= set(data):
        counted = (data.deaths + data.exposure).notnull().any("age").values
    width = widths(data).broadcast_like(data.qx).transpose(*DIMS)
    is_abridged = ((width > 1) & data.qx.notnull()).any("age").values & (method == "auto")
    squares = partial(least_squares, ages=_ALL_GROUPS) if is_abridged.all() else least_squares
    parts = {}
    for name, chosen in (("likelihood", counted), ("least_squares", ~counted)):
        if (chosen_data := _only(data, chosen)).qx.notnull().any():
            fit = maximum_likelihood if name == "likelihood" else squares
            parts[name] = law_table(fit(chosen_data, law, hump_ages=_HUMP_AGES)).qx.drop_vars("first_age")
    if not parts:
        raise InputError("the data have no rates to graduate")
    qx = reduce(xr.DataArray.combine_first, parts.values()).reindex(age=np.arange(LAST_AGE + 1))
    qx = qx.transpose(*DIMS)

    for sex, epoch in np.argwhere(is_abridged):
        qx[sex, epoch] = matched_to_groups(qx.values[sex, epoch], data.isel(sex=sex, epoch=epoch))
    return qx, " and ".join(parts) + ", and matched to its age groups" * bool(is_abridged.any())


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
