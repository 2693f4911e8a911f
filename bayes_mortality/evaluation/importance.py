"""Leave data out by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry 2017)."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logsumexp

from bayes_mortality.evaluation.cavities import Densities
from bayes_mortality.model.posterior import Posterior

# With all else integrated out, few draws of the hyperparameters serve. Small data can afford more.
_DRAWS = 100, 600
_CELLS_IN_ALL_DRAWS = 60_000
_MORE_DRAWS = 3
_DRAWS_FOR_SPREAD = 2000
_BRIDGED_DRAWS = 100
_NUDGE = 0.01
# Leaving a unit out also widens the posterior, so a first-order shift may fall short.
_STRETCHES = 1.0, 1.5, 2.2
MOST_SHIFTED = 30
_MOST_HYPERPARAMETERS = 200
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
    posterior: Posterior,
    densities: Callable[[Posterior, np.ndarray], Densities],
    units: np.ndarray,
    most_shifted: int = MOST_SHIFTED,
) -> Scores:
    """Importance sampling with all else integrated out. `densities` takes draws, and a mask like `units`.

    Where it fails for a unit, the draws are shifted to where leaving that unit out would take them, as in
    the moment matching of Paananen and others (2021). A unit that nearly passes then gets more draws.
    """
    count = int(np.clip(_CELLS_IN_ALL_DRAWS // posterior.problem.cells.logit.size, *_DRAWS))
    scores = _with_shifts(posterior, count, densities, units, most_shifted)
    nearly = np.flatnonzero(scores.is_unreliable & (scores.pareto_k <= _HIGHEST_K))
    if len(nearly) and scores.is_unreliable.sum() <= most_shifted and count < posterior.size:
        more = _with_shifts(posterior, _MORE_DRAWS * count, densities, _only(units, nearly), most_shifted)
        scores.put(nearly, more)
    return scores


def _only(units: np.ndarray, indices: np.ndarray) -> np.ndarray:
    chosen = np.zeros(units.shape, dtype=bool)
    chosen.flat[np.flatnonzero(units)[indices]] = True
    return chosen


def _with_shifts(
    posterior: Posterior,
    count: int,
    densities: Callable[[Posterior, np.ndarray], Densities],
    units: np.ndarray,
    most_shifted: int,
) -> Scores:
    some = posterior.thinned(count)
    plain = densities(some, units)
    scores = psis(plain.left_out)
    failed = np.flatnonzero(scores.is_unreliable)
    if not 0 < len(failed) <= most_shifted or posterior.problem.hyperparameters.size > _MOST_HYPERPARAMETERS:
        return scores

    spread = _free(posterior.thinned(_DRAWS_FOR_SPREAD))
    nudges = _NUDGE * spread.std(axis=0)
    points = spread.mean(axis=0) + np.eye(len(nudges) + 1, len(nudges)) * nudges
    nudged = densities(_at(posterior, points), _only(units, failed)).left_out
    slopes = (nudged[:-1] - nudged[-1]) / nudges[:, None]
    for unit, shift in zip(failed, -slopes.T @ np.atleast_2d(np.cov(spread.T)), strict=True):
        for stretch in _STRETCHES:
            shifted = densities(_at(posterior, _free(some) + stretch * shift), _only(units, np.array([unit])))
            again = psis(shifted.left_out + (plain.log_posterior - shifted.log_posterior)[:, None])
            if again.pareto_k[0] < scores.pareto_k[unit]:
                scores.put(np.array([unit]), again)
            if not scores.is_unreliable[unit]:
                break
    return scores


def bridged(whole: Posterior, without: Posterior, densities: Callable[[Posterior], Densities]) -> float:
    """The log density of the one unit that a refit left out, which is the ratio of two normalisers.

    Where that unit sways the hyperparameters, the refit's draws seldom suit it, and their mean density is
    far too low. So each set of draws is moved onto the other, as in warp bridge sampling.
    """
    ours, theirs = (_free(own.thinned(_DRAWS_FOR_SPREAD)) for own in (whole, without))
    shift = ours.mean(axis=0) - theirs.mean(axis=0)
    stretch = ours.std(axis=0) / theirs.std(axis=0)
    if whole.problem.is_integrated:  # the densities hold the likelihoods' scales still
        held = slice(len(shift) - len(whole.problem.likelihood_scales), None)
        shift[held] = 0
        stretch[held] = 1
    centre = theirs.mean(axis=0)

    def log_ratios(points: np.ndarray) -> np.ndarray:
        before = densities(_at(whole, points))
        after = densities(_at(whole, centre + shift + stretch * (points - centre)))
        return after.log_posterior + np.log(stretch).sum() - before.log_posterior + before.left_out[:, 0]

    moved_back = centre + (_free(whole.thinned(_BRIDGED_DRAWS)) - centre - shift) / stretch
    return log_normaliser_ratio(log_ratios(moved_back), log_ratios(_free(without.thinned(_BRIDGED_DRAWS))))


def log_normaliser_ratio(at_first: np.ndarray, at_second: np.ndarray) -> float:
    """Meng and Wong's (1996) bridge, from the log of one density over another, at draws of each."""
    odds = np.log(len(at_first) / len(at_second))

    def imbalance(ratio: float) -> float:
        return expit(at_second - ratio + odds).sum() - expit(ratio - at_first - odds).sum()

    both = np.concatenate([at_first, at_second])
    margin = 1 + abs(odds)
    return brentq(imbalance, both.min() - margin, both.max() + margin)


def _free(draws: Posterior) -> np.ndarray:
    free = draws.problem.hyperparameters.free
    return np.array(
        [free({name: values[draw] for name, values in draws.hyper.items()}) for draw in range(draws.size)]
    )


def _at(posterior: Posterior, free: np.ndarray) -> Posterior:
    hyper = posterior.problem.hyperparameters
    return replace(posterior.take(np.zeros(len(free), dtype=int)), hyper=hyper.named(hyper.constrained(free)))
