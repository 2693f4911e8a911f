"""The compiled density of a single table."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from bayes_mortality.model.coordinates import Coordinates
from bayes_mortality.sampling import markov
from bayes_mortality.sampling.jit import generated, kernel
from bayes_mortality.sampling.law_code import compiled_law
from bayes_mortality.sampling.law_kernel import LawInputs, at_cells, law_adjoint
from bayes_mortality.sampling.likelihood_kernel import Observations, log_likelihood
from bayes_mortality.sampling.prior_kernel import constrain, log_prior
from bayes_mortality.sampling.ridge_kernel import Ridge, follow, follow_adjoint


class AgeChain(NamedTuple):
    """The departure as a Markov chain over age, seen with Gaussian noise. Only `precision` must be exact."""

    precision: ndarray  # of the departure's prior, at unit scale
    diagonal: ndarray  # the same as a chain, which it is for single ages
    below: ndarray
    pseudo_logit: ndarray  # on (cell, sex), like the next two
    evidence: ndarray  # each cell's precision with no overdispersion
    counted: ndarray


class TableInputs(NamedTuple):
    ridge: Ridge
    chain: AgeChain
    law: LawInputs
    observations: Observations
    priors: ndarray
    scale_index: int  # -1 without a departure


# One call from Python costs less than three. The source is a string because the law differs by model.
_JOINED = """
def density(framed, inputs):
    position, saved = follow(framed, inputs.ridge)
    u = position[len(inputs.priors) : len(inputs.ridge.base)].reshape((inputs.law.sexes, -1))
    logp, gradient, hyper, departure = finish(framed, position, saved, law(u, inputs.law.ages), inputs)
    return logp, gradient, np.concatenate((hyper, u.reshape(-1), departure.reshape(-1)))
"""


@cache
def compiled_density(coordinates: Coordinates) -> Callable[[ndarray, TableInputs], tuple]:
    """A function that gives the log density, its gradient, and the variables in a position's order."""
    return generated(_JOINED, "density", follow=follow, law=compiled_law(coordinates), finish=_finish)


@kernel
def _finish(framed: ndarray, position: ndarray, saved: tuple, law: tuple, inputs: TableInputs) -> tuple:
    hypers, core = len(inputs.priors), len(inputs.ridge.base)
    hyper, by_hyper, by_position = np.empty(hypers), np.zeros(hypers), np.zeros(len(position))
    for i in range(hypers):
        hyper[i] = constrain(inputs.priors[i], position[i])[0]
    curve, slopes = at_cells(law[0], law[1], inputs.law)
    if inputs.scale_index < 0:
        logp, score = log_likelihood(curve.reshape(-1), hyper, by_hyper, inputs.observations)
        departure, by_curve = np.zeros((len(curve), 0)), score.reshape(curve.shape)
    else:
        logp, departure, by_curve = _departed(
            curve, position[core:], hyper, by_position[core:], by_hyper, inputs
        )
    first, by_u = law_adjoint(slopes, law[2], law[3], by_curve, inputs.law)
    markov.add(by_position[hypers:core], 1.0, by_u.reshape(-1))
    for i in range(hypers):
        _, slope, by_log_slope = constrain(inputs.priors[i], position[i])
        density, by_value = log_prior(inputs.priors[i], hyper[i])
        logp += density + np.log(slope)
        by_position[i] = (by_hyper[i] + by_value) * slope + by_log_slope
    log_jacobian, gradient = follow_adjoint(framed, inputs.ridge, position, saved, by_position)
    return logp + first + log_jacobian, gradient, hyper, departure


@kernel
def _departed(
    curve: ndarray, white: ndarray, hyper: ndarray, by_white: ndarray, by_hyper: ndarray, inputs: TableInputs
) -> tuple[float, ndarray, ndarray]:
    """Give the log density of the departure and the cells, the departure, and the gradient by the curve."""
    chain, spread_index, (sexes, size) = inputs.chain, inputs.observations.spread_index, curve.shape
    scale, spread = hyper[inputs.scale_index], hyper[spread_index] if spread_index >= 0 else 0.0
    strength, evidence, seen = np.full(sexes, scale**-2), np.empty((size, sexes)), np.empty((size, sexes))
    for s in range(sexes):
        for x in range(size):
            evidence[x, s] = chain.evidence[x, s] / (
                1 + chain.counted[x, s] * chain.evidence[x, s] * spread**2
            )
            seen[x, s] = chain.pseudo_logit[x, s] - curve[s, x]
    series, logp, factors = markov.condition_series(
        chain.diagonal, chain.below, strength, evidence, seen, white.reshape((size, sexes))
    )
    departure, logit = series.T.copy(), curve.copy()
    markov.add(logit, 1.0, departure)
    fit, score = log_likelihood(logit.reshape(-1), hyper, by_hyper, inputs.observations)

    by_curve, by_series, squares = score.reshape(curve.shape), np.empty((size, sexes)), 0.0
    for s in range(sexes):
        pull = chain.precision @ departure[s]
        for x in range(size):
            squares += departure[s, x] * pull[x] * strength[s]
            by_series[x, s] = by_curve[s, x] - pull[x] * strength[s]
    by_diagonal, by_below, by_evidence, by_seen, by_noise = markov.condition_series_adjoint(
        strength, evidence, seen, series, factors, by_series
    )
    markov.add(by_white, 1.0, by_noise.reshape(-1))
    by_log_strength, by_variance = by_diagonal @ chain.diagonal + by_below @ chain.below, 0.0
    for s in range(sexes):
        for x in range(size):
            by_curve[s, x] -= by_seen[x, s]
            by_variance -= by_evidence[x, s] * evidence[x, s] ** 2 * chain.counted[x, s]
    by_hyper[inputs.scale_index] += (squares - curve.size - 2 * by_log_strength) / scale
    if spread_index >= 0:
        by_hyper[spread_index] += 2 * spread * by_variance
    return logp + fit - squares / 2 - curve.size * np.log(scale), departure, by_curve
