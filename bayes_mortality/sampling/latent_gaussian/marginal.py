"""Sample the hyperparameters with the state and the coefficients integrated out.

With many deaths those are very nearly Gaussian given the hyperparameters, and are drawn afterwards.
That is an approximation, so each fit measures its linearisation error.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import ClassVar

import numpy as np
from scipy.interpolate import CubicSpline

from bayes_mortality.errors import CANNOT_DESCRIBE, InputError
from bayes_mortality.model.posterior import Posterior
from bayes_mortality.model.problem import Problem
from bayes_mortality.sampling.latent_gaussian.conditional import Conditional, Quadratic
from bayes_mortality.sampling.latent_gaussian.linearisation import LinearisationCorrection
from bayes_mortality.sampling.latent_gaussian.mode import conditional_mode, maximise, moved, scale_density
from bayes_mortality.sampling.latent_gaussian.tails import Tail
from bayes_mortality.sampling.protocol import Settings
from bayes_mortality.sampling.start import first_point

# For each round: the most steps on the hyperparameters, and the reach of the grid for a likelihood's scale.
_ROUNDS = ((8, 2.0), (12, 1.0), *[(25, 0.7)] * 10)
_ROUNDS_SEEKING_SHOCKS = 2
# The expansion point is final once moving to the hyperparameters' mode gains less log density than this.
_SETTLED = 0.3
_NUDGE = 1e-3
# A flat or saddle-shaped direction is no wider than this many times its prior.
_WIDEST = 1.5
_PROBES = 10
QUICK_PAIRS = 100


class MarginalDensity:
    """The hyperparameters' density, over a vector that is roughly standard normal."""

    tuning: ClassVar[Settings] = {"draws": 500, "tune": 150, "target_accept": 0.85}
    cautious: ClassVar[Settings] = {"target_accept": 0.95}

    def __init__(self, problem: Problem, offset: np.ndarray | float = 0.0, threads: int = 1) -> None:
        self.problem = problem
        self.offset = offset
        self.threads = threads
        hyper = problem.hyperparameters
        # The likelihoods' scales come last, and are drawn on their own.
        self.size = hyper.size - len(problem.likelihood_scales)
        prior_sd = np.array([prior.free_sd() for prior in hyper.priors[: self.size]])
        self.mode = conditional_mode(problem, first_point(problem), offset, tolerance=10)
        covariance = np.diag(np.minimum(prior_sd, 0.4 + 0.4 * (prior_sd > 1)) ** 2)
        self._scales = {}
        self._quadratic = self.mode.thinned()
        for done, (steps, reach) in enumerate(_ROUNDS, start=1):
            start = self.mode.free[: self.size]
            if problem.tails and done <= _ROUNDS_SEEKING_SHOCKS:
                start = Tail(problem).with_large_shocks(self.conditional(start))[: self.size]
            self.centre, covariance = maximise(self._marginal, start, covariance, steps)
            here = self.conditional(self.centre)
            rise = self._marginal(start)[1] @ (self.centre - start)
            if done == len(_ROUNDS) or (done > 2 and rise / 2 < _SETTLED):
                break
            self._scales = {
                name: _refined(*scale_density(here, name, reach)) for name in problem.likelihood_scales
            }
            self._recentre(self.centre)
            # Where the law is far from linear, undamped steps would oscillate between two centres.
            if (fall := -self._marginal(self.centre)[1] @ (self.centre - start)) > rise / 4 > 0:
                self._recentre(start + rise / (rise + fall) * (self.centre - start))
        self.mode = self.conditional(self.centre, self.mode.quadratic)
        self.root = self._covariance_root(prior_sd)

    def _recentre(self, free: np.ndarray) -> None:
        hyper = self._named(free)
        hyper |= {name: np.exp(grid[density.argmax()]) for name, (grid, density) in self._scales.items()}
        point = replace(self._quadratic.centre, hyper=hyper)
        self.mode = conditional_mode(self.problem, point, self.offset)
        self._quadratic = self.mode.thinned()

    def conditional(self, free: np.ndarray, quadratic: Quadratic | None = None) -> Conditional:
        whole = np.concatenate([free, self.mode.free[self.size :]])
        return Conditional(self.problem, quadratic or self._quadratic, whole)

    def _marginal(self, free: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            with np.errstate(all="ignore"):
                logp, gradient = self.conditional(free).marginal()
        except np.linalg.LinAlgError:  # far out in the tails, where NUTS turns back
            return -np.inf, np.zeros(self.size)
        return logp, gradient[: self.size]

    def _named(self, free: np.ndarray) -> dict[str, np.ndarray]:
        """The hyperparameters by name, with the likelihoods' scales at their mode."""
        hyper = self.problem.hyperparameters
        scales = np.broadcast_to(
            self.mode.hyper[self.size : hyper.size], (*free.shape[:-1], hyper.size - self.size)
        )
        return hyper.named(np.concatenate([hyper.constrained(free), scales], axis=-1))

    def _gradients(self, points: np.ndarray) -> np.ndarray:
        with ThreadPoolExecutor(self.threads) as pool:
            logp, gradients = map(np.array, zip(*pool.map(self._marginal, points), strict=True))
        if not np.isfinite(logp.sum() + gradients.sum()):
            raise InputError(CANNOT_DESCRIBE)
        return gradients

    def _covariance_root(self, prior_sd: np.ndarray) -> np.ndarray:
        """A root of the Laplace approximation's covariance, from the curvature at the mode."""
        gradients = self._gradients(self.centre + _NUDGE * prior_sd * np.eye(self.size + 1, self.size))
        slopes = (gradients[:-1] - gradients[-1]) * prior_sd / _NUDGE
        values, vectors = np.linalg.eigh(-(slopes + slopes.T) / 2)
        return prior_sd[:, None] * (vectors / np.sqrt(np.maximum(values, _WIDEST**-2)) @ vectors.T)

    def __call__(self, standard: np.ndarray) -> tuple[float, np.ndarray]:
        logp, gradient = self._marginal(self.centre + self.root @ standard)
        return logp, gradient @ self.root

    def posterior(self, standard: np.ndarray, rng: np.random.Generator) -> Posterior:
        """Each of a sampler's draws, on (chain, draw, axis), gets a draw of the rest given it."""
        vectors = standard.reshape(-1, self.size).astype(float)
        ones = np.ones(len(vectors), dtype=int)
        seeds = rng.integers(2**63, size=len(vectors))
        return self._completed(vectors, ones, seeds, ones, len(standard), rng)

    def quick_posterior(
        self, standard: np.ndarray, rng: np.random.Generator, pairs: int = QUICK_PAIRS
    ) -> Posterior:
        """The hyperparameters are taken as Gaussian, and a few draws of them serve many times.

        Draws come in antithetic pairs, which removes most of the Monte Carlo error of their mean.
        """
        count = standard.shape[0] * standard.shape[1]
        pair, is_second = np.divmod(np.arange(min(count, 2 * pairs)), 2)
        signs = 1 - 2 * is_second
        counts = np.bincount(np.arange(count) * len(pair) // count)
        vectors = signs[:, None] * standard.reshape(count, -1)[pair] + self._mean_less_mode(rng)
        return self._completed(
            vectors, counts, rng.integers(2**63, size=len(pair))[pair], signs, len(standard), rng
        )

    def _completed(
        self,
        vectors: np.ndarray,
        counts: np.ndarray,
        seeds: np.ndarray,
        signs: np.ndarray,
        chains: int,
        rng: np.random.Generator,
    ) -> Posterior:
        """The posterior, with states and coefficients drawn for each draw of the hyperparameters."""

        def complete(free: np.ndarray, count: int, seed: int, sign: float) -> list[np.ndarray]:
            return self.conditional(free).draws(count, np.random.default_rng(seed), sign)

        points = self.centre + vectors @ self.root.T
        with ThreadPoolExecutor(self.threads) as pool:
            state, coefficients = map(
                np.concatenate, zip(*pool.map(complete, points, counts, seeds, signs), strict=True)
            )
        return self.assembled(np.repeat(points, counts, axis=0), state, coefficients, chains, rng)

    def _mean_less_mode(self, rng: np.random.Generator) -> np.ndarray:
        """A shock's size is skewed, so its mode understates it. The mean is where the mean gradient is 0."""
        probes = rng.standard_normal((_PROBES, self.size)) @ self.root.T
        gradients = self._gradients(self.centre + np.vstack([probes, -probes])) @ self.root
        return np.clip(gradients.mean(axis=0), -1, 1)

    def assembled(
        self,
        free: np.ndarray,
        state: np.ndarray,
        coefficients: np.ndarray,
        chains: int,
        rng: np.random.Generator,
    ) -> Posterior:
        """Draws of the hyperparameters and of changes from the centre, with the likelihoods' scales added."""
        hyper = self._named(free)
        nothing = np.zeros((len(free), 0))
        for name, (grid, density) in self._scales.items():
            hyper[name] = np.exp(np.interp(rng.random(len(free)), np.cumsum(density) / density.sum(), grid))
        values = moved(self._quadratic.centre, state, coefficients)
        posterior = Posterior(
            hyper, values.state, values.coefficients, nothing, nothing, self.problem, chains
        )
        return LinearisationCorrection(self.mode, self.offset).finished(posterior)


def _refined(grid: np.ndarray, log_density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    fine = np.linspace(grid[0], grid[-1], 2000)
    values = CubicSpline(grid, log_density)(fine)
    return fine, np.exp(values - values.max())
