"""The density of a cell, or of a whole table, given all the other data and the hyperparameters.

With the law taken as straight about the posterior mean, and the likelihood as Gaussian there, every other
unknown is Gaussian given the hyperparameters. Leaving data out then has a closed form: the cavity
distribution of expectation propagation.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_mortality.evaluation import marginals
from bayes_mortality.model.pointwise import log_density, scales_of
from bayes_mortality.model.posterior import Posterior
from bayes_mortality.model.values import Values
from bayes_mortality.sampling.latent_gaussian.conditional import Conditional, Quadratic
from bayes_mortality.sampling.process_kernel import process_inputs
from bayes_mortality.support.progress import tracked
from bayes_mortality.support.threads import two_threads

_DRAWS_FOR_CENTRE = 400
# Past this many tables, the cost of the separable form outgrows that of the smoother.
_MOST_SEPARABLE = 30

type Hyper = dict[str, np.ndarray]


class Densities(NamedTuple):
    left_out: np.ndarray  # on (draw, unit)
    log_posterior: np.ndarray  # of each draw's hyperparameters, on their unbounded scale, up to a constant


class Cavities:
    def __init__(self, posterior: Posterior) -> None:
        self._problem = problem = posterior.problem
        self._inputs = process_inputs(problem)
        some = posterior.thinned(_DRAWS_FOR_CENTRE)
        hyper = {name: np.median(values, axis=0) for name, values in some.hyper.items()}
        departure = np.zeros(posterior.departure.shape[1:])
        self._centre = Values(
            hyper, some.state.mean(axis=0), some.coefficients.mean(axis=0), departure, np.zeros(0)
        )
        self._logit = problem.logit(some).mean(axis=0)
        self._shared: tuple[Quadratic, np.ndarray] | None = None
        if problem.is_integrated:  # its sampler too holds the likelihood's scale still for this
            whole, heights = self._expansion(hyper)
            self._shared = (
                Conditional(problem, self._inputs, whole, problem.hyperparameters.free(hyper)).thinned(),
                heights,
            )
        elif not problem.likelihood_scales and not (problem.law and problem.law.curve.by_age):
            self._shared = self._expansion(hyper)

    def of_cells(self, draws: Posterior, chosen: np.ndarray) -> Densities:
        """For the cells of a mask on (epoch, sex, cell)."""
        flat = chosen.reshape(len(chosen), -1)

        def cavity(hyper: Hyper) -> tuple[np.ndarray, float]:
            quadratic, _, marginal = self._marginal(hyper, flat)
            precision = np.concatenate([np.diag(block) for block in marginal.blocks])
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
        """For the tables of a mask, each with all its cells together."""
        chosen = self._problem.cells.present.reshape(len(tables), -1) & tables[:, None]

        def densities(hyper: Hyper) -> tuple[np.ndarray, float]:
            quadratic, heights, marginal = self._marginal(hyper, chosen)
            result = heights.copy()
            for t in np.flatnonzero(tables):
                score = marginal.score[t, chosen[t]]
                narrowing = (
                    np.linalg.slogdet(marginal.blocks[t])[1] - np.log(quadratic.weight[t, chosen[t]]).sum()
                )
                result[t] += (narrowing - score @ np.linalg.solve(marginal.blocks[t], score)) / 2
            return result[tables], marginal.log_posterior

        return Densities(*_for_each(draws, densities))

    def _expansion(self, hyper: Hyper) -> tuple[Quadratic, np.ndarray]:
        """The Gaussian likelihood, and each table's log likelihood at the top of it."""
        problem = self._problem
        score, weight = problem.score(self._logit, hyper)
        heights = np.zeros(problem.shape)
        for likelihood, mask, seen in problem.cells.parts:
            exact = likelihood.log_density(seen, self._logit[mask], problem.scale(likelihood, hyper), np)
            heights[mask] = exact + likelihood.constant(seen) + score[mask] ** 2 / (2 * weight[mask])
        return Quadratic.about(problem, replace(self._centre, hyper=hyper), at=self._logit), heights.sum(
            axis=(1, 2)
        )

    def _marginal(self, hyper: Hyper, chosen: np.ndarray) -> tuple[Quadratic, np.ndarray, marginals.Marginal]:
        problem = self._problem
        quadratic, heights = self._shared or self._expansion(hyper)
        if not problem.departure:
            integrate = marginals.by_factorisation
        elif problem.cells.counted.any() or problem.shape[0] > _MOST_SEPARABLE:
            integrate = marginals.by_smoothing
        else:
            integrate = marginals.by_separation
        marginal = integrate(problem, self._inputs, quadratic, hyper, chosen)
        return quadratic, heights, marginal._replace(log_posterior=marginal.log_posterior + heights.sum())


def _for_each(
    draws: Posterior, function: Callable[[Hyper], tuple[np.ndarray, float]]
) -> tuple[np.ndarray, np.ndarray]:
    each = [{name: values[draw] for name, values in draws.hyper.items()} for draw in range(draws.size)]
    with two_threads() as pool:
        found, log_posterior = zip(
            *tracked(pool.map(function, each), "Leaving data out", len(each)), strict=True
        )
    return np.array(found), np.array(log_posterior)
