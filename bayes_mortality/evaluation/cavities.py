"""The density of a cell, or of a whole table, given all the other data and the hyperparameters.

With the law taken as straight about the posterior mean, and the likelihood as Gaussian there, every other
unknown is Gaussian given the hyperparameters. Leaving data out then has a closed form: the cavity
distribution of expectation propagation. What is left depends little on any one cell or table, so importance
sampling over the hyperparameters can finish the job.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from bayes_mortality.model.pointwise import log_density, scales_of
from bayes_mortality.model.terms.departure import persistence
from bayes_mortality.model.values import Values
from bayes_mortality.sampling.gaussian import Conditional, Quadratic
from bayes_mortality.sampling.posterior import Posterior
from bayes_mortality.sampling.process_kernel import moments, process_inputs
from bayes_mortality.support.progress import tracked

_DRAWS_FOR_CENTRE = 400


@dataclass(frozen=True)
class _Smoothed:
    """The logits given all the data. Arrays are on (epoch, cell), with the sexes together."""

    mean: np.ndarray
    score: np.ndarray  # of the Gaussian likelihood, at that mean
    weight: np.ndarray
    roots: Iterator[np.ndarray]  # for each table, of the covariance of its chosen cells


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
        self._shared: Quadratic | None = None
        if problem.is_integrated:  # its sampler too holds the likelihood's scale still for this
            whole = Quadratic.about(problem, self._centre, at=self._logit)
            self._shared = Conditional(
                problem, self._inputs, whole, problem.hyperparameters.free(hyper)
            ).thinned()

    def of_cells(self, draws: Posterior, chosen: np.ndarray) -> np.ndarray:
        """Log densities on (draw, cell), for the cells of a mask on (epoch, sex, cell)."""
        flat = chosen.reshape(len(chosen), -1)

        def cavity(hyper: dict[str, np.ndarray]) -> np.ndarray:
            given = self._smoothed(hyper, flat)
            variance = np.concatenate([np.vecdot(root, root) for root in given.roots])
            variance /= np.maximum(1 - variance * given.weight[flat], 1e-9)
            return np.array([given.mean[flat] - variance * given.score[flat], variance])

        found = np.zeros((2, draws.size, *chosen.shape))
        found[:, :, chosen] = _for_each(draws, cavity).swapaxes(0, 1)
        cells = self._problem.cells.without(~chosen)
        return log_density(cells, found[0], found[1], scales_of(self._problem, draws))

    def of_tables(self, draws: Posterior, tables: np.ndarray) -> np.ndarray:
        """Joint log densities on (draw, table), for the tables of a mask."""
        problem = self._problem
        present = problem.cells.present.reshape(len(tables), -1)

        def densities(hyper: dict[str, np.ndarray]) -> np.ndarray:
            given = self._smoothed(hyper, present & tables[:, None])
            at_peak = self._peak_heights(hyper)
            result = np.zeros(len(tables))
            for t, root in enumerate(given.roots):
                if tables[t]:
                    scale = np.sqrt(given.weight[t, present[t]])
                    scaled = root * scale[:, None]
                    left = np.eye(len(scale)) - scaled @ scaled.T
                    misfit = given.score[t, present[t]] / scale
                    result[t] = (np.linalg.slogdet(left)[1] - misfit @ np.linalg.solve(left, misfit)) / 2
            return (result + at_peak)[tables]

        return _for_each(draws, densities)

    def _expanded_with(self, hyper: dict[str, np.ndarray]) -> Values:
        return self._centre if self._shared else replace(self._centre, hyper=hyper)

    def _peak_heights(self, hyper: dict[str, np.ndarray]) -> np.ndarray:
        """Each table's log likelihood, at the top of its Gaussian approximation."""
        problem = self._problem
        hyper = self._expanded_with(hyper).hyper
        score, weight = problem.score(self._logit, hyper)
        heights = np.zeros(problem.shape)
        for likelihood, mask, seen in problem.cells.parts:
            exact = likelihood.log_density(seen, self._logit[mask], problem.scale(likelihood, hyper), np)
            heights[mask] = exact + likelihood.constant(seen) + score[mask] ** 2 / (2 * weight[mask])
        return heights.sum(axis=(1, 2))

    def _smoothed(self, hyper: dict[str, np.ndarray], chosen: np.ndarray) -> _Smoothed:
        problem = self._problem
        quadratic = self._shared or Quadratic.about(problem, self._expanded_with(hyper), at=self._logit)
        if problem.departure:
            change, roots = self._with_departure(quadratic, hyper, chosen)
        else:
            given = Conditional(problem, self._inputs, quadratic, problem.hyperparameters.free(hyper))
            change = quadratic.change(*(part[..., None] for part in given.mean()))[..., 0]
            roots = given.logit_roots(chosen)
        score = quadratic.score - quadratic.weight * change
        return _Smoothed(quadratic.logit + change, score, quadratic.weight, roots)

    def _with_departure(
        self, quadratic: Quadratic, hyper: dict[str, np.ndarray], chosen: np.ndarray
    ) -> tuple[np.ndarray, Iterator[np.ndarray]]:
        """The departure joins the state. The blocks are then too large for the sampler's kernels to be quick."""
        problem = self._problem
        term = problem.departure
        assert term is not None
        _, _, offset, precision, _ = moments(problem.hyperparameters.free(hyper), self._inputs)
        state = quadratic.centre.state
        offset = offset - state + np.matvec(self._inputs.transition, np.roll(state, 1, axis=0))
        by_age = np.kron(np.eye(problem.shape[1]), np.linalg.inv(term.covariance)) / hyper[term.scale] ** 2
        identity = np.eye(len(by_age))
        steps = [
            (
                block_diag(precision[t], by_age / (1 - carried**2)),
                block_diag(self._inputs.transition[t], carried * identity),
                np.pad(offset[t], (0, len(by_age))),
            )
            for t, carried in enumerate(persistence(problem.gaps, hyper[term.years]))
        ]
        designs = [np.hstack([slopes, identity]) for slopes in quadratic.by_state]
        means, covariances = _smoother(steps, designs, quadratic.score, quadratic.weight)
        roots = (
            design[cells] @ np.linalg.cholesky(covariance) if cells.any() else design[cells]
            for design, covariance, cells in zip(designs, covariances, chosen, strict=True)
        )
        return np.matvec(designs, means), roots


