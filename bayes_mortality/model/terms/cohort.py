"""An effect of the year of birth, which each generation carries up the ages."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from bayes_mortality.model import rules
from bayes_mortality.model.declared import Setting, log_normal
from bayes_mortality.model.term import Effect, StaticTerm
from bayes_mortality.model.values import Values

_SPACING = 8
_WIDTH = 7.5
_REACH = 3.0


def _is_ramp(value: Any) -> bool:
    return rules.numbers(0, 120)[0](value) and len(value) == 2 and value[0] <= value[1]


class Cohort(StaticTerm):
    """K = ramp(x) (sum over j of psi_j(t - x) (gamma_j + gamma_sj) + delta_(t - x)).

    The normal coefficients give a smooth part that the sexes share, one for each sex, and one for each year
    of birth alone.
    """

    name = "cohort"
    equation = "ramp(x) gamma(t - x), where gamma is Gaussian and mostly smooth"
    settings: ClassVar = {
        "ramp": Setting(
            (0, 45),
            (_is_ramp, "two ages, in order"),
            "years of age",
            "The effect grows to its full size between these ages.",
        )
    }
    priors: ClassVar = {
        "cohort_shared": log_normal(
            0.03, 0.1, "logit", "The size of the smooth effect that the sexes share."
        ),
        "cohort_by_sex": log_normal(0.02, 0.1, "logit", "The size of each sex's own smooth effect."),
        "cohort_yearly": log_normal(0.012, 0.5, "logit", "The size of one year of birth's own effect."),
    }

    def effects(self, years: np.ndarray) -> list[Effect]:
        start, full = self.options["ramp"]
        weight = np.interp(self.ages, (start, full), (0, 1)) if full > start else self.ages >= full
        return [
            Effect(effect.label, effect.scale, effect.loading * weight)
            for effect in self._by_birth(years[:, None] - self.ages)
            if (effect.loading * weight).any()
        ]

    def _by_birth(self, born: np.ndarray) -> Iterator[Effect]:
        """For years of birth on (year, age)."""
        everyone = np.ones((len(self.sexes), 1))
        born = born[:, None, :]
        reach = _WIDTH * _REACH
        for centre in range(
            int(born.min() - reach) // _SPACING * _SPACING, int(born.max() + reach) + 1, _SPACING
        ):
            # The basis functions' squares add up to 1.
            radial = np.exp(-(((born - centre) / _WIDTH) ** 2) / 2) * np.sqrt(
                _SPACING / (_WIDTH * np.sqrt(np.pi))
            )
            if (radial := radial * (np.abs(born - centre) < reach)).any():
                yield Effect(f"cohort about {centre}", ("cohort_shared", None), radial * everyone)
                for sex, indicator in zip(self.sexes, np.eye(len(self.sexes))[..., None], strict=True):
                    yield Effect(f"cohort about {centre} {sex}", ("cohort_by_sex", None), radial * indicator)
        for year in np.unique(np.floor(born)):
            yield Effect(f"cohort {year:g}", ("cohort_yearly", None), (np.floor(born) == year) * everyone)

    def by_birth(self, draws: Values, born: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The full effect, on (draw, sex, year of birth)."""
        effects = list(self._by_birth(born[None]))
        return self.combined(effects, self.known(draws), draws, rng, noisy=True)

    def describe(self, draws: Values) -> Iterator[str]:
        size = np.median(np.hypot(draws.hyper["cohort_shared"], draws.hyper["cohort_by_sex"]))
        yield (
            f"Generations differ from their neighbours by some {size:.0%}, and carry that up the ages. "
            "Those barely seen, or not yet born, are uncertain by as much."
        )
