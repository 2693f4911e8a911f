"""Coordinates for a single table, over the same density as any other.

One table says nothing about the walk, so the walk's hyperparameters and drifts are held still, and drawn
from their priors afterwards. It also leaves the hump loosely placed, on a curved ridge, which the
coordinates follow.
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from bayes_mortality.errors import CANNOT_DESCRIBE, InputError
from bayes_mortality.model.posterior import Posterior
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.terms.law import LawTerm
from bayes_mortality.sampling.exact import ridge_kernel
from bayes_mortality.sampling.exact.approximation import approximate_likelihood
from bayes_mortality.sampling.exact.density import Density, Layout
from bayes_mortality.sampling.exact.preconditioner import Preconditioner
from bayes_mortality.sampling.exact.ridge import maximise, trace_ridge
from bayes_mortality.sampling.process_kernel import Evidence
from bayes_mortality.sampling.protocol import Settings
from bayes_mortality.sampling.start import first_point
from bayes_mortality.support.jit import Unchecked

_ROUNDS = 3


class OneTable:
    """A density over the hyperparameters that one table informs, the law, imputed values and white noise."""

    # Three steps make half a Gaussian orbit. NUTS can miss that U-turn, so the integration time is fixed.
    tuning: ClassVar[Settings] = {
        "target_accept": 0.7,
        "tune": 100,
        "nuts": {"max_step_size": 1.1, "target_integration_time": 3.0},
    }
    cautious: ClassVar[Settings] = {
        "target_accept": 0.99,
        "tune": 400,
        "nuts": {"max_step_size": 0.6, "target_integration_time": None},
    }

    def __init__(self, problem: Problem) -> None:
        law = problem.law
        layout = Layout(problem)
        point = first_point(problem)
        assert law is not None
        self.problem = problem
        self._law = law
        self._informed = [
            *([problem.departure.scale] if problem.departure else []),
            *problem.likelihood_scales,
        ]
        levels = layout.state_start + np.arange(law.walk.levels)
        core = np.r_[
            [*map(layout.index_of, self._informed)], levels, layout.hyper.size : layout.state_start
        ].astype(int)
        self._axes = np.r_[core, layout.white_start : layout.size]
        self.size = len(self._axes)
        self._core = len(core)
        self._held = np.pad(layout.hyper.free(point.hyper), (0, layout.size - layout.hyper.size))
        self._held[levels] = point.state[0, : len(levels)]
        for _ in range(_ROUNDS):
            approximation = approximate_likelihood(problem, point)._replace(evidence=_levels_as_they_are(law))
            self._density = Density(layout, approximation, Preconditioner(self._held, np.ones(layout.size)))
            if not np.isfinite(np.hstack(self._marginal(self._held[core]))).all():
                raise InputError(CANNOT_DESCRIBE)
            self._held[core] = maximise(self._marginal, self._held[core])
            point = layout.values(self._density.at_position(self._held.copy()))
        # The pivots are nearly independent of one another, and given them the rest are nearly Gaussian.
        is_pivot = [True] * len(self._informed) + [
            letter in "BF" for letter in law.curve.letters * len(law.sexes)
        ]
        self._ridge = trace_ridge(self._marginal, self._held[core], np.flatnonzero(is_pivot))
        self._follow = Unchecked(ridge_kernel.follow)
        self._follow_back = Unchecked(ridge_kernel.follow_adjoint)

    def __call__(self, standard: np.ndarray) -> tuple[float, np.ndarray]:
        standard = np.array(standard, dtype=float)
        sampled, saved = self._follow(standard, self._ridge)
        at = self._density.at_position(self._position(sampled))
        log_jacobian, gradient = self._follow_back(
            standard, self._ridge, sampled, saved, at.gradient[self._axes]
        )
        return at.logp + log_jacobian, gradient

    def _position(self, sampled: np.ndarray) -> np.ndarray:
        position = self._held.copy()
        position[self._axes[: len(sampled)]] = sampled
        return position

    def _marginal(self, core: np.ndarray) -> tuple[float, np.ndarray]:
        """With no white noise, this is Laplace's approximation to integrating the departure out."""
        at = self._density.at_position(self._position(core))
        return at.logp, at.gradient[self._axes[: self._core]]

    def posterior(self, standard: np.ndarray, rng: np.random.Generator) -> Posterior:
        vectors = standard.reshape(-1, self.size).astype(float)
        positions = (self._position(self._follow(vector, self._ridge)[0]) for vector in vectors)
        held = self._density.at_positions(positions, standard.shape[:2], rng)
        hyper = {
            name: held.hyper[name] if name in self._informed else group.draw(held.size, rng)
            for name, group in self.problem.groups.items()
        }
        motion = self._law.motion
        drifts = slice(self._law.walk.levels, None)
        weights, means = motion.moments(hyper)
        first = motion.first_step()
        root = np.linalg.cholesky(np.tensordot(weights, first.covariances[:, drifts, drifts], 1))
        held.state[:, 0, drifts] = means @ first.forcing[drifts].T + np.matvec(
            root, rng.normal(size=root.shape[:2])
        )
        return replace(held, hyper=hyper)


def _levels_as_they_are(law: LawTerm) -> Evidence:
    """Evidence that cancels the levels' prior, so that their white noise is the levels themselves."""
    mean, covariance = law.first
    levels = slice(law.walk.levels)
    diagonal = np.zeros((1, *covariance.shape))
    precision = np.linalg.inv(covariance[levels, levels])
    diagonal[0, levels, levels] = np.eye(len(precision)) - precision
    return Evidence(
        diagonal, 0 * diagonal, -np.pad(precision @ mean[levels], (0, len(mean) - len(precision)))[None]
    )
