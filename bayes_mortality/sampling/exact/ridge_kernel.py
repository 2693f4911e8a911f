"""A change of variables that follows a curved ridge, and its adjoint.

A few values are the pivots. Each moves along its own monotone curve. The other values are a
centre plus a triangular matrix times white noise, and both change with the pivots, as cubic B-splines.
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from bayes_mortality.sampling.statespace import tridiagonal
from bayes_mortality.support.jit import kernel

KNOTS = np.linspace(-8, 8, 65)


class Ridge(NamedTuple):
    """A map's row holds its loadings on earlier noise, then its own log scale, and its centre last."""

    pivots: ndarray
    base: ndarray  # the map at the mode
    bends: ndarray  # on (pivot, knot): what each pivot adds to that map


@kernel
def _spline(at: float) -> tuple[int, ndarray]:
    """The first of four knots, and their weights for the value and its two derivatives.

    Past the knots the spline goes on as a straight line.
    """
    spacing = KNOTS[1] - KNOTS[0]
    place = (at - KNOTS[0]) / spacing
    within = min(place, len(KNOTS) - 3.0) if place > 1 else 1.0
    f = within - int(within)
    g = 1 - f
    weights = np.empty((3, 4))
    values = g**3 / 6, 2 / 3 - f * f * (1 - f / 2), 2 / 3 - g * g * (1 - g / 2), f**3 / 6
    slopes = -g * g / 2, f * (1.5 * f - 2), g * (2 - 1.5 * g), f * f / 2
    curvatures = g, 3 * f - 2, 3 * g - 2, f
    for k in range(4):
        weights[0, k] = values[k] + slopes[k] * (place - within)
        weights[1, k] = slopes[k] / spacing
        weights[2, k] = curvatures[k] / spacing**2 if place == within else 0.0
    return int(within) - 1, weights


@kernel
def follow(standard: ndarray, ridge: Ridge) -> tuple[ndarray, tuple]:
    """Give the position, and what the adjoint needs. Values past the ridge's are left as they are."""
    size = len(ridge.base)
    rows = ridge.base.copy()
    noise = standard[:size].copy()
    position = standard.copy()
    for p, pivot in enumerate(ridge.pivots):
        first, weights = _spline(standard[pivot])
        for k in range(4):
            tridiagonal.add(rows, weights[0, k], ridge.bends[p, first + k])
        noise[pivot] = 0.0
    for i in range(size):
        mixed = noise[i]
        for j in range(i):
            mixed += rows[i, j] * noise[j]
        position[i] = rows[i, size] + np.exp(rows[i, i]) * mixed
    return position, (rows, noise)


@kernel
def follow_adjoint(
    standard: ndarray, ridge: Ridge, position: ndarray, saved: tuple, grad_position: ndarray
) -> tuple[float, ndarray]:
    """Give the log Jacobian, and the gradient with the log Jacobian's added."""
    rows, noise = saved
    size = len(ridge.base)
    log_jacobian = 0.0
    gradient = grad_position.copy()
    grad_rows = np.zeros(rows.shape)
    for i in range(size):
        gradient[i] = grad_mixed = grad_position[i] * np.exp(rows[i, i])
        for j in range(i):
            gradient[j] += grad_mixed * rows[i, j]
            grad_rows[i, j] = grad_mixed * noise[j]
        log_jacobian += rows[i, i]
        grad_rows[i, i] = 1 + grad_position[i] * (position[i] - rows[i, size])
        grad_rows[i, size] = grad_position[i]
    for p, pivot in enumerate(ridge.pivots):
        first, weights = _spline(standard[pivot])
        along = slope = curvature = 0.0
        for k in range(4):
            bend = ridge.bends[p, first + k]
            along += weights[1, k] * (bend.reshape(-1) @ grad_rows.reshape(-1))
            slope += weights[1, k] * bend[pivot, size]
            curvature += weights[2, k] * bend[pivot, size]
        log_jacobian += np.log(slope)
        gradient[pivot] = along + curvature / slope
    return log_jacobian, gradient
