"""More algebra on the block Cholesky factors of `markov.condition_process`, for several columns at once."""

import numpy as np
from numpy import ndarray

from bayes_mortality.sampling import markov
from bayes_mortality.sampling.jit import kernel


@kernel
def solve_lower(inverse: ndarray, coupling: ndarray, columns: ndarray) -> ndarray:
    result = np.empty_like(columns)
    for t in range(len(columns)):
        rest = columns[t].copy()
        if t > 0:
            markov.add(rest, -1.0, coupling[t] @ result[t - 1])
        np.dot(inverse[t], rest, result[t])
    return result


@kernel
def solve_upper(inverse: ndarray, coupling: ndarray, columns: ndarray) -> ndarray:
    result = np.empty_like(columns)
    for t in range(len(columns) - 1, -1, -1):
        rest = columns[t].copy()
        if t + 1 < len(columns):
            markov.add(rest, -1.0, coupling[t + 1].T @ result[t + 1])
        np.dot(inverse[t].T, rest, result[t])
    return result


@kernel
def noise_squares(
    inverse: ndarray, coupling: ndarray, transition: ndarray, extra: ndarray, place: ndarray
) -> ndarray:
    """The second moments of each step's noise, at the entries in `place`.

    The state has the factors' covariance, and the noise has `extra` times its transpose besides.
    """
    result, later = np.zeros_like(inverse), inverse[-1].T @ inverse[-1]
    for t in range(len(inverse) - 1, -1, -1):
        own = moved = carried = np.zeros_like(later)
        if t > 0:
            # Given the next state, this one is -gain times it, plus noise of its own.
            gain, own = inverse[t - 1].T @ coupling[t].T, inverse[t - 1].T @ inverse[t - 1]
            cross = gain @ later
            markov.add(own, 1.0, cross @ gain.T)
            moved, carried = (
                markov.sparse_times(transition[t], cross),
                markov.sparse_times(transition[t], own),
            )
        for i, j in place:
            total = later[i, j] + moved[i, j] + moved[j, i]
            for k in range(len(later)):
                total += carried[i, k] * transition[t, j, k]
            for k in range(extra.shape[2]):
                total += extra[t, i, k] * extra[t, j, k]
            result[t, i, j] = total
        later = own
    return result
