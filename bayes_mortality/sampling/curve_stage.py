"""The curve's stage of the density: each cell's logit, the first table's priors, and the gradient back."""

from collections.abc import Callable

import numpy as np

from bayes_mortality.model.cells import interval_logit
from bayes_mortality.model.curves import LawCurve
from bayes_mortality.model.problem import Problem
from bayes_mortality.sampling.jit import kernel
from bayes_mortality.sampling.law_code import compiled_law
from bayes_mortality.sampling.prior_kernel import log_prior, prior_table

# Takes the gradients by the logits and the hyperparameters, and adds to the second.
# Gives the first table's log prior, and the gradient by the coordinates.
type Pullback = Callable[[np.ndarray, np.ndarray], tuple[float, np.ndarray]]
type Stage = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, Pullback]]


def curve_stage(problem: Problem, places: dict[str, slice]) -> Stage:
    """A function of coordinates on (table, letter) and the hyperparameters."""
    curve = problem.curve
    return _law_stage(problem, curve) if isinstance(curve, LawCurve) else _lee_carter_stage(problem, places)


def _law_stage(problem: Problem, curve: LawCurve) -> Stage:
    law, cells, sexes = compiled_law(curve.coordinates), problem.cells, problem.shape[1]
    priors = prior_table([curve.priors[letter] for letter in curve.letters])
    grouped, central = cells.grouped, cells.central.reshape(-1, len(cells.age))
    ages = cells.single_ages if grouped else cells.age.astype(float)

    def stage(u: np.ndarray, hyper: np.ndarray) -> tuple[np.ndarray, Pullback]:
        logit, slopes, natural, jacobian = law(u, ages)
        odds = np.exp(logit) if grouped else logit

        def pullback(by_logit: np.ndarray, by_hyper: np.ndarray) -> tuple[float, np.ndarray]:
            if grouped:
                by_logit = _by_single_age(odds, cells.membership, central, by_logit)
            return _law_adjoint(slopes, natural, jacobian, by_logit, priors, sexes)

        return interval_logit(odds, cells.membership, central) if grouped else logit, pullback

    return stage


@kernel
def _law_adjoint(
    slopes: np.ndarray,
    natural: np.ndarray,
    jacobian: np.ndarray,
    by_logit: np.ndarray,
    priors: np.ndarray,
    sexes: int,
) -> tuple[float, np.ndarray]:
    tables, ages, size = slopes.shape
    logp, by_u = 0.0, np.zeros((tables, size))
    for n in range(tables):
        for i in range(size + 1):
            by_natural = 0.0
            if i < size:
                for x in range(ages):
                    by_natural += slopes[n, x, i] * by_logit[n, x]
            if n < sexes:
                density, slope = log_prior(priors[i], natural[n, i]) if i < size else (natural[n, i], 1.0)
                logp, by_natural = logp + density, by_natural + slope
            for j in range(size):
                by_u[n, j] += by_natural * jacobian[n, i, j]
    return logp, by_u


def _by_single_age(
    odds: np.ndarray, membership: np.ndarray, central: np.ndarray, by_cell: np.ndarray
) -> np.ndarray:
    """The adjoint of `interval_logit`, with respect to the logit at each single age."""
    hazard, qx = np.log1p(odds), odds / (1 + odds)
    before = np.cumsum(hazard, axis=-1) - hazard
    alive = np.exp(-np.minimum(before, 200.0))
    dying, surviving, width = alive * qx, alive * (1 - qx), membership.sum(axis=0)
    by_log_dying = dying * ((by_cell * central / (dying @ membership)) @ membership.T)
    by_log_surviving = -surviving * ((by_cell * central / (surviving @ membership)) @ membership.T)
    by_log_alive = (by_log_dying + by_log_surviving) * (before < 200)
    by_hazard = (by_cell * ~central / -np.expm1(-(hazard @ membership) / width) / width) @ membership.T
    by_hazard += np.cumsum(by_log_alive, axis=-1) - by_log_alive.sum(axis=-1, keepdims=True)
    return (by_hazard - by_log_surviving) * qx + by_log_dying * (1 - qx)


def _lee_carter_stage(problem: Problem, places: dict[str, slice]) -> Stage:
    epochs, sexes, _ = problem.shape
    anchor = problem.curve.priors["G"].arguments["sigma"]

    def stage(u: np.ndarray, hyper: np.ndarray) -> tuple[np.ndarray, Pullback]:
        level, response = (hyper[places[name]].reshape(sexes, -1) for name in ("age_level", "age_response"))
        index, mean = u.reshape(epochs, sexes, 1), response.mean(axis=-1, keepdims=True)
        shape = response / mean

        def pullback(by_logit: np.ndarray, by_hyper: np.ndarray) -> tuple[float, np.ndarray]:
            by_logit = by_logit.reshape(problem.shape)
            by_shape = (by_logit * index).sum(axis=0)
            by_hyper[places["age_level"]] += by_logit.sum(axis=0).ravel()
            by_response = (by_shape - (by_shape * shape).mean(axis=-1, keepdims=True)) / mean
            by_hyper[places["age_response"]] += by_response.ravel()
            by_index = (by_logit * shape).sum(axis=-1, keepdims=True)
            by_index[0] -= index[0] / anchor**2
            return -(index[0] ** 2).sum() / (2 * anchor**2), by_index.reshape(u.shape)

        return (level + shape * index).reshape(epochs * sexes, -1), pullback

    return stage
