"""A cell's density given all the others, with its own table's state integrated out.

A cell such as age 0 nearly fixes a parameter on its own, so importance sampling cannot leave it out.
With the curve taken as straight about the posterior mean, the table's state is Gaussian given its
neighbours, and can be integrated out. What is left depends little on any one cell, unless that cell
sets the size of the table's heavy-tailed step. That size can be integrated out too, on a grid.
"""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from bayes_mortality.model.pointwise import log_density, residuals, scales_of
from bayes_mortality.sampling.posterior import Posterior

_BATCH_VALUES = 300_000
_FACTOR_NODES = np.linspace(-3, 4, 11)  # in prior standard deviations


def log_likelihood(posterior: Posterior, chosen: np.ndarray, over_factor: bool = False) -> np.ndarray:
    """On (draw, cell), for the cells of a mask on (epoch, sex, cell)."""
    centre = posterior.state.mean(axis=0)
    slopes = posterior.problem.slopes(replace(posterior, state=centre[None]))[0]

    def of(batch: Posterior) -> np.ndarray:
        return _Tables(batch, centre, slopes).log_likelihood(chosen, over_factor)

    return np.concatenate(posterior.by_batch(of, _BATCH_VALUES))


class _Tables:
    """For a batch of draws. Each table is moved to the centre in turn, while the others stay as drawn."""

    def __init__(self, draws: Posterior, centre: np.ndarray, slopes: np.ndarray) -> None:
        self.draws, self.centre, self.slopes = draws, centre, slopes
        self.problem, self.process = problem, process = draws.problem, draws.problem.process
        self.rest = residuals(problem, draws)
        self.shift = problem.smooth_logit(replace(draws, state=centre[None])) - problem.smooth_logit(draws)
        self.hyper = np.array(
            [
                problem.hyperparameters.flat({name: own[k] for name, own in draws.hyper.items()})
                for k in range(draws.size)
            ]
        )
        self.weights, offset = map(np.array, zip(*map(process.moments, self.hyper), strict=True))
        self.noise = draws.state - offset - np.matvec(process.transition, np.roll(draws.state, 1, axis=1))

    def log_likelihood(self, chosen: np.ndarray, over_factor: bool) -> np.ndarray:
        tables = np.flatnonzero(chosen.any(axis=(1, 2))).tolist()
        return np.hstack([self._of_table(t, chosen[t], over_factor) for t in tables])

    def _of_table(self, t: int, chosen: np.ndarray, over_factor: bool) -> np.ndarray:
        """Arrays have a first axis for the factor's nodes, and then one for the draws."""
        rest, count = self.rest, self.draws.size
        slopes = self.slopes[t].reshape(chosen.size, -1)
        weighted = rest.within(t, np.broadcast_to(self.slopes[t], (count, *self.slopes[t].shape)))
        pull = rest.pull[:, t] - rest.within(t, self.shift[:, t, ..., None])[..., 0]
        weights, log_prior = self._nodes(t) if over_factor else (self.weights[None, :, t], 0)
        precision, gradient, of_step = self._given_neighbours(t, weights)
        covariance = np.linalg.inv(precision + slopes.T @ weighted.reshape(count, *slopes.shape))
        gradient = gradient + pull.reshape(count, -1) @ slopes
        gain = weighted[:, chosen] @ covariance
        own = rest.own[:, t, chosen] - np.vecdot(gain, weighted[:, chosen])
        mean = rest.total[:, t, chosen] - (pull[:, chosen] - np.matvec(gain, gradient)) / own
        noise = np.broadcast_to(rest.noise, rest.total.shape)[:, t, chosen]
        densities = self._densities(t, chosen, mean, np.maximum(1 / own - noise, 0))
        explained = np.linalg.slogdet(covariance)[1] + np.vecdot(gradient, np.matvec(covariance, gradient))
        evidence = (log_prior + of_step + explained / 2)[..., None]
        return logsumexp(evidence, axis=0) - logsumexp(evidence - densities, axis=0)

    def _nodes(self, t: int) -> tuple[np.ndarray, np.ndarray]:
        """The step's weights at each size of its factor, and the log prior of those sizes."""
        name, sigma = next(iter(self.problem.tails.items()))
        index = self.problem.hyperparameters.places[name].start + t
        change = np.exp(sigma * _FACTOR_NODES)[:, None] / self.hyper[:, index]
        powers = (self.process.factor_index[t] == index).sum(axis=-1)
        return self.weights[:, t] * change[..., None] ** powers, -(_FACTOR_NODES[:, None] ** 2) / 2

    def _given_neighbours(self, t: int, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At the centre: the prior's precision and slope, and the log density of the step to the table."""
        move = self.centre[t] - self.draws.state[:, t]
        precision, noise = self._precision(t, weights), self.noise[:, t] + move
        gradient = -np.matvec(precision, noise)
        of_step = (np.linalg.slogdet(precision)[1] + np.vecdot(gradient, noise)) / 2
        if t + 1 < len(self.centre):
            onward = self.process.transition[t + 1]
            carried = onward.T @ self._precision(t + 1, self.weights[:, t + 1])
            precision = precision + carried @ onward
            gradient = gradient + np.matvec(carried, self.noise[:, t + 1] - move @ onward.T)
        return precision, gradient, of_step

    def _precision(self, t: int, weights: np.ndarray) -> np.ndarray:
        process = self.process
        pieces = np.zeros((weights.shape[-1], process.size, process.size))
        pieces[*process.entry_place.T] = process.entry_value[t]
        return np.linalg.inv(np.tensordot(weights, pieces, 1) + (t == 0) * process.first_covariance)

    def _densities(self, t: int, chosen: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        cells, nodes = self.problem.cells, len(mean)
        hidden = np.ones(cells.present.shape, dtype=bool)
        hidden[t] = ~chosen
        moments = np.empty((2, nodes * self.draws.size, *hidden.shape))
        moments[:, :, ~hidden] = np.reshape([mean, variance], (2, nodes * self.draws.size, -1))
        scales = {
            name: np.resize(scale, (nodes * self.draws.size, 1))
            for name, scale in scales_of(self.problem, self.draws).items()
        }
        return log_density(cells.without(hidden), moments[0], moments[1], scales).reshape(mean.shape)
