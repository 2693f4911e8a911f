"""How large a population lies behind rates that came without counts."""

import numpy as np
from scipy.special import comb

# Fourth differences remove any smooth curve and leave the noise of counting.
_ORDER = 4
_STENCIL = np.array([(-1) ** k * comb(_ORDER, k) for k in range(_ORDER + 1)])
_NEIGHBOURS = 4


def implied_exposure(mx: np.ndarray, age: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Estimate exposures from the roughness of rates on (epoch, sex, cell).

    The population is taken as stationary. Returns the exposures, and for each table the typical
    relative noise at working ages, which is 0 where it cannot be measured.
    """
    span = np.where(np.isfinite(width), width, 1.0)
    hazard = np.nan_to_num(mx) * span
    person_years = np.exp(hazard / 2 - np.cumsum(hazard, axis=-1))
    person_years *= np.where(np.isfinite(width), span, 1 / np.fmax(mx, 0.1))
    size = np.full(mx.shape[:2], np.inf)
    noise = np.zeros(mx.shape[:2])
    for table in np.ndindex(size.shape):
        expected = mx[table] * person_years[table]
        usable = np.isfinite(expected) & (width == 1) & (age >= 20)
        usable &= age <= max(75, age[usable].min(initial=200) + 30)
        if usable.sum() >= 15:
            size[table] = _size_from_differences(mx[table][usable], person_years[table][usable])
        elif (expected == 0).any() and (expected > 0).any():
            size[table] = 1 / expected[expected > 0].min()  # the least positive rate is about one death
        if np.isfinite(size[table]):
            typical = np.median(expected[usable]) if usable.any() else 0.0
            noise[table] = 1 / np.sqrt(max(size[table] * typical, 1))
    return _pooled(size)[..., None] * person_years, noise


def _size_from_differences(mx: np.ndarray, person_years: np.ndarray) -> float:
    # The square root of a Poisson count has variance 1/4, and is defined at zero.
    variance = np.convolve(1 / (4 * person_years), _STENCIL**2, "valid")
    squares = np.sort(np.convolve(np.sqrt(mx), _STENCIL, "valid") ** 2 / variance)
    # The lowest 80% of chi-squared values have mean 0.438; the rest may be joins in a graduation.
    level = squares[: round(0.8 * len(squares))].mean() / 0.438
    return 1 / level if level > 0 else np.inf


def _pooled(size: np.ndarray) -> np.ndarray:
    """Average each noisy estimate with those of nearby tables that are alike."""
    log_size = np.log(np.minimum(size, 1e10))
    pooled = np.empty_like(log_size)
    for epoch, sex in np.ndindex(size.shape):
        nearby = log_size[max(0, epoch - _NEIGHBOURS) : epoch + _NEIGHBOURS + 1]
        pooled[epoch, sex] = nearby[np.abs(nearby - log_size[epoch, sex]) < 1.5].mean()
    return np.exp(pooled)
