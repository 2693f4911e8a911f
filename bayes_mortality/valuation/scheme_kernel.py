"""Every member's payments on every path. Payments are yearly, in advance."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from bayes_mortality.sampling.jit import kernel


class Lives(NamedTuple):
    """Arrays over members. The first two are on (member, life), the second life being any spouse."""

    cohort: ndarray  # a row of the survivors
    part: ndarray  # the fraction of the age
    start: ndarray  # years until payments begin
    pension: ndarray
    share: ndarray  # the spouse's


@kernel
def _payments(lx: ndarray, length: int, part: float, chance: float) -> int:
    """How many anniversaries, from 0, a life sees. It dies when survival falls to `chance`."""
    level, low, high = chance * (1 + part * (lx[1] - 1)), 0, length
    while high - low > 1:
        middle = (low + high) // 2
        is_alive = lx[middle] + part * (lx[middle + 1] - lx[middle]) > level
        low, high = (middle, high) if is_alive else (low, middle)
    return high


@kernel
def one_path(
    survivors: ndarray, lengths: ndarray, lives: Lives, worth: ndarray, chances: ndarray, flows: ndarray
) -> float:
    """Add the expected payments to `flows`, and give the value of those that `chances` bring about.

    `survivors` is on (cohort, year), and `worth` holds the value of 1 a year for 0, 1, ... years.
    """
    outcome = 0.0
    for n in range(len(lives.pension)):
        own, part, start, pension = lives.cohort[n, 0], lives.part[n, 0], lives.start[n], lives.pension[n]
        lx = survivors[own]
        scale = 1 / (1 + part * (lx[1] - 1))
        now, later = (1 - part) * scale, part * scale
        for t in range(np.uint64(start), np.uint64(lengths[own])):
            flows[t] += pension * (now * lx[t] + later * lx[t + np.uint64(1)])
        paid = max(_payments(lx, lengths[own], part, chances[n, 0]), start)
        outcome += pension * (worth[paid] - worth[start])
        if lives.share[n] > 0:
            other, part, pension = lives.cohort[n, 1], lives.part[n, 1], pension * lives.share[n]
            ly = survivors[other]
            scale = pension / (1 + part * (ly[1] - 1))
            for t in range(np.uint64(start), np.uint64(lengths[other])):
                after = t + np.uint64(1)
                flows[t] += (
                    scale * (ly[t] + part * (ly[after] - ly[t])) * (1 - now * lx[t] - later * lx[after])
                )
            outcome += pension * (
                worth[max(_payments(ly, lengths[other], part, chances[n, 1]), paid)] - worth[paid]
            )
    return outcome
