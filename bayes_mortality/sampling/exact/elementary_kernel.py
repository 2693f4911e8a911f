"""exp and log as plain arithmetic, which the compiler can vectorise. Each is good to some 14 digits."""

import math

import numpy as np

from bayes_mortality.support.jit import inlined

_LOG_2 = math.log(2)
_MANTISSA_BITS = 52
_BIAS = 1023
_FARTHEST = 708.0  # past this, a power of 2 has no normal double
_SMALLEST = float(np.finfo(float).smallest_normal)
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
_ARTANH_SERIES = tuple(1 / power for power in range(19, 0, -2))


@inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


@inlined
def exp(x: float) -> float:
    doublings = np.rint(x / _LOG_2)
    power = np.int64((np.int64(doublings) + _BIAS) << _MANTISSA_BITS).view(np.float64)
    value = power * _polynomial(_EXP_SERIES, x - doublings * _LOG_2)
    return value if abs(x) < _FARTHEST else (0.0 if x < 0 else x * np.inf)


@inlined
def log(x: float) -> float:
    """NaN for all but positive finite numbers."""
    doublings = (np.float64(x * math.sqrt(2)).view(np.int64) >> _MANTISSA_BITS) - _BIAS
    near_one = np.int64(np.float64(x).view(np.int64) - (doublings << _MANTISSA_BITS)).view(np.float64)
    ratio = (near_one - 1) / (near_one + 1)
    value = doublings * _LOG_2 + 2 * ratio * _polynomial(_ARTANH_SERIES, ratio * ratio)
    return value if _SMALLEST <= x < np.inf else np.nan
