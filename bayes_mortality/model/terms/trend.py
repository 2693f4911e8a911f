"""A departure from the law that lasts and has a trend of its own, both smooth in age."""

from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar

import numpy as np

from bayes_mortality.model import rules
from bayes_mortality.model.declared import Setting, correlation, log_normal
from bayes_mortality.model.dynamics.sde import LinearSDE, Piece, Ref
from bayes_mortality.model.law.forms import LAWS, TYPICAL
from bayes_mortality.model.term import MarkovTerm, radial_basis
from bayes_mortality.model.values import Values

# The scales for the young hold up to the first age, and those for the old from the second.
_YOUNG_TO_OLD = 40, 60
# Waves of drink, drugs, AIDS or road deaths pass. A level returns up to the first age, not from the second.
_PASSING = 45, 65
# Those causes fall mostly on men: the size of their young ages' noise, against women's.
_YOUNG_MEN = 1.5


class Trend(MarkovTerm):
    """T = sum over c of phi_c(x) l_c(t), with dl = (v - return l) dt + dN and dv = -v / drift_years dt + dM.

    phi is a radial basis over age. The state holds the levels l for each sex, then their drifts v.
    """

    name = "trend"
    equation = "sum of phi_c(x) l_c(t), where each level l has its own damped drift"
    is_departure = True
    settings: ClassVar = {
        "spacing": Setting(
            12.5, rules.number(4, 60), "years of age", "The distance between the centres of the radial basis."
        ),
        "drift_years": Setting(
            40, rules.number(2, 1000), "years", "The time in which an age's own pace fades."
        ),
        "young_years": Setting(
            15, rules.number(2, 10_000), "years", "The time in which a level at young ages returns."
        ),
        "sex_gap_years": Setting(
            25,
            rules.number(2, 10_000),
            "years",
            "The time in which the sexes' levels come together.",
            "two sexes",
        ),
        "first_sd": Setting(0.3, rules.number(0, 2), "logit", "The sd of each level in the first year."),
        "restraint": Setting(
            0.3,
            rules.number(0, 1),
            "share",
            "How much is kept out of the directions in which the law drifts.",
        ),
        "shared_at_birth": Setting(
            True, rules.FLAG, "", "Boys' and girls' infant mortality keep in step.", "infants of both sexes"
        ),
    }
    priors: ClassVar = {
        "trend_step_young": log_normal(0.037, 0.15, "a year", "The sd of one year's step at young ages."),
        "trend_step_old": log_normal(0.001, 0.25, "a year", "The sd of one year's step at old ages."),
        "trend_drift_young": log_normal(0.009, 0.15, "a year", "The sd of an age's own pace, when young."),
        "trend_drift_old": log_normal(0.008, 0.1, "a year", "The sd of an age's own pace, when old."),
        "correlation_trend": correlation(18, 12, "The correlation of the sexes' trends."),
    }

    @cached_property
    def motion(self) -> LinearSDE:
        centres = radial_basis(self.ages, self.options["spacing"])[0]
        years = self.options["drift_years"]
        labels = [
            f"{kind} {age:g} {sex}"
            for kind in ("trend", "trend_drift")
            for sex in self.sexes
            for age in centres
        ]
        generator = np.kron([[0, 1], [0, -1 / years]], np.eye(len(labels) // 2))
        generator[: len(labels) // 2, : len(labels) // 2] -= self._returns(centres)
        steps = self._pieces("step", centres, np.diag([1.0, 0.0]), first_years=1)
        drifts = self._pieces("drift", centres, np.diag([0.0, 2 / years]), first_years=years / 2)
        return LinearSDE(labels, [*steps, *drifts], generator)

    def _returns(self, centres: np.ndarray) -> np.ndarray:
        """The rates at which the levels are pulled back: the young's to 0, and each sex's to their mean."""
        same_sex = np.eye(len(self.sexes))
        passing = np.diag(np.interp(centres, _PASSING, (1 / self.options["young_years"], 0)))
        gap = (same_sex - 1 / len(same_sex)) / self.options["sex_gap_years"]
        return np.kron(same_sex, passing) + np.kron(gap, np.eye(len(centres)))

    def _pieces(
        self, kind: str, centres: np.ndarray, block: np.ndarray, first_years: float
    ) -> Iterator[Piece]:
        """The covariance of the trend's steps or drifts, as a piece for each product of hyperparameters."""
        oldness = np.interp(centres, _YOUNG_TO_OLD, (0, 1))
        same_sex = np.eye(len(self.sexes))
        young = np.where(np.equal(self.sexes, "male"), _YOUNG_MEN, 1)
        for who, share, size in (("young", 1 - oldness, np.outer(young, young)), ("old", oldness, 1)):
            scale: Ref = f"trend_{kind}_{who}", None
            for sexes, factors in ((same_sex, ()), (1 - same_sex, (("correlation_trend", None),))):
                if share.any() and sexes.any():
                    yield Piece(
                        np.kron(block, np.kron(sexes * size, np.diag(share))),
                        (scale, scale, *factors),
                        first_years,
                    )

    @cached_property
    def first(self) -> tuple[np.ndarray, np.ndarray]:
        """A wide start, or the law's misfit over age would be taken for a cohort effect."""
        size = self.motion.size
        return np.zeros(size), np.diag(self.options["first_sd"] ** 2 * (np.arange(size) < size / 2))

    @cached_property
    def loading(self) -> np.ndarray:
        """Left free, the departure would swallow the law's own trend, and A to H would lose their meaning."""
        shapes = radial_basis(self.ages, self.options["spacing"])[1]
        terms = LAWS["hp"].terms(TYPICAL, self.ages)
        shares = [term / sum(terms.values()) for term in terms.values()]
        directions = np.stack([*shares, shares[-1] * (self.ages - 70) / 30], axis=1)
        within = np.linalg.solve(directions.T @ directions + 0.5 * np.eye(4), directions.T @ shapes)
        levels = np.kron(np.eye(len(self.sexes)), shapes - self.options["restraint"] * directions @ within)
        loading = np.hstack([levels, 0 * levels]).reshape(len(self.sexes), len(self.ages), -1)
        if self.options["shared_at_birth"] and self.ages[0] == 0:
            loading[:, 0] = loading[:, 0].mean(axis=0)
        return loading

    def describe(self, draws: Values) -> Iterator[str]:
        yield (
            "Each range of ages has its own pace of improvement, which returns to the formula's in some "
            f"{self.options['drift_years']:g} years. In old age it keeps what it has gained or lost. In the "
            f"young that passes in some {self.options['young_years']:g} years."
        )
