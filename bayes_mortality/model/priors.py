"""A prior distribution, as a specification states it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import stats
from scipy.stats.distributions import rv_frozen

from bayes_mortality.errors import InputError
from bayes_mortality.model.declared import ANY, SHARE, SIGNED_FAMILIES
from bayes_mortality.support.arrays import Array

# Families and arguments are PyMC's.
_ARGUMENTS = {
    "Normal": ("mu", "sigma"),
    "StudentT": ("nu", "mu", "sigma"),
    "LogNormal": ("median", "sigma"),
    "HalfNormal": ("sigma",),
    "Exponential": ("lam",),
    "Gamma": ("alpha", "beta"),
    "Beta": ("alpha", "beta"),
}
FAMILIES = tuple(_ARGUMENTS)


@dataclass(frozen=True)
class Prior:
    family: str
    values: tuple[float, ...]

    @property
    def arguments(self) -> dict[str, float]:
        return dict(zip(_ARGUMENTS[self.family], self.values, strict=True))

    @property
    def pymc_arguments(self) -> dict[str, float]:
        arguments = self.arguments
        if "median" in arguments:
            arguments["mu"] = math.log(arguments.pop("median"))
        return arguments

    def unconstrained(self, value: float) -> float:
        """The value on the scale on which PyMC samples this family."""
        if self.family in SIGNED_FAMILIES:
            return value
        return math.log(value / (1 - value) if self.family == "Beta" else value)

    def constrained(self, free: np.ndarray) -> np.ndarray:
        """Invert `unconstrained`."""
        if self.family in SIGNED_FAMILIES:
            return free
        return 1 / (1 + np.exp(-free)) if self.family == "Beta" else np.exp(free)

    def free_sd(self) -> float:
        """Its width on that scale."""
        low, high = _one_sd_either_side(self)
        return (self.unconstrained(high) - self.unconstrained(low)) / 2

    @property
    def distribution(self) -> rv_frozen:
        """The same distribution in SciPy."""
        return _in_scipy(self.family, self.values)

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{k}={v:g}' for k, v in self.arguments.items())})"


@lru_cache(maxsize=256)
def _one_sd_either_side(prior: Prior) -> tuple[float, float]:
    return tuple(prior.distribution.ppf([0.16, 0.84]))


@lru_cache(maxsize=256)  # SciPy takes a millisecond to make each
def _in_scipy(family: str, values: tuple[float, ...]) -> rv_frozen:
    return {
        "Normal": stats.norm,
        "StudentT": stats.t,
        "LogNormal": lambda median, sigma: stats.lognorm(sigma, scale=median),
        "HalfNormal": lambda sigma: stats.halfnorm(scale=sigma),
        "Exponential": lambda lam: stats.expon(scale=1 / lam),
        "Gamma": lambda alpha, beta: stats.gamma(alpha, scale=1 / beta),
        "Beta": stats.beta,
    }[family](*values)


@dataclass(frozen=True)
class Group:
    """Hyperparameters that form one variable, with a prior for each element."""

    priors: tuple[Prior, ...]
    dims: tuple[str, ...] = ()
    shape: tuple[int, ...] = ()
    labels: tuple[str, ...] = ()  # of a dimension of the group's own

    @classmethod
    def labelled(cls, name: str, labels: Sequence[str], priors: Mapping[str, Prior]) -> "Group":
        members = tuple(priors[prior_name(name, label)] for label in labels)
        return cls(members, (f"{name}_of",), (len(labels),), tuple(labels))

    @property
    def is_mixed(self) -> bool:
        return len({prior.family for prior in self.priors}) > 1

    def medians(self) -> np.ndarray:
        distinct = {prior: prior.distribution.median() for prior in set(self.priors)}
        return np.array([distinct[prior] for prior in self.priors]).reshape(self.shape)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        values = [prior.distribution.rvs(count, random_state=rng) for prior in self.priors]
        return np.stack(values, axis=-1).reshape(count, *self.shape)


def prior_table(priors: Sequence[Prior]) -> np.ndarray:
    """A row for each prior, as the kernels take it: its family's number, then its arguments."""
    rows = [(FAMILIES.index(prior.family), *prior.values, 0, 0)[:4] for prior in priors]
    return np.reshape(rows, (-1, 4)).astype(float)


def prior_name(group: str, label: str) -> str:
    """An element's prior is named by its group and its label's first word."""
    return f"{group}_{label.split()[0]}"


def stated_prior(name: str, stated: object) -> dict[str, Any]:
    """A prior or a part of one, as a TOML file has it."""
    if hasattr(stated, "owner"):
        return _from_pymc(f"priors.{name}", stated)
    if not isinstance(stated, Mapping):
        raise InputError(f'priors.{name} must be a table such as {{family = "Normal", mu = 0, sigma = 1}}')
    return dict(stated)


def parse_prior(name: str, stated: Mapping[str, Any], support: str = ANY) -> Prior:
    place = f"priors.{name}"
    given = dict(stated)
    family = given.pop("family", None)
    if not isinstance(family, str) or family not in _ARGUMENTS:
        raise InputError(f"{place}: family must be one of {', '.join(_ARGUMENTS)}, not {family!r}")
    for key, value in given.items():
        if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
            raise InputError(f"{place}: {key} must be a number, not {value!r}")
        if key != "mu" and value <= 0:
            raise InputError(f"{place}: {key} must be above 0, not {value}")
    if family == "LogNormal" and "mu" in given:
        given["median"] = math.exp(given.pop("mu"))
    if set(given) != set(_ARGUMENTS[family]):
        raise InputError(f"{place}: {family} takes {', '.join(_ARGUMENTS[family])}; got {', '.join(given)}")
    if support == SHARE and family != "Beta":
        raise InputError(f"{place}: it lies between 0 and 1, so it needs the Beta family")
    if family in SIGNED_FAMILIES and support != ANY:
        raise InputError(f"{place}: it must be positive, so its family cannot be {family}")
    return Prior(family, tuple(float(given[key]) for key in _ARGUMENTS[family]))


def _from_pymc(place: str, distribution: Array) -> dict[str, object]:
    """From the result of a call such as `pm.LogNormal.dist(...)`."""
    import pymc as pm
    from pytensor.graph.traversal import ancestors
    from pytensor.tensor.random.op import RandomVariable

    def is_random(variable: Array) -> bool:
        return variable.owner is not None and isinstance(variable.owner.op, RandomVariable)

    node = distribution.owner
    family = next(
        (name for name in _ARGUMENTS if node and isinstance(node.op, getattr(pm, name).rv_type)), None
    )
    parameters = node.op.dist_params(node) if family else []
    if family is None or distribution.ndim or any(map(is_random, ancestors(parameters))):
        raise InputError(
            f"{place}: a PyMC distribution must be one of {', '.join(_ARGUMENTS)}, with single fixed numbers "
            "as its arguments. For any other prior, copy and change models/heligman_pollard.py"
        )
    values = [float(parameter.eval(mode="FAST_COMPILE")) for parameter in parameters]
    # PyTensor keeps a scale where PyMC is given a rate, and a location for the half-normal.
    if family in ("Exponential", "Gamma"):
        values[-1] = 1 / values[-1]
    names = ("mu", "sigma") if family == "LogNormal" else _ARGUMENTS[family]
    return {"family": family, **dict(zip(names, values[-len(names) :], strict=True))}
