"""The smooth terms' stage of the density: each cell's logit, the first table's priors, and the gradient."""

from collections.abc import Callable

import numpy as np

from bayes_mortality.model.law.curves import INDEX_ANCHOR, LawCurve
from bayes_mortality.model.problem import Problem
from bayes_mortality.sampling.exact import law_kernel
from bayes_mortality.sampling.exact.generated import compiled_law
from bayes_mortality.support.jit import Unchecked

# Takes the gradients by the logits and the hyperparameters, and adds to the second.
# Gives the first table's log prior, and the gradient by the stage's first argument.
type Pullback = Callable[[np.ndarray, np.ndarray], tuple[float, np.ndarray]]
type Stage = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, Pullback]]


def curve_stage(problem: Problem) -> Stage:
    """A function of the state and the hyperparameters. It gives logits on (table, cell)."""
    law = problem.law
    size = problem.process.size
    assert law is not None
    curve = _law_stage(law.curve) if isinstance(law.curve, LawCurve) else _lee_carter_stage(problem)
    loading = np.pad(law.walk.loading, ((0, size - law.motion.size), (0, 0)))
    others = [term.design.reshape(-1, term.motion.size) for term in problem.markov_terms[1:]]
    linear = np.hstack(others) if others else None
    rest = slice(law.motion.size, None)
    letters = len(law.curve.letters)
    levels = slice(law.walk.levels)
    mean = law.first[0][levels]
    precision = np.linalg.inv(law.first[1][levels, levels])

    def stage(state: np.ndarray, hyper: np.ndarray) -> tuple[np.ndarray, Pullback]:
        logit, curve_pullback = curve((state @ loading).reshape(-1, letters), hyper)
        if linear is not None:
            logit = logit + (state[:, rest] @ linear.T).reshape(logit.shape)

        def pullback(grad_logit: np.ndarray, grad_hyper: np.ndarray) -> tuple[float, np.ndarray]:
            logp, grad_u = curve_pullback(grad_logit, grad_hyper)
            grad_state = grad_u.reshape(len(state), -1) @ loading.T
            if linear is not None:
                grad_state[:, rest] += grad_logit.reshape(len(state), -1) @ linear
            # The priors on A to H replace the Gaussian that stood in for them in the first state.
            apart = state[0, levels] - mean
            score = precision @ apart
            grad_state[0, levels] += score
            return logp + score @ apart / 2, grad_state

        return logit, pullback

    return stage


def _law_stage(curve: LawCurve) -> Stage:
    law = Unchecked(compiled_law(curve.coordinates))
    inputs = law_kernel.law_inputs(curve)
    at_cells = Unchecked(law_kernel.at_cells)
    adjoint = Unchecked(law_kernel.law_adjoint)

    def stage(u: np.ndarray, hyper: np.ndarray) -> tuple[np.ndarray, Pullback]:
        logit, slopes, natural, jacobian = law(u, inputs.ages)
        if len(inputs.spans):
            logit, slopes = at_cells(logit, slopes, inputs)
        return logit, lambda grad_logit, grad_hyper: adjoint(slopes, natural, jacobian, grad_logit, inputs)

    return stage


def _lee_carter_stage(problem: Problem) -> Stage:
    epochs, sexes, _ = problem.shape
    places = problem.hyperparameters.places
    anchor = INDEX_ANCHOR

    def stage(u: np.ndarray, hyper: np.ndarray) -> tuple[np.ndarray, Pullback]:
        level, response = (hyper[places[name]].reshape(sexes, -1) for name in ("age_level", "age_response"))
        index = u.reshape(epochs, sexes, 1)
        mean = response.mean(axis=-1, keepdims=True)
        shape = response / mean

        def pullback(grad_logit: np.ndarray, grad_hyper: np.ndarray) -> tuple[float, np.ndarray]:
            grad_logit = grad_logit.reshape(problem.shape)
            grad_shape = (grad_logit * index).sum(axis=0)
            grad_hyper[places["age_level"]] += grad_logit.sum(axis=0).ravel()
            grad_response = (grad_shape - (grad_shape * shape).mean(axis=-1, keepdims=True)) / mean
            grad_hyper[places["age_response"]] += grad_response.ravel()
            grad_index = (grad_logit * shape).sum(axis=-1, keepdims=True)
            grad_index[0] -= index[0] / anchor**2
            return -(index[0] ** 2).sum() / (2 * anchor**2), grad_index.reshape(u.shape)

        return (level + shape * index).reshape(epochs * sexes, -1), pullback

    return stage
