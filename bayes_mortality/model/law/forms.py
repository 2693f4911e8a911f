"""The Heligman-Pollard family of laws. `xp` is `numpy` or `pytensor.tensor`."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayes_mortality.errors import InputError
from bayes_mortality.model.law.bends import bend, straight_part
from bayes_mortality.support.arrays import Array, Namespace

type Parameters = Mapping[str, Array]

TERM_PARAMETERS = {"childhood": "ABC", "hump": "DEF", "senescent": "GH"}
# Data that start at this age or later say nothing about the term.
TERM_ENDS = {"childhood": 20, "hump": 40}
# The first and last of the ages that tell most about each parameter.
DESCRIBED_AGES = (
    {"A": (1, 4), "B": (0, 0), "C": (1, 4)}
    | dict.fromkeys("DEF", (15, 29))
    | dict.fromkeys("GH", (45, np.inf))
)

# Forms that add up probabilities can pass 1 at extreme ages.
_HIGHEST_QX = 1 - 1e-9


@dataclass(frozen=True)
class Law:
    """One published form. A term is left out when its parameters are not given."""

    name: str
    sums_to_odds: bool
    senescence: str
    two_sided_hump: bool = False
    free_bends: bool = True  # any bends leave their straight part to G and H

    @property
    def term_parameters(self) -> dict[str, str]:
        letters = dict(TERM_PARAMETERS)
        if self.two_sided_hump:
            letters["hump"] += "K"
        if self.senescence in ("plateau", "power"):
            letters["senescent"] += "K"
        return letters

    @property
    def parameters(self) -> str:
        return self.letters_from(0)

    def letters_from(self, first_age: float) -> str:
        """The parameters of the terms that data starting at this age can inform."""
        kept = [
            letters
            for term, letters in self.term_parameters.items()
            if first_age < TERM_ENDS.get(term, np.inf)
        ]
        return "".join(sorted("".join(kept)))

    def terms(self, p: Parameters, age: Array, xp: Namespace = np) -> dict[str, Array]:
        # Age 0 takes a harmless logarithm and is then masked, which keeps gradients finite.
        born = xp.where(age > 0, 1.0, 0.0)
        log_age = xp.log(xp.where(age > 0, age, 1.0))
        terms = {}
        if "A" in p:
            terms["childhood"] = xp.exp(xp.log(p["A"]) * xp.exp(p["C"] * xp.log(age + p["B"])))
        if "D" in p:
            distance = log_age - xp.log(p["F"])
            sharpness = p["E"] * xp.where(distance > 0, p["K"], 1.0) if self.two_sided_hump else p["E"]
            terms["hump"] = born * p["D"] * xp.exp(-sharpness * distance**2)
        if "G" in p:
            exponent = born * xp.exp(p["K"] * log_age) if self.senescence == "power" else age
            log_gompertz = xp.log(p["G"]) + xp.log(p["H"]) * exponent
            if "M" in p and self.free_bends:
                log_gompertz = log_gompertz - straight_part(p, age)
            gompertz = xp.exp(log_gompertz)
            if self.senescence == "gompertz":
                terms["senescent"] = gompertz
            else:
                damping = p["K"] if self.senescence == "plateau" else 1.0
                terms["senescent"] = gompertz / (1 + damping * gompertz)
        return terms

    def odds(self, p: Parameters, age: Array, xp: Namespace = np) -> Array:
        first, *others = self.terms(p, age, xp).values()
        total = sum(others, first)
        odds = total
        if not self.sums_to_odds:
            qx = xp.minimum(total, _HIGHEST_QX)
            odds = qx / (1 - qx)
        return odds * xp.exp(bend(p, age, xp)) if "M" in p else odds


LAWS = {
    law.name: law
    for law in (
        Law("hp", sums_to_odds=True, senescence="gompertz"),
        Law("adjusted", sums_to_odds=True, senescence="logistic"),
        Law("hp2", sums_to_odds=False, senescence="logistic"),
        Law("hp3", sums_to_odds=False, senescence="plateau"),
        Law("hp4", sums_to_odds=False, senescence="power"),
        Law("kostaki", sums_to_odds=True, senescence="gompertz", two_sided_hump=True),
    )
}


def named_law(name: str) -> Law:
    if name not in LAWS:
        raise InputError(f"law {name!r} is unknown; choose from {', '.join(LAWS)}")
    return LAWS[name]


# Any modern curve will do to say at which ages each of the law's terms is the largest.
TYPICAL: Parameters = {
    "A": 4e-4,
    "B": 0.01,
    "C": 0.1,
    "D": 4e-4,
    "E": 6.0,
    "F": 23.0,
    "G": 2e-5,
    "H": 1.105,
    "K": 1.0,
}
