"""An assumed long-term rate of improvement."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_mortality.errors import InputError
from bayes_mortality.model import rules
from bayes_mortality.support.checks import number
from bayes_mortality.tables.grid import SEXES

type Rate = float | Mapping[str, float]  # one for all, or one for each sex

TAPER = rules.pair(0, 150)
CONVERGENCE = rules.number(1, 200)


@dataclass(frozen=True)
class Improvement:
    """A long-term yearly fall in the odds of death that replaces the learnt one."""

    stated: Rate
    sd: float
    taper: tuple[float, float] | None = None  # the ages between which the rate falls to 0
    convergence: float | None = None  # the years in which the median path's fall reaches the rate

    def __post_init__(self) -> None:
        rates = self.by_sex.values() or [self.stated]
        is_fraction = all(abs(number("improvement", rate)) <= 0.2 for rate in rates)
        if not (is_fraction and 0 <= number("improvement_sd", self.sd) <= 0.1):
            raise InputError(
                "improvement and its sd are yearly fractions, such as 0.015 for 1.5%, of at most 0.2 and "
                f"0.1; got {self.stated} and {self.sd}"
            )
        for name, (holds, expected) in (("taper", TAPER), ("convergence", CONVERGENCE)):
            if (value := getattr(self, name)) is not None and not holds(np.asarray(value).tolist()):
                raise InputError(f"{name} must be {expected}, not {value!r}")

    @property
    def by_sex(self) -> Mapping[str, float]:
        return self.stated if isinstance(self.stated, Mapping) else {}

    @property
    def rate(self) -> float:
        """That which the model's drift takes. Each sex is steered from it to its own."""
        return float(np.mean(list(self.stated.values()))) if isinstance(self.stated, Mapping) else self.stated

    def drift(self, sexes: Sequence[str], ages: np.ndarray, error: np.ndarray | float = 0.0) -> np.ndarray:
        """The logit's long-term change in a year, on (sex, 1, age), after any draws of the rate's `error`."""
        share = np.interp(ages, self.taper, (1, 0)) if self.taper is not None else np.ones(len(ages))
        fall = np.reshape([self.by_sex.get(sex, self.rate) for sex in sexes], (-1, 1, 1)) + error
        return np.log1p(-np.minimum(fall, 0.5) * share)

    def attributes(self) -> dict[str, Any]:
        """As a projection stores it."""
        rates = {f"improvement_{sex}": rate for sex, rate in self.by_sex.items()} or {
            "improvement": self.rate
        }
        taper = None if self.taper is None else list(self.taper)
        stored = rates | {"improvement_sd": self.sd, "taper": taper, "convergence": self.convergence}
        return {name: value for name, value in stored.items() if value is not None}

    @classmethod
    def from_attributes(cls, attrs: Mapping[Any, Any]) -> "Improvement | None":
        if "improvement_sd" not in attrs:
            return None
        by_sex = {sex: attrs[f"improvement_{sex}"] for sex in SEXES if f"improvement_{sex}" in attrs}
        taper = (attrs["taper"][0], attrs["taper"][1]) if "taper" in attrs else None
        return cls(by_sex or attrs["improvement"], attrs["improvement_sd"], taper, attrs.get("convergence"))

    @property
    def rate_in_words(self) -> str:
        each = [f"{rate:.2%} a year ({sex})" for sex, rate in self.by_sex.items()]
        return " and ".join(each) or f"{self.rate:.2%} a year"

    def __str__(self) -> str:
        words = (
            f"In the long run the odds of death, qx / (1 - qx), are set to fall by {self.rate_in_words} "
            f"(sd {self.sd:.2%}); where qx is high, it falls more slowly."
        )
        if self.taper is not None:
            words += f" That rate tapers from age {self.taper[0]:g} to nothing at {self.taper[1]:g}."
        if self.convergence is not None:
            words += f" The median path reaches it {self.convergence:g} years after the last table."
        return words
