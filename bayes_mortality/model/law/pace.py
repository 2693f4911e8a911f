"""Catching up: the pace of improvement follows the level of mortality.

Each coordinate k of the law gains the drift c_k(l), where l is the chance of dying before age five. In the
fitted years l is the tables' own. After them it falls at the pace that is usual at its level. c is 0 at the
lowest levels, so the catching up ends, and `mean_drift` is what remains.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

from bayes_mortality.model.data.cells import Cells
from bayes_mortality.model.spec import LEE_CARTER, Specification
from bayes_mortality.support import limits

_CHILDHOOD_END = 5
_LEAST_DEATHS = 20
# The drift whose prior governs each coordinate. Whoever states that prior gets no catching up on top of it.
GOVERNED_BY = {"A": "A", "B": "A", "C": "A", "D": "D", "G": "G", "H": "H"}


def log_under_five(cells: Cells) -> np.ndarray:
    """For each table, averaged over its sexes. NaN if it lacks those ages, or has few deaths at them."""
    in_childhood = cells.age + cells.width <= _CHILDHOOD_END
    within = cells.present & in_childhood
    is_whole = np.where(within, cells.width, 0).sum(axis=-1) == _CHILDHOOD_END
    deaths = np.where(within & cells.counted, cells.deaths, 0).sum(axis=(1, 2))
    is_whole &= ((deaths >= _LEAST_DEATHS) | (within & cells.graduated).any(axis=(1, 2)))[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        log_survival = np.where(within, np.log1p(-cells.observed_qx()) * cells.width, 0).sum(axis=-1)
        return np.log((-np.expm1(log_survival) * is_whole).sum(axis=1) / is_whole.sum(axis=1))


def at_level(pace: Mapping[str, Any], name: str, level: np.ndarray | float) -> np.ndarray:
    return np.interp(level, np.log(pace["under_five"]), pace[name])


def can_catch_up(spec: Specification, cells: Cells) -> bool:
    has_drifts = "law" in spec.terms and spec.law != LEE_CARTER and spec.walk.drift == "damped"
    return has_drifts and bool(np.isfinite(log_under_five(cells)).any())


class CatchingUp:
    def __init__(self, pace: Mapping[str, Any], cells: Cells, years: np.ndarray, letters: str) -> None:
        self._pace = pace
        self._letters = letters
        self._last_year = years[-1]
        levels = log_under_five(cells)
        known = np.isfinite(levels)
        self.last_level = levels[known][-1]
        later = [self.last_level]
        for _ in range(int(years[-1] - years[known][-1]) + limits.HORIZON_YEARS + 1):
            later.append(later[-1] - at_level(pace, "fall", later[-1]))
        times = np.r_[years[known][:-1], years[known][-1] + np.arange(len(later))]
        self._years = np.arange(years[0], times[-1] + 1)
        self._levels = np.interp(self._years, times, np.r_[levels[known][:-1], later])

    def gained(self, years: np.ndarray, fading_years: float = np.inf) -> np.ndarray:
        """Since the first table, on (year, letter). After the last, the pace may be made to fade."""
        kept = np.exp(-np.maximum(self._years - self._last_year, 0) / fading_years)
        result = np.zeros((len(years), len(self._letters)))
        for place, letter in enumerate(self._letters):
            if letter in GOVERNED_BY:
                pace = kept * at_level(self._pace, letter, self._levels)
                result[:, place] = np.interp(years, self._years, cumulative_trapezoid(pace, initial=0))
        return result

    def describe(self) -> str:
        overruled = [letter for letter in "ADGH" if not any(self._pace[letter])]
        words = (
            "The priors of the drifts follow the level of mortality, as in the world's tables before 1995. "
            f"In the last table {1000 * np.exp(self.last_level):.0f} children in 1,000 die before five, a "
            f"chance that has usually fallen by {at_level(self._pace, 'fall', self.last_level):.1%} a year "
            "from there. Any catching up ends as it falls."
        )
        if overruled:
            words += f" The model's own priors overrule this for {', '.join(overruled)}."
        return words
