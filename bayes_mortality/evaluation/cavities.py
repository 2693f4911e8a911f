"""The distribution of some cells, given all the other data and the hyperparameters.

With the law linearised about the posterior mean, and the likelihood taken as Gaussian there, every other
unknown is Gaussian given the hyperparameters. Leaving data out then has a closed form: the cavity
distribution of expectation propagation. If P is the precision of the data y, with all those unknowns
integrated out, and s = P (y - E y), then the cells b have the mean y_b - inv(P_bb) s_b and the covariance
inv(P_bb) given the rest.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import batched
from threading import Lock
from typing import NamedTuple

import numpy as np

from bayes_mortality.evaluation import marginals
from bayes_mortality.evaluation.marginals import Stack
from bayes_mortality.model.pointwise import log_density, scales_of
from bayes_mortality.model.posterior import Posterior
from bayes_mortality.model.values import Values
from bayes_mortality.sampling.latent_gaussian.conditional import Conditional, Quadratic
from bayes_mortality.support.threads import in_threads

_DRAWS_FOR_CENTRE = 400
# Past this many tables, the cost of the separable form outgrows that of the smoother.
_MOST_SEPARABLE = 30
_MOST_STACKED = 15
_SCALE_STEP = 0.1  # in the log of a likelihood's scale, between exact expansions

type Hyper = dict[str, np.ndarray]


class Densities(NamedTuple):
    left_out: np.ndarray  # on (draw, unit)
    log_posterior: np.ndarray  # of each draw's hyperparameters, on their unbounded scale, up to a constant


class Block(NamedTuple):
    """Cells of one table that are left out together."""

    table: int
    cells: np.ndarray  # a mask on (sex, cell)

    def mask(self, shape: tuple[int, ...]) -> np.ndarray:
        """On (epoch, sex, cell)."""
        return (np.arange(shape[0]) == self.table)[:, None, None] & self.cells


class Cavity(NamedTuple):
    """A block's log density given the rest, and the moments of its underlying logits."""

    log_density: float
    mean: np.ndarray
    covariance: np.ndarray


