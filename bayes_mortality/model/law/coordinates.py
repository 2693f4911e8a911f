"""The unbounded coordinates on which a law's parameters walk.

The paper's parameters are nearly collinear (A with B and C, G with H), so equal steps in them mean
nothing. Each coordinate is named after the parameter that it mostly carries:

A  logit of the childhood term at age 1
B  log of how far that logit at age 0 lies above it
C  log of the childhood term's rate of decline against log age
D, E, K  logarithms
F  logit of the hump's position between its bounds
G  log of the Gompertz term at age 70
H  log of that term's slope at age 70
M, N  the bends, as they are
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayes_mortality.model.law.bends import BENDS
from bayes_mortality.model.law.forms import Law, Parameters
from bayes_mortality.support.arrays import Array, Namespace

PIVOT_AGE = 70.0


def _softplus(x: Array, xp: Namespace) -> Array:
    return xp.log1p(xp.exp(x))


@dataclass(frozen=True)
class Coordinates:
    """The map between a law's parameters and its coordinates, which lie along the last axis."""

    law: Law
    letters: str
    hump_ages: tuple[float, float]

    def natural(self, u: Array, xp: Namespace = np) -> dict[str, Array]:
        """The law's parameters from the walk's coordinates `u`, in NumPy or PyTensor as `xp` is."""
        c = self._named(u)
        p = {letter: xp.exp(c[letter]) for letter in "DEK" if letter in c}
        p |= {letter: c[letter] for letter in BENDS if letter in c}
        if "A" in c:
            at_one, at_birth = self._childhood_depths(c, xp)
            p["C"] = xp.exp(c["C"]) / at_one
            p["B"] = 1 / xp.expm1(xp.minimum(xp.log(at_one / at_birth) / p["C"], 600.0))
            p["A"] = xp.exp(-at_one * xp.exp(-p["C"] * xp.log1p(p["B"])))
        if "F" in c:
            low, high = self.hump_ages
            p["F"] = low + (high - low) / (1 + xp.exp(-c["F"]))
        exponent, growth = self._pivot(p, xp)
        log_h = xp.exp(c["H"]) / growth
        p["G"] = xp.exp(c["G"] - log_h * exponent)
        p["H"] = xp.exp(log_h)
        return {letter: p[letter] for letter in self.letters}

    def unbounded(self, p: Parameters) -> np.ndarray:
        """Invert `natural`. Parameters outside the law's range give NaN."""
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            c = {letter: np.log(p[letter]) for letter in "DEK" if letter in self.letters}
            c |= {letter: p[letter] for letter in BENDS if letter in self.letters}
            if "A" in self.letters:
                at_one, at_birth = (-np.log(p["A"]) * (age + p["B"]) ** p["C"] for age in (1, 0))
                c["A"] = -np.log(np.expm1(at_one))
                c["B"] = np.log(-np.log(np.expm1(at_birth)) - c["A"])
                c["C"] = np.log(p["C"] * at_one)
            if "F" in self.letters:
                low, high = self.hump_ages
                c["F"] = np.log((p["F"] - low) / (high - p["F"]))
            exponent, growth = self._pivot(p, np)
            c["G"] = np.log(p["G"]) + np.log(p["H"]) * exponent
            c["H"] = np.log(np.log(p["H"]) * growth)
        return np.stack([c[letter] for letter in self.letters], axis=-1)

    def log_jacobian(self, u: Array, xp: Namespace = np) -> Array:
        """Log of |d parameters / d coordinates|, which carries priors on A to H to the coordinates."""
        c = self._named(u)
        p = self.natural(u, xp)
        in_logs = [letter for letter in self.letters if letter not in ("F", *BENDS)]
        total = sum(xp.log(p[letter]) for letter in in_logs) + xp.log(xp.log(p["H"]))
        if "A" in c:
            _, at_birth = self._childhood_depths(c, xp)
            total += c["B"] - _softplus(c["A"], xp) - _softplus(c["A"] + xp.exp(c["B"]), xp)
            total += (1 - p["C"]) * xp.log1p(p["B"]) - xp.log(at_birth * p["C"])
        if "F" in c:
            low, high = self.hump_ages
            total += np.log(high - low) - _softplus(c["F"], xp) - _softplus(-c["F"], xp)
        return total

    def _named(self, u: Array) -> dict[str, Array]:
        if isinstance(u, Mapping):
            return dict(u)
        return {letter: u[..., index] for index, letter in enumerate(self.letters)}

    @staticmethod
    def _childhood_depths(c: Parameters, xp: Namespace) -> tuple[Array, Array]:
        """Minus the log of the childhood term, at ages 1 and 0."""
        return _softplus(-c["A"], xp), _softplus(-c["A"] - xp.exp(c["B"]), xp)

    def _pivot(self, p: Parameters, xp: Namespace) -> tuple[Array, Array]:
        """The exponent of H at the pivot age, and its derivative by age."""
        if self.law.senescence != "power":
            return PIVOT_AGE, 1.0
        exponent = xp.exp(p["K"] * np.log(PIVOT_AGE))
        return exponent, p["K"] * exponent / PIVOT_AGE
