"""The deaths that a projection expects in groups of ages, whose people are not a life table's.

An open group's rate depends on how old its people are. With yearly counts, each cohort is followed from its
entry into the group. What is then still amiss in the fit's last years is carried on.
"""

import numpy as np
import xarray as xr

from bayes_mortality.lifetable.open_group import stationary_exposure
from bayes_mortality.model.data.cells import Cells, interval_logit
from bayes_mortality.model.problem import Problem
from bayes_mortality.tables.intervals import regrouped, widths

FOLLOWED_TABLES = 25
_LEVEL_YEARS = 3
_LINE_YEARS = 8
_FIRST_GROWTH_YEARS = 5
_ROUNDS = 4
_ENOUGH_DEATHS = 2000  # at this many, half of the correction is believed


def central_rates(cells: Cells, table: int, qx: xr.DataArray) -> np.ndarray:
    """Of a life table with these rates, on (..., sex, cell)."""
    rates = np.minimum(qx.sel(age=cells.single_ages).values, 1 - 1e-9)
    odds = rates / (1 - rates)
    if cells.grouped:
        odds = np.exp(interval_logit(odds, cells.membership, cells.central[table]))
    else:
        odds = odds @ cells.membership
    return 1 / (1 / odds + cells.lived[table])


def exposure_factors(
    cells: Cells, years: np.ndarray, problem: Problem, fitted_qx: xr.DataArray, later_qx: xr.DataArray
) -> np.ndarray:
    """On (table, sex, cell): what turns a life table's rate into that of the real people in each group.

    The two qx are mean rates on (year, sex, age), in the last fitted tables and in the later `years`.
    """
    factors = np.ones(cells.deaths.shape)
    if not cells.grouped:
        return factors
    data = problem.data.sel(sex=fitted_qx.sex.values).isel(epoch=slice(-FOLLOWED_TABLES, None))
    deaths, exposure = (_past_counts(data, name, cells) for name in ("deaths", "exposure"))
    past_qx = fitted_qx.sel(year=data.year.values)
    by_table = exposure * central_rates(cells, 0, past_qx)
    recent = np.where(np.isfinite(deaths + by_table), [deaths, by_table], 0)[:, -_LEVEL_YEARS:].sum(axis=1)
    is_closed_group = (cells.width > 1) & np.isfinite(cells.width)
    factors *= np.where(is_closed_group, (recent[0] + _ENOUGH_DEATHS) / (recent[1] + _ENOUGH_DEATHS), 1)

    later_rates = central_rates(cells, 0, later_qx)
    if problem.spec.data.open_group == "growing":
        factors *= np.nan_to_num(_with_growth(cells, later_rates) / cells.exposure, nan=1)
    every_year = np.r_[data.year.values, years]
    gaps = np.flatnonzero(np.diff(every_year) != 1)
    first = gaps[-1] + 1 if len(gaps) else 0
    fitted = len(deaths) - first
    for cell in np.flatnonzero(np.isinf(cells.width) & (fitted >= _LINE_YEARS)):
        died, lived = (
            np.concatenate([past[first:, :, cell], later[..., cell]])
            for past, later in ((deaths, cells.deaths), (exposure, cells.exposure))
        )
        if not (np.isfinite(died).all() and (lived > 0).all() and (died[:fitted] > 0).all()):
            continue
        ages = {"age": slice(cells.age[cell], None)}
        qx = np.concatenate([past_qx.sel(ages).values[first:], later_qx.sel(ages).values])
        expected = _by_cohorts(died, lived, qx)
        # A fit that could not see inside the group has taken its ageing for a trend, so the miss drifts.
        may_drift = problem.cells.described_ages[-1] <= cells.age[cell]
        miss = _carried_on(np.log(died[:fitted] / expected[:fitted]), len(years), may_drift)
        factors[..., cell] = expected[fitted:] * np.exp(miss) / (lived[fitted:] * later_rates[..., cell])
    return factors


def _with_growth(cells: Cells, rates: np.ndarray) -> np.ndarray:
    """Exposures for a stable population. Its growth comes from expected deaths, and not the year's own."""
    adjusted = cells.exposure
    for _ in range(_ROUNDS):
        adjusted = stationary_exposure(adjusted * rates, cells.exposure, cells.age, cells.width)
    return adjusted


def _by_cohorts(deaths: np.ndarray, exposure: np.ndarray, qx: np.ndarray) -> np.ndarray:
    """An open group's expected deaths on (year, sex).

    Those who did not survive from last year are entrants.
    """
    qx = qx.clip(max=0.9)
    rates = qx / (1 - qx / 2)
    growth = np.log(exposure[_FIRST_GROWTH_YEARS] / exposure[0])[:, None] / _FIRST_GROWTH_YEARS
    people = np.exp(rates[0] / 2 - rates[0].cumsum(axis=-1) - growth * np.arange(qx.shape[-1]))
    people *= (exposure[0] / people.sum(axis=-1))[:, None]
    expected = [np.vecdot(people, rates[0])]
    for year in range(1, len(deaths)):
        level = (deaths[year - 1] + deaths[year]) / 2 / expected[-1]
        hazard = level[:, None] * (rates[year - 1, :, :-1] + rates[year, :, 1:]) / 2
        survivors = people[:, :-1] * np.exp(-hazard)
        people = np.c_[np.maximum(exposure[year] - survivors.sum(axis=-1), 0), survivors]
        people *= (exposure[year] / people.sum(axis=-1))[:, None]
        expected.append(np.vecdot(people, rates[year]))
    return np.array(expected)


def _carried_on(misses: np.ndarray, years: int, may_drift: bool) -> np.ndarray:
    """From (fitted year, sex) to (later year, sex)."""
    if not may_drift:
        return misses[-_LEVEL_YEARS:].mean(axis=0)
    slope, level = np.polyfit(np.arange(-_LINE_YEARS, 0), misses[-_LINE_YEARS:], 1)
    return level + slope * np.arange(years)[:, None]


def _past_counts(data: xr.Dataset, name: str, cells: Cells) -> np.ndarray:
    """On (table, sex, cell), and NaN where they are not known."""
    if not {"deaths", "exposure"} <= set(data) or data.exposure.attrs.get("kind") == "initial":
        return np.full((data.sizes["epoch"], *cells.deaths.shape[1:]), np.nan)
    return np.array([_in_cells(data.isel(epoch=table), name, cells) for table in range(data.sizes["epoch"])])


def _in_cells(counts: xr.Dataset, name: str, cells: Cells) -> np.ndarray:
    """NaN where a cell is not made of whole intervals of the counts.

    Their last age serves for all after it.
    """
    found = np.full((counts.sizes["sex"], len(cells.age)), np.nan)
    for sex, of_sex in enumerate(counts[name].transpose("sex", "age")):
        width = widths(of_sex).broadcast_like(of_sex).values.astype(float)
        has_row = np.isfinite(of_sex.values) & ~np.isnan(width)
        age, width, values = of_sex.age.values[has_row], width[has_row], of_sex.values[has_row]
        if len(age) and age[-1] >= 99:
            width[-1] = np.inf
        for cell, (first, years) in enumerate(zip(cells.age, cells.width, strict=True)):
            found[sex, cell] = regrouped(values, age, width, np.array([first, first + years]))[0]
    return found
