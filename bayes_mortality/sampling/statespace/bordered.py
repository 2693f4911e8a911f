"""Algebra on the block Cholesky factors of `tridiagonal.condition_process`, for several columns."""

import numpy as np
from numpy import ndarray

from bayes_mortality.sampling.statespace import tridiagonal
from bayes_mortality.support.jit import kernel

# Above this size, halving a triangle leaves most of the work to matrix products.
_SMALL_TRIANGLE = 100


def upper_inverse(upper: ndarray) -> ndarray:
    """SciPy's routine holds the interpreter lock, for which the other chains would queue."""
    if len(upper) <= _SMALL_TRIANGLE:
        return _back_substituted(np.ascontiguousarray(upper))
    half = len(upper) // 2
    result = np.zeros(upper.shape)
    first = result[:half, :half] = upper_inverse(upper[:half, :half])
    second = result[half:, half:] = upper_inverse(upper[half:, half:])
    result[:half, half:] = -(first @ upper[:half, half:]) @ second
    return result


@kernel
def _back_substituted(upper: ndarray) -> ndarray:
    result = np.eye(len(upper))
    for i in range(len(upper) - 1, -1, -1):
        for k in range(i + 1, len(upper)):
            entry = upper[i, k]
            row = result[i, k:]
            later = result[k, k:]
            for j in range(len(row)):
                row[j] -= entry * later[j]
        result[i] /= upper[i, i]
    return result


@kernel
def solve_lower(inverse: ndarray, coupling: ndarray, columns: ndarray) -> ndarray:
    result = np.empty_like(columns)
    for t in range(len(columns)):
        rest = columns[t].copy()
        if t > 0:
            tridiagonal.add(rest, -1.0, coupling[t] @ result[t - 1])
        np.dot(inverse[t], rest, result[t])
    return result


@kernel
def solve_upper(inverse: ndarray, coupling: ndarray, columns: ndarray) -> ndarray:
    result = np.empty_like(columns)
    for t in range(len(columns) - 1, -1, -1):
        rest = columns[t].copy()
        if t + 1 < len(columns):
            tridiagonal.add(rest, -1.0, coupling[t + 1].T @ result[t + 1])
        np.dot(inverse[t].T, rest, result[t])
    return result


@kernel
def noise_squares(
    inverse: ndarray, coupling: ndarray, transition: ndarray, extra: ndarray, mean: ndarray, place: ndarray
) -> ndarray:
    """The second moments of each step's noise, at the entries in `place`.

    The state has the factors' covariance, plus `extra` times its transpose. `mean` is the noise's.
    """
    result = np.zeros_like(inverse)
    later = inverse[-1].T @ inverse[-1]
    for t in range(len(inverse) - 1, -1, -1):
        earlier = moved = carried = np.zeros_like(later)
        of_noise = extra[t].copy()
        if t > 0:
            # Given the next state, this one is -gain times it, plus noise of its own.
            gain = inverse[t - 1].T @ coupling[t].T
            earlier = inverse[t - 1].T @ inverse[t - 1]
            cross = gain @ later
            tridiagonal.add(earlier, 1.0, cross @ gain.T)
            moved = tridiagonal.sparse_times(transition[t], cross)
            carried = tridiagonal.sparse_times(transition[t], earlier)
            tridiagonal.add(of_noise, -1.0, tridiagonal.sparse_times(transition[t], extra[t - 1]))
        for i, j in place:
            total = later[i, j] + moved[i, j] + moved[j, i] + mean[t, i] * mean[t, j]
            for k in range(len(later)):
                total += carried[i, k] * transition[t, j, k]
            for k in range(extra.shape[2]):
                total += of_noise[i, k] * of_noise[j, k]
            result[t, i, j] = total
        later = earlier
    return result


@kernel
def noise_products(
    inverse: ndarray, coupling: ndarray, transition: ndarray, directions: ndarray, border: ndarray
) -> tuple[ndarray, ndarray]:
    """The factors' covariance of some directions of each step's noise, and its product with a solved border.

    This is `solve_lower` without its zeros: a step's noise reaches no state before the one that it leaves.
    """
    steps, size, rank = directions.shape
    products = np.zeros((steps * rank, steps * rank))
    on_border = np.zeros((steps * rank, border.shape[2]))
    rows = np.zeros((0, size))
    for t in range(steps):
        rest = np.zeros((min(t + 2, steps) * rank, size))
        tridiagonal.add(rest[: len(rows)], -1.0, rows @ coupling[t].T)
        tridiagonal.add(rest[t * rank : (t + 1) * rank], 1.0, directions[t].T.copy())
        if t + 1 < steps:
            tridiagonal.add(rest[(t + 1) * rank :], -1.0, directions[t + 1].T @ transition[t + 1])
        rows = rest @ inverse[t].T
        tridiagonal.add(on_border[: len(rows)], 1.0, rows @ border[t])
        gram = rows @ rows.T
        for i in range(len(rows)):
            for j in range(len(rows)):
                products[i, j] += gram[i, j]
    return products, on_border.T
