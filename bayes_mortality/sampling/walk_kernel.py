"""The first and last stages of the density: from a position to the walk, and the gradient back."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from bayes_mortality.sampling import markov
from bayes_mortality.sampling.jit import kernel
from bayes_mortality.sampling.prior_kernel import constrain, log_prior


class Frame(NamedTuple):
    """An affine map to positions. It stretches some orthogonal directions, then scales each axis."""

    centre: ndarray
    scale: ndarray
    directions: ndarray
    stretch: ndarray


class WalkInputs(NamedTuple):
    """Indices point into the hyperparameters followed by a 1 and a 0."""

    priors: ndarray
    factor_index: ndarray  # (step, weight, factor): a weight is the product of its factors
    mean_index: ndarray
    walk_start: int
    transition: ndarray
    forcing: ndarray
    entry_place: ndarray
    entry_value: ndarray
    first_mean: ndarray
    first_covariance: ndarray
    reference_precision: ndarray
    loading: ndarray
    evidence_diagonal: ndarray
    evidence_below: ndarray
    evidence_linear: ndarray


@kernel
def _stretched(vector: ndarray, frame: Frame) -> ndarray:
    along = frame.directions @ vector[: frame.directions.shape[1]]
    for k in range(len(along)):
        along[k] *= frame.stretch[k]
    result = vector.copy()
    markov.add(result[: frame.directions.shape[1]], 1.0, frame.directions.T @ along)
    return result


@kernel
def forward(framed: ndarray, frame: Frame, inputs: WalkInputs) -> tuple:
    """Give the position, the hyperparameters, each table's coordinates, and what `backward` needs."""
    position, count = _stretched(framed, frame), len(inputs.priors)
    for i in range(len(position)):
        position[i] = frame.centre[i] + frame.scale[i] * position[i]
    hyper = np.zeros(count + 2)
    hyper[count] = 1.0
    for i in range(count):
        hyper[i] = constrain(inputs.priors[i], position[i])[0]
    steps, size = inputs.evidence_linear.shape
    weights, offset = np.ones(inputs.factor_index.shape[:2]), np.zeros((steps, size))
    markov.add(offset[0], 1.0, inputs.first_mean)
    for t in range(steps):
        for k in range(weights.shape[1]):
            for index in inputs.factor_index[t, k]:
                weights[t, k] *= hyper[index]
        for i in range(size):
            for m in range(len(inputs.mean_index)):
                offset[t, i] += inputs.forcing[t, i, m] * hyper[inputs.mean_index[m]]
    precision, log_determinant = markov.step_precision(
        weights, inputs.entry_place, inputs.entry_value, inputs.first_covariance
    )
    white = position[inputs.walk_start : inputs.walk_start + steps * size].reshape((steps, size))
    evidence = inputs.evidence_diagonal, inputs.evidence_below, inputs.evidence_linear
    state, log_jacobian, factors = markov.condition_chain(
        precision, offset, white, inputs.transition, *evidence
    )
    u = (state @ inputs.loading).reshape((-1, len(inputs.reference_precision)))
    return (
        position,
        hyper,
        u,
        (state, weights, offset, precision, factors, log_jacobian - log_determinant / 2),
    )


@kernel
def backward(
    frame: Frame, inputs: WalkInputs, position: ndarray, hyper: ndarray, saved: tuple, by: tuple
) -> tuple[float, ndarray]:
    """Add the densities of the walk and the hyperparameters, and finish the gradient.

    `by` holds the gradients so far by the position, the hyperparameters and the coordinates.
    """
    state, weights, offset, precision, factors, logp = saved
    by_position, by_hyper, by_u = by
    steps, size = state.shape
    by_state = by_u.reshape((steps, -1)) @ inputs.loading.T

    # The chain gave the first levels the reference Gaussian; their real priors were added with the law.
    letters = len(inputs.reference_precision)
    for start in range(0, inputs.loading.shape[1], letters):
        for i in range(start, start + letters):
            for j in range(start, start + letters):
                pull = inputs.reference_precision[i - start, j - start] * (state[0, j] - inputs.first_mean[j])
                logp += pull * (state[0, i] - inputs.first_mean[i]) / 2
                by_state[0, i] += pull

    shock, pulls = state.copy(), np.empty((steps, size))
    markov.add(shock, -1.0, offset)
    for t in range(steps):
        if t > 0:
            markov.add(shock[t], -1.0, inputs.transition[t] @ state[t - 1])
        np.dot(precision[t], shock[t], pulls[t])
        for i in range(size):
            logp -= shock[t, i] * pulls[t, i] / 2
            by_state[t, i] -= pulls[t, i]
        if t > 0:
            markov.add(by_state[t - 1], 1.0, inputs.transition[t].T @ pulls[t])
    by_precision, by_offset, by_white = markov.condition_chain_adjoint(
        precision, offset, inputs.transition, state, factors, by_state
    )
    markov.add(by_position[inputs.walk_start : inputs.walk_start + steps * size], 1.0, by_white.reshape(-1))
    for t in range(steps):
        markov.add_outer(by_precision[t], -0.5, shock[t], shock[t])
    by_weights = markov.step_precision_adjoint(
        weights, inputs.entry_place, inputs.entry_value, precision, by_precision
    )
    for t in range(steps):
        for k in range(weights.shape[1]):
            for index in inputs.factor_index[t, k]:
                by_hyper[index] += by_weights[t, k] * weights[t, k] / hyper[index]
        for i in range(size):
            for m in range(len(inputs.mean_index)):
                by_hyper[inputs.mean_index[m]] += (by_offset[t, i] + pulls[t, i]) * inputs.forcing[t, i, m]

    for i in range(len(inputs.priors)):
        _, slope, by_log_slope = constrain(inputs.priors[i], position[i])
        density, by_value = log_prior(inputs.priors[i], hyper[i])
        logp += density + np.log(slope)
        by_position[i] += (by_hyper[i] + by_value) * slope + by_log_slope
    for i in range(len(by_position)):
        by_position[i] *= frame.scale[i]
    return logp, _stretched(by_position, frame)
