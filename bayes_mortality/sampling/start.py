"""Starting values, from penalised least squares on the tables being fitted and nothing else."""

import numpy as np

from bayes_mortality.model.curves import LeeCarterCurve
from bayes_mortality.model.problem import Problem
from bayes_mortality.sampling.density import Point
from bayes_mortality.sampling.guide import curve_slopes

# Loose, because errors at neighbouring ages are not independent.
_MISFIT_VARIANCE = 0.2**2


def first_point(problem: Problem) -> Point:
    cells = problem.cells
    hyper = {name: group.medians() for name, group in problem.groups.items()}
    logit = np.where(cells.present, cells.empirical_logit(), 0.0)
    counting_variance = np.where(cells.counted, 1 / (cells.deaths + 0.5), 0.0)
    weight = cells.present / (_MISFIT_VARIANCE + counting_variance)
    if isinstance(problem.curve, LeeCarterCurve):
        u, hyper["age_level"], hyper["age_response"] = _lee_carter(logit, weight)
    else:
        u = _law(problem, logit, weight)
    state = np.zeros((len(u), problem.walk.size))
    state[:, : problem.walk.levels] = u.reshape(len(u), -1)
    departure = np.zeros(problem.shape)
    if problem.departure:
        departure = cells.present * (logit - problem.law_logit(state, hyper)) / (1 + 100 * counting_variance)
    return Point(hyper, state, departure, np.zeros((~cells.present).sum() if problem.departure else 0))


def _law(problem: Problem, logit: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Damped Gauss-Newton for all tables at once, each held loosely to the prior."""
    mean, covariance = problem.reference
    penalty = np.linalg.inv(covariance)
    u = np.tile(mean, (*logit.shape[:2], 1))
    for _ in range(40):
        slopes = curve_slopes(problem, u, {})
        residual = logit - problem.curve.cell_logit(u, {})
        curvature = slopes.mT @ (weight[..., None] * slopes) + penalty + np.eye(len(mean))
        pull = np.vecmat(weight * residual, slopes) - (u - mean) @ penalty
        step = np.linalg.solve(curvature, pull[..., None])[..., 0]
        u += 0.7 * step / np.maximum(1, 2 * np.abs(step).max(axis=-1, keepdims=True))
        if np.abs(step).max() < 0.01:
            break
    return u


def _lee_carter(logit: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Alternating least squares, which copes with missing cells."""
    weight = weight + 1e-9
    level, response = np.average(logit, axis=0, weights=weight), np.ones(logit.shape[1:])
    for _ in range(30):
        index = (weight * response * (logit - level)).sum(-1, keepdims=True)
        index /= (weight * response**2).sum(-1, keepdims=True)
        response = ((weight * index * (logit - level)).sum(0) + 2) / ((weight * index**2).sum(0) + 2)
        response /= response.mean(axis=-1, keepdims=True)
        level = np.average(logit - response * index, axis=0, weights=weight)
    return index - index[0], level + response * index[0], response
