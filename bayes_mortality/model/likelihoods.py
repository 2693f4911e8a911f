"""The likelihoods, one record each. `xp` is `numpy` or `pytensor.tensor`, and deaths may be fractional.

The PyMC model, the samplers' kernels and the pointwise scores are all made from these records.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln

from bayes_mortality.support.arrays import Array, Namespace


class Observed(NamedTuple):
    """Deaths, central exposure, and the part of the year lived by those who die.

    A graduated cell has its logit as `value`, and its relative precision as `size`.
    """

    value: Array
    size: Array
    lived: Array

    @property
    def trials(self) -> Array:
        """Initial exposure."""
        return self.size + (1 - self.lived) * self.value

    def expected(self, logit: Array, xp: Namespace = np) -> Array:
        return self.size / (xp.exp(-logit) + self.lived)

    def logit_of(self, deaths: np.ndarray) -> np.ndarray:
        """The logit at which these deaths would be expected. Rates too high to have one are capped."""
        rate = np.minimum(deaths / self.size, 1.5)
        return np.log(rate / (1 - self.lived * rate))


@dataclass(frozen=True)
class Likelihood:
    """Each function takes the observations, the cells' logits, and the value of the `scale`."""

    name: str
    words: str
    holds_fixed: str  # likelihoods that agree on this give probabilities of the same outcomes
    log_density: Callable[[Observed, Array, Array, Array], Array]  # less the constant
    constant: Callable[[Observed], np.ndarray]
    score: Callable[[Observed, np.ndarray, Array], tuple[np.ndarray, np.ndarray]]  # and the information
    draw: Callable[[Observed, np.ndarray, Array, np.random.Generator], np.ndarray]
    scale: str | None = None  # the prior of a hyperparameter whose square adds to a logit's variance


def _log_rising(deaths: Array, shape: Array, xp: Namespace) -> Array:
    """Log of gamma(shape + deaths) / gamma(shape) / shape**deaths, by Stirling's series six steps up.

    A small overdispersion is a huge shape, at which two log gammas would cancel to rounding error.
    """

    def rest(x: Array) -> Array:
        r = 1 / (x * x)
        return (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r / 1680))) / x

    def six_factors(x: Array) -> Array:
        pair = x * (x + 5)
        return pair * (pair + 4) * (pair + 6)

    x = shape + 6
    steps = deaths * xp.log1p(6 / shape) - xp.log(six_factors(shape + deaths) / six_factors(shape))
    return steps + (x + deaths - 0.5) * xp.log1p(deaths / x) - deaths + rest(x + deaths) - rest(x)


def _poisson(seen: Observed, logit: Array, _: Array, xp: Namespace) -> Array:
    mean = seen.expected(logit, xp)
    return seen.value * xp.log(mean) - mean


def _negative_binomial(seen: Observed, logit: Array, scale: Array, xp: Namespace) -> Array:
    mean = seen.expected(logit, xp)
    shape = 1 / (scale * scale + 1e-20)
    rising = _log_rising(seen.value, shape, xp)
    return rising + seen.value * xp.log(mean) - (seen.value + shape) * xp.log1p(mean / shape)


def _count_score(seen: Observed, logit: np.ndarray, scale: Array) -> tuple[np.ndarray, np.ndarray]:
    mean = seen.expected(logit)
    slope = 1 - seen.lived * mean / seen.size
    damping = 1 + mean * scale**2
    return (seen.value - mean) * slope / damping, mean * slope**2 / damping


def _count_draw(seen: Observed, logit: np.ndarray, scale: Array, rng: np.random.Generator) -> np.ndarray:
    mean = seen.expected(logit)
    return rng.poisson(mean * rng.gamma(scale**-2, scale**2, mean.shape) if np.any(scale) else mean) * 1.0


NORMAL = Likelihood(
    name="normal",
    words="The tables' logits have normal errors.",
    holds_fixed="nothing",
    log_density=lambda seen, logit, scale, xp: (
        -xp.log(scale) - seen.size * ((seen.value - logit) / scale) ** 2 / 2
    ),
    constant=lambda seen: np.log(seen.size / (2 * np.pi)) / 2,
    score=lambda seen, logit, scale: ((seen.value - logit) * seen.size / scale**2, seen.size / scale**2),
    draw=lambda seen, logit, scale, rng: rng.normal(logit, scale / np.sqrt(seen.size)),
    scale="noise",
)
_OF_COUNTS = (
    Likelihood(
        name="poisson",
        words="Deaths are Poisson.",
        holds_fixed="years lived",
        log_density=_poisson,
        constant=lambda seen: -gammaln(seen.value + 1),
        score=_count_score,
        draw=_count_draw,
    ),
    Likelihood(
        name="overdispersed",
        words="Deaths are negative binomial, so they may vary more than chance alone allows.",
        holds_fixed="years lived",
        log_density=_negative_binomial,
        constant=lambda seen: -gammaln(seen.value + 1),
        score=_count_score,
        draw=_count_draw,
        scale="overdispersion",
    ),
    Likelihood(
        name="binomial",
        words="Deaths are binomial.",
        holds_fixed="lives",
        log_density=lambda seen, logit, _, xp: seen.value * logit - seen.trials * xp.log1p(xp.exp(logit)),
        constant=lambda seen: (
            gammaln(seen.trials + 1) - gammaln(seen.value + 1) - gammaln(seen.trials - seen.value + 1)
        ),
        score=lambda seen, logit, _: (
            seen.value - seen.trials * expit(logit),
            seen.trials * expit(logit) * expit(-logit),
        ),
        draw=lambda seen, logit, _, rng: (
            rng.binomial(np.round(seen.trials).astype(np.int64), expit(logit)) * 1.0
        ),
    ),
)
COUNT_LIKELIHOODS = {likelihood.name: likelihood for likelihood in _OF_COUNTS}
