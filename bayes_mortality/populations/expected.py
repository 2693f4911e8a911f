"""The deaths that a population's exposure would give at some rates."""

import numpy as np
from scipy.special import expit

from bayes_mortality.lifetable.conversions import interval_qx, male_share
from bayes_mortality.model.problem import Problem


def expected_deaths(problem: Problem, logit: np.ndarray) -> np.ndarray:
    """On (..., epoch, sex, cell), and 0 where none were counted. Initial exposure gives lives times qx."""
    cells = problem.cells
    exposure = np.where(cells.observed, cells.exposure, 0)
    rate = 1 / (np.exp(-logit) + cells.lived)
    if "exposure" not in problem.data or problem.data.exposure.attrs.get("kind") != "initial":
        return exposure * rate
    deaths = np.nan_to_num(cells.deaths)
    yearly = (exposure + (1 - cells.lived) * deaths) * expit(logit)
    is_group = (cells.width > 1) & np.isfinite(cells.width)
    if is_group.any():
        where = cells.age, cells.width, male_share(problem.data.sex)[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            lives = np.where(
                deaths > 0, deaths / interval_qx(deaths / exposure, *where), exposure / cells.width
            )
        yearly = np.where(is_group, lives * interval_qx(rate, *where), yearly)
    return np.where(exposure > 0, yearly, 0)
