"""The model discrepancy's stage of the density: a Gaussian field over the cells, given the smooth terms."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from bayes_mortality.sampling.statespace import tridiagonal
from bayes_mortality.support.jit import kernel


class FieldInputs(NamedTuple):
    """Arrays are flat over (epoch, sex, cell)."""

    scale_index: int
    years_index: int
    scatter_index: int  # of the likelihood's scale, or of the 0 after the hyperparameters
    imputed_start: int
    white_start: int
    gap: ndarray
    missing: ndarray
    missing_weight: ndarray
    pseudo_logit: ndarray
    to_modes: ndarray
    from_modes: ndarray
    mode_strength: ndarray
    mode_evidence: ndarray
    mode_scatter: ndarray  # a mode's noise variance is 1 / evidence + this * scatter**2


@kernel
def forward(curve: ndarray, position: ndarray, hyper: ndarray, inputs: FieldInputs) -> tuple:
    """Give the field, and what `backward` needs."""
    evidence = inputs.mode_evidence.copy()
    strength = inputs.mode_strength
    scatter = hyper[inputs.scatter_index]
    steps, columns = evidence.shape
    for t in range(steps if scatter else 0):
        for k in range(columns):
            evidence[t, k] /= 1 + evidence[t, k] * inputs.mode_scatter[t, k] * scatter**2
    scale = hyper[inputs.scale_index]
    years = hyper[inputs.years_index]
    carried = np.zeros(steps)
    diagonal = np.zeros(steps)
    below = np.zeros(steps)
    logp = 0.0
    for t in range(steps):
        carried[t] = np.exp(-inputs.gap[t] / years) if t > 0 else 0.0
        diagonal[t] = 1 / (scale**2 * (1 - carried[t] ** 2))
        below[t] = -carried[t] * diagonal[t]
        logp += columns * np.log(diagonal[t]) / 2
        if t > 0:
            diagonal[t - 1] += carried[t] ** 2 * diagonal[t]

    residual = inputs.pseudo_logit.copy()
    tridiagonal.add(residual, -1.0, curve.reshape(-1))
    for m in range(len(inputs.missing)):
        residual[inputs.missing[m]] = position[inputs.imputed_start + m]
    in_modes = (residual.reshape(curve.shape) @ inputs.to_modes).reshape((steps, columns))
    # The white noise stays 0 if the field is integrated out.
    white = np.zeros((steps, columns))
    free = len(position) - inputs.white_start
    tridiagonal.add(white.reshape(-1)[:free], 1.0, position[inputs.white_start :])
    series, log_jacobian, factors = tridiagonal.condition_series(
        diagonal, below, strength, evidence, in_modes, white
    )
    field = (series.reshape(curve.shape) @ inputs.from_modes).reshape(-1)
    return field, (
        logp + log_jacobian,
        evidence,
        carried,
        diagonal,
        below,
        residual,
        in_modes,
        series,
        factors,
    )


@kernel
def backward(field: ndarray, hyper: ndarray, inputs: FieldInputs, saved: tuple, grads: tuple) -> float:
    """Give the field's log density, and add to the gradients by the position and the hyperparameters.

    `grads` holds those two gradients, and the score by the logits, which is turned into that by the curve.
    """
    logp, evidence, carried, diagonal, below, residual, in_modes, series, factors = saved
    grad_position, grad_hyper, score = grads
    steps, columns = evidence.shape
    strength = inputs.mode_strength
    scale = hyper[inputs.scale_index]
    years = hyper[inputs.years_index]
    shape = (len(score) // len(inputs.to_modes), len(inputs.to_modes))
    # Each imputed value has a proper density given the field, so it leaves the posterior as it was.
    for m in range(len(inputs.missing)):
        misfit = residual[inputs.missing[m]] - field[inputs.missing[m]]
        score[inputs.missing[m]] = inputs.missing_weight[m] * misfit
        logp -= inputs.missing_weight[m] * misfit**2 / 2

    grad_series = (score.reshape(shape) @ inputs.from_modes.T).reshape((steps, columns))
    squares = np.zeros(steps)
    products = np.zeros(steps)
    for t in range(steps):
        before = max(t - 1, 0)
        square = 0.0
        product = 0.0
        for k in range(columns):
            square += strength[k] * series[t, k] ** 2
            product += strength[k] * series[t, k] * series[before, k]
            grad_series[t, k] -= strength[k] * (diagonal[t] * series[t, k] + below[t] * series[before, k])
        for k in range(columns):
            grad_series[before, k] -= strength[k] * below[t] * series[t, k]
        squares[t] = square
        products[t] = product
        logp -= diagonal[t] * square / 2 + below[t] * product
    grad_diagonal, grad_below, grad_evidence, grad_modes, grad_white = tridiagonal.condition_series_adjoint(
        strength, evidence, in_modes, series, factors, grad_series
    )
    scatter = hyper[inputs.scatter_index]
    if scatter > 0:
        grad_variance = 0.0
        for t in range(steps):
            for k in range(columns):
                grad_variance -= grad_evidence[t, k] * evidence[t, k] ** 2 * inputs.mode_scatter[t, k]
        grad_hyper[inputs.scatter_index] += 2 * scatter * grad_variance
    tridiagonal.add(grad_diagonal, -0.5, squares)
    tridiagonal.add(grad_below, -1.0, products)
    for t in range(steps):
        grad_hyper[inputs.scale_index] -= (
            2 * (grad_diagonal[t] * diagonal[t] + grad_below[t] * below[t]) + columns
        ) / scale
        if t > 0:
            rho = carried[t]
            inverse = 1 / (1 - carried[t] ** 2)
            grad_rho = 2 * rho * (grad_diagonal[t] + grad_diagonal[t - 1]) - (1 + rho * rho) * grad_below[t]
            grad_rho = grad_rho * (inverse / scale) ** 2 + columns * rho * inverse
            grad_hyper[inputs.years_index] += grad_rho * rho * inputs.gap[t] / years**2

    tridiagonal.add(
        grad_position[inputs.white_start :],
        1.0,
        grad_white.reshape(-1)[: len(grad_position) - inputs.white_start],
    )
    tridiagonal.add(score, -1.0, (grad_modes.reshape(shape) @ inputs.to_modes.T).reshape(-1))
    for m in range(len(inputs.missing)):
        grad_position[inputs.imputed_start + m] = -score[inputs.missing[m]]
        score[inputs.missing[m]] = 0.0
    return logp
