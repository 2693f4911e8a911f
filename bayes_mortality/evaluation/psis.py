"""Leave data out by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry 2017)."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from bayes_mortality.evaluation.cavities import Densities
from bayes_mortality.model.posterior import Posterior

# With all else integrated out, few draws of the hyperparameters serve.
_DRAWS = 100, 600
_CELLS_IN_ALL_DRAWS = 60_000
# Among more cells than this, one cell or band hardly moves the hyperparameters.
_LONG_SERIES = 10_000
_FEWEST_DRAWS = 30  # a Pareto tail is a fifth of them, and ArviZ needs more than five there
_MANY_CELLS = 2500
DRAWS_IF_COSTLY = 40, 40
_MORE_DRAWS = 3
_DRAWS_FOR_SPREAD = 2000
_BRIDGED_DRAWS = 100
_NUDGE = 0.01
# Leaving a unit out also widens the posterior, so a first-order shift may fall short.
_STRETCHES = 1.0, 1.5, 2.2
_MOST_SHIFTED = 30
_MOST_HYPERPARAMETERS = 200
_HIGHEST_K = 0.7
# Weights whose effective sample size is above this share of the draws need no smoothing.
_EVEN_SHARE = 0.5


@dataclass
class Scores:
    """The log density of each unit that was left out, and the Pareto k of its estimate."""

    elpd: np.ndarray
    pareto_k: np.ndarray  # NaN where the weights were too even to need one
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
    """LOO scores from log densities on (draw, unit). Nearly uniform weights are not smoothed."""
    return weighted_scores(*smoothed_weights(log_densities, efficiency), log_densities)


def weighted_scores(log_weights: np.ndarray, pareto_k: np.ndarray, log_densities: np.ndarray) -> Scores:
    elpd = log_mean(log_weights + log_densities) - log_mean(log_weights)
    is_unreliable = pareto_k > min(1 - 1 / np.log10(len(log_densities)), _HIGHEST_K)
    return Scores(elpd, pareto_k, is_unreliable, log_mean(log_densities))


def is_costly(posterior: Posterior) -> bool:
    """With counts, the departure is not separable, and each draw takes several times as long."""
    cells = posterior.problem.cells
    return bool(posterior.problem.departure and cells.counted.any() and cells.logit.size > _MANY_CELLS)


def draws_within(
    posterior: Posterior, cells_in_all: int, bounds: tuple[int, int], of_tables: bool = False
) -> int:
    """The more data there are, the less one unit moves the hyperparameters, and the fewer draws serve."""
    cells = posterior.problem.cells.logit.size
    count = int(np.clip(cells_in_all // cells, *bounds))
    if cells > _LONG_SERIES and not of_tables:
        count = _FEWEST_DRAWS
    # Thinning takes as many from each chain, and rounds down.
    return max(count, ceil(_FEWEST_DRAWS / posterior.chains) * posterior.chains)


def smoothed_weights(log_densities: np.ndarray, efficiency: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """The logs of the weights that leave each unit out, up to a constant, and their Pareto k."""
    from arviz_stats.base import array_stats

    log_weights = log_densities.min(axis=0) - log_densities
    weights = np.exp(log_weights)
    pareto_k = np.full(weights.shape[1], np.nan)
    is_uneven = weights.mean(axis=0, dtype=float) ** 2 < _EVEN_SHARE * (weights**2).mean(axis=0, dtype=float)
    if is_uneven.any():
        with warnings.catch_warnings(action="ignore"):
            smoothed, shape = array_stats.psislw(
                log_densities[:, is_uneven].T.astype(float), r_eff=efficiency
            )
        log_weights[:, is_uneven] = smoothed.T
        pareto_k[is_uneven] = np.where(np.isnan(shape), np.inf, shape)
    return log_weights, pareto_k


def over_hyperparameters(
    posterior: Posterior,
    densities: Callable[[Posterior, np.ndarray], Densities],
    units: np.ndarray,
    may_shift: bool = True,
    is_rough: bool = False,
) -> Scores:
    """Importance sampling with all else integrated out. `densities` takes draws, and a mask like `units`.

    Where it fails for a unit, the draws are shifted to where leaving that unit out would take them, as in
    the moment matching of Paananen and others (2021). A unit that nearly passes then gets more draws.
    Here the shift comes from the gradient. ArviZ's `loo_moment_match` finds it from the weights. On the
    bundled tables that takes nine times as long, and fails for the two most influential. `is_rough` says that
    they are a Laplace fit's, and worth less care: only some thirty are shifted, and no more are taken.
    """
    bounds = DRAWS_IF_COSTLY if units.ndim > 1 and is_costly(posterior) else _DRAWS
    count = draws_within(posterior, _CELLS_IN_ALL_DRAWS, bounds, of_tables=units.ndim == 1)
    most_shifted = _MOST_SHIFTED if may_shift else 0
    scores = _with_shifts(posterior, count, densities, units, most_shifted, is_rough)
    if is_rough:
        return scores
    nearly = np.flatnonzero(scores.is_unreliable & (scores.pareto_k <= _HIGHEST_K))
    if may_shift and len(nearly) and scores.is_unreliable.sum() <= _MOST_SHIFTED and count < posterior.size:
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
    is_rough: bool = False,
) -> Scores:
    """Score the units, and shift the draws towards each one whose Pareto k is too high."""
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
    every = max(some.size // _FEWEST_DRAWS, 1) if is_rough else 1
    start, at_start = _free(some)[::every], plain.log_posterior[::every]
    for unit, shift in zip(failed, -slopes.T @ np.atleast_2d(np.cov(spread.T)), strict=True):
        for stretch in _STRETCHES:
            shifted = densities(_at(posterior, start + stretch * shift), _only(units, np.array([unit])))
            again = psis(shifted.left_out + (at_start - shifted.log_posterior)[:, None])
            if not again.is_unreliable[0] or again.pareto_k[0] < scores.pareto_k[unit]:
                scores.put(np.array([unit]), again)
            if not scores.is_unreliable[unit]:
                break
    return scores


type LogPosterior = Callable[[Posterior], np.ndarray]


class Bridged(NamedTuple):
    log_density: float
    error: float  # its Monte Carlo standard error


def bridged(
    whole: Posterior, without: Posterior, of_whole: LogPosterior, of_without: LogPosterior
) -> Bridged:
    """The log density of the one unit that a refit left out, which is the ratio of two normalisers.

    Where that unit is influential, the refit's draws seldom suit it, and their mean density is far too
    low. So each set of draws is moved onto the other, as in warp bridge sampling.
    """
    ours, theirs = (_free(draws.thinned(_DRAWS_FOR_SPREAD)) for draws in (whole, without))
    shift = ours.mean(axis=0) - theirs.mean(axis=0)
    stretch = ours.std(axis=0) / theirs.std(axis=0)
    centre = theirs.mean(axis=0)

    def log_ratios(points: np.ndarray) -> np.ndarray:
        moved = centre + shift + stretch * (points - centre)
        return of_whole(_at(whole, moved)) + np.log(stretch).sum() - of_without(_at(whole, points))

    moved_back = centre + (_free(whole.thinned(_BRIDGED_DRAWS)) - centre - shift) / stretch
    return log_normaliser_ratio(log_ratios(moved_back), log_ratios(_free(without.thinned(_BRIDGED_DRAWS))))


def log_normaliser_ratio(at_first: np.ndarray, at_second: np.ndarray) -> Bridged:
    """Meng and Wong's (1996) bridge, from the log of one density over another, at draws of each."""
    odds = np.log(len(at_first) / len(at_second))

    def imbalance(ratio: float) -> float:
        return expit(at_second - ratio + odds).sum() - expit(ratio - at_first - odds).sum()

    both = np.concatenate([at_first, at_second])
    margin = 1 + abs(odds)
    ratio = brentq(imbalance, both.min() - margin, both.max() + margin)
    # The variance of Shirts and others (2003), which grows as the two sets of draws cease to overlap.
    overlap = (expit(both - ratio + odds) * expit(ratio - both - odds)).sum()
    variance = 1 / max(overlap, 1e-300) - 1 / len(at_first) - 1 / len(at_second)
    return Bridged(ratio, float(np.sqrt(max(variance, 0))))


def _free(draws: Posterior) -> np.ndarray:
    return np.array([draws.problem.hyperparameters.free(hyper) for hyper in draws.each_hyper()])


def _at(posterior: Posterior, free: np.ndarray) -> Posterior:
    hyper = posterior.problem.hyperparameters
    return replace(posterior.take(np.zeros(len(free), dtype=int)), hyper=hyper.named(hyper.constrained(free)))
