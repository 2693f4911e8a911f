"""PyMC transforms that whiten the model's Gaussian unknowns, so that `pymc.sample` converges on it.

Each is a change of variables with an exact Jacobian, so a poor one only slows the sampler.
"""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from scipy import sparse
from scipy.linalg import cholesky_banded
from scipy.linalg.lapack import dtbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee

from bayes_mortality.model.build import build_model
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.terms.departure import Departure, persistence, time_precision
from bayes_mortality.model.terms.law import LawTerm
from bayes_mortality.model.values import Values
from bayes_mortality.sampling.exact.mode import whiten
from bayes_mortality.sampling.exact.ops import differentiable, in_numpy
from bayes_mortality.sampling.latent_gaussian.conditional import Conditional
from bayes_mortality.sampling.latent_gaussian.marginal import MarginalDensity
from bayes_mortality.sampling.process_kernel import Evidence
from bayes_mortality.sampling.statespace import tridiagonal
from bayes_mortality.support.arrays import Array


def samplable_model(problem: Problem) -> pm.Model:
    transforms: dict[str, Transform] = {}
    if problem.is_integrated:
        here = MarginalDensity(problem).mode
        quadratic = here.quadratic
        mode = here.quadratic.centre
        linear = quadratic.latent_score[0] + np.matvec(quadratic.state_precision, mode.state)
        evidence = Evidence(quadratic.state_precision, 0 * quadratic.state_precision, linear)
        transforms["state"] = _State(problem, mode, evidence, quadratic.border)
        if problem.law and len(problem.markov_terms) > 1:
            transforms["state"] = _Straightened(transforms["state"], problem.law, here)
        if problem.static_terms:
            transforms["coefficients"] = _Coefficients(
                mode.coefficients, here.root, here.hyper[problem.scale_index]
            )
    else:
        density = whiten(problem)
        mode = density.layout.values(density(np.zeros(density.size)))
        transforms["state"] = _State(
            problem, mode, density.approximation.evidence, np.zeros((*mode.state.shape, 0))
        )
        if problem.departure:
            transforms["departure"] = _Departure(problem, problem.departure, mode)
    return build_model(problem, transforms)


class _State(Transform):
    """The state's mean given its parameters and the data's evidence, plus its scale times white noise."""

    name = "white"
    ndim_supp = 2

    def __init__(self, problem: Problem, mode: Values, evidence: Evidence, border: np.ndarray) -> None:
        self.start = mode.state
        self._centre = mode.coefficients
        self._border = border
        self._inputs = problem.process.inputs
        self._evidence = Evidence(*map(np.ascontiguousarray, evidence))
        self._op = differentiable(self._conditioned, [2, 0])
        piece = self._inputs.entry_place[:, 0]
        pieces = problem.process.moments(problem.hyperparameters.flat(mode.hyper))[0].shape[1]
        self._by_piece = sparse.eye_array(pieces, format="csr")[:, piece]

    def _conditioned(
        self, white: np.ndarray, weights: np.ndarray, offset: np.ndarray, coefficients: np.ndarray
    ) -> tuple:
        precision, state, log_jacobian, factors = self._factored(white, weights, offset, coefficients)
        inputs = self._inputs

        def adjoint(grad_state: np.ndarray) -> list[np.ndarray]:
            grad_precision, grad_offset, grad_white, grad_linear = tridiagonal.condition_process_adjoint(
                precision, offset, inputs.transition, state, factors, grad_state
            )
            # That kernel's gradient includes the prior's normaliser, which is PyMC's to add.
            grad_covariance = -(precision @ grad_precision @ precision)
            _, row, column = inputs.entry_place.T
            grad_weights = self._by_piece @ (grad_covariance[:, row, column] * inputs.entry_value).T
            return [grad_white, grad_weights.T, grad_offset, -np.tensordot(grad_linear, self._border, 2)]

        def pullback(grad_state: np.ndarray, grad_jacobian: np.ndarray) -> list[np.ndarray]:
            """The adjoint always counts the log Jacobian once."""
            once = adjoint(grad_state)
            if grad_jacobian == 1:
                return once
            return [
                part + (grad_jacobian - 1) * of_jacobian
                for part, of_jacobian in zip(once, adjoint(0 * grad_state), strict=True)
            ]

        return [state, log_jacobian], pullback

    def _factored(
        self, white: np.ndarray, weights: np.ndarray, offset: np.ndarray, coefficients: np.ndarray
    ) -> tuple:
        inputs = self._inputs
        diagonal, below, linear = self._evidence
        precision, _ = tridiagonal.step_precision(
            weights, inputs.entry_place, inputs.entry_value, inputs.first_covariance
        )
        linear = linear - self._border @ (coefficients - self._centre)
        return precision, *tridiagonal.condition_process(
            precision, offset, white, inputs.transition, diagonal, below, linear
        )

    def _whitened(self, state: np.ndarray, *parameters: np.ndarray) -> np.ndarray:
        _, mean, _, (lower, _, coupling, _) = self._factored(0 * state, *parameters)
        return np.vecmat(state - mean, lower) + np.roll(np.vecmat(state - mean, coupling), -1, axis=0)

    def forward(self, value: Array, *inputs: Array) -> Array:
        return in_numpy(self._whitened, value, *inputs[-3:])

    def backward(self, value: Array, *inputs: Array) -> Array:
        return pt.specify_shape(self._op(value, *inputs[-3:])[0], self.start.shape)

    def log_jac_det(self, value: Array, *inputs: Array) -> Array:
        return self._op(value, *inputs[-3:])[1]


