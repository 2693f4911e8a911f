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
def _mix(first_year: float, part: float) -> tuple[float, float]:
    """The weights of survival to an anniversary and to the next."""
    alive = 1 + part * (first_year - 1)
    return (1 - part) / alive, part / alive


@kernel
def one_path(
    survivors: ndarray, lengths: ndarray, lives: Lives, worth: ndarray, chances: ndarray, flows: ndarray
) -> float:
    """Add the expected payments to `flows`, and give the value of those that `chances` bring about.

    `survivors` is on (cohort, year), and `worth` holds the value of 1 a year for 0, 1, ... years.
    """
    outcome, count = 0.0, len(lives.pension)
    # Survival from a fractional age mixes that to two anniversaries, so like lives need only these sums.
    of_member, of_spouse, of_both = np.zeros(2), np.zeros(2), np.zeros((2, 2))
    for n in range(count):
        own, other, start, pension = lives.cohort[n, 0], lives.cohort[n, 1], lives.start[n], lives.pension[n]
        lx, ly, member = survivors[own], survivors[other], _mix(survivors[own, 1], lives.part[n, 0])
        paid = max(_payments(lx, lengths[own], lives.part[n, 0], chances[n, 0]), start)
        outcome += pension * (worth[paid] - worth[start])
        for i in range(2):
            of_member[i] += pension * member[i]
        if (pension := pension * lives.share[n]) > 0:
            spouse = _mix(ly[1], lives.part[n, 1])
            for j in range(2):
                of_spouse[j] += pension * spouse[j]
                for i in range(2):
                    of_both[i, j] += pension * member[i] * spouse[j]
            widowed = max(_payments(ly, lengths[other], lives.part[n, 1], chances[n, 1]), paid)
            outcome += pension * (worth[widowed] - worth[paid])
        after = min(n + 1, count - 1)
        if after == n or (lives.cohort[after, 0], lives.cohort[after, 1], lives.start[after]) != (
            own,
            other,
            start,
        ):
            for t in range(start, max(lengths[own], lengths[other])):
                for j in range(2):
                    both = of_both[0, j] * lx[t] + of_both[1, j] * lx[t + 1]
                    flows[t] += of_member[j] * lx[t + j] + (of_spouse[j] - both) * ly[t + j]
            of_member[:], of_spouse[:], of_both[:] = 0, 0, 0
    return outcome
