"""Between central death rates and probabilities of death."""

import numpy as np
from numpy.typing import ArrayLike

# Andreev and Kingkade (2015), averaged over the sexes: m0 against the part of the year lived by
# infants who die. The sexes differ by about 0.01, which moves e0 by less than 0.002.
_INFANT_MX = (0.0, 0.02, 0.076)
_INFANT_FRACTION = (0.149, 0.109, 0.307)


def infant_fraction(mx: ArrayLike) -> np.ndarray:
    return np.interp(np.asarray(mx, dtype=float), _INFANT_MX, _INFANT_FRACTION)


def lived_fraction(mx: np.ndarray, age: ArrayLike, width: ArrayLike) -> np.ndarray:
    """The part of an interval lived by those who die in it.

    Half for a single year after the first. Wider groups take Greville's correction, with mortality
    rising by 9.5% a year of age, or falling steeply in early childhood.
    """
    age, width = np.asarray(age), np.where(np.isfinite(width), width, 1.0)
    slope = np.where(age < 5, -0.3, np.where(age < 10, 0.0, 0.095))
    grouped = np.clip(0.5 + width * (slope - mx) / 12, 0.15, 0.6)
    grouped = np.where(age == 0, (infant_fraction(mx * width) + 0.3 * (width - 1)) / width / 2, grouped)
    return np.where(width > 1, grouped, np.where(age == 0, infant_fraction(mx), 0.5))


def interval_qx(mx: np.ndarray, age: ArrayLike, width: ArrayLike = 1.0) -> np.ndarray:
    """The probability of dying in an interval with central rate `mx`. An open interval gives NaN."""
    span = np.where(np.isfinite(width), width, np.nan)
    total, left = span * mx, 1 - lived_fraction(mx, age, width)
    # The usual formula passes 1 at high rates, so survival falls exponentially from a total of 1 on.
    capped = np.minimum(total, 1)
    qx = capped / (1 + left * capped)
    return qx - (1 - qx) * np.expm1(-(total - capped) / (left * (1 + left)))


def interval_mx(qx: np.ndarray, age: ArrayLike, width: ArrayLike = 1.0) -> np.ndarray:
    """Invert `interval_qx`."""
    span = np.where(np.isfinite(width), width, np.nan)
    mx = qx / span
    with np.errstate(divide="ignore"):
        for _ in range(30):
            left = 1 - lived_fraction(mx, age, width)
            capped = np.minimum(qx, 1 / (1 + left))
            excess = left * (1 + left) * np.log((1 - capped) / (1 - qx))
            mx = (capped / (1 - left * capped) + excess) / span
    return mx
