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

_QUANTILES = np.linspace(-3.5, 3.5, 15)
_GRID = np.linspace(-9, 9, 721)
_KNOTS = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])
_ROUNDS, _PROBES = 5, 70
_SHRINKAGE = 0.5


class Unskewed:
    """The density that NUTS sees."""

    # A quarter turn gives an independent draw, and one long step usually makes it. Left to itself, NUTS
    # would go on to the half turn, which only mirrors the last draw.
    tuning: ClassVar = {
        "target_accept": 0.65,
        "tune": 100,
        "nuts": {"max_step_size": 1.4, "target_integration_time": 2.0},
    }
    cautious: ClassVar = {"target_accept": 0.95, "nuts": {"max_step_size": 0.5}}

    def __init__(self, density: Integrated, rng: np.random.Generator) -> None:
        self._density, self.problem, self.size, self.error = (
            density,
            density.problem,
            density.size,
            density.error,
        )
        self._skew = fit_skew(density, density.size, density.threads, rng)

    def __call__(self, framed: np.ndarray) -> tuple[float, np.ndarray]:
        bent, slope, curvature = self._skew(framed)
        logp, gradient = self._density(bent)
        return logp + np.log(slope).sum(), gradient * slope + curvature / slope

    def posterior(self, framed: np.ndarray, rng: np.random.Generator) -> Posterior:
        return self._density.posterior(self._skew(framed)[0], rng)


class Skew:
    """An increasing map for each axis, which takes normal quantiles to the given ones."""

    def __init__(self, quantiles: np.ndarray) -> None:
        # A far knot on either side keeps the tails straight.
        far = 1e3
        slopes = np.diff(quantiles, axis=0)[[0, -1]] / np.diff(_QUANTILES)[0]
        self._knots = np.r_[_QUANTILES[0] - far, _QUANTILES, _QUANTILES[-1] + far]
        values = np.vstack([quantiles[0] - far * slopes[0], quantiles, quantiles[-1] + far * slopes[1]])
        self._cubics = PchipInterpolator(self._knots, values).c

    def __call__(self, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The bent values, and their first and second derivatives."""
        piece = np.clip(np.searchsorted(self._knots, normal) - 1, 0, len(self._knots) - 2)
        a, b, c, d = self._cubics[:, piece, np.arange(normal.shape[-1])]
        x = normal - self._knots[piece]
        return ((a * x + b) * x + c) * x + d, (3 * a * x + 2 * b) * x + c, 6 * a * x + 2 * b


def fit_skew(
    density: Callable[[np.ndarray], tuple[float, np.ndarray]],
    size: int,
    threads: int,
    rng: np.random.Generator,
) -> Skew:
    """Mean-field: an axis's log density has the slope that the joint one has there, on average."""
    quantiles = np.tile(_QUANTILES[:, None], size)
    for _ in range(_ROUNDS):
        skew = Skew(quantiles)
        points = skew(norm.ppf(qmc.LatinHypercube(size, rng=rng).random(_PROBES)))[0]
        with ThreadPoolExecutor(threads) as pool:
            gradients = np.array([gradient for _, gradient in pool.map(density, points)])
        knots = skew(np.tile(_KNOTS[:, None], size))[0]
        fitted = [_quantiles(*own) for own in zip(points.T, gradients.T, knots.T, strict=True)]
        # All axes move at once, so those that are related would overshoot with whole steps.
        quantiles = (quantiles + np.transpose(fitted)) / 2
    return Skew(quantiles)


def _quantiles(points: np.ndarray, slopes: np.ndarray, knots: np.ndarray) -> np.ndarray:
    def hats(at: np.ndarray) -> np.ndarray:
        return np.transpose([np.interp(at, knots, own) for own in np.eye(len(knots))])

    # The excess over the normal's slope is fitted. It is level beyond the knots, so tails stay normal.
    design, bends = hats(points), np.diff(np.eye(len(knots)), axis=0)
    excess = np.linalg.solve(
        design.T @ design + _SHRINKAGE * bends.T @ bends, design.T @ np.nan_to_num(slopes + points)
    )
    log_density = cumulative_trapezoid(hats(_GRID) @ excess - _GRID, _GRID, initial=0)
    below = cumulative_trapezoid(np.exp(log_density - log_density.max()), _GRID, initial=0)
    return np.interp(ndtr(_QUANTILES), below / below[-1], _GRID)
