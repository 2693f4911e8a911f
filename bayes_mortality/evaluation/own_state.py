"""A cell's density given all the others, with its own table's state integrated out.

A cell such as age 0 nearly fixes a parameter on its own, so importance sampling cannot leave it out.
With the curve taken as straight about each draw, the table's state is Gaussian given its neighbours, and
can be integrated out. What is left depends little on any one cell.
"""

import numpy as np

from bayes_mortality.model.pointwise import log_density, residuals, scales_of
from bayes_mortality.sampling.posterior import Posterior


def log_likelihood(posterior: Posterior, chosen: np.ndarray) -> np.ndarray:
    """On (draw, cell), for the cells of a mask on (epoch, sex, cell)."""
    cells = posterior.problem.cells.without(~chosen)
    tables = np.flatnonzero(chosen.any(axis=(1, 2)))
    by_batch = (
        log_density(cells, *_given_the_rest(batch, tables), scales_of(posterior.problem, batch))
        for batch in posterior.batches()
    )
    return np.concatenate(list(by_batch))


def _given_the_rest(draws: Posterior, tables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    problem, rest = draws.problem, residuals(draws.problem, draws)
    pull, own, slopes = rest.pull.copy(), np.array(rest.own), problem.slopes(draws)
    precision, prior_pull = _given_neighbours(draws)
    for t in tables:
        weighted, shape = rest.within(t, slopes[:, t]), (draws.size, -1, problem.process.size)
        weighted, flat = weighted.reshape(shape), slopes[:, t].reshape(shape)
        gain = weighted @ np.linalg.inv(precision[:, t] + flat.mT @ weighted)
        gradient = np.vecmat(rest.pull[:, t].reshape(draws.size, -1), flat) + prior_pull[:, t]
        pull[:, t] -= np.matvec(gain, gradient).reshape(pull[:, t].shape)
        own[:, t] -= np.vecdot(gain, weighted).reshape(own[:, t].shape)
    return rest.total - pull / own, np.maximum(1 / own - rest.noise, 0)


def _given_neighbours(draws: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """The precision of each table's state given the others', and the slope of the log prior by it."""
    process, flat = draws.problem.process, draws.problem.hyperparameters.flat
    moments = (
        process.moments(flat({name: own[k] for name, own in draws.hyper.items()})) for k in range(draws.size)
    )
    weights, offset = map(np.array, zip(*moments, strict=True))
    covariance = np.zeros((*offset.shape, process.size))
    covariance[:, 0] = process.first_covariance
    piece, row, column = process.entry_place.T
    for k in np.unique(piece):
        own = piece == k
        covariance[..., row[own], column[own]] += weights[..., k, None] * process.entry_value[:, own]
    precision, onward = np.linalg.inv(covariance), process.transition[1:]
    pull = -np.matvec(
        precision, draws.state - offset - np.matvec(process.transition, np.roll(draws.state, 1, axis=1))
    )
    pull[:, :-1] -= np.vecmat(pull[:, 1:], onward)
    precision[:, :-1] += onward.mT @ precision[:, 1:] @ onward
    return precision, pull
