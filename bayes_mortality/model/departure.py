"""The departure of a population's logit from the law: Gaussian, and correlated over age and time."""

from typing import Any

import numpy as np

from bayes_mortality.model.cells import Cells
from bayes_mortality.model.spec import ObservationOptions

# By starting age: an open group's death rate is 1 / ex, which under Gompertz mortality moves by only
# this fraction of a change in all its rates.
_OPEN_RESPONSE = (50, 65, 85, 100), (0.33, 0.44, 0.67, 0.87)


class Departure:
    """The fixed covariance over age, for a unit scale.

    It covers single ages up to the last that the data describe. A group's departure is the mean over
    its ages, and all of an open group's ages share that of the first.
    """

    def __init__(self, cells: Cells, options: ObservationOptions) -> None:
        closed_width = np.where(np.isinf(cells.width), 1, cells.width)
        self.ages = cells.described_ages
        size = np.interp(self.ages, options.profile_ages, options.profile)
        apart = np.abs(np.subtract.outer(self.ages, self.ages))
        self.single_covariance = np.outer(size, size) * options.age_correlation**apart
        within = cells.membership[: len(self.ages)] * (self.ages[:, None] < cells.age + closed_width)
        self.averaging = within / within.sum(axis=0)
        self.averaging *= np.where(np.isinf(cells.width), np.interp(cells.age, *_OPEN_RESPONSE), 1)
        self.covariance = self.averaging.T @ self.single_covariance @ self.averaging
        if np.linalg.matrix_rank(self.averaging) < len(cells.age):
            # Tables that group ages differently make some cells exact means of others.
            self.covariance += 0.01 * np.eye(len(cells.age))
        self.factor = np.linalg.cholesky(self.covariance)

    def draw(
        self, scale: float, years: float, gaps: np.ndarray, sexes: int, rng: np.random.Generator
    ) -> np.ndarray:
        """One draw from the prior, on (epoch, sex, cell)."""
        value = scale * rng.normal(size=(len(gaps), sexes, len(self.factor))) @ self.factor.T
        for t, carried in enumerate(persistence(gaps, years)[1:], start=1):
            value[t] = carried * value[t - 1] + np.sqrt(1 - carried**2) * value[t]
        return value


def persistence(gaps: Any, years: Any, xp: Any = np) -> Any:
    """Correlation of each table's departure with the one before. The first table's gap is given as 0."""
    return xp.where(gaps > 0, 1.0, 0.0) * xp.exp(-gaps / years)


def time_precision(carried: Any, xp: Any = np) -> tuple[Any, Any]:
    """Diagonal and sub-diagonal of the inverse correlation over time, along the first axis."""
    inverse = 1 / (1 - carried**2)
    onward = xp.concatenate([inverse[1:] - 1, xp.zeros_like(inverse[:1])], axis=0)
    return inverse + onward, -carried * inverse
