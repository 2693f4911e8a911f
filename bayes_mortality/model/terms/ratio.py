"""A population's log ratio to a common or reference table: a lasting part, and one that moves slowly."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import block_diag

from bayes_mortality.model import rules
from bayes_mortality.model.declared import Setting, log_normal
from bayes_mortality.model.dynamics.sde import LinearSDE, Piece
from bayes_mortality.model.term import Effect, MarkovTerm, StaticTerm, radial_basis
from bayes_mortality.model.values import Values

_SPACING = 12.5
_MOVING_SPACING = 20
# Relative sizes by age, of the lasting moves and of the waves that pass. Both are largest in the young.
_MOVES = ((35, 65, 95), (1, 0.55, 0.27))
_WAVES = ((25, 75), (1, 0.15))
_WAVE_YEARS = 3
_TILTS = 0.7


def _converging(ages: np.ndarray) -> np.ndarray:
    """Populations differ less as they grow old."""
    return np.interp(ages, (50, 95), (1, 1 / 3))


class Ratio(StaticTerm):
    """Q = 0.6 beta_1 + k(x) (beta_2 + sum over c of phi_c(x) beta_c) + beta_0 at age 0.

    It is the lasting log ratio to the base. Each beta is normal, with a shared part and one for each sex.
    """

    name = "ratio"
    equation = "a lasting log ratio to the base: sum of phi_c(x) beta_c, with normal beta"
    is_steady = True
    priors: ClassVar = {
        "ratio_level": log_normal(0.2, 0.6, "log", "The size of a population's ratio over all ages."),
        "ratio_by_age": log_normal(0.07, 0.6, "log", "How much that ratio varies with age."),
        "ratio_by_sex": log_normal(0.04, 0.6, "log", "How much it varies between the sexes."),
    }

    def effects(self, years: np.ndarray) -> list[Effect]:
        shape = (len(years), len(self.sexes), len(self.ages))
        converging = _converging(self.ages)
        centres, basis = radial_basis(self.ages, _SPACING)
        levels = {"level": np.full(len(self.ages), 0.6), "converging": converging}
        by_age = {f"about {age:g}": radial * converging for age, radial in zip(centres, basis.T, strict=True)}
        if self.ages[0] == 0:
            by_age["infants"] = 1.0 * (self.ages == 0)
        parts = [(label, "ratio_level", block) for label, block in levels.items()]
        parts += [(label, "ratio_by_age", block) for label, block in by_age.items()]
        for sex, is_sex in zip(self.sexes, np.eye(len(self.sexes)), strict=True):
            parts += [
                (f"{label} {sex}", "ratio_by_sex", np.outer(is_sex, block))
                for label, block in (levels | by_age).items()
            ]
        return [
            Effect(f"ratio {label}", (scale, None), np.broadcast_to(block, shape))
            for label, scale, block in parts
        ]

    def describe(self, draws: Values) -> Iterator[str]:
        yield (
            "The ratio is smooth in age, and is shrunk towards 1 as far as deaths are few, most of all in "
            "old age."
        )


class RatioWalk(MarkovTerm):
    """Y = m(x) (sum over c of phi_c(x) l_c + l_s) + m'(x) sum over c of phi_c(x) w_c + e_t(x).

    The state holds the levels l by age and by sex, their drifts, the waves w, and the year's own noise e.
    All but e are Ornstein-Uhlenbeck processes.
    """

    name = "ratio_walk"
    equation = "moves of that ratio: sum of phi_c(x) l_c(t), where each l returns to 0"
    settings: ClassVar = {
        "years": Setting(
            100, rules.number(2, 1000), "years", "The time in which a ratio returns to its lasting level."
        ),
        "drift_years": Setting(60, rules.number(2, 1000), "years", "The time in which its drift fades."),
        "unforeseen": Setting(
            (),
            rules.numbers(0, 9999),
            "calendar years",
            "Years of a shock that the reference has not seen. By default they are any of 2020 to 2022.",
        ),
        "yearly_tilts": Setting(
            True,
            rules.FLAG,
            "",
            "A year's own noise may tilt and bend over age, as well as shift all ages alike.",
        ),
    }
    priors: ClassVar = {
        "ratio_step": log_normal(0.008, 0.5, "a year", "The sd of one year's step in the log ratio."),
        # Left loose, it takes a few years' swing for a trend, and carries that on.
        "ratio_drift": log_normal(0.0035, 0.2, "a year", "The sd of the log ratio's drift."),
        "ratio_wave": log_normal(0.03, 0.5, "log", "The size of waves that pass in a few years."),
        "ratio_yearly": log_normal(0.012, 0.5, "log", "The size of one year's own noise."),
    }

    @cached_property
    def motion(self) -> LinearSDE:
        centres = radial_basis(self.ages, _MOVING_SPACING)[0]
        drift_years = self.options["drift_years"]
        ages = [f"{age:g}" for age in centres]
        across_ages = 0.4 + 0.6 * np.eye(len(centres))
        labels = [f"ratio {label}" for label in (*ages, *self.sexes)]
        labels += [*(f"ratio_{kind} {age}" for kind in ("drift", "wave") for age in ages), "ratio_yearly"]
        labels += [f"ratio_yearly {degree + 1}" for degree in range(self._tilts.shape[-1])]
        kinds = np.array([label.split()[0] for label in labels])

        def piece(kind: str, scale: str, block: np.ndarray, **options: Any) -> Piece:
            matrix = np.zeros((len(labels),) * 2)
            matrix[np.ix_(kinds == kind, kinds == kind)] = block
            return Piece(matrix, ((scale, None),) * 2, **options)

        # Every part returns to 0, so populations do not drift apart without bound.
        years = {"ratio": self.options["years"], "ratio_drift": drift_years, "ratio_wave": _WAVE_YEARS}
        generator = -np.diag([1 / years.get(kind, np.inf) for kind in kinds])
        generator[: len(ages), kinds == "ratio_drift"] = np.eye(len(ages))
        pieces = [piece("ratio", "ratio_step", block_diag(across_ages, 0.5 * np.eye(len(self.sexes))))]
        pieces += [
            piece(kind, kind, 2 / years[kind] * across_ages, first_years=years[kind] / 2)
            for kind in ("ratio_drift", "ratio_wave")
        ]
        return LinearSDE(
            labels,
            [*pieces, piece("ratio_yearly", "ratio_yearly", np.eye(1 + self._tilts.shape[-1]), one_off=True)],
            generator,
        )

    @cached_property
    def _tilts(self) -> np.ndarray:
        """On (age, degree): Legendre polynomials over the whole of life."""
        degree = 2 if self.options["yearly_tilts"] else 0
        return _TILTS * np.polynomial.legendre.legvander(self.ages / 50 - 1, degree)[:, 1:]

    @cached_property
    def loading(self) -> np.ndarray:
        moves, waves = (np.interp(self.ages, *profile)[:, None] for profile in (_MOVES, _WAVES))
        basis = np.tile(radial_basis(self.ages, _MOVING_SPACING)[1], (len(self.sexes), 1, 1))
        by_sex = np.eye(len(self.sexes))[:, None] * moves
        tilts = np.tile(self._tilts, (len(self.sexes), 1, 1))
        return np.dstack([basis * moves, by_sex, 0 * basis, basis * waves, np.ones(basis.shape[:2]), tilts])

    def describe(self, draws: Values) -> Iterator[str]:
        yield f"It moves slowly, and returns to its lasting level in some {self.options['years']:g} years."