class _Straightened(Transform):
    """The law and the other terms are confounded along a curved ridge, which this straightens.

    The other Markov terms are shifted to cancel the law's excess over its linearisation. That is a shear,
    whose Jacobian is 1.
    """

    name = "white"
    ndim_supp = 2

    def __init__(self, whitening: _State, law: LawTerm, here: Conditional) -> None:
        self.start = whitening.start
        self._whitening = whitening
        self._law = law
        self._centre = here.quadratic.centre
        self._slopes = here.quadratic.by_state[..., law.place]
        is_other = np.arange(here.problem.process.size) >= law.place.stop
        whole = here.quadratic
        self._others = replace(
            whole,
            by_state=whole.by_state * is_other,
            border=0 * whole.border,
            state_precision=whole.state_precision * np.outer(is_other, is_other),
        )
        self._given = Conditional(here.problem, self._others, here.free)
        self._taken_up = differentiable(self._response, [2])

    def _response(self, excess: np.ndarray) -> tuple:
        weight = self._others.weight

        def pullback(grad_move: np.ndarray) -> list[np.ndarray]:
            return [weight * np.matvec(self._others.by_state, self._given.state_solve(grad_move))]

        return [self._given.state_solve(np.vecmat(weight * excess, self._others.by_state))], pullback

    def _shear(self, state: Array) -> Array:
        law = self._law
        tangent = (self._slopes * (state - self._centre.state)[:, None, law.place]).sum(axis=-1)
        change = law.logit(replace(self._centre, state=state), pt) - law.logit(self._centre)
        excess = change.reshape(self._others.weight.shape) - tangent
        return pt.specify_shape(self._taken_up(excess), self.start.shape)

    def forward(self, value: Array, *inputs: Array) -> Array:
        return self._whitening.forward(value + self._shear(value), *inputs)

    def backward(self, value: Array, *inputs: Array) -> Array:
        state = self._whitening.backward(value, *inputs)
        return state - self._shear(state)

    def log_jac_det(self, value: Array, *inputs: Array) -> Array:
        return self._whitening.log_jac_det(value, *inputs)


