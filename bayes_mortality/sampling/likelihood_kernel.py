"""The likelihood of the cells, given their underlying logits."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from bayes_mortality.model.problem import Problem
from bayes_mortality.sampling.jit import kernel

MISSING, GRADUATED, POISSON, BINOMIAL, OVERDISPERSED = range(5)
_FAMILIES = {"poisson": POISSON, "binomial": BINOMIAL, "overdispersed": OVERDISPERSED}


class Observations(NamedTuple):
    """Arrays are flat over (epoch, sex, cell). An index of -1 means no such hyperparameter."""

    kind: ndarray
    observed: ndarray  # the logit, or the deaths
    exposure: ndarray  # initial for the binomial, otherwise central; for a logit, its relative precision
    lived: ndarray
    noise_floor: float
    noise_index: int
    spread_index: int


def observations(problem: Problem, index: Mapping[str, int]) -> Observations:
    """`index` says where each hyperparameter lies."""
    cells, counts = problem.cells, problem.cells.counts
    exposure = np.zeros(cells.logit.shape) + cells.noise_ratio**-2
    exposure[cells.counted] = counts.trials if cells.family == "binomial" else counts.exposure
    return Observations(
        kind=(cells.graduated * GRADUATED + cells.counted * _FAMILIES[cells.family]).flatten(),
        observed=np.where(cells.graduated, cells.logit, cells.deaths).flatten(),
        exposure=exposure.flatten(),
        lived=cells.lived.flatten(),
        noise_floor=problem.noise_floor,
        noise_index=index.get("noise", -1),
        spread_index=index.get("overdispersion", -1),
    )


@kernel
def _stirling_rest(x: float) -> tuple[float, float]:
    """Log gamma less its leading terms, and digamma less the logarithm, for x of 12 or more."""
    inverse = 1 / x
    r = inverse * inverse
    value = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r / 1680))) * inverse
    return value, -0.5 * inverse - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))


@kernel
def _log_rising(deaths: float, shape: float) -> tuple[float, float]:
    """Log of gamma(shape + deaths) / gamma(shape) / shape**deaths, and the difference of the digammas.

    A small overdispersion is a huge shape, at which two log gammas would cancel to rounding error.
    """
    x, value, slope = shape, 0.0, 0.0
    while x < 12:
        value += deaths * np.log1p(1 / x) - np.log1p(deaths / x)
        slope, x = slope + 1 / x - 1 / (x + deaths), x + 1
    log, upper, lower = np.log1p(deaths / x), _stirling_rest(x + deaths), _stirling_rest(x)
    return value + (x + deaths - 0.5) * log - deaths + upper[0] - lower[0], slope + log + upper[1] - lower[1]


@kernel
def log_likelihood(
    logit: ndarray, hyper: ndarray, by_hyper: ndarray, inputs: Observations
) -> tuple[float, ndarray]:
    """Give the log likelihood and its gradient by the logits, and add to that by the hyperparameters."""
    noise = inputs.noise_floor + (0.0 if inputs.noise_index < 0 else hyper[inputs.noise_index])
    spread = 1.0 if inputs.spread_index < 0 else hyper[inputs.spread_index]
    shape, log_noise = 1 / spread**2, np.log(noise)
    logp, by_noise, by_shape, score = 0.0, 0.0, 0.0, np.zeros(len(logit))
    for n in range(len(logit)):
        kind, observed = inputs.kind[n], inputs.observed[n]
        if kind == GRADUATED:
            score[n] = (observed - logit[n]) * inputs.exposure[n] / noise**2
            square = (observed - logit[n]) * score[n]
            logp, by_noise = logp - square / 2 - log_noise, by_noise + (square - 1) / noise
        elif kind == BINOMIAL:
            odds = np.exp(logit[n])
            logp += observed * logit[n] - inputs.exposure[n] * np.log1p(odds)
            score[n] = observed - inputs.exposure[n] * odds / (1 + odds)
        elif kind != MISSING:
            against = np.exp(-logit[n])
            rate = 1 / (against + inputs.lived[n])
            mean = inputs.exposure[n] * rate
            logp += observed * np.log(mean)
            if kind == POISSON:
                logp -= mean
                score[n] = (observed - mean) * against * rate
            else:
                inflation, (rising, digammas) = np.log1p(mean / shape), _log_rising(observed, shape)
                logp += rising - (observed + shape) * inflation
                surplus = (observed - mean) / (shape + mean)
                score[n] = surplus * shape * against * rate
                by_shape += digammas - inflation - surplus
    if inputs.noise_index >= 0:
        by_hyper[inputs.noise_index] += by_noise
    if inputs.spread_index >= 0:
        by_hyper[inputs.spread_index] -= 2 * by_shape * shape / spread
    return logp, score
