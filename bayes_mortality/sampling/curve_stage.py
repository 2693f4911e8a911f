"""The curve's stage of the density: each cell's logit, the first table's priors, and the gradient back."""

from collections.abc import Callable

import numpy as np

from bayes_mortality.model.curves import LawCurve
from bayes_mortality.model.problem import Problem
from bayes_mortality.sampling.law_code import compiled_law
from bayes_mortality.sampling.law_kernel import at_cells, law_adjoint, law_inputs

# Takes the gradients by the logits and the hyperparameters, and adds to the second.
# Gives the first table's log prior, and the gradient by the coordinates.
type Pullback = Callable[[np.ndarray, np.ndarray], tuple[float, np.ndarray]]
type Stage = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, Pullback]]


def curve_stage(problem: Problem, places: dict[str, slice]) -> Stage:
    """A function of coordinates on (table, letter) and the hyperparameters."""
    curve = problem.curve
    return _law_stage(curve) if isinstance(curve, LawCurve) else _lee_carter_stage(problem, places)


def _law_stage(curve: LawCurve) -> Stage:
    law, inputs = compiled_law(curve.coordinates), law_inputs(curve)

    def stage(u: np.ndarray, hyper: np.ndarray) -> tuple[np.ndarray, Pullback]:
        logit, slopes, natural, jacobian = law(u, inputs.ages)
        logit, slopes = at_cells(logit, slopes, inputs)
        return logit, lambda by_logit, by_hyper: law_adjoint(slopes, natural, jacobian, by_logit, inputs)

    return stage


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
