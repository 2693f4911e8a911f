"""Forfar and Smith's fit: least squares on the ratio of the formula's rates to the table's."""

import numpy as np
import xarray as xr

from bayes_mortality.classical.each_table import for_each_population
from bayes_mortality.classical.law_fit import each_table, search
from bayes_mortality.classical.likelihood import most_likely
from bayes_mortality.errors import InputError, note
from bayes_mortality.model.data.roughness import implied_exposure
from bayes_mortality.model.law.forms import Law, named_law
from bayes_mortality.tables.grid import has_counts, listed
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
        each table's rates start. S2 favours low rates where deaths are few, so such a table is fitted by
        Poisson likelihood instead, and is named in the attribute ``notes``.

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
    chosen = named_law(law)
    if hump_ages is not None and not 0 < hump_ages[0] < hump_ages[1]:
        raise InputError(f"hump_ages must be a lower and a higher age, not {hump_ages}")
    thin = []

    def of_table(table: xr.Dataset) -> np.ndarray:
        within = table.sel(age=(table.age >= ages[0]) & (table.age + table.width - 1 <= ages[1]))
        if is_thin := _is_thin(within):
            thin.append(f"{table.sex.item()} {table.epoch.item()}")
        return _fit(chosen, within, hump_ages, ages, is_thin)

    fitted = each_table(data, chosen, of_table, "s2")
    if thin:
        note(f"Deaths are too few for least squares, so Poisson likelihood is used for {listed(thin)}.")
    return fitted


def _is_thin(table: xr.Dataset) -> bool:
    """Without counts, the noise is judged by the rates' roughness. ELT 2's is only that of rounding."""
    if not table.qx.notnull().any() or table.coords.get("noisy", False):
        return False
    if has_counts(table):
        variance = (1 / (table.deaths.where(table.qx.notnull()) + 0.5)).mean().item()
    else:
        rates = (table.qx / table.width).values[None, None]
        variance = implied_exposure(rates, table.age.values, table.width.values)[1].item() ** 2
    return bool(variance > _MOST_VARIANCE or (table.qx == 0).any())


def _fit(
    law: Law, table: xr.Dataset, hump_ages: tuple[float, float] | None, span: tuple[int, int], is_thin: bool
) -> np.ndarray:
    """What `search` gives for one table, with its S2 whichever criterion is used."""
    age = table.age.values
    width = table.width.values
    qx = table.qx.values
    used = (qx > 0) & (qx < 1)
    age = age[used]
    width = width[used]
    qx = qx[used]
    letters = law.letters_from(age.min(initial=200))
    if (len(table.age) if is_thin else len(age)) <= len(letters):
        raise InputError(
            f"it has only {len(age)} rates at ages {span[0]}-{span[1]} for {len(letters)} parameters"
        )
    single = np.arange(age[0], age[-1] + width[-1], dtype=float)
    within = (single[:, None] >= age) & (single[:, None] < age + width)

    def misfit(odds: np.ndarray) -> np.ndarray:
        return -np.expm1(-(np.log1p(odds) @ within)) / qx - 1

    if not is_thin:
        return search(law, single, misfit, (age + (width - 1) / 2, qx / width), hump_ages)
    *values, _, first_age = most_likely(law, table, hump_ages, "poisson" if has_counts(table) else "crude")
    known = {name: value for name, value in zip(law.parameters, values, strict=True) if not np.isnan(value)}
    return np.array([*values, (misfit(law.odds(known, single)) ** 2).sum(), first_age])