def _smoother(
    steps: list[tuple[np.ndarray, np.ndarray, np.ndarray]],
    designs: list[np.ndarray],
    score: np.ndarray,
    weight: np.ndarray,
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Means and covariances of a Gaussian Markov chain. Each step has a precision, a transition and an offset."""
    means: list[np.ndarray] = []
    covariances: list[np.ndarray] = []
    gains: list[np.ndarray] = []
    links = [precision @ transition for precision, transition, _ in steps]
    for t, (precision, _, offset) in enumerate(steps):
        rooted = designs[t] * np.sqrt(weight[t])[:, None]
        block = precision + rooted.T @ rooted
        pull = precision @ offset + score[t] @ designs[t]
        if t + 1 < len(steps):
            _, transition, next_offset = steps[t + 1]
            block += transition.T @ links[t + 1]
            pull -= next_offset @ links[t + 1]
        if t:
            gains.append(covariances[-1] @ links[t].T)
            block -= links[t] @ gains[-1]
            pull += links[t] @ means[-1]
        covariances.append(np.linalg.inv(block))
        means.append(covariances[-1] @ pull)
    for t, gain in reversed(list(enumerate(gains))):
        means[t] += gain @ means[t + 1]
        covariances[t] += gain @ covariances[t + 1] @ gain.T
    return means, covariances


def _for_each(draws: Posterior, function: Callable[[dict[str, np.ndarray]], np.ndarray]) -> np.ndarray:
    each = [{name: values[draw] for name, values in draws.hyper.items()} for draw in range(draws.size)]
    with ThreadPoolExecutor(2) as pool:
        return np.array(list(tracked(pool.map(function, each), "Leaving data out", len(each))))
