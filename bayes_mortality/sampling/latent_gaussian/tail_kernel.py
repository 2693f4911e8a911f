"""Gibbs sweeps over the sizes of the steps' noise, with the state integrated out."""

import numpy as np
from numpy import ndarray

from bayes_mortality.sampling.statespace import tridiagonal
from bayes_mortality.support.jit import kernel

_REACH = 7.0  # in prior standard deviations
_SPACING = 0.2


@kernel
def sweep(logs: ndarray, sd: float, score: ndarray, information: ndarray, uniform: ndarray) -> float:
    """Redraw each step's log factor in turn, in place, and give the change in the log density.

    `score` and `information` are those of `Conditional.evidence`, for the noise at its present sizes.
    Both are kept up to date. `uniform` is on (sweep, step, 2).
    """
    start = logs.copy()
    rank = len(score) // len(logs)
    change = 0.0
    for pair in uniform:
        for t in range(len(logs)):
            block = slice(t * rank, (t + 1) * rank)
            values, vectors = np.linalg.eigh(information[block, block])
            axis_scores = score[block] @ vectors
            # Griddy Gibbs, which is exact on a lattice through the present value. Its spacing is random.
            spacing = _SPACING * sd * (0.5 + pair[t, 0])
            below = max(int((_REACH * sd + logs[t]) / spacing), 0)
            above = max(int((_REACH * sd - logs[t]) / spacing), 0)
            lattice = logs[t] + spacing * np.arange(-below, above + 1)
            added = np.exp(2 * (lattice - start[t]))
            added -= added[below]
            log_density = _log_likelihoods(added, values, axis_scores) - (lattice / sd) ** 2 / 2
            cumulative = np.cumsum(np.exp(log_density - log_density.max()))
            chosen = (cumulative < pair[t, 1] * cumulative[-1]).sum()
            logs[t] = lattice[chosen]
            change = change + log_density[chosen] - log_density[below]
            rows = vectors.T @ information[block]
            shrink = added[chosen] / (1 + added[chosen] * values)
            tridiagonal.add(score, -1.0, (shrink * axis_scores) @ rows)
            tridiagonal.add(information, -1.0, (rows.T * shrink) @ rows)
    return change


@kernel
def _log_likelihoods(added: ndarray, values: ndarray, axis_scores: ndarray) -> ndarray:
    """The log likelihood of each addition to the variance, in the information's eigenvectors."""
    log_density = np.empty(len(added))
    for n in range(len(added)):
        determinant = 1.0
        explained = 0.0
        for k in range(len(values)):
            widening = max(1 + added[n] * max(values[k], 0.0), 1e-12)
            determinant *= widening
            explained += added[n] * axis_scores[k] ** 2 / widening
        log_density[n] = (explained - np.log(determinant)) / 2
    return log_density
