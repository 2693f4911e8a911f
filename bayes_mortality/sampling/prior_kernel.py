"""Log densities of priors, up to constants, with their derivatives."""

import numpy as np

from bayes_mortality.model.priors import FAMILIES
from bayes_mortality.support.jit import kernel

_NORMAL, _STUDENT, _LOG_NORMAL, _HALF_NORMAL, _EXPONENTIAL, _GAMMA, _BETA = range(len(FAMILIES))


@kernel
def log_prior(row: np.ndarray, x: float) -> tuple[float, float]:
    family, a, b, c = row
    if family == _NORMAL:
        return -((x - a) ** 2) / (2 * b * b), -(x - a) / (b * b)
    if family == _STUDENT:
        spread = a * c * c + (x - b) ** 2
        return -(a + 1) / 2 * np.log(spread), -(a + 1) * (x - b) / spread
    if family == _LOG_NORMAL:
        z = np.log(x / a) / b
        return -z * z / 2 - np.log(x), -(z / b + 1) / x
    if family == _HALF_NORMAL:
        return -x * x / (2 * a * a), -x / (a * a)
    if family == _EXPONENTIAL:
        return -a * x, -a
    if family == _GAMMA:
        return (a - 1) * np.log(x) - b * x, (a - 1) / x - b
    return (a - 1) * np.log(x) + (b - 1) * np.log1p(-x), (a - 1) / x - (b - 1) / (1 - x)


@kernel
def constrain(row: np.ndarray, free: float) -> tuple[float, float, float]:
    """A value in the prior's range, its slope by the free value, and the slope of the log of that."""
    if row[0] <= _STUDENT:
        return free, 1.0, 0.0
    if row[0] == _BETA:
        x = 1 / (1 + np.exp(-free))
        return x, x * (1 - x), 1 - 2 * x
    return np.exp(free), np.exp(free), 1.0
