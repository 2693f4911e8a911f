"""The density of each cell given all the others, which is what leave-one-out needs.

Neighbouring cells share a departure, so a cell's marginal density would be the wrong quantity.
"""

from collections.abc import Mapping

import numpy as np

from bayes_mortality.model.cells import Cells
from bayes_mortality.model.counts import Counts
from bayes_mortality.model.departure import persistence, time_precision
from bayes_mortality.model.problem import Problem

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
# Less overdispersion than this cannot be told from none, and its log gammas would cancel to rounding error.
_LEAST_SPREAD = 1e-5


def given_the_rest(
    problem: Problem,
    hyper: Mapping[str, np.ndarray],
    state: np.ndarray,
    departure: np.ndarray,
    stand_in: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and variance of each cell's underlying logit, for a batch of draws along the first axis."""
    law = problem.law_logit(state, hyper)
    if problem.departure is None:
        return law, np.zeros_like(law)
    scale, years = hyper["departure_scale"], hyper["departure_years"]
    if problem.cells.counted.any():
        precision = np.linalg.inv(problem.departure.covariance)
        carried = persistence(problem.gaps[:, None], years)
        diagonal, below = (part.T[..., None, None] for part in time_precision(carried))
        by_age = departure @ precision
        pull = diagonal * by_age
        pull[:, 1:] += below[:, 1:] * by_age[:, :-1]
        pull[:, :-1] += below[:, 1:] * by_age[:, 1:]
        own = diagonal * np.diag(precision)
        return law + departure - pull / own, np.broadcast_to(scale[:, None, None, None] ** 2 / own, law.shape)

    # Graduated tables: the residuals' covariance is a Kronecker product plus the noise floor.
    residual, floor = problem.cells.logit - law, problem.spec.observation.noise_floor
    residual[:, ~problem.cells.present] = stand_in
    times = np.cumsum(problem.gaps)
    time_values, time_modes = np.linalg.eigh(np.exp(-np.abs(times[:, None] - times) / years[:, None, None]))
    age_values, age_modes = np.linalg.eigh(problem.departure.covariance)
    inverse = 1 / ((scale[:, None] ** 2 * time_values)[..., None] * age_values + floor**2)
    by_sex = np.moveaxis(residual, 2, 0)
    pull = time_modes @ (inverse * (time_modes.mT @ by_sex @ age_modes)) @ age_modes.T
    own = (time_modes**2 @ inverse @ age_modes.T**2)[:, :, None]
    return law + residual - np.moveaxis(pull, 0, 2) / own, np.broadcast_to(1 / own - floor**2, law.shape)


def log_density(
    cells: Cells, mean: np.ndarray, variance: np.ndarray, noise: np.ndarray, spread: np.ndarray
) -> np.ndarray:
    """Each present cell's log density, on (draw, cell), when its underlying logit is normal."""
    graduated, counted = cells.graduated, cells.counted
    result = np.empty((len(mean), cells.present.sum()))
    total = variance[:, graduated] + cells.noise(np.reshape(noise, (-1, 1))) ** 2
    squares = (cells.logit[graduated] - mean[:, graduated]) ** 2 / total
    result[:, graduated[cells.present]] = -(squares + np.log(2 * np.pi * total)) / 2
    if counted.any():
        spread = np.maximum(spread, _LEAST_SPREAD)
        result[:, counted[cells.present]] = _integrate(
            cells.counts, mean[:, counted], variance[:, counted], np.reshape(spread, (-1, 1))
        )
    return result


def _integrate(counts: Counts, mean: np.ndarray, variance: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Gauss-Hermite quadrature about the peak of the integrand."""
    if not variance.any():
        return counts.kernel(mean, spread) + counts.normaliser(spread)
    peak = mean
    for _ in range(3):
        score, information = counts.score(peak, spread)
        curvature = information + 1 / variance
        peak = peak + np.clip((score - (peak - mean) / variance) / curvature, -0.5, 0.5)

    def log_integrand(logit: np.ndarray) -> np.ndarray:
        return counts.kernel(logit, spread) - (logit - mean) ** 2 / (2 * variance)

    top, width = log_integrand(peak), curvature**-0.5
    area = sum(
        weight * (np.exp(log_integrand(peak + node * width) - top + node**2 / 2) if abs(node) > 1e-9 else 1)
        for node, weight in zip(_NODES, _WEIGHTS, strict=True)
    )
    return top + np.log(area * width / np.sqrt(2 * np.pi * variance)) + counts.normaliser(spread)
