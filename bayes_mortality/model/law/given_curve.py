"""A to H given a whole curve, for models in which other terms could do the law's work.

Each draw's curve in each year is taken as a graduated table, and A to H are drawn from the posterior that
the one-table model `classic` would give it. The hump's age F may be skewed or have two modes, so it is drawn
on a grid, and the other coordinates from a Laplace approximation given it. No rate changes.

A draw uses the same random numbers in every year, so its parameters move only when its curve does.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import expit, ndtr, softmax

from bayes_mortality.model.law.least_squares import LawFit
from bayes_mortality.model.terms.departure import Departure
from bayes_mortality.model.terms.law import LawTerm
from bayes_mortality.support.threads import two_threads

_NODES = 15
_STEPS_BETWEEN_NODES = 8
_PRIOR_SDS_COVERED = 3.3
_SCALES = np.geomspace(0.005, 2, 120)
_DRAWS_FOR_SCALE = 60
# Of each search for the modes, in log density. The size of the misfit is estimated between them.
_TOLERANCES = 1.0, 0.1, 0.01
# The sd, in years, of the kernels that steady a draw's rank in F, and F at each rank.
_RANK_YEARS = 5.0
_VALUE_YEARS = 1.2


@dataclass(frozen=True)
class _Laplace:
    """About the mode at each node of F. Arrays are on (year, node, ...), with cells in the modes of age."""

    mode: np.ndarray
    score: np.ndarray  # the residual over its variance
    residual: np.ndarray
    root: np.ndarray  # of the coordinates' covariance
    projector: np.ndarray  # from a change in the curve to one in the whitened coordinates
    explained: np.ndarray  # from the whitened coordinates back to the curve
    log_weight: np.ndarray


class LawOfCurve:
    def __init__(self, law: LawTerm) -> None:
        spec = law.spec
        self.curve = law.curve.of_any_table()  # type: ignore[union-attr]
        self._age_values, age_modes = Departure(spec, law.grid).age_modes
        self._floor = spec.observation.noise_floor
        self._scale_prior = spec.priors[Departure.scale].distribution.logpdf(_SCALES) + np.log(_SCALES)
        self._is_pivot = np.array([letter == "F" for letter in self.curve.letters])
        mean, covariance = law.reference
        precision = np.linalg.inv(covariance) * np.outer(~self._is_pivot, ~self._is_pivot)
        self._fit = LawFit(self.curve, mean, precision, age_modes, ~self._is_pivot)
        self._start = mean[None]
        self._node_prior = np.zeros(1)
        if self._is_pivot.any():
            reach = _PRIOR_SDS_COVERED * np.sqrt(np.diag(covariance)) * self._is_pivot
            self._start = np.linspace(mean - reach, mean + reach, _NODES)
            # A sharp hump in middle age would settle on some local bump, so searches start from a broad one.
            place = self.curve.letters.index("E")
            self._start[:, place] -= 1.5 * np.sqrt(covariance[place, place])
            self._node_prior = self._prior_of_pivot(self._start[:, self._is_pivot][:, 0])

    def _prior_of_pivot(self, nodes: np.ndarray) -> np.ndarray:
        low, high = self.curve.coordinates.hump_ages
        share = expit(nodes)
        density = self.curve.priors["F"].distribution.logpdf(low + (high - low) * share)
        return np.maximum(density, density.max() - 200) + np.log(share * (1 - share))

    def parameters(self, curves: np.ndarray, years: np.ndarray, state: np.ndarray) -> dict[str, np.ndarray]:
        """A to H on (draw, year, sex), from logits on (draw, year, sex, cell) and the draws' fitted state."""
        # Each draw seeds its own noise, so that a projection of any of the draws continues their paths.
        seeds = np.ascontiguousarray(state[:, 0, :2], dtype=np.float32).view(np.uint32)
        shape = curves.shape[2], len(self._is_pivot)
        white = np.stack([np.random.default_rng(seed).standard_normal(shape) for seed in seeds], axis=1)
        with two_threads() as pool:
            by_sex = list(pool.map(partial(self._of_one_sex, years), curves.transpose(2, 1, 0, 3), white))
        return self.curve.parameters(np.transpose(by_sex, (2, 1, 0, 3)))

    def _of_one_sex(self, years: np.ndarray, curves: np.ndarray, white: np.ndarray) -> np.ndarray:
        """Coordinates on (year, draw, letter)."""
        mean = curves.mean(axis=1, dtype=float)
        changes = (curves - mean[:, None].astype(np.float32)) @ self._fit.basis.astype(np.float32)
        laplace = self._approximated(mean, changes[:, :: max(1, len(white) // _DRAWS_FOR_SCALE)])
        _, nodes, cells, letters = laplace.projector.shape
        projector = laplace.projector.swapaxes(1, 2).reshape(len(years), cells, -1).astype(np.float32)
        shifts = (changes @ projector).reshape(len(years), len(white), nodes, letters)
        each_year = np.arange(len(years))[:, None]

        def given(node: np.ndarray) -> np.ndarray:
            standard = shifts[each_year, np.arange(len(white)), node] + white
            return laplace.mode[each_year, node] + np.matvec(laplace.root[each_year, node], standard)

        if nodes == 1:
            return given(np.zeros(shifts.shape[:2], dtype=int))
        misfit = changes @ laplace.score.mT.astype(np.float32)
        log_weight = laplace.log_weight[:, None] - misfit + np.vecdot(shifts, shifts) / 2
        level = ndtr(white[:, self._is_pivot])
        place = _steadied(np.array([_quantile(of_year, level) for of_year in log_weight]), years)
        below = np.minimum(place.astype(int), nodes - 2)
        share = (place - below)[..., None]
        return (1 - share) * given(below) + share * given(below + 1)

    def _approximated(self, mean: np.ndarray, changes: np.ndarray) -> _Laplace:
        start = np.tile(self._start, (len(mean), 1, 1))
        scale = np.full(len(mean), _SCALES[self._scale_prior.argmax()])
        laplace = self._about_modes(start, mean, scale, _TOLERANCES[0])
        for tolerance in _TOLERANCES[1:]:
            laplace = self._about_modes(
                laplace.mode, mean, self._likeliest_scale(laplace, changes), tolerance
            )
        return laplace

    def _variance(self, scale: np.ndarray) -> np.ndarray:
        return scale[:, None] ** 2 * self._age_values + self._floor**2

    def _about_modes(
        self, start: np.ndarray, mean: np.ndarray, scale: np.ndarray, tolerance: float
    ) -> _Laplace:
        fit = self._fit
        weight = 1 / self._variance(scale)[:, None]
        mode = fit.mode(start, mean[:, None], weight, tolerance)
        residual = fit.residual(mode, mean[:, None])
        slopes = fit.slopes(mode)
        lower = np.linalg.cholesky(fit.curvature(slopes, weight))
        root = np.linalg.inv(lower).mT * fit.is_free
        explained = slopes @ root
        log_width = -np.log(np.linalg.diagonal(lower)).sum(axis=-1)
        log_weight = self._node_prior + log_width - fit.squares(mode, residual, weight) / 2
        projector = explained * weight[..., None]
        return _Laplace(mode, residual * weight, residual, root, projector, explained, log_weight)

    def _likeliest_scale(self, laplace: _Laplace, changes: np.ndarray) -> np.ndarray:
        """A step of expectation-maximisation at the best node. What each draw adds to the misfit counts."""
        best = np.arange(len(changes)), laplace.log_weight.argmax(axis=1)
        explained = laplace.explained[best]
        left_over = changes - changes @ laplace.projector[best] @ explained.mT
        squares = laplace.residual[best] ** 2 + (left_over**2).mean(axis=1) + (explained**2).sum(axis=-1)
        variance = self._variance(_SCALES)
        log_density = -(squares @ (1 / variance).T + np.log(variance).sum(axis=1)) / 2 + self._scale_prior
        return _SCALES[log_density.argmax(axis=1)]


_NODE_PLACES = np.arange(_NODES)
_SPLINE = CubicSpline(_NODE_PLACES, np.eye(_NODES))(
    np.linspace(0, _NODES - 1, (_NODES - 1) * _STEPS_BETWEEN_NODES + 1)
).T


def _quantile(log_weight: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Each draw's place among the nodes, as a fractional index."""
    fine = log_weight @ _SPLINE
    density = np.exp(np.maximum(fine - fine.max(axis=1, keepdims=True), -30), dtype=np.float32)
    masses = density[:, 1:] + density[:, :-1]
    cumulative = masses.cumsum(axis=1)
    target = level * cumulative[:, -1:]
    step = (cumulative < target).sum(axis=1)
    chosen = np.arange(len(step)), step
    within = np.clip((cumulative[chosen] - target[:, 0]) / masses[chosen], 0, 1)
    return (step + 1 - within) / _STEPS_BETWEEN_NODES


def _steadied(place: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Between two modes a small change in the curve would throw F to and fro.

    So each year's values, on (year, draw), are dealt to the draws by their ranks over nearby years.
    """

    def kernel(sd: float) -> np.ndarray:
        """It narrows towards either end, so that a projection joins the fitted years."""
        to_end = np.minimum(years - years.min(), years.max() - years)
        width = np.clip(to_end / 2, 1e-3, sd)[:, None]
        return softmax(-((np.subtract.outer(years, years) / width) ** 2) / 2, axis=1)

    ranks = place.argsort(axis=1).argsort(axis=1)
    steady_ranks = (kernel(_RANK_YEARS) @ ranks).argsort(axis=1).argsort(axis=1)
    return np.take_along_axis(kernel(_VALUE_YEARS) @ np.sort(place, axis=1), steady_ranks, axis=1)
