"""The data's Gaussian distribution given the hyperparameters, with every other unknown integrated out.

Each kind of model has its own algebra. `by_factorisation` alone takes static terms, and `by_smoothing` alone
takes a discrepancy with counts. `by_separation` is for graduated tables, where it takes half the smoother's
time and can integrate out Lee-Carter's values by age. Arrays over cells are on (epoch, cell), with the
sexes together, and unknowns are changes from the centre of a `Quadratic`.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from bayes_mortality.model.likelihoods import NORMAL
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.terms.departure import persistence
from bayes_mortality.model.values import Values
from bayes_mortality.sampling.latent_gaussian.conditional import Conditional, Quadratic
from bayes_mortality.sampling.process_kernel import log_normaliser, moments
from bayes_mortality.sampling.statespace.bordered import upper_inverse


class Stack(NamedTuple):
    """A block of cells in each of some tables. Threads would queue for the interpreter over single blocks."""

    tables: np.ndarray
    cells: np.ndarray

    def of(self, values: np.ndarray) -> np.ndarray:
        """From (epoch, cell, ...) to the stack's own (table, cell, ...)."""
        return values[self.tables[:, None], self.cells]


class Marginal(NamedTuple):
    score: np.ndarray  # the data's precision times their residuals
    blocks: list[np.ndarray]  # that precision within each stack's blocks, on (table, cell, cell)
    log_posterior: float  # of the hyperparameters, less the Gaussian likelihood's maximum


class _Steps(NamedTuple):
    precision: np.ndarray
    transition: np.ndarray
    offset: np.ndarray
    log_normaliser: float  # with the hyperparameters' log prior


def _steps(problem: Problem, quadratic: Quadratic, hyper: dict) -> _Steps:
    inputs = problem.process.inputs
    free = problem.hyperparameters.free(hyper)
    stepped = moments(free, inputs)
    state = quadratic.centre.state
    offset = stepped[2] - state + np.matvec(inputs.transition, np.roll(state, 1, axis=0))
    precision = stepped[3]
    at_centre = np.vecdot(offset, np.matvec(precision, offset)).sum() / 2
    return _Steps(precision, inputs.transition, offset, log_normaliser(free, inputs, stepped) - at_centre)


def _from_posterior(
    quadratic: Quadratic,
    change: np.ndarray,
    covariances: Iterable[np.ndarray],
    stacks: Sequence[Stack],
    logp: float,
) -> Marginal:
    """The marginal, from the logits' posterior mean and their covariance within each block."""
    blocks = []
    for stack, covariance in zip(stacks, covariances, strict=True):
        weight = stack.of(quadratic.weight)[..., None]
        blocks.append(weight * (np.eye(len(stack.cells)) - covariance * weight.mT))
    below_top = (quadratic.score**2 / np.maximum(quadratic.weight, 1e-300)).sum() / 2
    return Marginal(quadratic.score - quadratic.weight * change, blocks, logp - below_top)


def by_factorisation(
    problem: Problem, quadratic: Quadratic, hyper: dict, stacks: Sequence[Stack]
) -> Marginal:
    """By the sampler's block Cholesky factors, for a model with no discrepancy at every cell."""
    given = Conditional(problem, quadratic, problem.hyperparameters.free(hyper))
    change = quadratic.change(*(part[..., None] for part in given.mean()))[..., 0]
    return _from_posterior(quadratic, change, given.logit_covariances(stacks), stacks, given.log_density())


