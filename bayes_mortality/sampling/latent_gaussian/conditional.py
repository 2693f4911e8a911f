"""The state and the coefficients given the hyperparameters, when the likelihood is Gaussian about a centre.

Their precision is block tridiagonal over time, with a border for the coefficients. Its Cholesky factor
gives their mean, their draws, and the density of the hyperparameters with them integrated out.
Every unknown is measured from the centre.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_mortality.model.problem import Problem
from bayes_mortality.model.static_design import StaticDesign
from bayes_mortality.model.values import Values
from bayes_mortality.sampling.process_kernel import log_normaliser, moments, moments_adjoint
from bayes_mortality.sampling.statespace import tridiagonal
from bayes_mortality.sampling.statespace.bordered import (
    noise_products,
    noise_squares,
    solve_lower,
    solve_upper,
    upper_inverse,
)

# Directions in which the state and the coefficients share less variance than this are taken as unrelated.
_UNRELATED = 1e-3


@dataclass(frozen=True)
class Quadratic:
    """The log likelihood to second order. Arrays over cells are on (epoch, cell), with the sexes together."""

    centre: Values
    logit: np.ndarray
    score: np.ndarray
    weight: np.ndarray
    by_state: np.ndarray  # the logit's Jacobian by the state
    by_coefficient: StaticDesign
    state_precision: np.ndarray
    coefficient_precision: np.ndarray
    # The joint precision's block between the state and the coefficients is border @ mix.
    border: np.ndarray
    mix: np.ndarray
    latent_score: tuple[np.ndarray, np.ndarray]  # by the state, and by the coefficients

    @classmethod
    def about(
        cls, problem: Problem, centre: Values, offset: np.ndarray | float = 0.0, at: np.ndarray | None = None
    ) -> "Quadratic":
        """The likelihood is expanded at the centre's own logits, or else `at` others."""
        epochs = problem.shape[0]
        logit = problem.logit(centre) + offset
        score, weight = problem.score(logit if at is None else at, centre.hyper)
        score = score if at is None else score + weight * (at - logit)
        logit, score, weight = (part.reshape(epochs, -1) for part in (logit, score, weight))
        by_state = problem.slopes(centre).reshape(*logit.shape, -1)
        design = problem.static_design
        weighted = (by_state * weight[..., None]).mT
        no_mixing = np.eye(len(problem.scale_index))
        precisions = weighted @ by_state, design.gram(weight), design.by_epoch(weighted), no_mixing
        latent_score = np.vecmat(score, by_state), design.transposed_times(score[..., None])[:, 0]
        return cls(centre, logit, score, weight, by_state, design, *precisions, latent_score)

    def towards(self, other: "Quadratic", share: float) -> "Quadratic":
        """A weighted mean of two likelihoods about one centre."""

        def mean(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
            return (1 - share) * ours + share * theirs

        return replace(
            self,
            score=mean(self.score, other.score),
            weight=mean(self.weight, other.weight),
            state_precision=mean(self.state_precision, other.state_precision),
            coefficient_precision=mean(self.coefficient_precision, other.coefficient_precision),
            border=np.dstack([(1 - share) * self.border, share * other.border]),
            mix=np.vstack([self.mix, other.mix]),
            latent_score=(
                mean(self.latent_score[0], other.latent_score[0]),
                mean(self.latent_score[1], other.latent_score[1]),
            ),
        )

    def change(self, state: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """The linearised change in the logits, on (epoch, cell, column), for columns of changes."""
        return self.by_state @ state + self.by_coefficient.times(coefficients)

    def latent_scores_of(self, score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The transpose of `change`."""
        return self.by_state.mT @ score, self.by_coefficient.transposed_times(score)


class Conditional:
    """The Gaussian posterior of all else, given hyperparameters on the sampler's unbounded scale."""

    def __init__(self, problem: Problem, quadratic: Quadratic, free: np.ndarray) -> None:
        self.problem = problem
        self.inputs = inputs = problem.process.inputs
        self.quadratic = quadratic
        self.free = free
        self._stepped = self.hyper, self.weights, offset, self._precision, _ = moments(free, inputs)
        centre = quadratic.centre
        mix = quadratic.mix
        self._sd = self.hyper[problem.scale_index]
        self._offset = offset - self._noise(centre.state)
        nothing = np.zeros_like(quadratic.state_precision)
        _, log_jacobian, (_, inverse, coupling, forward) = tridiagonal.condition_process(
            self._precision,
            self._offset,
            0 * offset,
            inputs.transition,
            quadratic.state_precision,
            nothing,
            quadratic.latent_score[0],
        )
        self._factors = (inverse, coupling)
        self._forward = forward[..., None]
        self._border = solve_lower(inverse, coupling, quadratic.border)
        self._flat_border = self._border.reshape(forward.size, len(mix))
        schur = quadratic.coefficient_precision - mix.T @ (self._flat_border.T @ self._flat_border) @ mix
        schur[np.diag_indices_from(schur)] += self._sd**-2
        self._upper = np.linalg.cholesky(schur, upper=True)
        self.root = upper_inverse(self._upper)  # of the coefficients' covariance
        self._white_score = self._whitened(
            self._forward, (quadratic.latent_score[1] - centre.coefficients / self._sd**2)[:, None]
        )
        explained = ((forward**2).sum() + (self._white_score**2).sum()) / 2
        self._logp = (
            log_jacobian
            - np.log(np.diag(self._upper) * self._sd).sum()
            + explained
            + self.log_prior(0 * offset, 0)
        )

    def _noise(self, state: np.ndarray) -> np.ndarray:
        return state - np.matvec(self.inputs.transition, np.roll(state, 1, axis=0))

    def _whitened(self, forward: np.ndarray, latent_score: np.ndarray) -> np.ndarray:
        return self.root.T @ (
            latent_score
            - self.quadratic.mix.T @ (self._flat_border.T @ forward.reshape(len(self._flat_border), -1))
        )

    def _unwhitened(self, of_state: np.ndarray, of_coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        coefficients = self.root @ of_coefficients
        return solve_upper(
            *self._factors, of_state - self._border @ (self.quadratic.mix @ coefficients)
        ), coefficients

    def log_prior(self, state: np.ndarray, coefficients: np.ndarray | float) -> float:
        """The unnormalised log prior at these changes from the centre."""
        noise = self._noise(state) - self._offset
        standard = (self.quadratic.centre.coefficients + coefficients) / self._sd
        return -float((noise * np.matvec(self._precision, noise)).sum() + standard @ standard) / 2

    def mean(self) -> tuple[np.ndarray, np.ndarray]:
        state, coefficients = self._unwhitened(self._forward, self._white_score)
        return state[..., 0], coefficients[:, 0]

    def scatter(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draws of the state and the coefficients less their mean, along the last axis."""
        return self._unwhitened(
            *(rng.standard_normal((*part.shape[:-1], count)) for part in (self._forward, self._white_score))
        )

    def draws(self, count: int, rng: np.random.Generator, sign: float = 1) -> list[np.ndarray]:
        """Draws of the state and the coefficients, along the first axis. A sign of -1 is antithetic."""
        parts = zip(self.mean(), self.scatter(count, rng), strict=True)
        return [mean + sign * np.moveaxis(noise, -1, 0) for mean, noise in parts]

    def response(self, score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How the mean moves when columns on (epoch, cell, column) are added to the cells' score."""
        on_state, on_coefficients = self.quadratic.latent_scores_of(score)
        forward = solve_lower(*self._factors, np.ascontiguousarray(on_state))
        return self._unwhitened(forward, self._whitened(forward, on_coefficients))

    def state_solve(self, latent_score: np.ndarray) -> np.ndarray:
        """The state's covariance given the coefficients, times a vector on (epoch, component)."""
        columns = np.ascontiguousarray(latent_score[..., None])
        return solve_upper(*self._factors, solve_lower(*self._factors, columns))[..., 0]

    @cached_property
    def _border_root(self) -> np.ndarray:
        """A root of the covariance of `mix @ coefficients`, through which they bear on the state."""
        mixed = self.quadratic.mix @ self.root
        return np.linalg.cholesky(mixed @ mixed.T)

    def evidence(self, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The score and Fisher information of shifts in the steps' noise, with all else integrated out.

        `roots` gives their directions, on (step, component, direction).
        """
        steps, _, rank = roots.shape
        weighted = self._precision @ roots
        every = np.arange(steps)
        products, on_border = noise_products(*self._factors, self.inputs.transition, weighted, self._border)
        shared = self._border_root.T @ on_border
        information = -(products + shared.T @ shared)
        information.reshape(steps, rank, steps, rank)[every, :, every] += roots.mT @ weighted
        return np.vecmat(self._noise(self.mean()[0]) - self._offset, weighted).ravel(), information

    def log_density(self) -> float:
        """The hyperparameters' marginal log posterior, up to a constant."""
        return self._logp + log_normaliser(self.free, self.inputs, self._stepped)

    def marginal(self) -> tuple[float, np.ndarray]:
        """`log_density` and its gradient, which by Fisher's identity is the mean of the joint density's."""
        state, coefficients = self.mean()
        shared = self._flat_border @ self._border_root
        extra = solve_upper(*self._factors, shared.reshape(self._border.shape))
        noise = self._noise(state) - self._offset
        related = np.argwhere((self._precision[0] != 0) | (self._precision[-1] != 0))
        squares = noise_squares(
            *self._factors, self.inputs.transition, extra, noise, np.ascontiguousarray(related)
        )
        size = (self.quadratic.centre.coefficients + coefficients) ** 2 + np.vecdot(self.root, self.root)
        grad_hyper = np.zeros(len(self.hyper))
        gradient = np.zeros(len(self.free))
        np.add.at(grad_hyper, self.problem.scale_index, (size / self._sd**2 - 1) / self._sd)
        grads = gradient, grad_hyper, np.matvec(self._precision, noise), -squares / 2
        return self._logp + moments_adjoint(self.free, self.inputs, self._stepped, grads), gradient

    def logit_covariances(self, stacks: Iterable[tuple[np.ndarray, np.ndarray]]) -> Iterator[np.ndarray]:
        """For each pair of some tables and some cells, the logits' covariance, on (table, cell, cell)."""
        quadratic = self.quadratic
        inverse, coupling = self._factors
        covariances = inverse.mT @ inverse
        for t in range(len(inverse) - 1, 0, -1):
            gain = inverse[t - 1].T @ coupling[t].T
            covariances[t - 1] += gain @ covariances[t] @ gain.T
        displaced = solve_upper(inverse, coupling, self._border)
        mixed_root = quadratic.mix @ self.root
        covariances += displaced @ (mixed_root @ mixed_root.T) @ displaced.mT
        # The coefficients' covariance with themselves and with their mix. Its steady part serves every table.
        design = quadratic.by_coefficient
        steady, varying = np.flatnonzero(design.is_steady), np.flatnonzero(~design.is_steady)
        joint = self.root @ np.vstack([self.root, mixed_root]).T
        of_steady = design.steady @ joint[steady]
        for tables, cells in stacks:
            by_state = quadratic.by_state[np.ix_(tables, cells)]
            by_varying = design.varying[np.ix_(tables, cells)]
            is_reached = by_varying.any(axis=(0, 1))  # nearby cells reach few cohorts
            by_reached = by_varying[..., is_reached]
            reached = varying[is_reached]
            of_static = np.tensordot(by_reached, joint[reached], 1) + of_steady[cells]
            direct = of_static[..., steady] @ design.steady[cells].T + of_static[..., reached] @ by_reached.mT
            crossed = of_static[..., len(joint) :] @ (by_state @ displaced[tables]).mT
            yield by_state @ covariances[tables] @ by_state.mT + direct - crossed - crossed.mT

    def thinned(self) -> Quadratic:
        """The same likelihood with a low-rank border, which is cheaper, and accurate nearby.

        Its directions suit this likelihood alone. In another's, the precision need not be positive definite.
        """
        mixed = self.quadratic.mix @ self.root
        shared, directions = np.linalg.eigh(mixed.T @ (self._flat_border.T @ self._flat_border) @ mixed)
        kept = directions[:, shared > _UNRELATED]
        border = self.quadratic.border @ (mixed @ kept)
        return replace(self.quadratic, border=border, mix=kept.T @ self._upper)
