"""An open age group, such as 85+, whose people may be younger than a life table's.

A life table gives an open group the rate 1 / ex, which is that of a stationary population. One that grows is
younger, and so has a lower rate (Horiuchi and Coale 1982).
"""

from collections.abc import Callable

import numpy as np
import xarray as xr

# An attribute of exposure or of mx: its open groups are stationary already.
STATIONARY = "stationary_open_groups"
_AGEING = 0.11  # the yearly rise in the log of mortality
_YEARS_INTO_GROUP = np.arange(60) + 0.5
_YEARS_BELOW = 10
# The oldest grow fastest, so the rate that describes the group's ages is above its own rate of growth.
_FASTER_WITH_AGE = 1.25
_GROWTH_RANGE = -0.03, 0.08
_STEPS = 25
_LEAST_GROWTH = 0.004  # less is within the estimate's own error, and is taken as none
_FASTEST_AGEING = 0.16
_HALVINGS = 40
# By starting age, the sd of the log of 1 / ex given an open group's counts, in ten rich countries since 1950.
_ERROR = (65, 85, 100), (0.045, 0.023, 0.01)


def has_stationary_open_groups(data: xr.Dataset) -> bool:
    """Whether they are marked so, or are part of a life table."""
    return "lx" in data or "ex" in data or any(STATIONARY in values.attrs for values in data.values())


def error_of_rate(age: np.ndarray | int) -> np.ndarray:
    return np.asarray(np.interp(age, *_ERROR))


def stationary_exposure(
    deaths: np.ndarray, exposure: np.ndarray, age: np.ndarray, width: np.ndarray
) -> np.ndarray:
    """Exposures on (..., cell), with each open group's set so that its deaths give the rate 1 / ex."""
    result = exposure.astype(float)
    is_open = np.broadcast_to(np.isinf(width), deaths.shape)
    for cell in np.flatnonzero(is_open.reshape(-1, len(age)).any(axis=0)):
        is_near = (age >= age[cell] - _YEARS_BELOW) | (age + width == age[cell])
        known = is_near & (age + width <= age[cell]) & np.isfinite(deaths) & (exposure > 0)
        span, died, lived = (np.where(known, values, 0).sum(axis=-1) for values in (width, deaths, exposure))
        usable = is_open[..., cell] & (span > 0) & (deaths[..., cell] > 0) & (exposure[..., cell] > 0)
        span, died, lived = span[usable], died[usable], lived[usable]
        in_group = exposure[..., cell][usable]
        rate = deaths[..., cell][usable] / in_group
        growth = _growth(span, died / lived, lived / span / in_group, rate)
        result[..., cell][usable] *= _growing_over_stationary(rate, growth)
    return result


def _growth(span: np.ndarray, rate_below: np.ndarray, size_below: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """The group's rate of entry less its rate of death. `size_below` is a year of age's, over the group's."""
    growth = np.zeros(len(rate))
    for _ in range(_STEPS):
        # The ages below thin out by death and by growth. The older of them count most for the entrants.
        thinning = span * (rate_below * np.exp(_AGEING * span / 6) + growth) + 1e-9
        entry = size_below * thinning / np.expm1(np.minimum(thinning, 50))
        growth = np.clip((growth + entry - rate) / 2, *_GROWTH_RANGE)
    return _FASTER_WITH_AGE * np.where(np.abs(growth) < _LEAST_GROWTH, 0, growth)


def _growing_over_stationary(rate: np.ndarray, growth: np.ndarray) -> np.ndarray:
    """The ratio of the two populations' rates, under the mortality that gives the growing one its `rate`."""
    first = rate / 3
    for _ in range(_STEPS):
        first = np.minimum(first * rate / _mean_rate(first, growth), 100)
    return _mean_rate(first, growth) / _mean_rate(first, 0 * growth)


def _mean_rate(first: np.ndarray, growth: np.ndarray) -> np.ndarray:
    """Of a stable population with logistic mortality, from the odds of death at its first age."""
    odds = first[:, None] * np.exp(_AGEING * _YEARS_INTO_GROUP)
    hazard = odds / (1 + odds / 2)
    people = np.exp(hazard / 2 - hazard.cumsum(axis=1) - growth[:, None] * _YEARS_INTO_GROUP)
    return (hazard * people).sum(axis=1) / people.sum(axis=1)


def rate_sensitivity(qx: np.ndarray) -> np.ndarray:
    """The slope of the log of an open group's rate, 1 / ex, by the logit at each of its ages."""
    survivors = np.cumprod(1 - qx, axis=-1)
    still_to_live = survivors[..., ::-1].cumsum(axis=-1)[..., ::-1]
    return qx * still_to_live / (still_to_live[..., :1] + 0.5)


def hazards_within(lx: np.ndarray, ex: np.ndarray, ages: np.ndarray, years: int) -> np.ndarray:
    """The hazard in each of the first `years` of an open group, on (table, year). The last goes on for ever.

    `lx` and `ex` are on (table, interval), and the last interval is the open one. Mortality rises from that
    of the ages just below, as fast as it must to keep the group's expectancy.
    """
    below = max(int(np.searchsorted(ages, ages[-1] - 5, side="right")) - 1, 0)
    span = ages[-1] - ages[below]
    since = span / 2 + np.arange(years) + 0.5

    def hazards(level: np.ndarray, ageing: np.ndarray) -> np.ndarray:
        odds = np.exp(level[:, None] + ageing[:, None] * since)
        return odds / (1 + odds)

    def lives_too_long(hazard: np.ndarray) -> np.ndarray:
        return survivors_within(hazard)[1][:, 0] > ex[:, -1]

    ageing = np.full(len(lx), _AGEING)
    if span:
        rate = (np.log(lx[:, below] / lx[:, -1]) / span).clip(1e-5, 0.9)
        start = np.log(rate / (1 - rate))
        ageing = _bisected(lambda slope: lives_too_long(hazards(start, slope)), 0 * start, _FASTEST_AGEING)
    level = _bisected(lambda level: lives_too_long(hazards(level, ageing)), 0 * ageing - 20, 10.0)
    return hazards(level, ageing)


def survivors_within(hazard: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """lx and ex, from the result of `hazards_within`."""
    lx = np.exp(hazard - hazard.cumsum(axis=1))
    lived = lx * -np.expm1(-hazard) / hazard
    lived[:, -1] = lx[:, -1] / hazard[:, -1]
    return lx, lived[:, ::-1].cumsum(axis=1)[:, ::-1] / lx


def _bisected(is_too_low: Callable[[np.ndarray], np.ndarray], low: np.ndarray, highest: float) -> np.ndarray:
    high = np.full_like(low, highest)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = np.where(is_too_low(middle), (middle, high), (low, middle))
    return low
