"""Look in a projection for what no demographer would believe."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayes_mortality.lifetable.crises import in_runs, raised_tables
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.model.problem import Problem
from bayes_mortality.projection.summaries import interval

# In years of life expectancy at birth: a limit at once, and what it gains for each year that passes.
_WIDEST_BAND = 6.0, 0.35
_LARGEST_JUMP = 1.0, 0.4
_SOON = 5
_YEARS_CHECKED = 10
_LIKELY_TO_CROSS = 0.25
_STANDS_OUT = 0.2
_OLDEST = 90, 99
# By a span's length in years, the fastest yearly fall in qx at those ages in ten rich countries since 1950.
_FASTEST_FALL = (10, 15, 20, 30, 50), (0.025, 0.021, 0.021, 0.019, 0.013)
_ENOUGH_DEATHS = 1000


def doubts(future: xr.Dataset, problem: Problem) -> list[str]:
    """A sentence for each thing that is hard to believe in one population's projection."""
    years = future.year.values  # some of them are enough to judge by
    first_ahead = years[years > problem.years[-1]][:_SOON]
    years = np.unique([*years[:: len(years) // _YEARS_CHECKED + 1], *first_ahead, years[-1]])
    future = future.sel(year=years, age=slice(problem.cells.age.min(), None))
    qx = future.qx
    if "ex" in future:
        expectancy = future.ex.isel(age=0)
    else:
        expectancy = xr.apply_ufunc(_years_lived, qx, input_core_dims=[["age"]]) + 0.5
    # Expectancies at old ages are shorter, but not much surer.
    scale = max(float(expectancy.mean()) / 75, 0.6)
    found = [*_too_wide(expectancy, problem, scale), *_jump(qx, problem, scale), *_crossing(expectancy)]
    if found and (unusual := raised_tables(problem.data, _STANDS_OUT)).any():
        found.append(f"Mortality stands out in {in_runs(problem.data, unusual)}; leave_out would omit that.")
    found += _collapse(qx, problem)
    return [" ".join(["Check this projection.", *found])] if found else []


def _too_wide(expectancy: xr.DataArray, problem: Problem, scale: float) -> Iterator[str]:
    """The warning that a band of life expectancy is too wide to use, if it is."""
    bounds = interval(expectancy)
    elapsed = np.abs(expectancy.year - xr.DataArray(problem.years, dims="table")).min("table")
    excess = (bounds["upper"] - bounds["lower"]) / (scale * (_WIDEST_BAND[0] + _WIDEST_BAND[1] * elapsed))
    if excess.max() > 1:
        worst = bounds.isel(excess.argmax(...))
        yield (
            f"The 90% band of life expectancy in {worst.year.item():g} ({worst.sex.item()}) runs from "
            f"{worst['lower'].item():.1f} to {worst['upper'].item():.1f} years, which is too wide to use."
        )


def _jump(qx: xr.DataArray, problem: Problem, scale: float) -> Iterator[str]:
    """In the years lived at the ages that the last tables show, from the middle of up to three of them."""
    cells = problem.cells
    tables = np.flatnonzero(cells.present.any(axis=(1, 2)))
    last_year = problem.years[tables[-1]]
    tables = tables[problem.years[tables] > last_year - 3]
    soon = qx.year.values[(qx.year.values > last_year) & (qx.year.values <= last_year + _SOON)]
    if not len(soon):
        return
    projected = qx.sel(year=soon[0], age=cells.single_ages).median(SAMPLE).values
    for place, sex in enumerate(qx.sex.values):
        shown = cells.present[tables, place].all(axis=0) & np.isfinite(cells.width)
        ages = cells.membership[:, shown]
        observed = _years_lived((cells.observed_qx()[tables, place][:, shown] @ ages.T)[:, ages.any(axis=1)])
        change = _years_lived(projected[place, ages.any(axis=1)]) - np.median(observed)
        elapsed = soon[0] - problem.years[tables].mean()
        deaths = np.nansum(cells.deaths[tables[-1], place]) if cells.counted[tables].any() else np.inf
        by_chance = 50 / np.sqrt(deaths + 1)
        if abs(change) > scale * (_LARGEST_JUMP[0] + _LARGEST_JUMP[1] * elapsed) + by_chance:
            yield (
                f"Life expectancy ({sex}) {'jumps' if change > 0 else 'drops'} by {abs(change):.1f} years "
                f"from the data of {in_runs(problem.data, np.isin(range(len(problem.years)), tables))} to "
                f"{soon[0]:g}."
            )


def _collapse(qx: xr.DataArray, problem: Problem) -> Iterator[str]:
    """The fall is from the last table if that shows the oldest ages well, or else from the first year."""
    cells = problem.cells
    ahead = qx.sel(year=slice(problem.years[-1], None), age=slice(*_OLDEST))
    if not ahead.size:
        return
    log_qx = xr.ufuncs.log(ahead.median(SAMPLE))
    is_oldest = (cells.age >= _OLDEST[0]) & (cells.age + cells.width <= _OLDEST[1] + 1)
    for place, sex in enumerate(qx.sex.values):
        level = log_qx.sel(sex=sex).mean("age")
        start, first = level.year.item(0), level.item(0)
        shown = is_oldest & cells.present[-1, place]
        deaths = np.where(cells.counted, cells.deaths, np.inf)[-1, place, shown]
        if cells.width[shown].sum() == ahead.sizes["age"] and deaths.sum() >= _ENOUGH_DEATHS and deaths.all():
            start = problem.years[-1]
            first = np.average(np.log(cells.observed_qx()[-1, place, shown]), weights=cells.width[shown])
        level = level[level.year >= start + _FASTEST_FALL[0][0]]
        elapsed = level.year.values - start
        # Compared as they are printed, so that a fall is never said to pass a record that it equals.
        fall = -np.expm1((level.values - first) / elapsed).round(3)
        record = np.interp(elapsed, *_FASTEST_FALL).round(3)
        if (fall > record).any():
            worst = (fall / record).argmax()
            yield (
                f"Mortality at ages {_OLDEST[0]}-{_OLDEST[1]} ({sex}) falls by {fall[worst]:.1%} a year from "
                f"{start:g} to {level.year.item(worst):g}. In ten rich countries since 1950, the fastest "
                f"fall over such a span was {record[worst]:.1%} a year."
            )


def _years_lived(qx: np.ndarray) -> np.ndarray:
    return np.cumprod(1 - qx, axis=-1).sum(axis=-1)


def _crossing(expectancy: xr.DataArray) -> Iterator[str]:
    if not {"female", "male"} <= set(expectancy.sex.values):
        return
    chance = (expectancy.sel(sex="male") > expectancy.sel(sex="female")).mean(SAMPLE).to_series()
    if chance.max() > _LIKELY_TO_CROSS:
        first = chance.index[chance > _LIKELY_TO_CROSS][0]
        yield f"The sexes cross: in {first:g} men outlive women on {chance[first]:.0%} of the paths."
