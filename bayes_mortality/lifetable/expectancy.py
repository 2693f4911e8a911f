"""The force of mortality and the expectation of life, on arrays with single ages along the first axis."""

import numpy as np
from numpy.typing import ArrayLike

from bayes_mortality.lifetable.conversions import infant_fraction

# A polynomial no longer follows lx once three quarters die each year.
_LEAST_SURVIVAL = 0.25


def force_of_mortality(qx: np.ndarray, first_age: int) -> np.ndarray:
    """The ELT 16 report's difference formulas, in ratios of lx so that nothing underflows.

    The report has none for age 0. There, and wherever its formulas fail, the central rate stands in.
    """
    force = qx / (1 - qx / 2)
    start = int(first_age == 0)
    px = 1 - qx[start:]
    if len(px) < 4:
        return force
    smooth = px > _LEAST_SURVIVAL
    with np.errstate(divide="ignore", invalid="ignore"):
        forward = (11 + px[:2] * (-18 + px[1:3] * (9 - 2 * px[2:4]))) / 6
        central = ((8 - 1 / px[:-3]) / px[1:-2] + px[2:-1] * (px[3:] - 8)) / 12
    np.copyto(force[start : start + 2], forward, where=smooth[:2] & smooth[1:3] & smooth[2:4])
    np.copyto(force[start + 2 : -1], central, where=smooth[:-3] & smooth[1:-2] & smooth[2:-1] & smooth[3:])
    return np.maximum(force, 0, out=force)


def fraction_lived(qx: np.ndarray, first_age: int, method: str, male: ArrayLike = 0.5) -> np.ndarray:
    """The part of each year lived by those who die in it.

    With "elt16" it is the one that makes ex = sum(l[x+t] / l[x]) + 1/2 - mu[x] / 12.
    """
    fraction = np.full(qx.shape, 0.5, dtype=np.result_type(qx, np.float32))
    if method == "elt16":
        force = force_of_mortality(qx, first_age)
        q = qx[:-1]
        with np.errstate(divide="ignore", invalid="ignore"):
            shift = np.clip((force[:-1] - (1 - q) * force[1:]) / (12 * q), -0.4, 0.4)
        np.subtract(0.5, shift, out=fraction[:-1], where=(q > 0) & (q < 1) & (shift == shift))
    if first_age == 0:
        for _ in range(8):
            before = fraction[0].copy()
            fraction[0] = infant_fraction(qx[0] / (1 - (1 - before) * qx[0]), male)
            if np.array_equal(before, fraction[0]):
                break
    return fraction


def accumulate(qx: np.ndarray, years_lived: np.ndarray) -> np.ndarray:
    """Expectancies, from the years that one life entering each interval lives in it."""
    expectancy = years_lived.copy()
    for age in range(len(qx) - 2, -1, -1):
        expectancy[age] += (1 - qx[age]) * expectancy[age + 1]
    return expectancy


def complete_expectancy(qx: np.ndarray, first_age: int, male: ArrayLike = 0.5) -> np.ndarray:
    """Expectancies of closed tables with single ages along the last axis. `male` is on the other axes."""
    by_age = np.ascontiguousarray(np.moveaxis(qx, -1, 0))
    years_lived = 1 - by_age * (1 - fraction_lived(by_age, first_age, "elt16", male))
    return np.moveaxis(accumulate(by_age, years_lived), 0, -1)
