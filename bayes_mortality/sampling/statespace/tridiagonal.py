"""Compiled linear algebra for Gaussian Markov processes, in time linear in the number of tables.

Each kernel is followed by its adjoint, in which `grad_x` is the log density's gradient by `x`. An
adjoint includes the gradient of the log determinant that its kernel returns.
"""

import numpy as np
from numpy import ndarray

from bayes_mortality.support.jit import kernel

_SMALL = 40  # up to this size, a dense product by BLAS is quicker than skipping zeros


@kernel
def _factor(matrix: ndarray, lower: ndarray, inverse: ndarray) -> float:
    """Fill in a Cholesky factor and its inverse, and return the log of the factor's determinant.

    Elimination overwrites `matrix`. Its rows hold the inverse left of the pivot and the factor right of
    it, so that every update is one whole row, and zeros are skipped.
    """
    size = len(matrix)
    log_determinant = 0.0
    row = np.empty(size)
    for j in range(size):
        lower[j, j] = np.sqrt(matrix[j, j])
        log_determinant += np.log(lower[j, j])
        matrix[j, j] = 1.0
        reciprocal = 1 / lower[j, j]
        for k in range(size):
            row[k] = matrix[j, k] * reciprocal
        for k in range(j + 1):
            inverse[j, k] = row[k]
        # In a loop of their own, these stores do not stall the vector loads of the next.
        for i in range(j + 1, size):
            lower[i, j] = row[i]
            matrix[i, j] = 0.0
        for i in range(j + 1, size):
            entry = row[i]
            if entry != 0:
                for k in range(size):
                    matrix[i, k] -= entry * row[k]
    return log_determinant


@kernel
def add_outer(matrix: ndarray, factor: float, left: ndarray, right: ndarray) -> None:
    for i in range(len(left)):
        for j in range(len(right)):
            matrix[i, j] += factor * left[i] * right[j]


@kernel
def add(target: ndarray, factor: float, source: ndarray) -> None:
    flat_target = target.reshape(-1)
    flat_source = source.reshape(-1)
    for i in range(len(flat_target)):
        flat_target[i] += factor * flat_source[i]


@kernel
def sparse_times(sparse: ndarray, dense: ndarray) -> ndarray:
    """A matrix product that skips the first's zeros. Transitions and precisions have few other entries."""
    if len(sparse) <= _SMALL:
        return sparse @ dense
    result = np.zeros((len(sparse), dense.shape[1]))
    for i in range(len(sparse)):
        for k in range(len(dense)):
            entry = sparse[i, k]
            if entry != 0:
                for j in range(dense.shape[1]):
                    result[i, j] += entry * dense[k, j]
    return result


@kernel
def _sum_of_logs(values: ndarray) -> float:
    """Logarithms are slow, so one is taken of each product of sixteen."""
    total = 0.0
    for start in range(0, len(values), 16):
        product = 1.0
        for n in range(start, min(start + 16, len(values))):
            product *= values[n]
        total += np.log(product)
    return total


@kernel
def step_precision(weights: ndarray, place: ndarray, value: ndarray, first: ndarray) -> tuple[ndarray, float]:
    """Each step's inverse covariance, and the sum of the covariances' log determinants."""
    steps = len(weights)
    size = len(first)
    precision = np.zeros((steps, size, size))
    lower, inverse = np.zeros((size, size)), np.zeros((size, size))  # only their lower triangles are written
    log_determinant = 0.0
    for t in range(steps):
        covariance = first.copy() if t == 0 else np.zeros((size, size))
        for n in range(len(place)):
            covariance[place[n, 1], place[n, 2]] += weights[t, place[n, 0]] * value[t, n]
        log_determinant += 2 * _factor(covariance, lower, inverse)
        add(precision[t], 1.0, sparse_times(inverse.T, inverse))
    return precision, log_determinant


@kernel
def step_precision_adjoint(
    weights: ndarray, place: ndarray, value: ndarray, precision: ndarray, grad_precision: ndarray
) -> ndarray:
    grad_weights = np.zeros(weights.shape)
    for t in range(len(weights)):
        half = sparse_times(precision[t], grad_precision[t])
        whole = sparse_times(precision[t], np.ascontiguousarray(half.T))
        for n in range(len(place)):
            i = place[n, 1]
            j = place[n, 2]
            grad_entry = -precision[t, i, j] / 2 - whole[j, i]
            grad_weights[t, place[n, 0]] += grad_entry * value[t, n]
    return grad_weights


