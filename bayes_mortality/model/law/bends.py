"""The two lasting ways in which old-age mortality bends away from the law.

Gompertz's term can only shift and tilt. Real rates fall fastest around 70 and hardly at all past 100, and
a population keeps the shape that this gives its curve. So the logit gains M m(x) + N n(x), where M and N walk
beside the law's coordinates, and drift in proportion to the law's own drift. The straight part of that sum is
taken off Gompertz's term again, so that the level and the tilt belong to G and H alone.
"""

from collections.abc import Mapping

import numpy as np

from bayes_mortality.support.arrays import Array, Namespace

BENDS = "MN"
# From where senescence leads to where few are left, even a century ahead.
_ADULT_AGES = np.arange(35, 99)


def followed_drifts(is_free: bool) -> dict[str, dict[str, float]]:
    """Of each bend. N also takes back H's tilt, which would otherwise grow without end with age.

    A free N has lost its own straight part, so it needs more to slow the oldest ages as much.
    """
    return {"M": {"G": 1.0}, "N": {"G": 1.2, "H": 6.5} if is_free else {"G": 1.0, "H": 4.0}}


def _shapes(age: Array, xp: Namespace = np) -> dict[str, Array]:
    """A bell around age 74, and a step that is half taken at 93."""
    return {"M": xp.exp(-(((age - 74) / 12) ** 2) / 2), "N": 1 / (1 + xp.exp((93 - age) / 4.5))}


_LINES = {letter: np.polyfit(_ADULT_AGES, shape, 1) for letter, shape in _shapes(_ADULT_AGES).items()}


def bend(parameters: Mapping[str, Array], age: Array, xp: Namespace = np) -> Array:
    """What M and N add to the logit."""
    return sum(parameters[letter] * shape for letter, shape in _shapes(age, xp).items())


def straight_part(parameters: Mapping[str, Array], age: Array) -> Array:
    """The least-squares line through `bend` at adult ages."""
    return sum(parameters[letter] * (level + slope * age) for letter, (slope, level) in _LINES.items())
