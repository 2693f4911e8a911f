"""Starting values, from penalised least squares on the tables being fitted and nothing else."""

from dataclasses import replace

import numpy as np

from bayes_mortality.model.law.curves import LeeCarterCurve
from bayes_mortality.model.law.least_squares import LawFit
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.values import Values

# Loose, because errors at neighbouring ages are not independent.
_MISFIT_VARIANCE = 0.2**2


def first_point(problem: Problem) -> Values:
    """Where the search for the mode starts: the priors' medians, and a rough fit to each table."""
    cells = problem.cells
    hyper = {name: group.medians() for name, group in problem.groups.items()}
    logit = np.where(cells.present, cells.empirical_logit(), 0.0)
    counting_variance = np.where(cells.counted, 1 / (cells.deaths + 0.5), 0.0)
    weight = cells.present / (_MISFIT_VARIANCE + counting_variance)
    state = np.tile(problem.process.first_mean, (len(logit), 1))
    coefficients = np.zeros(len(problem.scale_index))
    if law := problem.law:
        if isinstance(law.curve, LeeCarterCurve):
            u, hyper["age_level"], hyper["age_response"] = _lee_carter(logit, weight)
        else:
            mean, covariance = law.reference
            fit = LawFit(law.curve.of_any_table(), mean, np.linalg.inv(covariance))
            u = fit.mode(np.tile(mean, (*logit.shape[:2], 1)), logit, weight, tolerance=1e-3)
        state[:, : law.walk.levels] = u.reshape(len(u), -1)
    point = Values(hyper, state, coefficients, np.zeros(0), np.zeros(0))
    if not problem.departure:
        return point
    departure = cells.present * (logit - problem.smooth_logit(point)) / (1 + 100 * counting_variance)
    return replace(point, departure=departure, imputed=np.zeros((~cells.present).sum()))


def _lee_carter(logit: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Alternating least squares, which copes with missing cells."""
    weight = weight + 1e-9
    level = np.average(logit, axis=0, weights=weight)
    response = np.ones(logit.shape[1:])
    for _ in range(30):
        index = (weight * response * (logit - level)).sum(-1, keepdims=True)
        index /= (weight * response**2).sum(-1, keepdims=True)
        response = ((weight * index * (logit - level)).sum(0) + 2) / ((weight * index**2).sum(0) + 2)
        response /= response.mean(axis=-1, keepdims=True)
        level = np.average(logit - response * index, axis=0, weights=weight)
    return index - index[0], level + response * index[0], response
