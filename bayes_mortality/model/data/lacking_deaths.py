"""Counts whose deaths are missing, or not all in yet."""

from collections.abc import Sequence

import numpy as np

from bayes_mortality.errors import InputError
from bayes_mortality.model.data.cells import Cells

_NEIGHBOURS = 3
# No deaths where this many are expected has a chance of one in 500 million.
_SURELY_SOME = 20
_LEAST_SHARE = 0.85
_FASTEST_FALL = 0.04
_STANDARD_ERRORS = 4


def _expected(cells: Cells, table: int, other: int) -> tuple[float, float]:
    """A table's deaths, and those at the other's rates, in the cells that both have."""
    both = cells.counted[table] & cells.counted[other]
    rates = cells.deaths[other][both] / cells.exposure[other][both]
    return cells.deaths[table][both].sum(), rates @ cells.exposure[table][both]


def check_deaths(cells: Cells, epochs: Sequence[str]) -> None:
    """Refuses a table that has exposure and none of the deaths that the tables with deaths imply."""
    totals = np.nansum(cells.deaths, axis=(1, 2))
    for table in np.flatnonzero(cells.counted.any(axis=(1, 2)) & (totals == 0)).tolist():
        others = sorted(np.flatnonzero(totals).tolist(), key=lambda other: abs(other - table))[:_NEIGHBOURS]
        expected = min((_expected(cells, table, other)[1] for other in others), default=0)
        if expected >= _SURELY_SOME:
            raise InputError(
                f"{epochs[table]} has exposure but no deaths, where the years around it imply about "
                f"{expected:,.0f}; add its deaths, or leave it out with leave_out"
            )


def of_incomplete_end(cells: Cells, epochs: np.ndarray, years: np.ndarray) -> list[str]:
    """A note if the last table has far fewer deaths than the rates of each table just before it give."""
    *earlier, last = np.flatnonzero(cells.present.any(axis=(1, 2))).tolist()
    shares = []
    for other in earlier[-_NEIGHBOURS:]:
        seen, expected = _expected(cells, last, other)
        least = _LEAST_SHARE * np.exp(-_FASTEST_FALL * (years[last] - years[other])) * expected
        chance = expected * np.sqrt(1 / max(expected, 1) + 1 / max(np.nansum(cells.deaths[other]), 1))
        if not seen < min(least, expected - _STANDARD_ERRORS * chance):
            return []
        shares.append(seen / expected)
    if not shares:
        return []
    return [
        f"The last year looks incomplete: {epochs[last]} has {shares[-1]:.0%} of the deaths that the rates "
        "before it would give. It is fitted as it stands, which makes life expectancy too high if deaths are "
        "still to be reported. In that case leave it out with leave_out."
    ]
