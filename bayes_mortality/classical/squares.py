"""Forfar and Smith's fit: least squares on the ratio of the formula's rates to the table's."""

import numpy as np
import xarray as xr

from bayes_mortality.classical.law_fit import each_table, search
from bayes_mortality.errors import InputError, warn
from bayes_mortality.model.data.roughness import implied_exposure
from bayes_mortality.model.law.forms import Law, named_law
from bayes_mortality.tables.grid import for_each_population, listed, on_grid, widths
from bayes_mortality.tables.labels import labelling

# The criterion puts a rate too low by about twice its relative variance.
_MOST_VARIANCE = 0.02


@labelling()
@for_each_population
def least_squares(
    data: xr.Dataset,
    law: str = "hp",
    *,
    hump_ages: tuple[float, float] | None = None,
    ages: tuple[int, int] = (0, 85),
) -> xr.Dataset:
    """Fit a law to each table by minimising S2, the sum of ``(formula qx / table qx - 1) ** 2``.

    Parameters
    ----------
    data : xarray.Dataset
        Tables, from `read` or `load_elt`.
    law : {"hp", "adjusted", "hp2", "hp3", "hp4", "kostaki"}
        The form of the law. ``hp`` is Heligman and Pollard's first.
    hump_ages : (low, high), optional
        Bounds on F. Left free, the hump may settle at old age, as it does for ELT 12 females.
    ages : (first, last)
        The ages in the sum. Zero rates are skipped, and an age group counts once.

    Returns
    -------
    xarray.Dataset
        ``A`` to ``H`` (and ``K``) and ``s2`` on ``(sex, epoch)``. A term that a table's ages cannot
        inform is left out of its fit, and has NaN parameters. The coordinate ``first_age`` says where
        each table's rates start.

    Warns
    -----
    MortalityWarning
        If deaths are so few that the criterion favours low rates. `graduate` fits counts by likelihood.

    References
    ----------
    Forfar and Smith, The changing shape of English Life Tables.

    Examples
    --------
    >>> from bayes_mortality import load_elt
    >>> table = load_elt().sel(sex="male", epoch="1970-1972")
    >>> round(least_squares(table).s2.item(), 2)
    0.52
    """
    data = on_grid(data)
    chosen = named_law(law)
    if hump_ages is not None and not 0 < hump_ages[0] < hump_ages[1]:
        raise InputError(f"hump_ages must be a lower and a higher age, not {hump_ages}")
    if thin := _thin_tables(data.sel(age=slice(*ages))):
        warn(
            f"Deaths are too few for relative least squares in the tables for {listed(thin)}: it favours "
            "low rates and skips zeros, so life will seem too long. graduate fits counts by likelihood."
        )
    return each_table(data, chosen, lambda table: _fit(chosen, table, hump_ages, ages), "s2")


def _thin_tables(data: xr.Dataset) -> list[str]:
    """Without counts, the noise is judged by the rates' roughness."""
    if not data.sizes["age"]:
        return []
    width = widths(data).broadcast_like(data.qx).transpose(*data.qx.dims).values
    variance = implied_exposure(data.qx.values / width, data.age.values, width[0, 0])[1] ** 2
    if "deaths" in data:
        by_counts = (1 / (data.deaths.where(data.qx.notnull()) + 0.5)).mean("age").values
        variance = np.where(np.isnan(by_counts), variance, by_counts)
    thin = np.argwhere((variance > _MOST_VARIANCE) | (data.qx == 0).any("age").values)
    return [f"{data.sex.values[sex]} {data.epoch.values[epoch]}" for sex, epoch in thin]


def _fit(
    law: Law, table: xr.Dataset, hump_ages: tuple[float, float] | None, span: tuple[int, int]
) -> np.ndarray:
    """The law's parameters with the least S2 for one table."""
    age = table.age.values
    width = table.width.values
    qx = table.qx.values
    used = (qx > 0) & (qx < 1) & (age >= span[0]) & (age + width - 1 <= span[1])
    age = age[used]
    width = width[used]
    qx = qx[used]
    letters = law.letters_from(age.min(initial=200))
    if len(age) <= len(letters):
        raise InputError(
            f"it has only {len(age)} rates at ages {span[0]}-{span[1]} for {len(letters)} parameters"
        )
    single = np.arange(age[0], age[-1] + width[-1], dtype=float)
    within = (single[:, None] >= age) & (single[:, None] < age + width)

    def misfit(odds: np.ndarray) -> np.ndarray:
        return -np.expm1(-(np.log1p(odds) @ within)) / qx - 1

    return search(law, single, misfit, (age + (width - 1) / 2, qx / width), hump_ages)