@kernel
def condition_process(
    precision: ndarray,
    offset: ndarray,
    white: ndarray,
    transition: ndarray,
    diagonal: ndarray,
    below: ndarray,
    linear: ndarray,
) -> tuple:
    """Turn white noise into a draw of a process, given block-tridiagonal Gaussian evidence about it.

    Returns the draw, the log Jacobian, and the block Cholesky factors for the adjoint.
    """
    steps, size = offset.shape
    lower = np.zeros((steps, size, size))
    inverse = np.zeros((steps, size, size))
    coupling = np.zeros((steps, size, size))
    forward = np.empty((steps, size))
    state = np.empty((steps, size))
    log_jacobian = 0.0
    for t in range(steps):
        block = diagonal[t].copy()
        score = linear[t].copy()
        add(block, 1.0, precision[t])
        add(score, 1.0, precision[t] @ offset[t])
        if t > 0:
            add(block, -1.0, coupling[t] @ coupling[t].T)
            add(score, -1.0, coupling[t] @ forward[t - 1])
        if t + 1 < steps:
            carried = sparse_times(precision[t + 1], transition[t + 1])
            add(block, 1.0, sparse_times(transition[t + 1].T, carried))
            add(score, -1.0, carried.T @ offset[t + 1])
            link = below[t + 1].copy()
            add(link, -1.0, carried)
        log_jacobian -= _factor(block, lower[t], inverse[t])
        np.dot(inverse[t], score, forward[t])
        if t + 1 < steps:
            np.dot(link, inverse[t].T, coupling[t + 1])
    for t in range(steps - 1, -1, -1):
        score = white[t].copy()
        add(score, 1.0, forward[t])
        if t + 1 < steps:
            add(score, -1.0, coupling[t + 1].T @ state[t + 1])
        np.dot(inverse[t].T, score, state[t])
    return state, log_jacobian, (lower, inverse, coupling, forward)


@kernel
def condition_process_adjoint(
    precision: ndarray,
    offset: ndarray,
    transition: ndarray,
    state: ndarray,
    factors: tuple,
    grad_state: ndarray,
) -> tuple[ndarray, ...]:
    lower, inverse, coupling, forward = factors
    steps, size = offset.shape
    grad_white = np.empty((steps, size))
    grad_score = np.empty((steps, size))
    for t in range(steps):
        score = grad_state[t].copy()
        if t > 0:
            add(score, -1.0, coupling[t] @ grad_white[t - 1])
        np.dot(inverse[t], score, grad_white[t])
    for t in range(steps - 1, -1, -1):
        score = grad_white[t].copy()
        if t + 1 < steps:
            add(score, -1.0, coupling[t + 1].T @ grad_score[t + 1])
        np.dot(inverse[t].T, score, grad_score[t])

    grad_precision = np.zeros((steps, size, size))
    grad_offset = np.empty((steps, size))
    grad_coupling = np.zeros((size, size))
    for t in range(steps - 1, -1, -1):
        # The factor's transpose times its gradient. The adjoint of a Cholesky factorisation (Murray 2016)
        # reads only the lower triangle of this.
        inner = grad_coupling.T @ coupling[t + 1] if t + 1 < steps else np.zeros((size, size))
        add_outer(inner, 1.0, lower[t].T @ state[t], grad_white[t])
        add_outer(inner, 1.0, lower[t].T @ grad_score[t], forward[t])
        for i in range(size):
            inner[i, i] = -(inner[i, i] + 1) / 2
            for j in range(i):
                inner[i, j] = inner[j, i] = -inner[i, j] / 2
        grad_block = inverse[t].T @ inner @ inverse[t]
        add(grad_precision[t], 1.0, grad_block)
        if t + 1 < steps:
            grad_carried = transition[t + 1] @ grad_block
            add(grad_carried, -1.0, grad_coupling @ inverse[t])
            add(grad_precision[t + 1], 1.0, grad_carried @ transition[t + 1].T)
        score = grad_score[t].copy()
        if t > 0:
            add(score, -1.0, transition[t] @ grad_score[t - 1])
            grad_coupling = np.zeros((size, size))
            add(grad_coupling, -2.0, grad_block @ coupling[t])
            add_outer(grad_coupling, -1.0, state[t], grad_white[t - 1])
            add_outer(grad_coupling, -1.0, grad_score[t], forward[t - 1])
        add_outer(grad_precision[t], 1.0, score, offset[t])
        np.dot(precision[t], score, grad_offset[t])
    return grad_precision, grad_offset, grad_white, grad_score


