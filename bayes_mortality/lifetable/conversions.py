"""Between central death rates and probabilities of death."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

# A wider group's rate depends much on the ages of its people.
WIDEST_GROUP = 10
# Andreev and Kingkade (2015), as in the HMD's Methods Protocol: the part of the year lived by infants who
# die is linear in m0 up to each limit, and constant past the last.
_INFANT_LINES = {
    "female": ((0.01724, 0.14903, -2.05527), (0.06891, 0.04667, 3.88089), (np.inf, 0.31411, 0.0)),
    "male": ((0.02300, 0.14929, -1.99545), (0.08307, 0.02832, 3.26021), (np.inf, 0.29915, 0.0)),
}


def male_share(sex: ArrayLike) -> np.ndarray:
    """1 for males and 0 for females. Any other label takes the mean of their formulas."""
    labels = np.asarray(sex, dtype=object)
    return np.where(labels == "male", 1.0, np.where(labels == "female", 0.0, 0.5))


def male_share_like(values: xr.DataArray) -> np.ndarray:
    """`male_share` at each element of an array that may have a coordinate `sex`."""
    if "sex" not in values.coords:
        return np.broadcast_to(0.5, values.shape)
    return xr.Variable(values.sex.dims, male_share(values.sex)).set_dims(dict(values.sizes)).values


def infant_fraction(mx: ArrayLike, male: ArrayLike = 0.5) -> np.ndarray:
    rate = np.minimum(np.asarray(mx, dtype=float), 1)
    girls, boys = (
        np.select([rate < limit for limit, _, _ in lines], [a + b * rate for _, a, b in lines], np.nan)
        for lines in _INFANT_LINES.values()
    )
    return girls + np.asarray(male) * (boys - girls)


def lived_fraction(mx: ArrayLike, age: ArrayLike, male: ArrayLike = 0.5) -> np.ndarray:
    """The part of a single year of age lived by those who die in it."""
    mx, age, male = np.broadcast_arrays(mx, age, male)
    fraction = np.full(mx.shape, 0.5)
    infant = age == 0
    fraction[infant] = infant_fraction(mx[infant], male[infant])
    return fraction


def central_exposure(
    initial: np.ndarray, deaths: np.ndarray, age: ArrayLike, width: ArrayLike = 1.0, male: ArrayLike = 0.5
) -> np.ndarray:
    """Years lived, from the lives that enter an interval. An open group's lives are followed for a year."""
    with np.errstate(divide="ignore", invalid="ignore"):
        rate = interval_mx(deaths / initial, age, width, male)
        yearly = initial - (1 - lived_fraction(np.nan_to_num(rate), age, male)) * deaths
        grouped = np.where((rate > 0) & (deaths < initial), deaths / rate, width * (initial - deaths / 2))
    return np.where((np.asarray(width) > 1) & np.isfinite(width), grouped, yearly)


def _bend(age: ArrayLike, width: np.ndarray) -> np.ndarray:
    """Greville's correction for a group, from the slope of log mortality over it."""
    age = np.asarray(age)
    return np.select([age == 0, age < 5, age < 10], [-1.0, -0.3, 0.0], 0.096) * width / 12


def interval_qx(mx: np.ndarray, age: ArrayLike, width: ArrayLike = 1.0, male: ArrayLike = 0.5) -> np.ndarray:
    """The probability of dying in an interval with central rate `mx`. An open interval gives NaN."""
    span = np.where(np.isfinite(width), width, np.nan)
    total = span * mx
    left = 1 - lived_fraction(mx, age, male)
    # The usual formula passes 1 at high rates, so survival falls exponentially from a rate of 1 on.
    capped = np.minimum(total, 1)
    single = capped / (1 + left * capped)
    single -= (1 - single) * np.expm1(-(total - capped) / (left * (1 + left)))
    grouped = -np.expm1(-total * np.maximum(1 + _bend(age, span) * total, 0.5))
    return _in_wide_groups(np.where(span == 1, single, grouped), mx, age, span, to_qx=True)


def interval_mx(qx: np.ndarray, age: ArrayLike, width: ArrayLike = 1.0, male: ArrayLike = 0.5) -> np.ndarray:
    """Invert `interval_qx`."""
    span = np.where(np.isfinite(width), width, np.nan)
    single = qx
    with np.errstate(divide="ignore", invalid="ignore"):
        for _ in range(10):
            left = 1 - lived_fraction(single, age, male)
            capped = np.minimum(qx, 1 / (1 + left))
            single = capped / (1 - left * capped) + left * (1 + left) * np.log((1 - capped) / (1 - qx))
        hazard = -np.log1p(-qx)
        grouped = 2 * hazard / (1 + np.sqrt(np.maximum(1 + 4 * _bend(age, span) * hazard, 0))) / span
    return _in_wide_groups(np.where(span == 1, single, grouped), qx, age, span, to_qx=False)


def _in_wide_groups(
    converted: np.ndarray, given: np.ndarray, age: ArrayLike, span: np.ndarray, to_qx: bool
) -> np.ndarray:
    """Greville's correction fails for a wide group, whose deaths are spread as in a modern table instead."""
    if not np.any(span > WIDEST_GROUP):
        return converted
    given, age, span, _ = np.broadcast_arrays(given, age, span, converted)
    is_wide = (span > WIDEST_GROUP) & (given > 0) & (to_qx | (given < 1))
    for first, years in set(zip(age[is_wide], span[is_wide], strict=True)):
        ages = first + np.arange(years) + 0.5
        shape = 1e-3 / ages**2 + 3e-4 * np.exp(-8 * np.log(ages / 22) ** 2) + 2.5e-5 * np.exp(0.1 * ages)
        total = np.geomspace(1e-6, 20, 800)
        hazard = np.outer(total, shape / shape.sum())
        lived = (np.exp(hazard - hazard.cumsum(axis=1)) * -np.expm1(-hazard) / hazard).sum(axis=1)
        log_rate = np.log(-np.expm1(-total) / lived)
        own = is_wide & (age == first) & (span == years)
        if to_qx:
            converted[own] = -np.expm1(-np.exp(np.interp(np.log(given[own]), log_rate, np.log(total))))
        else:
            converted[own] = np.exp(np.interp(np.log(-np.log1p(-given[own])), np.log(total), log_rate))
    return converted


CONVERSIONS = ("linear", "exponential", "quadratic")


def convert(mx: np.ndarray, ages: np.ndarray, conversion: str, male: ArrayLike = 0.5) -> np.ndarray:
    """qx from mx at consecutive single ages along the last axis. Age 0 always has its own formula."""
    qx = interval_qx(mx, ages, 1.0, male)
    if conversion == "exponential":
        return np.where(ages == 0, qx, -np.expm1(-mx))
    if conversion == "quadratic":
        # McCutcheon's 3.3 takes lx as a parabola over two years, which it is not in infancy.
        for index in np.flatnonzero((ages > ages[0]) & (ages > 1)):
            before = qx[..., index - 1]
            rate = mx[..., index]
            parabolic = rate * (1 - before / (12 * (1 - before))) / (1 + 5 * rate / 12)
            qx[..., index] = np.where((before < 0.75) & (parabolic < 1), parabolic, qx[..., index])
    return qx
