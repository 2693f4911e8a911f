"""Likelihoods of death counts, which may be fractional. `xp` is `numpy` or `pytensor.tensor`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln


@dataclass(frozen=True)
class Counts:
    """Central exposures, and the part of the year lived by those who die."""

    family: str
    deaths: Any
    exposure: Any
    lived: Any

    @property
    def trials(self) -> Any:
        """Initial exposure, which the binomial needs."""
        return self.exposure + (1 - self.lived) * self.deaths

    def expected(self, logit: Any, xp: Any = np) -> Any:
        if self.family == "binomial":
            return self.trials / (1 + xp.exp(-logit))
        return self.exposure / (xp.exp(-logit) + self.lived)

    def logit_of(self, deaths: np.ndarray) -> np.ndarray:
        """The logit at which these deaths would be expected. Rates too high to have one are capped."""
        rate = np.minimum(deaths / self.exposure, 1.5)
        return np.log(rate / (1 - self.lived * rate))

    def kernel(self, logit: Any, spread: Any, xp: Any = np) -> Any:
        """The part of the log probability that depends on the rate."""
        if self.family == "binomial":
            return self.deaths * logit - self.trials * xp.log1p(xp.exp(logit))
        mean = self.expected(logit, xp)
        if self.family == "poisson":
            return self.deaths * xp.log(mean) - mean
        return self.deaths * xp.log(mean) - (self.deaths + spread**-2) * xp.log1p(mean * spread**2)

    def normaliser(self, spread: Any, xp: Any = np) -> Any:
        """The rest of the log probability."""
        log_gamma = gammaln if xp is np else xp.gammaln
        total = -log_gamma(self.deaths + 1)
        if self.family == "binomial":
            return total + log_gamma(self.trials + 1) - log_gamma(self.trials - self.deaths + 1)
        if self.family == "poisson":
            return total
        shape = spread**-2
        return total + log_gamma(self.deaths + shape) - log_gamma(shape) - self.deaths * xp.log(shape)

    def score(self, logit: np.ndarray, spread: Any) -> tuple[np.ndarray, np.ndarray]:
        """The first derivative by the logit, and the Fisher information."""
        mean = self.expected(logit)
        if self.family == "binomial":
            return self.deaths - mean, mean / (1 + np.exp(logit))
        slope = 1 / (1 + self.lived * np.exp(logit))
        damping = 1 + mean * spread**2 if self.family == "overdispersed" else 1
        return (self.deaths - mean) * slope / damping, mean * slope**2 / damping

    def draw(self, logit: np.ndarray, spread: Any, rng: np.random.Generator) -> np.ndarray:
        if self.family == "binomial":
            trials = np.round(self.trials).astype(np.int64)
            return rng.binomial(trials, 1 / (1 + np.exp(-logit))).astype(float)
        mean = self.expected(logit)
        if self.family == "overdispersed" and mean.size:
            mean = mean * rng.gamma(spread**-2, spread**2, mean.shape)
        return rng.poisson(mean).astype(float)