def by_smoothing(problem: Problem, quadratic: Quadratic, hyper: dict, stacks: Sequence[Stack]) -> Marginal:
    """By a Kalman filter and smoother in information form, with the discrepancy added to the state."""
    term = problem.departure
    assert term is not None
    steps = _steps(problem, quadratic, hyper)
    by_age = np.kron(np.eye(problem.shape[1]), np.linalg.inv(term.covariance)) / hyper[term.scale] ** 2
    identity = np.eye(len(by_age))
    carried = persistence(problem.gaps, hyper[term.years])
    precisions = [
        block_diag(of_state, by_age / (1 - rho**2))
        for of_state, rho in zip(steps.precision, carried, strict=True)
    ]
    transitions = [
        block_diag(of_state, rho * identity) for of_state, rho in zip(steps.transition, carried, strict=True)
    ]
    links = [precision @ transition for precision, transition in zip(precisions, transitions, strict=True)]
    offsets = np.pad(steps.offset, ((0, 0), (0, len(by_age))))
    designs = np.array([np.hstack([slopes, identity]) for slopes in quadratic.by_state])
    logp = steps.log_normaliser - len(by_age) * np.log(hyper[term.scale] * np.sqrt(1 - carried**2)).sum()
    means: list[np.ndarray] = []
    covariances: list[np.ndarray] = []
    gains: list[np.ndarray] = []
    for t, design in enumerate(designs):
        rooted = design * np.sqrt(quadratic.weight[t])[:, None]
        block = precisions[t] + rooted.T @ rooted
        latent_score = precisions[t] @ offsets[t] + quadratic.score[t] @ design
        if t + 1 < len(designs):
            block += transitions[t + 1].T @ links[t + 1]
            latent_score -= offsets[t + 1] @ links[t + 1]
        if t:
            gains.append(covariances[-1] @ links[t].T)
            block -= links[t] @ gains[-1]
            latent_score += links[t] @ means[-1]
        covariances.append(np.linalg.inv(block))
        means.append(covariances[-1] @ latent_score)
        logp += latent_score @ means[-1] / 2 - np.log(np.diag(np.linalg.cholesky(block))).sum()
    for t, gain in reversed(list(enumerate(gains))):
        means[t] += gain @ means[t + 1]
        covariances[t] += gain @ covariances[t + 1] @ gain.T
    of_states = np.array(covariances)
    of_logits = (stack.of(designs) @ of_states[stack.tables] @ stack.of(designs).mT for stack in stacks)
    return _from_posterior(quadratic, np.matvec(designs, means), of_logits, stacks, logp)


def by_separation(
    problem: Problem, quadratic: Quadratic, hyper: dict, stacks: Sequence[Stack], by_age_too: bool = False
) -> Marginal:
    """In graduated tables the departure and the noise have a Kronecker covariance, with known eigenvectors.

    A missing cell gets an unknown of its own, with a flat prior. With `by_age_too`, Lee-Carter's levels and
    responses are integrated out as well, and the log posterior is not given.
    """
    term = problem.departure
    assert term is not None
    tables, sexes, ages = problem.shape
    age_values, age_modes = term.age_modes
    time_values, time_modes = term.time_modes(hyper[term.years])
    variance = hyper[term.scale] ** 2 * np.outer(np.tile(age_values, sexes), time_values)
    variance += problem.floor(NORMAL) ** 2
    over_time = (time_modes / variance[:, None]) @ time_modes.T  # on (sex and mode of age, table, table)
    residual = quadratic.score / np.maximum(quadratic.weight, 1e-300)
    if by_age_too:
        over_time, residual = _without_age_effects(problem, quadratic.centre, over_time, residual)
    residual = (residual.reshape(problem.shape) @ age_modes).reshape(tables, -1)
    of_residual = np.matvec(over_time, residual.T).T.reshape(problem.shape)
    by_tables = np.ascontiguousarray(over_time.reshape(sexes, ages, tables, tables).transpose(0, 2, 3, 1))

    # The unknowns are each table's state, and then the missing cells. Drifts bear on no cell.
    missing_table, missing_cell = np.nonzero(quadratic.weight == 0)
    slopes = np.vstack([*quadratic.by_state.mT, missing_cell[:, None] == np.arange(sexes * ages)])
    slopes = slopes.reshape(-1, sexes, ages)
    bears_on = slopes.any(axis=-1)
    owner = np.r_[np.arange(tables).repeat(problem.process.size), missing_table]
    # Sorted by the sexes that they bear on, a corner of the factor gives the covariance of each sex's own.
    order = np.argsort(bears_on @ 2 ** np.arange(sexes), kind="stable")
    steps = _steps(problem, quadratic, hyper)
    precision, latent_score = _prior_of_states(steps, np.argsort(order))
    places = [np.flatnonzero(bears_on[order, sex]) for sex in range(sexes)]
    weighted = []  # for each sex, on (table, its unknown, mode of age)
    for sex, own in enumerate(places):
        rows, table_of = slopes[order[own], sex] @ age_modes, owner[order[own]]
        weighted.append(by_tables[sex].take(table_of, axis=1) * rows)
        products = np.vstack([rows[table_of == t] @ weighted[sex][t].T for t in range(tables)])
        precision[np.ix_(own[np.argsort(table_of, kind="stable")], own)] += products
        latent_score[own] += np.vecdot(of_residual[table_of, sex], rows)
    upper = np.linalg.cholesky(precision).T
    white_score = solve_triangular(upper, latent_score, trans="T", check_finite=False)
    first = places[0][0]
    root = upper_inverse(upper[first:, first:])
    roots = [root[own - first, own[0] - first :] for own in places]

    means = [of_sex @ white_score[-of_sex.shape[1] :] for of_sex in roots]
    explained = np.stack([mean @ of_sex for mean, of_sex in zip(means, weighted, strict=True)], axis=1)
    score = ((of_residual - explained) @ age_modes.T).reshape(tables, -1)
    blocks = [_separable_block(stack, age_modes, by_tables, weighted, roots) for stack in stacks]
    squares = residual.ravel() @ of_residual.ravel() - white_score @ white_score
    logp = -(squares + np.log(variance).sum()) / 2 - np.log(np.diag(upper)).sum()
    return Marginal(score, blocks, np.nan if by_age_too else logp + steps.log_normaliser)


