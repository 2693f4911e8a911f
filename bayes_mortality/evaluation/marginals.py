"""The data's Gaussian distribution given the hyperparameters, with every other unknown integrated out.

Each kind of model has its own algebra. `by_factorisation` alone takes static terms, and `by_smoothing` alone
takes a discrepancy with counts. `by_separation` is for graduated tables, where it takes half the smoother's
time and can integrate out Lee-Carter's values by age. Arrays over cells are on (epoch, cell), with the
sexes together, and unknowns are changes from the centre of a `Quadratic`.
"""

from collections.abc import Iterable, Sequence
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
    tables, sexes, _ = problem.shape
    size = problem.process.size
    age_values, age_modes = term.age_modes
    time_values, time_modes = term.time_modes(hyper[term.years])
    variance = (
        hyper[term.scale] ** 2 * np.outer(np.tile(age_values, sexes), time_values)
        + problem.floor(NORMAL) ** 2
    )
    over_time = (time_modes / variance[:, None]) @ time_modes.T  # on (mode of age, table, table)
    to_cells = np.kron(np.eye(sexes), age_modes)
    missing_table, missing_cell = np.nonzero(quadratic.weight == 0)
    # The unknowns are each table's state, and then the missing cells. Drifts bear on no cell.
    is_seen = np.r_[
        np.tile(quadratic.by_state.any(axis=(0, 1)), tables), np.ones(len(missing_cell), dtype=bool)
    ]
    owner = np.r_[np.arange(tables).repeat(size), missing_table][is_seen]
    slopes = np.vstack(list(quadratic.by_state.mT))[is_seen[: tables * size]]
    rows = np.vstack([slopes @ to_cells, to_cells[missing_cell]])  # on (seen unknown, mode of age)
    residual = quadratic.score / np.maximum(quadratic.weight, 1e-300)
    if by_age_too:
        over_time, residual = _without_age_effects(problem, quadratic.centre, over_time, residual)
    residual = residual @ to_cells
    of_residual = np.matvec(over_time, residual.T)
    by_tables = np.ascontiguousarray(np.moveaxis(over_time, 0, -1))
    weighted = by_tables.take(owner, axis=1)  # on (table, seen unknown, mode of age)
    weighted *= rows
    steps = _steps(problem, quadratic, hyper)
    precision, latent_score = _prior_of_states(steps, len(is_seen))

    # With the seen unknowns last, a corner of the factor gives their covariance.
    order = np.argsort(is_seen, kind="stable")
    corner = slice(-len(owner), None)
    precision = precision.take(order, axis=0).take(order, axis=1)
    latent_score = latent_score[order]
    latent_score[corner] += np.vecdot(of_residual.T[owner], rows)
    for t in range(tables):
        precision[corner, corner][owner == t] += rows[owner == t] @ weighted[t].T
    upper = np.linalg.cholesky(precision).T
    white_score = solve_triangular(upper, latent_score, trans="T", check_finite=False)
    root = upper_inverse(upper[corner, corner])
    explained = (rows.T * (root @ white_score[corner])) @ (owner[:, None] == np.arange(tables))
    score = (to_cells @ (of_residual - np.matvec(over_time, explained))).T
    blocks = []
    for some, cells in stacks:
        modes = to_cells[cells]
        shared = np.vstack([modes @ weighted[table].T for table in some]) @ root
        shared = shared.reshape(len(some), len(cells), -1)
        blocks.append((modes * by_tables[some, some, None]) @ modes.T - shared @ shared.mT)
    squares = (residual.T * of_residual).sum() - white_score @ white_score
    logp = -(squares + np.log(variance).sum()) / 2 - np.log(np.diag(upper)).sum()
    return Marginal(score, blocks, np.nan if by_age_too else logp + steps.log_normaliser)


def _prior_of_states(steps: _Steps, unknowns: int) -> tuple[np.ndarray, np.ndarray]:
    """The precision and the score of all the tables' states, padded with zeros for further unknowns."""
    tables, size = steps.offset.shape
    precision = np.zeros((unknowns, unknowns))
    score = np.zeros(unknowns)
    noise = np.dstack([-steps.transition, np.broadcast_to(np.eye(size), steps.transition.shape)])
    weighted = steps.precision @ noise
    of_pairs, scores = noise.mT @ weighted, np.vecmat(steps.offset, weighted)
    for t in range(tables):
        first = 0 if t else size  # the first table has none before it
        reach = slice(max(t - 1, 0) * size, (t + 1) * size)
        precision[reach, reach] += of_pairs[t, first:, first:]
        score[reach] += scores[t, first:]
    return precision, score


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