@kernel
def condition_series(
    diagonal: ndarray, below: ndarray, strength: ndarray, evidence: ndarray, seen: ndarray, white: ndarray
) -> tuple:
    """`condition_process` for many scalar series, one in each column.

    A column's precision is `strength` times the tridiagonal prior, plus the `evidence` with which
    its values were `seen`.
    """
    steps, columns = evidence.shape
    inverse = np.empty((steps, columns))
    coupling = np.zeros((steps, columns))
    forward = np.empty((steps, columns))
    series = np.empty((steps, columns))
    for t in range(steps):
        for k in range(columns):
            score = seen[t, k] * evidence[t, k]
            if t > 0:
                coupling[t, k] = strength[k] * below[t] * inverse[t - 1, k]
                score -= coupling[t, k] * forward[t - 1, k]
            inverse[t, k] = 1 / np.sqrt(strength[k] * diagonal[t] + evidence[t, k] - coupling[t, k] ** 2)
            forward[t, k] = score * inverse[t, k]
    for t in range(steps - 1, -1, -1):
        for k in range(columns):
            onward = coupling[t + 1, k] * series[t + 1, k] if t + 1 < steps else 0.0
            series[t, k] = (forward[t, k] + white[t, k] - onward) * inverse[t, k]
    return series, _sum_of_logs(inverse.reshape(-1)), (inverse, coupling, forward)


@kernel
def condition_series_adjoint(
    strength: ndarray, evidence: ndarray, seen: ndarray, series: ndarray, factors: tuple, grad_series: ndarray
) -> tuple[ndarray, ...]:
    inverse, coupling, forward = factors
    steps, columns = evidence.shape
    grad_white = np.empty((steps, columns))
    grad_linear = np.empty((steps, columns))
    grad_evidence = np.empty((steps, columns))
    grad_diagonal = np.zeros(steps)
    grad_below = np.zeros(steps)
    grad_link = np.zeros(columns)
    for t in range(steps):
        for k in range(columns):
            earlier = coupling[t, k] * grad_white[t - 1, k] if t > 0 else 0.0
            grad_white[t, k] = (grad_series[t, k] - earlier) * inverse[t, k]
    for t in range(steps - 1, -1, -1):
        diagonal_sum = below_sum = 0.0
        for k in range(columns):
            score = grad_white[t, k]
            grad_lower = -inverse[t, k]
            if t + 1 < steps:
                score -= coupling[t + 1, k] * grad_linear[t + 1, k]
                grad_lower -= grad_link[k] * coupling[t + 1, k]
            grad_linear[t, k] = score * inverse[t, k]
            grad_lower -= series[t, k] * grad_white[t, k] + grad_linear[t, k] * forward[t, k]
            grad_block = grad_lower * inverse[t, k] / 2
            grad_evidence[t, k] = grad_block + grad_linear[t, k] * seen[t, k]
            diagonal_sum += grad_block * strength[k]
            if t > 0:
                grad_coupling = series[t, k] * grad_white[t - 1, k] + grad_linear[t, k] * forward[t - 1, k]
                grad_link[k] = -(grad_coupling + 2 * grad_block * coupling[t, k]) * inverse[t - 1, k]
                below_sum += grad_link[k] * strength[k]
        grad_diagonal[t] = diagonal_sum
        grad_below[t] = below_sum
    for t in range(steps):
        for k in range(columns):
            grad_linear[t, k] *= evidence[t, k]
    return grad_diagonal, grad_below, grad_evidence, grad_linear, grad_white
