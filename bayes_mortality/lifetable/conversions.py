"""Between central death rates and probabilities of death."""

import numpy as np
from numpy.typing import ArrayLike

# Andreev and Kingkade (2015), averaged over the sexes: m0 against the part of the year lived by
# infants who die. The sexes differ by about 0.01, which moves e0 by less than 0.002.
_INFANT_MX = (0.0, 0.02, 0.076)
_INFANT_FRACTION = (0.149, 0.109, 0.307)


def infant_fraction(mx: ArrayLike) -> np.ndarray:
    return np.interp(np.asarray(mx, dtype=float), _INFANT_MX, _INFANT_FRACTION)


def lived_fraction(mx: np.ndarray, age: ArrayLike) -> np.ndarray:
    """The part of a single year of age lived by those who die in it."""
    return np.where(np.asarray(age) == 0, infant_fraction(mx), 0.5)


def _bend(age: ArrayLike, width: np.ndarray) -> np.ndarray:
    """Greville's correction for a group, from the slope of log mortality over it."""
    age = np.asarray(age)
    return np.select([age == 0, age < 5, age < 10], [-1.0, -0.3, 0.0], 0.096) * width / 12


def interval_qx(mx: np.ndarray, age: ArrayLike, width: ArrayLike = 1.0) -> np.ndarray:
    """The probability of dying in an interval with central rate `mx`. An open interval gives NaN."""
    span = np.where(np.isfinite(width), width, np.nan)
    total, left = span * mx, 1 - lived_fraction(mx, age)
    # The usual formula passes 1 at high rates, so survival falls exponentially from a rate of 1 on.
    capped = np.minimum(total, 1)
    single = capped / (1 + left * capped)
    single -= (1 - single) * np.expm1(-(total - capped) / (left * (1 + left)))
    grouped = -np.expm1(-total * np.maximum(1 + _bend(age, span) * total, 0.5))
    return np.where(span == 1, single, grouped)


def interval_mx(qx: np.ndarray, age: ArrayLike, width: ArrayLike = 1.0) -> np.ndarray:
    """Invert `interval_qx`."""
    span, single = np.where(np.isfinite(width), width, np.nan), qx
    with np.errstate(divide="ignore", invalid="ignore"):
        for _ in range(10):
            left = 1 - lived_fraction(single, age)
            capped = np.minimum(qx, 1 / (1 + left))
            single = capped / (1 - left * capped) + left * (1 + left) * np.log((1 - capped) / (1 - qx))
        hazard = -np.log1p(-qx)
        grouped = 2 * hazard / (1 + np.sqrt(np.maximum(1 + 4 * _bend(age, span) * hazard, 0))) / span
    return np.where(span == 1, single, grouped)


CONVERSIONS = ("linear", "exponential", "quadratic")


def convert(mx: np.ndarray, ages: np.ndarray, conversion: str) -> np.ndarray:
    """qx from mx at consecutive single ages along the last axis. Age 0 always has its own formula."""
    qx = interval_qx(mx, ages)
    if conversion == "exponential":
        return np.where(ages == 0, qx, -np.expm1(-mx))
    if conversion == "quadratic":
        # McCutcheon's 3.3 takes lx as a parabola over two years, which it is not in infancy.
        for index in np.flatnonzero((ages > ages[0]) & (ages > 1)):
            before, rate = qx[..., index - 1], mx[..., index]
            parabolic = rate * (1 - before / (12 * (1 - before))) / (1 + 5 * rate / 12)
            qx[..., index] = np.where((before < 0.75) & (parabolic < 1), parabolic, qx[..., index])
    return qx
