"""The first and last stages of the density: from a position to the state, and the gradient back."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from bayes_mortality.model.dynamics.process import ProcessInputs
from bayes_mortality.sampling.prior_kernel import constrain, log_prior
from bayes_mortality.sampling.statespace import tridiagonal
from bayes_mortality.support.jit import kernel


class Evidence(NamedTuple):
    """A Gaussian approximation to what the data say of the state: block tridiagonal, and a linear part."""

    diagonal: ndarray
    below: ndarray
    linear: ndarray


@kernel
def moments(position: ndarray, inputs: ProcessInputs) -> tuple:
    """Give the hyperparameters, and each step's weights, offset and precision, with the log normaliser."""
    count = len(inputs.priors)
    steps, size, _ = inputs.transition.shape
    hyper = np.zeros(count + 2)
    hyper[count] = 1.0
    for i in range(count):
        hyper[i] = constrain(inputs.priors[i], position[i])[0]
    weights = np.ones(inputs.factor_index.shape[:2])
    offset = np.zeros((steps, size))
    tridiagonal.add(offset[0], 1.0, inputs.first_mean)
    for t in range(steps):
        for k in range(weights.shape[1]):
            for index in inputs.factor_index[t, k]:
                weights[t, k] *= hyper[index]
        for i in range(size):
            for m in range(len(inputs.mean_index)):
                offset[t, i] += inputs.forcing[t, i, m] * hyper[inputs.mean_index[m]]
    precision, log_determinant = tridiagonal.step_precision(
        weights, inputs.entry_place, inputs.entry_value, inputs.first_covariance
    )
    return hyper, weights, offset, precision, -log_determinant / 2


@kernel
def log_normaliser(position: ndarray, inputs: ProcessInputs, stepped: tuple) -> float:
    """That of the steps, with the hyperparameters' log prior."""
    hyper = stepped[0]
    logp = stepped[-1]
    for i in range(len(inputs.priors)):
        logp += log_prior(inputs.priors[i], hyper[i])[0] + np.log(constrain(inputs.priors[i], position[i])[1])
    return logp


@kernel
def moments_adjoint(position: ndarray, inputs: ProcessInputs, stepped: tuple, grads: tuple) -> float:
    """Add to the gradient by the position, and give `log_normaliser`.

    `grads` holds the gradients so far by the position, the hyperparameters, the offsets and the precisions.
    """
    hyper, weights, offset, precision, _ = stepped
    grad_position, grad_hyper, grad_offset, grad_precision = grads
    grad_weights = tridiagonal.step_precision_adjoint(
        weights, inputs.entry_place, inputs.entry_value, precision, grad_precision
    )
    for t in range(len(weights)):
        for k in range(weights.shape[1]):
            for index in inputs.factor_index[t, k]:
                grad_hyper[index] += grad_weights[t, k] * weights[t, k] / hyper[index]
        for i in range(offset.shape[1]):
            for m in range(len(inputs.mean_index)):
                grad_hyper[inputs.mean_index[m]] += grad_offset[t, i] * inputs.forcing[t, i, m]
    for i in range(len(inputs.priors)):
        _, slope, grad_log_slope = constrain(inputs.priors[i], position[i])
        grad_value = log_prior(inputs.priors[i], hyper[i])[1]
        grad_position[i] += (grad_hyper[i] + grad_value) * slope + grad_log_slope
    return log_normaliser(position, inputs, stepped)


@kernel
def forward(position: ndarray, start: int, inputs: ProcessInputs, evidence: Evidence) -> tuple:
    """Give the hyperparameters, the state, and what `backward` needs. The white noise begins at `start`."""
    stepped = moments(position, inputs)
    shape = evidence.linear.shape
    white = position[start : start + evidence.linear.size].reshape(shape)
    state, log_jacobian, factors = tridiagonal.condition_process(
        stepped[3], stepped[2], white, inputs.transition, evidence.diagonal, evidence.below, evidence.linear
    )
    return stepped[0], state, (stepped, factors, log_jacobian)


@kernel
def backward(
    position: ndarray, start: int, inputs: ProcessInputs, state: ndarray, saved: tuple, grads: tuple
) -> float:
    """Give the log density of the state and the hyperparameters, and finish the gradient by the position.

    `grads` holds the gradients so far by the position, the hyperparameters and the state.
    """
    stepped, factors, logp = saved
    offset = stepped[2]
    precision = stepped[3]
    grad_position, grad_hyper, grad_state = grads
    steps, size = state.shape
    noise = state.copy()
    noise_scores = np.empty((steps, size))
    tridiagonal.add(noise, -1.0, offset)
    for t in range(steps):
        if t > 0:
            tridiagonal.add(noise[t], -1.0, inputs.transition[t] @ state[t - 1])
        np.dot(precision[t], noise[t], noise_scores[t])
        for i in range(size):
            logp -= noise[t, i] * noise_scores[t, i] / 2
            grad_state[t, i] -= noise_scores[t, i]
        if t > 0:
            tridiagonal.add(grad_state[t - 1], 1.0, inputs.transition[t].T @ noise_scores[t])
    grad_precision, grad_offset, grad_white, _ = tridiagonal.condition_process_adjoint(
        precision, offset, inputs.transition, state, factors, grad_state
    )
    tridiagonal.add(grad_position[start : start + steps * size], 1.0, grad_white.reshape(-1))
    tridiagonal.add(grad_offset, 1.0, noise_scores)
    for t in range(steps):
        tridiagonal.add_outer(grad_precision[t], -0.5, noise[t], noise[t])
    return logp + moments_adjoint(
        position, inputs, stepped, (grad_position, grad_hyper, grad_offset, grad_precision)
    )
