"""Find the years of wars and famines, which a walk would take for its own steps.

A crisis is a run of years in which some band of ages, in one sex, stands far above the years on both sides.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import xarray as xr
from scipy import ndimage, stats

from bayes_mortality.tables.intervals import widths_like

_BAND_EDGES = 0, 5, 15, 35, 55, 80
# In the log of a band's hazard: a crisis nearly doubles it at its worst, and lasts while it is raised.
CRISIS = 0.65
_RAISED = 0.15
_ABRUPT = 0.5
_LONGEST_YEARS = 15
_LONGEST_AT_AN_END = 8
_WIDEST_GAP = 5
_LEAST_TABLES = 5


def in_runs(data: xr.Dataset, tables: np.ndarray) -> str:
    """Such as "1918, 1940-1945"."""
    runs = ndimage.find_objects(ndimage.label(tables)[0])
    ends = [(int(data.year_start[run][0]), int(data.year_end[run][-1])) for run in runs]
    return ", ".join(f"{first}-{last}" if last > first else str(first) for first, last in ends)


def raised_tables(data: xr.Dataset, least_peak: float) -> np.ndarray:
    """A mask of one population's tables: the runs whose excess reaches `least_peak`."""
    found = np.zeros(data.sizes["epoch"], dtype=bool)
    for known, level, chance in _bands(data):
        years = data.year.values[known]
        if len(years) < _LEAST_TABLES or not 0 < np.median(np.diff(years)) <= _WIDEST_GAP:
            continue
        apart = np.subtract.outer(years, years)
        slope = np.median(np.subtract.outer(level, level)[apart > 0] / apart[apart > 0])
        level = level - slope * (years - years[0])
        scatter = stats.median_abs_deviation(np.diff(level), scale="normal") / np.sqrt(2)
        noise = np.maximum(chance, scatter)
        # A year that is low by chance must not pull the floor down.
        excess = level - _floor(years, level + 2 * noise, _ABRUPT + 3 * np.median(noise))
        runs, _ = ndimage.label(excess > _RAISED)
        found[known] |= np.isin(runs, runs[excess > np.maximum(least_peak, 4 * noise)])
    return found


def _bands(data: xr.Dataset) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each sex and band: the tables that have it, its log hazard there, and the sd of chance."""
    width = widths_like(data, data.qx).values
    is_known = (data.qx.values < 1) & np.isfinite(width)
    hazard = -np.log1p(-np.where(is_known, data.qx.values, 0))
    deaths = counted_or_implied_deaths(data)
    for first, end in pairwise(_BAND_EDGES):
        in_band = (first <= data.age.values) & (data.age.values < end)
        sums = (
            values[..., in_band].sum(axis=-1) for values in (hazard, np.where(is_known, width, 0), deaths)
        )
        for total, covered, died in zip(*sums, strict=True):
            known = (total > 0) & (covered == covered.max())
            chance = np.where(died > 0, np.maximum(died, 1) ** -0.5, 0)
            yield known, np.log(total[known]), chance[known]


def counted_or_implied_deaths(data: xr.Dataset) -> np.ndarray:
    """On (sex, epoch, age). They size the part of chance, and are 0 where that is unknown.

    Rates alone show that a population is small by their zeros. Its least other rate is then about one death.
    """
    qx = np.nan_to_num(data.qx.values)
    is_young = data.age.values < _BAND_EDGES[-1]
    is_small = ((data.qx.values == 0) & is_young).any(axis=(0, 2))
    is_small = ndimage.maximum_filter1d(is_small, _LONGEST_YEARS)[:, None]
    one_death = np.where((qx > 0) & is_young, qx, np.inf).min(axis=-1, keepdims=True)
    alive = np.cumprod(1 - np.minimum(qx, 1), axis=-1)
    implied = is_small * alive * qx / one_death
    return (
        np.where(np.isnan(data.deaths.values), implied, data.deaths.values) if "deaths" in data else implied
    )


def _floor(years: np.ndarray, level: np.ndarray, abrupt: float) -> np.ndarray:
    """The series with its short peaks cut off: a morphological opening, which keeps any steady trend.

    At an end, a peak has only one side, and is known by an abrupt step. Between tables that are years
    apart a fall may be abrupt in ordinary times.
    """
    reach = (_LONGEST_YEARS + 1) / 2
    centres = np.arange(years[0] - reach, years[-1] + reach + 1)
    within = np.abs(centres[:, None] - years) <= reach
    lowest = np.where(within, level, np.inf).min(axis=1)
    floor = np.where(within, lowest[:, None], -np.inf).max(axis=0)
    for step, change in enumerate(np.diff(level)):
        if change > abrupt and years[-1] - years[step] <= _LONGEST_AT_AN_END:
            floor[step + 1 :] = np.minimum(floor[step + 1 :], floor[step])
    for step, change in reversed(list(enumerate(np.diff(level)))):
        is_yearly = years[step + 1] - years[step] <= 1
        if -change > abrupt and is_yearly and years[step] - years[0] < _LONGEST_AT_AN_END:
            floor[: step + 1] = np.minimum(floor[: step + 1], floor[step + 1])
    return floor
