"""The two lasting ways in which old-age mortality bends away from the law.

Gompertz's term can only shift and tilt. Real rates fall fastest around 70 and hardly at all past 100, and
a population keeps the shape that this gives its curve. So the logit gains M m(x) + N n(x), where M and N walk
beside the law's coordinates, and drift in proportion to the law's own drift.
"""

from collections.abc import Mapping

import numpy as np

from bayes_mortality.support.arrays import Array, Namespace

BENDS = "MN"
# The drifts that each bend follows. N also takes back H's tilt, which would otherwise grow without end with
# age.
FOLLOWED_DRIFTS = {"M": {"G": 1.0}, "N": {"G": 1.0, "H": 4.0}}


def bend(parameters: Mapping[str, Array], age: Array, xp: Namespace = np) -> Array:
    """What M and N add to the logit: a bell around age 74, and a step that is half taken at 93."""
    bell = xp.exp(-(((age - 74) / 12) ** 2) / 2)
    step = 1 / (1 + xp.exp((93 - age) / 4.5))
    return parameters["M"] * bell + parameters["N"] * step
