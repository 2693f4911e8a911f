"""A Gaussian approximation to the likelihood about one point, which guides the change of coordinates."""

import numpy as np

from bayes_mortality.model.departure import persistence, time_precision
from bayes_mortality.model.problem import Problem
from bayes_mortality.sampling import markov
from bayes_mortality.sampling.density import Point

_STEP = 1e-6


def make_guide(problem: Problem, point: Point) -> dict[str, np.ndarray]:
    law = problem.law_logit(point.state, point.hyper)
    slopes = curve_slopes(problem, problem.coordinates(point.state), point.hyper)
    slopes *= problem.cells.present[..., None]
    score, weight = cell_score(problem, law + point.departure, point.hyper)
    if problem.departure is None:
        guide, diagonal, below = {}, weight, np.zeros_like(weight)
    else:
        guide = _age_modes(problem, problem.departure.covariance, weight)
        separable = guide.pop("weight")
        residual = point.departure + score / separable
        residual.flat[~problem.cells.present.ravel()] = point.stand_in
        guide |= {
            "pseudo_logit": (law + residual).ravel(),
            "missing_weight": separable[~problem.cells.present],
        }
        slopes = guide["to_modes"].T @ slopes
        score, diagonal, below = _marginal_in_modes(problem, point, guide, residual @ guide["to_modes"])
        if "overdispersion" in point.hyper:
            guide |= _split_noise(problem, guide, point.hyper["overdispersion"] ** 2)
    return guide | _chain_evidence(problem, point.state, slopes, score, diagonal, below)


def curve_slopes(problem: Problem, u: np.ndarray, hyper: dict[str, np.ndarray]) -> np.ndarray:
    """Derivatives of each cell's logit by its table's coordinates, on (epoch, sex, cell, letter)."""
    nudges = _STEP * np.eye(u.shape[-1])[:, None, None, :]
    up, down = (problem.curve.cell_logit(u + sign * nudges, hyper) for sign in (1, -1))
    return np.moveaxis(up - down, 0, -1) / (2 * _STEP)


def cell_score(
    problem: Problem, logit: np.ndarray, hyper: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    cells = problem.cells
    weight = cells.graduated / (problem.noise(hyper) * cells.noise_ratio) ** 2
    score = np.nan_to_num(cells.logit - logit) * weight
    counted = cells.counted
    score[counted], weight[counted] = problem.cells.counts.score(
        logit[counted], hyper.get("overdispersion", 0.0)
    )
    return score, weight


def _age_modes(problem: Problem, covariance: np.ndarray, weight: np.ndarray) -> dict[str, np.ndarray]:
    """Take each cell's weight as a table's factor times an age's. Modes then separate noise and prior."""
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
    problem: Problem, guide: dict[str, np.ndarray], variance: np.ndarray
) -> dict[str, np.ndarray]:
    """Part each mode's noise into counting and overdispersion, so that the guide follows the latter."""
    evidence = guide["mode_evidence"]
    loads = (problem.cells.counted @ guide["to_modes"] ** 2).reshape(evidence.shape)
    share = np.minimum(evidence * loads * variance, 0.9)
    return {"mode_evidence": evidence / (1 - share), "mode_overdispersion": share / (evidence * variance)}


def _smooth_modes(
    problem: Problem,
    hyper: dict[str, np.ndarray],
    guide: dict[str, np.ndarray],
    residual: np.ndarray,
    white: np.ndarray,
) -> np.ndarray:
    """Draw the departure in the age modes, given the residuals in them and white noise."""
    evidence, variance = guide["mode_evidence"], hyper["departure_scale"] ** 2
    diagonal, below = time_precision(persistence(problem.gaps, hyper["departure_years"]))
    residual, white = residual.reshape(evidence.shape), white.reshape(evidence.shape)
    strength = guide["mode_strength"]
    series, _, _ = markov.condition_series(
        diagonal / variance, below / variance, strength, evidence, residual, white
    )
    return series.reshape(problem.shape)


def _marginal_in_modes(
    problem: Problem, point: Point, guide: dict[str, np.ndarray], residual: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The score with the departure integrated out, and a tridiagonal approximation to its precision."""
    evidence = guide["mode_evidence"].reshape(problem.shape)
    score = evidence * (
        residual - _smooth_modes(problem, point.hyper, guide, residual, np.zeros(problem.shape))
    )
    signal = point.hyper["departure_scale"] ** 2 / guide["mode_strength"].reshape(problem.shape[1:])
    spread = np.sqrt(signal + 1 / evidence)
    pairs = spread * np.roll(spread, 1, axis=0)
    carried = persistence(problem.gaps, point.hyper["departure_years"])[:, None, None]
    diagonal, below = time_precision(carried * signal / pairs)
    return score, diagonal / spread**2, below / pairs


def _chain_evidence(
    problem: Problem,
    state: np.ndarray,
    slopes: np.ndarray,
    score: np.ndarray,
    diagonal: np.ndarray,
    below: np.ndarray,
) -> dict[str, np.ndarray]:
    loading = problem.walk.loading.T.reshape(problem.shape[1], -1, problem.walk.size)

    def blocks(weight: np.ndarray, other: np.ndarray) -> np.ndarray:
        return (loading.mT @ (slopes.mT @ (weight[..., None] * other)) @ loading).sum(axis=1)

    on, off = blocks(diagonal, slopes), blocks(below, np.roll(slopes, 1, axis=0))
    linear = np.einsum("tsaj,tsa,sjd->td", slopes, score, loading, optimize=True) + np.matvec(on, state)
    linear[1:] += np.matvec(off[1:], state[:-1])
    linear[:-1] += np.vecmat(state[1:], off[1:])
    return {"evidence_diagonal": on, "evidence_below": off, "evidence_linear": linear}
