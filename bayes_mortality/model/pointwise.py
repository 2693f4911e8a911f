"""The density of each cell given all the others, which is what leave-one-out needs.

Neighbouring cells share a departure, so a cell's marginal density would be the wrong quantity.
Everything here takes a batch of draws along the first axis.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayes_mortality.model.data.cells import Cells, Part
from bayes_mortality.model.likelihoods import NORMAL
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.terms.departure import Departure, persistence, time_precision
from bayes_mortality.model.values import Values

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


@dataclass(frozen=True)
class Residuals:
    """Gaussian residuals about the smooth terms, in terms of their precision matrix P."""

    total: np.ndarray  # the smooth terms plus the residuals
    score: np.ndarray  # P @ residuals
    diagonal: np.ndarray  # P's diagonal
    noise: np.ndarray | float = 0.0  # the variance in a residual that the likelihood will add again

    def given_the_rest(self) -> tuple[np.ndarray, np.ndarray]:
        return self.total - self.score / self.diagonal, np.broadcast_to(
            1 / self.diagonal - self.noise, self.total.shape
        )


def given_the_rest(problem: Problem, draws: Values) -> tuple[np.ndarray, np.ndarray]:
    """Mean and variance of each cell's underlying logit."""
    if problem.departure is None:
        logit = problem.logit(draws)
        return logit, np.zeros(logit.shape)
    return _residuals(problem, problem.departure, draws).given_the_rest()


def _residuals(problem: Problem, term: Departure, draws: Values) -> Residuals:
    """What is needed to forecast each cell's departure from all the others'."""
    smooth = problem.smooth_logit(draws)
    scale = draws.hyper[term.scale]
    years = draws.hyper[term.years]
    age_values, age_modes = term.age_modes
    if problem.cells.counted.any():
        precision = age_modes / age_values @ age_modes.T
        carried = persistence(problem.gaps[:, None], years)
        diagonal, below = ((part / scale**2).T[..., None, None] for part in time_precision(carried))
        by_age = draws.departure @ precision
        score = diagonal * by_age
        score[:, 1:] += below[:, 1:] * by_age[:, :-1]
        score[:, :-1] += below[:, 1:] * by_age[:, 1:]
        precision_diagonal = np.broadcast_to(diagonal * np.diag(precision), score.shape)
        return Residuals(smooth + draws.departure, score, precision_diagonal)

    # Graduated tables: the residuals' covariance is a Kronecker product plus the noise floor.
    residual = problem.cells.logit - smooth
    floor = problem.floor(NORMAL)
    residual[:, ~problem.cells.present] = draws.imputed
    time_values, time_modes = term.time_modes(years)
    inverse = 1 / ((scale[:, None] ** 2 * time_values)[..., None] * age_values + floor**2)
    score = time_modes @ (inverse * (time_modes.mT @ np.moveaxis(residual, 2, 0) @ age_modes)) @ age_modes.T
    by_mode = time_modes**2 @ inverse
    precision_diagonal = np.broadcast_to((by_mode @ age_modes.T**2)[:, :, None], residual.shape)
    return Residuals(smooth + residual, np.moveaxis(score, 0, 2), precision_diagonal, floor**2)


def log_density(
    cells: Cells, mean: np.ndarray, variance: np.ndarray, scales: Mapping[str, np.ndarray]
) -> np.ndarray:
    """Each present cell's log density, on (draw, cell), when its underlying logit is normal.

    `scales` holds each likelihood's scale by its name, on (draw, 1). One that is absent is 0.
    """
    result = np.empty((len(mean), cells.present.sum()))
    for part in cells.parts:
        scale = scales.get(part.likelihood.name, np.zeros((1, 1)))
        density = integrated_density(part, mean[:, part.mask], variance[:, part.mask], scale)
        result[:, part.mask[cells.present]] = density + part.likelihood.constant(part.seen)
    return result


def scales_of(problem: Problem, draws: Values) -> dict[str, np.ndarray]:
    likelihoods = (part.likelihood for part in problem.cells.parts)
    return {
        likelihood.name: np.reshape(problem.scale(likelihood, draws.hyper), (-1, 1))
        for likelihood in likelihoods
    }


def integrated_density(part: Part, mean: np.ndarray, variance: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Less the constant, by Gauss-Hermite quadrature about the mode of the integrand."""
    likelihood, _, seen = part
    if likelihood is NORMAL:
        return likelihood.log_density(seen, mean, np.sqrt(scale**2 + variance * seen.size), np)
    if not variance.any():
        return likelihood.log_density(seen, mean, scale, np)
    mode = mean
    variance = np.maximum(variance, 1e-12)
    for _ in range(3):
        score, information = likelihood.score(seen, mode, scale)
        curvature = information + 1 / variance
        mode = mode + np.clip((score - (mode - mean) / variance) / curvature, -0.5, 0.5)
    width = curvature**-0.5
    # The nodes lie along a first axis, so that what does not depend on the logit is worked out once.
    logit = mode + _NODES[:, None, None] * width
    height = likelihood.log_density(seen, logit, scale, np) - (logit - mean) ** 2 / (2 * variance)
    top = height[len(_NODES) // 2]
    area = np.tensordot(_WEIGHTS * np.exp(_NODES**2 / 2), np.exp(height - top), 1)
    return top + np.log(area * width / np.sqrt(2 * np.pi * variance))
