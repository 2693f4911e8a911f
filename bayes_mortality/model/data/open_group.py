"""An open age group, such as 85+, whose people may be younger than a life table's.

The model gives an open group the rate 1 / ex, which is that of a stationary population. One that grows is
younger, and so has a lower rate (Horiuchi and Coale 1982).
"""

import numpy as np

# An attribute of exposure: its open groups have been made stationary already.
STATIONARY = "stationary_open_groups"
_AGEING = 0.11  # the yearly rise in the log of mortality
_YEARS_INTO_GROUP = np.arange(60) + 0.5
_YEARS_BELOW = 10
# The oldest grow fastest, so the rate that describes the group's ages is above its own rate of growth.
_FASTER_WITH_AGE = 1.25
_GROWTH_RANGE = -0.03, 0.08
_STEPS = 25


def stationary_exposure(
    deaths: np.ndarray, exposure: np.ndarray, age: np.ndarray, width: np.ndarray
) -> np.ndarray:
    """Exposures on (..., cell), with each open group's set so that its deaths give the rate 1 / ex."""
    result = exposure.copy()
    for cell in np.flatnonzero(np.isinf(width)):
        is_below = (age >= age[cell] - _YEARS_BELOW) & (age + width <= age[cell])
        known = is_below & np.isfinite(deaths) & (exposure > 0)
        span, died, lived = (np.where(known, values, 0).sum(axis=-1) for values in (width, deaths, exposure))
        usable = (span > 0) & (deaths[..., cell] > 0) & (exposure[..., cell] > 0)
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
    return _FASTER_WITH_AGE * growth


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
