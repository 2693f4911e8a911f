"""The inner loops of a scheme's valuation."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from bayes_mortality.support.jit import kernel

# A payment falls between two of three successive whole ages. Its chance is a weighted sum of the member's
# survival to those, of the spouse's, and of the products of the two.
AGES_MET = 3
TERMS = 2 * AGES_MET + AGES_MET**2


@kernel
def add_payments(
    sums: ndarray, lx: ndarray, ly: ndarray, start: int, scales: ndarray, totals: ndarray
) -> None:
    """Add one group's payments to `totals`, on (kind, year, path).

    `sums` are its weights on (kind, term, path), `lx` and `ly` survivors on (year, path), and `scales` a
    factor on (kind, year).
    """
    paths = lx.shape[1]
    for kind in range(len(sums)):
        for term in range(TERMS):
            weight = sums[kind, term]
            if weight[0] == 0:
                continue
            first = term if term < AGES_MET else (term - 2 * AGES_MET) // AGES_MET
            other = term % AGES_MET
            for year in range(start, totals.shape[1]):
                scale = scales[kind, year]
                total = totals[kind, year]
                member = lx[year + first] if first >= 0 else lx[0]
                spouse = ly[year + other] if term >= AGES_MET else ly[0]
                for path in range(paths):
                    total[path] += scale * weight[path] * member[path] * spouse[path]


class Lives(NamedTuple):
    """Arrays over pensions. The first three are on (pension, life), the second life being any spouse."""

    cohort: ndarray  # a row of the survivors
    part: ndarray  # the fraction of the age
    amount: ndarray
    wait: ndarray  # years until payments begin
    life: ndarray  # tranches of one pension share it, and so end together
    start_place: ndarray  # the fractional row of `worth`


@kernel
def _years_lived(lx: ndarray, part: float, chance: float) -> float:
    """A life dies when survival falls to `chance`."""
    level = chance * (1 + part * (lx[1] - 1))
    low = 0
    high = len(lx) - 1
    while high - low > 1:
        middle = (low + high) // 2
        is_alive = lx[middle] > level
        low = middle if is_alive else low
        high = high if is_alive else middle
    return low + (lx[low] - level) / (lx[low] - lx[high]) - part


@kernel
def outcome(survivors: ndarray, lives: Lives, worth: ndarray, frequency: int, chances: ndarray) -> float:
    """The value of the payments that `chances` bring about. `worth` is on (start, number of payments)."""
    total = 0.0
    for n in range(len(lives.wait)):
        row = int(lives.start_place[n])
        share = lives.start_place[n] - row
        paid = 0
        for who in range(2):
            if who == 0 or lives.amount[n, who] > 0:
                lived = _years_lived(
                    survivors[lives.cohort[n, who]], lives.part[n, who], chances[lives.life[n], who]
                )
                until = min(max(int(np.ceil((lived - lives.wait[n]) * frequency)), paid), worth.shape[1] - 1)
                value = worth[row, until] - worth[row, paid]
                if share:
                    value += share * (worth[row + 1, until] - worth[row + 1, paid] - value)
                total += lives.amount[n, who] * value
                paid = until
    return total
