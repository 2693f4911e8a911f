"""Draws of the law's coordinates, given draws of a curve that they are fitted to.

The hump's age F may be skewed or have two modes, so it is drawn on a grid, and the other coordinates from a
Laplace approximation given it. Arrays are on (year, node, ...), or on (year, draw, ...).
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtr

from bayes_mortality.model.law.least_squares import LawFit

_NODES = 15
_STEPS_BETWEEN_NODES = 8


def starts(letters: str, mean: np.ndarray, covariance: np.ndarray, sds: tuple[float, float]) -> np.ndarray:
    """Where the search begins at each node of F, on (..., node, letter). With no hump there is one node.

    The nodes run between so many `sds` of the prior from its mean.
    """
    if "F" not in letters:
        return mean[..., None, :]
    sd = np.sqrt(np.linalg.diagonal(covariance))
    step = sd * (np.array(list(letters)) == "F")
    nodes = np.linspace(mean + sds[0] * step, mean + sds[1] * step, _NODES, axis=-2)
    # A sharp hump in middle age would settle on some local bump, so searches start from a broad one.
    nodes[..., letters.index("E")] -= 1.5 * sd[..., letters.index("E"), None]
    return nodes


def own_generators(state: np.ndarray) -> list[np.random.Generator]:
    """Each draw seeds its own noise, so that a projection of any of the draws continues their paths."""
    seeds = np.ascontiguousarray(state[:, 0, :2], dtype=np.float32).view(np.uint32)
    return [np.random.default_rng(seed) for seed in seeds]


@dataclass(frozen=True)
class HumpGrid:
    """The Laplace approximation about the mode at each node, for the mean of the curves."""

    mode: np.ndarray
    score: np.ndarray  # the residual over its variance
    residual: np.ndarray
    root: np.ndarray  # of the coordinates' covariance
    projector: np.ndarray  # from a change in the curve to one in the whitened coordinates
    explained: np.ndarray  # from the whitened coordinates back to the curve
    log_weight: np.ndarray
    is_pivot: np.ndarray

    @classmethod
    def about_modes(
        cls,
        fit: LawFit,
        start: np.ndarray,
        curve: np.ndarray,
        weight: np.ndarray,
        node_prior: np.ndarray,
        tolerance: float,
    ) -> "HumpGrid":
        """Fit the law at each node of the grid, and linearise it there."""
        mode = fit.mode(start, curve[:, None], weight, tolerance)
        residual = fit.residual(mode, curve[:, None])
        slopes = fit.slopes(mode)
        lower = np.linalg.cholesky(fit.curvature(slopes, weight))
        root = np.linalg.inv(lower).mT * fit.is_free
        explained = slopes @ root
        log_width = -np.log(np.linalg.diagonal(lower)).sum(axis=-1)
        log_weight = node_prior + log_width - fit.squares(mode, residual, weight) / 2
        projector = explained * weight[..., None]
        return cls(mode, residual * weight, residual, root, projector, explained, log_weight, ~fit.is_free)

    @property
    def best(self) -> tuple[np.ndarray, np.ndarray]:
        """An index that takes each year's likeliest node."""
        return np.arange(len(self.mode)), self.log_weight.argmax(axis=1)

    def best_residual(self) -> np.ndarray:
        """On (year, cell). It is taken between the nodes, since their spacing is no misfit of the law."""
        if self.mode.shape[1] == 1:
            return self.residual[:, 0]
        step = (self.log_weight @ _SPLINE).argmax(axis=1)
        return np.vecmat(_SPLINE.T[step], self.residual)

    def left_over(self, changes: np.ndarray) -> np.ndarray:
        """The part of each change in the curve that the law cannot follow, at the likeliest node."""
        return changes - changes @ self.projector[self.best] @ self.explained[self.best].mT

    def near_the_best(self, margin: float) -> np.ndarray:
        """On (year, step of the fine grid): the values of F whose mode is within `margin` of the highest."""
        fine = self.log_weight @ _SPLINE
        rises = np.diff(fine) > 0
        is_valley = np.pad(~rises[:, :-1] & rises[:, 1:], ((0, 0), (1, 1)))
        basin = is_valley.cumsum(axis=1)
        peak = np.where(basin[:, :, None] == basin[:, None, :], fine[:, None, :], -np.inf).max(axis=-1)
        return peak > fine.max(axis=1, keepdims=True) - margin

    def coordinates(
        self, changes: np.ndarray, white: np.ndarray, margin: float, noise_root: np.ndarray
    ) -> np.ndarray:
        """From each draw's curve less their mean, and its white noise on (draw, letter).

        A second mode of F counts only within `margin` of the first, in log density. `noise_root`, on
        (year, node, letter, letter), scales the white noise.
        """
        years, nodes, cells, letters = self.projector.shape
        projector = self.projector.swapaxes(1, 2).reshape(years, cells, -1).astype(np.float32)
        shifts = (changes @ projector).reshape(years, len(white), nodes, letters)
        each_year = np.arange(years)[:, None]

        def given(node: np.ndarray) -> np.ndarray:
            noise = np.matvec(noise_root[each_year, node], white)
            standard = shifts[each_year, np.arange(len(white)), node] + noise
            return self.mode[each_year, node] + np.matvec(self.root[each_year, node], standard)

        if nodes == 1:
            return given(np.zeros(shifts.shape[:2], dtype=int))
        misfit = changes @ self.score.mT.astype(np.float32)
        log_weight = self.log_weight[:, None] - misfit + np.vecdot(shifts, shifts) / 2
        level = ndtr(white[:, self.is_pivot])
        each = zip(log_weight, self.near_the_best(margin), strict=True)
        place = np.array([_quantile(of_year, allowed, level) for of_year, allowed in each])
        below = np.minimum(place.astype(int), nodes - 2)
        share = (place - below)[..., None]
        return (1 - share) * given(below) + share * given(below + 1)


_NODE_PLACES = np.arange(_NODES)
_SPLINE = CubicSpline(_NODE_PLACES, np.eye(_NODES))(
    np.linspace(0, _NODES - 1, (_NODES - 1) * _STEPS_BETWEEN_NODES + 1)
).T


def _quantile(log_weight: np.ndarray, allowed: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Each draw's place among the nodes, as a fractional index."""
    fine = np.where(allowed, log_weight @ _SPLINE, -np.inf)
    density = np.exp(np.maximum(fine - fine.max(axis=1, keepdims=True), -30), dtype=np.float32)
    masses = density[:, 1:] + density[:, :-1]
    cumulative = masses.cumsum(axis=1)
    target = level * cumulative[:, -1:]
    step = (cumulative < target).sum(axis=1)
    chosen = np.arange(len(step)), step
    within = np.clip((cumulative[chosen] - target[:, 0]) / masses[chosen], 0, 1)
    return (step + 1 - within) / _STEPS_BETWEEN_NODES
