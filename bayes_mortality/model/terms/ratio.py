"""A population's log ratio to a common or reference table: a lasting part, and one that moves slowly."""

from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.linalg import block_diag

from bayes_mortality.model import rules
from bayes_mortality.model.motion import Motion, Piece
from bayes_mortality.model.term import Effect, MarkovTerm, StaticTerm, bumps
from bayes_mortality.model.values import Values

_SPACING, _MOVING_SPACING = 12.5, 25


def _converging(ages: np.ndarray) -> np.ndarray:
    """Populations differ less as they grow old."""
    return np.interp(ages, (50, 95), (1, 1 / 3))


class Ratio(StaticTerm):
    name = "ratio"
    priors: ClassVar = {
        "ratio_level": {"family": "LogNormal", "median": 0.12, "sigma": 0.5},
        "ratio_by_age": {"family": "LogNormal", "median": 0.07, "sigma": 0.6},
        "ratio_by_sex": {"family": "LogNormal", "median": 0.04, "sigma": 0.6},
    }

    def effects(self, years: np.ndarray) -> list[Effect]:
        shape, converging = (len(years), len(self.sexes), len(self.ages)), _converging(self.ages)
        centres, bells = bumps(self.ages, _SPACING)
        levels = {"level": np.full(len(self.ages), 0.6), "converging": converging}
        by_age = {f"about {age:g}": bell * converging for age, bell in zip(centres, bells.T, strict=True)}
        if self.ages[0] == 0:
            by_age["infants"] = 1.0 * (self.ages == 0)
        parts = [(label, "ratio_level", own) for label, own in levels.items()]
        parts += [(label, "ratio_by_age", own) for label, own in by_age.items()]
        for sex, is_sex in zip(self.sexes, np.eye(len(self.sexes)), strict=True):
            parts += [
                (f"{label} {sex}", "ratio_by_sex", np.outer(is_sex, own))
                for label, own in (levels | by_age).items()
            ]
        return [
            Effect(f"ratio {label}", (scale, None), np.broadcast_to(own, shape))
            for label, scale, own in parts
        ]

    def describe(self, draws: Values) -> Iterator[str]:
        yield (
            "The ratio is smooth in age, and is shrunk towards 1 as far as deaths are few, "
            "most of all in old age."
        )


class RatioWalk(MarkovTerm):
    """The state holds levels by age and by sex, the drifts of those by age, and the year's own noise."""

    name = "ratio_walk"
    settings: ClassVar = {"years": (60, rules.number(2, 1000)), "drift_years": (15, rules.number(2, 1000))}
    priors: ClassVar = {
        "ratio_step": {"family": "LogNormal", "median": 0.006, "sigma": 0.5},
        "ratio_drift": {"family": "LogNormal", "median": 0.003, "sigma": 0.5},
        "ratio_yearly": {"family": "LogNormal", "median": 0.012, "sigma": 0.5},
    }

    @cached_property
    def motion(self) -> Motion:
        centres, sexes = bumps(self.ages, _MOVING_SPACING)[0], len(self.sexes)
        labels = [*(f"ratio {own}" for own in (*map("{:g}".format, centres), *self.sexes))]
        labels += [*(f"ratio_drift {age:g}" for age in centres), "ratio_yearly"]
        across_ages, blank = 0.4 + 0.6 * np.eye(len(centres)), np.zeros((len(centres),) * 2)
        years, drift_years, levels = self.options["years"], self.options["drift_years"], len(centres) + sexes
        # Every part returns to 0, so populations do not drift apart without bound.
        generator = -np.diag([*[1 / years] * levels, *[1 / drift_years] * len(centres), 0])
        generator[: len(centres), levels:-1] = np.eye(len(centres))
        steps = block_diag(across_ages, 0.5 * np.eye(sexes), blank, 0)
        drifts = block_diag(np.zeros((levels, levels)), 2 / drift_years * across_ages, 0)
        pieces = [
            Piece(steps, (("ratio_step", None),) * 2),
            Piece(drifts, (("ratio_drift", None),) * 2, first_years=drift_years / 2),
            Piece(
                np.diag(np.arange(len(labels)) == len(labels) - 1) * 1.0,
                (("ratio_yearly", None),) * 2,
                one_off=True,
            ),
        ]
        return Motion(labels, pieces, generator)

    @cached_property
    def loading(self) -> np.ndarray:
        converging, sexes = _converging(self.ages)[:, None], len(self.sexes)
        bells = np.tile(bumps(self.ages, _MOVING_SPACING)[1] * converging, (sexes, 1, 1))
        return np.dstack([bells, np.eye(sexes)[:, None] * converging, 0 * bells, np.ones(bells.shape[:2])])

    def describe(self, draws: Values) -> Iterator[str]:
        yield f"It moves slowly, and returns to its lasting level in some {self.options['years']:g} years."
