"""Find the centre about which the likelihood is taken as Gaussian, and the hyperparameters' mode."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from bayes_mortality.errors import CANNOT_DESCRIBE, InputError
from bayes_mortality.model.pointwise import log_density
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.values import Values
from bayes_mortality.sampling.latent_gaussian.conditional import Conditional, Quadratic

_NEWTON_STEPS = 30
_HALVINGS = 12
_VARIANCE_DRAWS = 100
_GRID = 15


def conditional_mode(
    problem: Problem, point: Values, offset: np.ndarray | float = 0.0, tolerance: float = 0.1
) -> Conditional:
    """Damped Gauss-Newton on the state and the coefficients, until a step gains less than `tolerance`.

    SciPy's L-BFGS cannot use the banded curvature, and is still far off after 40% of a Laplace fit's time.
    """
    free = problem.hyperparameters.free(point.hyper)

    def fit(values: Values) -> float:
        logit = problem.logit(values) + offset
        parts = problem.cells.parts
        return sum(
            likelihood.log_density(seen, logit[mask], problem.scale(likelihood, point.hyper), np).sum()
            for likelihood, mask, seen in parts
        )

    for _ in range(_NEWTON_STEPS):
        try:
            here = Conditional(problem, Quadratic.about(problem, point, offset), free)
        except np.linalg.LinAlgError:
            raise InputError(CANNOT_DESCRIBE) from None
        state, coefficients = here.mean()
        height = fit(point) + here.log_prior(0 * state, 0)
        for length in 0.5 ** np.arange(_HALVINGS):
            trial = moved(point, length * state, length * coefficients)
            with np.errstate(all="ignore"):
                gain = fit(trial) + here.log_prior(length * state, length * coefficients) - height
            if gain > 0:
                break
        if not gain > tolerance:
            break
        point = trial
    return here


def moved[Point: Values](point: Point, state: np.ndarray, coefficients: np.ndarray) -> Point:
    return replace(point, state=point.state + state, coefficients=point.coefficients + coefficients)


def maximise(
    density: Callable[[np.ndarray], tuple[float, np.ndarray]],
    start: np.ndarray,
    covariance: np.ndarray,
    steps: int,
) -> tuple[np.ndarray, np.ndarray]:
    """BFGS from a guess at the inverse Hessian. Returns the last point, and BFGS's estimate of it."""
    root = np.linalg.cholesky(covariance)

    def objective(white: np.ndarray) -> tuple[float, np.ndarray]:
        logp, gradient = density(start + root @ white)
        return (
            (-logp, -gradient @ root) if np.isfinite(logp) and np.isfinite(gradient).all() else (1e12, white)
        )

    found = minimize(objective, 0 * start, jac=True, method="BFGS", options={"maxiter": steps, "gtol": 0.1})
    return start + root @ found.x, root @ found.hess_inv @ root.T


def scale_density(here: Conditional, name: str, width: float) -> tuple[np.ndarray, np.ndarray]:
    """A grid of logs of a likelihood's scale, and their log density.

    Each cell is scored against its cavity distribution, given all the others, which leaves the scale nearly
    independent of the other hyperparameters.
    """
    problem = here.problem
    quadratic = here.quadratic
    variance = (quadratic.change(*here.scatter(_VARIANCE_DRAWS, np.random.default_rng(0))) ** 2).mean(axis=-1)
    variance /= 1 - np.minimum(variance * quadratic.weight, 0.9)
    mean, variance = (
        part.reshape(1, *problem.shape) for part in (quadratic.logit - variance * quadratic.score, variance)
    )
    hyper = quadratic.centre.hyper
    prior = problem.groups[name].priors[0].distribution
    grid = np.log(hyper[name]) + width * np.linspace(-1, 1, _GRID)
    values = hyper | {name: np.exp(grid)}
    scales = {
        part.likelihood.name: np.reshape(problem.scale(part.likelihood, values), (-1, 1))
        for part in problem.cells.parts
    }
    mean, variance = (np.repeat(part, _GRID, axis=0) for part in (mean, variance))
    return grid, log_density(problem.cells, mean, variance, scales).sum(axis=1) + prior.logpdf(
        np.exp(grid)
    ) + grid
