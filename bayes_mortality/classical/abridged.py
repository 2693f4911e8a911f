"""Extend an abridged table to single ages: a law's curve, bent smoothly to give back each group.

Kostaki (1991) scales the law within each group. Here the scale runs straight from one group's middle to the
next, so that it has no steps.
"""

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from bayes_mortality.model.data.cells import interval_logit, make_cells
from bayes_mortality.model.spec import specification
from bayes_mortality.tables.grid import LAST_AGE, has_counts, on_grid

# A law misses a real group by about 15%, as chance does with this many deaths.
_DEATHS_FOR_HALF_WEIGHT = 45
_YEARS_INTO_OPEN_GROUP = 7
_PASSES = 60


def matched_to_groups(of_law: np.ndarray, table: xr.Dataset) -> np.ndarray:
    """From the law's qx at ages 0 to 120. A group with few deaths moves them only part of the way."""
    likelihood = "poisson" if has_counts(table) else "normal"
    spec = specification(data={"max_age": LAST_AGE - 1}, observation={"likelihood": likelihood})
    cells = make_cells(on_grid(table), spec)
    present = cells.present[0, 0]
    ages = np.arange(LAST_AGE + 1)
    logits = logit(of_law.clip(max=1 - 1e-9))

    def at_groups(single: np.ndarray) -> np.ndarray:
        odds = np.exp(single[cells.single_ages.astype(int)])
        return interval_logit(odds, cells.membership, cells.central[0, 0])[present]

    by_law = at_groups(logits)
    expected_deaths = np.where(cells.counted, cells.exposure, np.inf)[0, 0, present] * expit(by_law)
    credibility = 1 / (1 + _DEATHS_FOR_HALF_WEIGHT / expected_deaths)
    wanted = by_law + credibility * (cells.empirical_logit()[0, 0, present] - by_law)

    middles = (cells.middle_age + _YEARS_INTO_OPEN_GROUP * np.isinf(cells.width))[present]
    for _ in range(_PASSES):
        logits = logits + np.interp(ages, middles, wanted - at_groups(logits))
    return np.where(ages == LAST_AGE, 1, expit(logits))
