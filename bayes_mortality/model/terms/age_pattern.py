"""A departure from the law that never fades: a pattern over age that all years share."""

from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar

import numpy as np

from bayes_mortality.model.declared import log_normal
from bayes_mortality.model.term import Effect, StaticTerm
from bayes_mortality.model.terms.departure import age_covariance
from bayes_mortality.model.values import Values


class AgePattern(StaticTerm):
    """P(s, x) is Gaussian, with cov P = pattern_scale² p(x) p(x') rho^|x - x'| for each sex.

    p and rho are the settings `profile` and `age_correlation`.
    """

    name = "age_pattern"
    equation = "a lasting level at each age: Gaussian, cov = scale² p(x) p(x') rho^|x - x'|"
    is_departure = True
    is_steady = True
    priors: ClassVar = {
        "pattern_scale": log_normal(0.08, 0.5, "logit", "The size of the lasting level at each age.")
    }

    @cached_property
    def _root(self) -> np.ndarray:
        return np.linalg.cholesky(age_covariance(self.ages, self.spec.observation))

    def effects(self, years: np.ndarray) -> list[Effect]:
        shape = len(years), len(self.sexes), len(self.ages)
        return [
            Effect(
                f"pattern {age:g} {sex}",
                ("pattern_scale", None),
                np.broadcast_to(np.outer(indicator, column), shape),
            )
            for sex, indicator in zip(self.sexes, np.eye(len(self.sexes)), strict=True)
            for age, column in zip(self.ages, self._root.T, strict=True)
        ]

    def describe(self, draws: Values) -> Iterator[str]:
        yield "Each age has a level of its own, which lasts for good."
