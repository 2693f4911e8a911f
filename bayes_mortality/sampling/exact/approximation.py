"""A Gaussian approximation to the likelihood about one point, which guides the change of coordinates."""

from typing import NamedTuple

import numpy as np

from bayes_mortality.model.problem import Problem
from bayes_mortality.model.terms.departure import Departure, persistence, time_precision
from bayes_mortality.model.values import Values
from bayes_mortality.sampling.process_kernel import Evidence
from bayes_mortality.sampling.statespace import tridiagonal


class GaussianApproximation(NamedTuple):
    evidence: Evidence
    field: dict[str, np.ndarray]  # the arrays of FieldInputs that depend on the point


def approximate_likelihood(problem: Problem, point: Values) -> GaussianApproximation:
    curve = problem.smooth_logit(point)
    slopes = problem.slopes(point) * problem.cells.present[..., None]
    score, weight = problem.score(problem.logit(point), point.hyper)
    if problem.departure is None:
        return GaussianApproximation(
            state_evidence(point.state, slopes, score, weight, np.zeros_like(weight)), {}
        )
    field = _age_modes(problem, problem.departure.covariance, weight)
    separable = field.pop("weight")
    residual = point.departure + score / separable
    residual.flat[~problem.cells.present.ravel()] = point.imputed
    field |= {"pseudo_logit": (curve + residual).ravel(), "missing_weight": separable[~problem.cells.present]}
    marginal = _marginal_in_modes(problem.departure, point, field, residual @ field["to_modes"])
    field["mode_scatter"] = np.zeros_like(field["mode_evidence"])
    for name in problem.likelihood_scales:
        field |= _split_noise(problem, field, point.hyper[name] ** 2)
    return GaussianApproximation(state_evidence(point.state, field["to_modes"].T @ slopes, *marginal), field)


def _age_modes(problem: Problem, covariance: np.ndarray, weight: np.ndarray) -> dict[str, np.ndarray]:
    """With each cell's information as a table's factor times an age's, eigenvectors decouple the ages."""
    log_weight = np.ma.log(np.ma.array(weight, mask=~problem.cells.present))
    by_table = np.zeros((*weight.shape[:2], 1))
    for _ in range(5):
        by_age = (log_weight - by_table).mean(axis=(0, 1)).filled(log_weight.mean())
        by_table = (log_weight - by_age).mean(axis=-1, keepdims=True).filled(0.0)
    root = np.exp(by_age / 2)
    variance, modes = np.linalg.eigh(covariance * np.outer(root, root))
    return {
        "weight": np.exp(by_table + by_age),
        "to_modes": root[:, None] * modes,
        "from_modes": modes.T / root,
        "mode_strength": np.tile(1 / variance, weight.shape[1]),
        "mode_evidence": np.repeat(np.exp(by_table[..., 0]), len(root), axis=1),
    }


def _split_noise(
    problem: Problem, approximation: dict[str, np.ndarray], variance: np.ndarray
) -> dict[str, np.ndarray]:
    """Split each mode's noise into Poisson noise and overdispersion, which varies with its parameter."""
    evidence = approximation["mode_evidence"]
    loads = (problem.cells.counted @ approximation["to_modes"] ** 2).reshape(evidence.shape)
    share = np.minimum(evidence * loads * variance, 0.9)
    return {"mode_evidence": evidence / (1 - share), "mode_scatter": share / (evidence * variance)}


def _marginal_in_modes(
    term: Departure, point: Values, approximation: dict[str, np.ndarray], residual: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The score with the departure integrated out, and a tridiagonal approximation to its precision."""
    shape = term.grid.shape
    evidence = approximation["mode_evidence"]
    strength = approximation["mode_strength"]
    variance = point.hyper[term.scale] ** 2
    carried = persistence(term.grid.gaps, point.hyper[term.years])
    diagonal, below = time_precision(carried)
    seen = residual.reshape(evidence.shape)
    smoothed, _, _ = tridiagonal.condition_series(
        diagonal / variance, below / variance, strength, evidence, seen, np.zeros(evidence.shape)
    )
    signal = variance / strength.reshape(shape[1:])
    sd = np.sqrt(signal + 1 / evidence.reshape(shape))
    pairs = sd * np.roll(sd, 1, axis=0)
    diagonal, below = time_precision(carried[:, None, None] * signal / pairs)
    return (evidence * (seen - smoothed)).reshape(shape), diagonal / sd**2, below / pairs


def state_evidence(
    state: np.ndarray, slopes: np.ndarray, score: np.ndarray, diagonal: np.ndarray, below: np.ndarray
) -> Evidence:
    """The likelihood of the state in information form, from the cells' score and tridiagonal precision."""
    on = (slopes.mT @ (diagonal[..., None] * slopes)).sum(axis=1)
    off = (slopes.mT @ (below[..., None] * np.roll(slopes, 1, axis=0))).sum(axis=1)
    linear = np.vecmat(score, slopes).sum(axis=1) + np.matvec(on, state)
    linear[1:] += np.matvec(off[1:], state[:-1])
    linear[:-1] += np.vecmat(state[1:], off[1:])
    return Evidence(on, off, linear)