def _separable_block(
    stack: Stack, age_modes: np.ndarray, by_tables: np.ndarray, weighted: list, roots: list
) -> np.ndarray:
    """The departure's precision, which keeps the sexes apart, less what the unknowns explain."""
    some, cells = stack
    edges = np.searchsorted(cells, len(age_modes) * np.arange(len(roots) + 1))
    block = np.zeros((len(some), len(cells), len(cells)))
    shared = np.zeros((len(some), len(cells), roots[0].shape[1]))
    for sex, (root, own) in enumerate(zip(roots, starmap(slice, pairwise(edges)), strict=True)):
        modes = age_modes[cells[own] % len(age_modes)]
        block[:, own, own] = (modes * by_tables[sex, some, some, None]) @ modes.T
        at_cells = np.vstack([modes @ weighted[sex][table].T for table in some])
        shared[:, own, -root.shape[1] :] = (at_cells @ root).reshape(len(some), -1, root.shape[1])
    return block - shared @ shared.mT


def _prior_of_states(steps: _Steps, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The precision and the score of all the tables' states, at their `places` among the unknowns."""
    tables, size = steps.offset.shape
    noise = np.dstack([-steps.transition, np.broadcast_to(np.eye(size), steps.transition.shape)])
    weighted = steps.precision @ noise
    states = places[: tables * size].reshape(tables, size)
    reach = np.hstack([np.roll(states, 1, axis=0), states])  # the first step's transition is 0
    pairs = len(places) * reach[:, :, None] + reach[:, None]
    precision = np.bincount(pairs.ravel(), (noise.mT @ weighted).ravel(), len(places) ** 2)
    score = np.bincount(reach.ravel(), np.vecmat(steps.offset, weighted).ravel(), len(places))
    return precision.reshape(len(places), -1), score


def _without_age_effects(
    problem: Problem, centre: Values, over_time: np.ndarray, residual: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The precision over time, by Woodbury's identity, and the residuals from the priors' means.

    Every age has the same priors for its level and response, so they are independent over modes of age too.
    """
    assert problem.law is not None
    level, response = (problem.spec.priors[name].distribution for name in problem.law.curve.by_age)
    state = centre.state[:, problem.law.place]
    index = problem.law.coordinates(state)[..., 0].repeat(problem.shape[-1], axis=1)
    at_centre = problem.law.logit(centre).reshape(index.shape)
    loading = np.dstack([np.full(index.T.shape, level.std()), index.T * response.std() / response.mean()])
    shared = over_time @ loading
    lost = shared @ np.linalg.solve(np.eye(2) + loading.mT @ shared, shared.mT)
    return over_time - lost, residual + at_centre - level.mean() - index
