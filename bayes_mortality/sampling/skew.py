"""Bend each axis of a whitened density so that it is nearer the standard normal.

The size of a year's shock is far from normal: the data rule out large ones, and say nothing of small ones.
Left so, it forces NUTS into short steps. The Jacobian is exact, so a poor bend costs only time.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import ClassVar

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr
from scipy.stats import norm, qmc

from bayes_mortality.sampling.integrated import Integrated
from bayes_mortality.sampling.posterior import Posterior

type Gradients = Callable[[np.ndarray], np.ndarray]

_QUANTILES = np.linspace(-3.5, 3.5, 22)
_GRID = np.linspace(-9, 9, 721)
_KNOTS = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])
_SCAN = np.array([-4, -2.5, -1, 0, 0.8, 1.6, 2.4, 3.2, 4.5])
_ROUNDS, _PROBES = 4, 70
_SHRINKAGE = 0.5


class Unskewed:
    """The density that NUTS sees."""

    # Seven such steps end, on average, a quarter turn away. A half turn would only mirror the last draw.
    tuning: ClassVar = Integrated.tuning | {
        "target_accept": 0.75,
        "tune": 80,
        "nuts": {"max_step_size": 0.48, "target_integration_time": 2.8},
    }
    cautious: ClassVar = {"target_accept": 0.95, "tune": 100, "nuts": {"max_step_size": 0.25}}

    def __init__(self, density: Integrated, rng: np.random.Generator) -> None:
        self._density, self.problem, self.size, self.error = (
            density,
            density.problem,
            density.size,
            density.error,
        )
        hyper = self.problem.hyperparameters
        factors = [
            np.arange(hyper.size)[hyper.places[name]]
            for term in self.problem.markov_terms
            for name in term.tail_groups
        ]
        self._skew = fit_skew(self._gradients, self.size, np.concatenate([np.arange(0), *factors]), rng)

    def _gradients(self, points: np.ndarray) -> np.ndarray:
        with ThreadPoolExecutor(self._density.threads) as pool:
            return np.nan_to_num([gradient for _, gradient in pool.map(self._density, points)])

    def __call__(self, framed: np.ndarray) -> tuple[float, np.ndarray]:
        bent, slope, curvature = self._skew(framed)
        logp, gradient = self._density(bent)
        return logp + np.log(slope).sum(), gradient * slope + curvature / slope

    def posterior(self, framed: np.ndarray, rng: np.random.Generator) -> Posterior:
        return self._density.posterior(self._skew(framed)[0], rng)


class Skew:
    """For each axis, the increasing map from a standard normal to a density with these slopes of its log."""

    def __init__(self, slopes: np.ndarray) -> None:
        logs = cumulative_trapezoid(slopes, _GRID, initial=0)
        below = cumulative_trapezoid(np.exp(logs - logs.max(axis=1, keepdims=True)), _GRID, initial=0)
        quantiles = np.transpose([np.interp(ndtr(_QUANTILES), own / own[-1], _GRID) for own in below])
        # A far knot on either side keeps the tails straight.
        far = 1e3
        ends = np.diff(quantiles, axis=0)[[0, -1]] / np.diff(_QUANTILES)[0]
        self._knots = np.r_[_QUANTILES[0] - far, _QUANTILES, _QUANTILES[-1] + far]
        values = np.vstack([quantiles[0] - far * ends[0], quantiles, quantiles[-1] + far * ends[1]])
        self._cubics = PchipInterpolator(self._knots, values).c

    def __call__(self, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The bent values, and their first and second derivatives."""
        piece = np.clip(np.searchsorted(self._knots, normal) - 1, 0, len(self._knots) - 2)
        a, b, c, d = self._cubics[:, piece, np.arange(normal.shape[-1])]
        x = normal - self._knots[piece]
        return ((a * x + b) * x + c) * x + d, (3 * a * x + 2 * b) * x + c, 6 * a * x + 2 * b


def fit_skew(gradients: Gradients, size: int, scanned: np.ndarray, rng: np.random.Generator) -> Skew:
    """Mean-field: an axis's log density has the slope that the joint one has there, on average.

    The `scanned` axes are first traced far out, one at a time, since they may have a second mode.
    """
    slopes = np.tile(-_GRID, (size, 1))
    for axis in scanned:
        excess = gradients(np.outer(_SCAN, np.eye(size)[axis]))[:, axis] + _SCAN
        slopes[axis] += PchipInterpolator(_SCAN, excess)(_GRID.clip(_SCAN[0], _SCAN[-1]))
    for _ in range(_ROUNDS):
        skew = Skew(slopes)
        points = skew(norm.ppf(qmc.LatinHypercube(size, rng=rng).random(_PROBES)))[0]
        knots = skew(np.tile(_KNOTS[:, None], size))[0]
        for own, at, found, bends in zip(slopes, points.T, gradients(points).T, knots.T, strict=True):
            # All axes move at once, so those that are related would overshoot with whole steps.
            own += _smoothed(at, found - np.interp(at, _GRID, own), bends) / 2
    return Skew(slopes)


def _smoothed(points: np.ndarray, values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """A broken line through the values, on the grid. It is level beyond the knots, so tails stay normal."""

    def hats(at: np.ndarray) -> np.ndarray:
        return np.transpose([np.interp(at, knots, own) for own in np.eye(len(knots))])

    design, steps = hats(points), np.diff(np.eye(len(knots)), axis=0)
    return hats(_GRID) @ np.linalg.solve(design.T @ design + _SHRINKAGE * steps.T @ steps, design.T @ values)
