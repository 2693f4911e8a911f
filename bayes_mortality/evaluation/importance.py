"""Leave data out by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry 2017)."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from bayes_mortality.sampling.posterior import Posterior

# With all else integrated out, few draws of the hyperparameters serve. More are tried where they do not.
_DRAWS_IN_TURN = 100, 800
_HIGHEST_K = 0.7
# Weights that leave this share of the draws effective have no tail to speak of.
_EVEN_SHARE = 0.5


@dataclass
class Scores:
    """The log density of each unit that was left out, and the Pareto k of its estimate."""

    elpd: np.ndarray
    pareto_k: np.ndarray
    is_unreliable: np.ndarray
    within: np.ndarray  # the log density with the unit left in

    def put(self, units: np.ndarray, better: "Scores") -> None:
        self.elpd[units] = better.elpd
        self.pareto_k[units] = better.pareto_k
        self.is_unreliable[units] = better.is_unreliable


def log_mean(log_values: np.ndarray) -> np.ndarray:
    highest = log_values.max(axis=0)
    return highest + np.log(np.exp(log_values - highest).mean(axis=0, dtype=float))


def psis(log_densities: np.ndarray, efficiency: float = 1.0) -> Scores:
    """From log densities on (draw, unit). Nearly even weights are used as they are, with a k of 0."""
    from arviz_stats.base import array_stats

    count = len(log_densities)
    lowest = log_densities.min(axis=0)
    weights = np.exp(lowest - log_densities)
    mean = weights.mean(axis=0, dtype=float)
    elpd = lowest - np.log(mean)
    pareto_k = np.zeros(len(elpd))
    is_uneven = mean**2 < _EVEN_SHARE * (weights**2).mean(axis=0, dtype=float)
    if is_uneven.any():
        uneven = log_densities[:, is_uneven].T.astype(float)
        with warnings.catch_warnings(action="ignore"):
            log_weights, pareto_k[is_uneven] = array_stats.psislw(uneven, r_eff=efficiency)
        elpd[is_uneven] = logsumexp(log_weights + uneven, axis=1) - logsumexp(log_weights, axis=1)
    return Scores(
        elpd, pareto_k, ~(pareto_k <= min(1 - 1 / np.log10(count), _HIGHEST_K)), log_mean(log_densities)
    )


def over_hyperparameters(
    posterior: Posterior, log_densities: Callable[[Posterior, np.ndarray], np.ndarray], units: np.ndarray
) -> Scores:
    """`log_densities` takes draws and a mask like `units`, and gives an array on (draw, unit)."""
    first, most = _DRAWS_IN_TURN
    scores = psis(log_densities(posterior.thinned(first), units))
    if scores.is_unreliable.any() and posterior.size > first:
        again = scores.is_unreliable.copy()
        chosen = np.zeros(units.shape, dtype=bool)
        chosen[units] = again
        scores.put(again, psis(log_densities(posterior.thinned(most), chosen)))
    return scores
