"""Fit a law to each table of counts by maximum Poisson likelihood."""

import numpy as np
import xarray as xr
from scipy.special import xlogy

from bayes_mortality.classical.law_fit import each_table, search
from bayes_mortality.errors import InputError
from bayes_mortality.model.data.cells import interval_logit, make_cells
from bayes_mortality.model.law.forms import Law, named_law
from bayes_mortality.model.spec import specification
from bayes_mortality.tables.grid import on_grid

_LEAST_DEATHS = 5


def maximum_likelihood(data: xr.Dataset, law: str, hump_ages: tuple[float, float]) -> xr.Dataset:
    """As `least_squares`, with the ``deviance`` in place of S2. Zero deaths and open groups count."""
    chosen = named_law(law)
    return each_table(data, chosen, lambda table: most_likely(chosen, table, hump_ages), "deviance")


def most_likely(
    law: Law, table: xr.Dataset, hump_ages: tuple[float, float] | None, likelihood: str = "poisson"
) -> np.ndarray:
    """What `search` gives for one table. With the likelihood "crude", its roughness implies the counts."""
    spec = specification(data={"max_age": 110}, observation={"likelihood": likelihood})
    cells = make_cells(on_grid(table.set_coords("width")), spec)
    counts = cells.counts
    counted = cells.counted[0, 0]
    ages = cells.single_ages
    if counts.value.sum() < _LEAST_DEATHS:
        raise InputError(f"{counts.value.sum():g} deaths are too few to graduate; pool the years, or use fit")

    def deviance_residuals(odds: np.ndarray) -> np.ndarray:
        mean = counts.expected(interval_logit(odds, cells.membership, cells.central[0, 0])[..., counted])
        deviance = 2 * (xlogy(counts.value, counts.value / mean) - counts.value + mean)
        return np.sign(mean - counts.value) * np.sqrt(np.maximum(deviance, 0))

    rough = cells.age[counted], np.minimum((counts.value + 0.1) / counts.size, 0.5)
    return search(law, ages, deviance_residuals, rough, hump_ages)