class Cavities:
    """A posterior's cavity distributions. `by_age_too` also integrates out Lee-Carter's values by age."""

    def __init__(self, posterior: Posterior, by_age_too: bool = False) -> None:
        self._problem = problem = posterior.problem
        some = posterior.thinned(_DRAWS_FOR_CENTRE)
        hyper = {name: np.median(values, axis=0) for name, values in some.hyper.items()}
        departure = np.zeros(posterior.departure.shape[1:])
        self._centre = Values(
            hyper, some.state.mean(axis=0), some.coefficients.mean(axis=0), departure, np.zeros(0)
        )
        self._logit = np.concatenate(some.by_batch(problem.logit)).mean(axis=0)
        follows_draws = bool(problem.law and problem.law.curve.by_age)
        self._integrate: Callable[..., marginals.Marginal]
        if not problem.departure:
            self._integrate = marginals.by_factorisation
        elif problem.cells.counted.any() or problem.shape[0] > _MOST_SEPARABLE:
            self._integrate = marginals.by_smoothing
        else:
            self._integrate = partial(marginals.by_separation, by_age_too=by_age_too and follows_draws)
            follows_draws &= not by_age_too
        self._follows_draws = follows_draws or len(problem.likelihood_scales) > 1
        self._nodes: dict[int, Quadratic] = {}
        self._expanding = Lock()  # both threads start at the same nodes

    def of_cells(self, draws: Posterior, chosen: np.ndarray) -> Densities:
        """The leave-one-out log density of each cell in a mask on (epoch, sex, cell)."""
        flat = chosen.reshape(len(chosen), -1)
        stacks = [Stack(np.array([t]), np.flatnonzero(cells)) for t, cells in enumerate(flat) if cells.any()]

        def cavity(hyper: Hyper) -> tuple[np.ndarray, float]:
            quadratic, _, marginal = self._marginal(hyper, stacks)
            precision = np.concatenate([np.diag(block[0]) for block in marginal.blocks])
            weight = quadratic.weight[flat]
            seen = quadratic.logit[flat] + quadratic.score[flat] / weight
            moments = seen - marginal.score[flat] / precision, np.maximum(1 / precision - 1 / weight, 0)
            return np.array(moments), marginal.log_posterior

        moments, log_posterior = _for_each(draws, cavity)
        found = np.zeros((2, draws.size, *chosen.shape))
        found[:, :, chosen] = moments.swapaxes(0, 1)
        cells = self._problem.cells.without(~chosen)
        return Densities(
            log_density(cells, found[0], found[1], scales_of(self._problem, draws)), log_posterior
        )

    def of_tables(self, draws: Posterior, tables: np.ndarray) -> Densities:
        """The joint log density of each table in a mask, given the other tables."""
        blocks = [Block(int(table), self._problem.cells.present[table]) for table in np.flatnonzero(tables)]
        return Densities(*self.of_blocks(draws, blocks, lambda _, cavity: cavity.log_density))

    def of_blocks(
        self,
        draws: Posterior,
        blocks: Sequence[Block],
        summary: Callable[[int, Cavity], np.ndarray | float],
    ) -> tuple[np.ndarray, np.ndarray]:
        """A `summary` of each block's index and cavity, on (draw, block, ...), and each log posterior."""
        members = _stackable(blocks)
        stacks = [
            Stack(np.array([blocks[index].table for index in some]), np.flatnonzero(blocks[some[0]].cells))
            for some in members
        ]

        def summaries(hyper: Hyper) -> tuple[np.ndarray, float]:
            quadratic, maxima, marginal = self._marginal(hyper, stacks)
            found = {}
            for some, stack, precision in zip(members, stacks, marginal.blocks, strict=True):
                weight = stack.of(quadratic.weight)
                score = stack.of(marginal.score)
                covariance = np.linalg.inv(precision)
                miss = np.matvec(covariance, score)
                narrowing = np.linalg.slogdet(precision)[1] - np.log(weight).sum(axis=1)
                density = stack.of(maxima).sum(axis=1) + (narrowing - np.vecdot(score, miss)) / 2
                seen = stack.of(quadratic.logit) + stack.of(quadratic.score) / weight
                covariance -= np.eye(len(stack.cells)) / weight[..., None]
                for index, *cavity in zip(some, density, seen - miss, covariance, strict=True):
                    found[index] = summary(index, Cavity(*cavity))
            return np.array([found[index] for index in range(len(blocks))]), marginal.log_posterior

        return _for_each(draws, summaries)

    def _quadratic(self, hyper: Hyper) -> Quadratic:
        """The Gaussian likelihood. Over a likelihood's scale it is interpolated, which saves much work."""
        if self._follows_draws:
            return Quadratic.about(self._problem, replace(self._centre, hyper=hyper), at=self._logit)
        if not self._problem.likelihood_scales:
            return self._at_node(0)
        (name,) = self._problem.likelihood_scales
        node, share = divmod(np.log(hyper[name] / self._centre.hyper[name]) / _SCALE_STEP, 1)
        return self._at_node(int(node)).towards(self._at_node(int(node) + 1), share)

    def _at_node(self, node: int) -> Quadratic:
        with self._expanding:
            if node not in self._nodes:
                self._nodes[node] = self._expanded(np.exp(_SCALE_STEP * node))
        return self._nodes[node]

    def _expanded(self, factor: float) -> Quadratic:
        """The Gaussian likelihood, with its scale at a multiple of the posterior median."""
        problem = self._problem
        hyper = self._centre.hyper
        hyper = hyper | {name: hyper[name] * factor for name in problem.likelihood_scales}
        whole = Quadratic.about(problem, replace(self._centre, hyper=hyper), at=self._logit)
        if not problem.is_integrated:
            return whole
        return Conditional(problem, whole, problem.hyperparameters.free(hyper)).thinned()

    def _maxima(self, quadratic: Quadratic, hyper: Hyper) -> np.ndarray:
        """The maximum of each cell's Gaussian log likelihood, scaled to be exact at the posterior mean."""
        problem = self._problem
        maxima = np.zeros(problem.shape)
        weight, score, logit = (
            part.reshape(problem.shape) for part in (quadratic.weight, quadratic.score, quadratic.logit)
        )
        score = score - weight * (self._logit - logit)
        for likelihood, mask, seen in problem.cells.parts:
            exact = likelihood.log_density(seen, self._logit[mask], problem.scale(likelihood, hyper), np)
            maxima[mask] = exact + likelihood.constant(seen) + score[mask] ** 2 / (2 * weight[mask])
        return maxima.reshape(len(maxima), -1)

    def _marginal(
        self, hyper: Hyper, stacks: list[Stack]
    ) -> tuple[Quadratic, np.ndarray, marginals.Marginal]:
        quadratic = self._quadratic(hyper)
        maxima = self._maxima(quadratic, hyper)
        marginal = self._integrate(self._problem, quadratic, hyper, stacks)
        return quadratic, maxima, marginal._replace(log_posterior=marginal.log_posterior + maxima.sum())


def _stackable(blocks: Sequence[Block]) -> list[tuple[int, ...]]:
    """The indices of blocks that have the same cells, a few at a time."""
    alike: dict[bytes, list[int]] = {}
    for index, block in enumerate(blocks):
        alike.setdefault(block.cells.tobytes(), []).append(index)
    return [some for indices in alike.values() for some in batched(indices, _MOST_STACKED)]


def _for_each(
    draws: Posterior, function: Callable[[Hyper], tuple[np.ndarray, float]]
) -> tuple[np.ndarray, np.ndarray]:
    found, log_posterior = zip(*in_threads(function, draws.each_hyper(), "Leaving data out"), strict=True)
    return np.array(found), np.array(log_posterior)