class _Coefficients(Transform):
    """Whitened by their Gaussian at the mode. The weaker the data, the more they are non-centred."""

    name = "white"

    def __init__(self, centre: np.ndarray, root: np.ndarray, sd: np.ndarray) -> None:
        self._centre = centre
        self._root = root
        self._sd = sd
        self._share = np.minimum(1 / ((np.linalg.inv(root) ** 2).sum(axis=0) * sd**2), 1)

    def _width(self, inputs: tuple) -> Array:
        return (inputs[-1] / self._sd) ** self._share

    def forward(self, value: Array, *inputs: Array) -> Array:
        return np.linalg.inv(self._root) @ (value / self._width(inputs) - self._centre)

    def backward(self, value: Array, *inputs: Array) -> Array:
        return (self._centre + pt.dot(self._root, value)) * self._width(inputs)

    def log_jac_det(self, value: Array, *inputs: Array) -> Array:
        return pt.log(self._width(inputs) * np.diag(self._root))


class _Departure(Transform):
    """Whitened by its Gaussian given the curve, at the hyperparameters' mode. The precision is banded."""

    name = "white"
    ndim_supp = 3

    def __init__(self, problem: Problem, term: Departure, mode: Values) -> None:
        self.start = mode.departure
        diagonal, below = time_precision(persistence(problem.gaps, mode.hyper[term.years]))
        by_time = sparse.diags_array(
            [below[1:], diagonal, below[1:]], offsets=[-1, 0, 1], shape=(len(below),) * 2
        )
        by_age = np.linalg.inv(term.covariance) / mode.hyper[term.scale] ** 2
        by_age = sparse.csr_array(
            np.kron(np.eye(problem.shape[1]), by_age * (np.abs(by_age) > 1e-6 * by_age.max()))
        )
        weight = problem.score(problem.logit(mode), mode.hyper)[1].ravel()
        precision = (sparse.kron(by_time, by_age) + sparse.diags_array(weight)).tocsr()
        self._order = reverse_cuthill_mckee(precision, symmetric_mode=True)
        self._upper = sparse.triu(precision[self._order][:, self._order]).tocoo()
        row, column = self._upper.coords
        band = np.zeros(((column - row).max() + 1, len(weight)))
        band[row - column - 1, column] = self._upper.data
        self._band = np.asfortranarray(cholesky_banded(band))
        self._weight = weight[self._order]
        self._curve = problem.smooth_logit(mode)
        self._op = differentiable(self._conditioned, [3])

    def _solved(self, vector: np.ndarray, transposed: bool = False) -> np.ndarray:
        return dtbtrs(self._band, vector, trans="T" if transposed else "N")[0]

    def _on_cells(self, ordered: np.ndarray) -> np.ndarray:
        result = np.empty(self.start.shape)
        result.flat[self._order] = ordered
        return result

    def _shift(self, curve: np.ndarray) -> np.ndarray:
        return self._solved(self._weight * (curve - self._curve).ravel()[self._order], transposed=True)

    def _conditioned(self, white: np.ndarray, curve: np.ndarray) -> tuple:
        def pullback(grad_value: np.ndarray) -> list[np.ndarray]:
            grad_white = self._solved(grad_value.ravel()[self._order], transposed=True)
            return [grad_white.reshape(white.shape), -self._on_cells(self._weight * self._solved(grad_white))]

        return [self.start + self._on_cells(self._solved(white.ravel() - self._shift(curve)))], pullback

    def _whitened(self, value: np.ndarray, curve: np.ndarray) -> np.ndarray:
        factor = sparse.dia_array((self._band, np.arange(len(self._band))[::-1]), shape=self._upper.shape)
        return (factor @ (value - self.start).ravel()[self._order] + self._shift(curve)).reshape(value.shape)

    def forward(self, value: Array, *inputs: Array) -> Array:
        return in_numpy(self._whitened, value, inputs[-1])

    def backward(self, value: Array, *inputs: Array) -> Array:
        return pt.specify_shape(self._op(value, inputs[-1]), self.start.shape)

    def log_jac_det(self, value: Array, *inputs: Array) -> Array:
        return pt.constant(-np.log(self._band[-1]).sum())
