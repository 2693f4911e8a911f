"""Find the posterior's mode and its curvature there. They whiten NUTS, and give the Laplace approximation."""

from typing import Any

import numpy as np
from scipy.optimize import minimize

from bayes_mortality.errors import CANNOT_DESCRIBE, InputError
from bayes_mortality.model.problem import Problem
from bayes_mortality.sampling.exact.approximation import approximate_likelihood
from bayes_mortality.sampling.exact.density import Density, Evaluation, Layout
from bayes_mortality.sampling.exact.missing_cells import imputed_cells
from bayes_mortality.sampling.exact.preconditioner import Preconditioner
from bayes_mortality.sampling.start import first_point
from bayes_mortality.support.threads import in_threads

_ROUNDS = 4
_NUDGE = 1e-4
# Correcting more directions than this would make a gradient's cost quadratic in the tables.
_MOST_DIRECTIONS = 150
_ALL_DIRECTIONS_UP_TO = 600
_LARGEST_HESSIAN = 4000
_PIVOT_STEP = 0.2
# A flat or saddle-shaped direction is given a finite width.
_LEAST_CURVATURE = 0.002
_NEARLY_FLAT = 0.02
_MOST_DROP = 1.0  # in the log density at one sd, where a Gaussian drops by a half


def whiten(problem: Problem) -> Density:
    """The log density over a vector that is roughly standard normal."""
    layout = Layout(problem)
    point = first_point(problem)
    position = np.zeros(layout.size)
    hypers = layout.hyper.size
    outer = layout.state_start
    position[:hypers] = layout.hyper.free(point.hyper)
    for _ in range(_ROUNDS):
        approximation = approximate_likelihood(problem, point)
        scale = np.ones(layout.size)
        position[outer:] = 0
        curvature = curvature_at(
            Density(layout, approximation, Preconditioner(position.copy(), scale)), hypers
        )
        scale[:hypers] = np.maximum(np.abs(np.diag(curvature)), 1) ** -0.5
        imputed = imputed_cells(layout, approximation, point)
        scale[hypers:outer] = imputed.sd
        rough = Preconditioner(
            position.copy(), scale, imputed=slice(hypers, outer), imputed_root=imputed.root
        )
        mode = _maximise(Density(layout, approximation, rough), imputed.tilt)
        position = mode.position
        point = layout.values(mode)
    at_mode = Density(layout, approximation, rough._replace(centre=position.copy()))
    return Density(layout, approximation, _preconditioner_from_curvature(at_mode))


def curvature_at(density: Density, count: int) -> np.ndarray:
    """Minus the Hessian over the first `count` axes, by differences of the gradient."""
    size = density.size
    base = density(np.zeros(size))[1][:count]
    gradients = in_threads(
        lambda axis: density(_NUDGE * np.eye(1, size, axis)[0]).gradient[:count], range(count)
    )
    matrix = (base - np.reshape(gradients, (count, count))) / _NUDGE
    if not np.isfinite(matrix).all():
        raise InputError(CANNOT_DESCRIBE)
    return (matrix + matrix.T) / 2


def _maximise(density: Density, tilt: np.ndarray) -> Evaluation:
    """The mode, with `tilt` added to the hyperparameters' gradient. That is local, so tanh bounds it."""
    tilt = np.pad(tilt, (0, density.size - len(tilt)))
    scale = density.preconditioner.scale

    def objective(standard: np.ndarray) -> tuple[float, np.ndarray]:
        at = density(standard)
        finite = np.isfinite(at.logp) and np.isfinite(at.gradient).all()
        if not finite:
            return 1e12, standard
        moved = np.tanh(scale * standard)
        return -at.logp - tilt @ moved, -at.gradient - tilt * scale * (1 - moved**2)

    start = np.zeros(density.layout.size)
    options = {"maxiter": 300, "gtol": 0.01, "ftol": 0}
    return density(minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x)


def _preconditioner_from_curvature(density: Density) -> Preconditioner:
    layout = density.layout
    ends = [end for end in (layout.white_start, layout.state_start) if end <= _LARGEST_HESSIAN]
    count = layout.size if layout.size <= _ALL_DIRECTIONS_UP_TO else max([layout.hyper.size, *ends])
    matrix = curvature_at(density, count)
    axis_scale = np.maximum(np.diag(matrix), 0.25) ** -0.5
    values, vectors = np.linalg.eigh(matrix * np.outer(axis_scale, axis_scale))
    values = np.maximum(np.abs(values), _LEAST_CURVATURE)
    for flat in np.flatnonzero(values < _NEARLY_FLAT):
        direction = np.pad(vectors[:, flat] * axis_scale, (0, layout.size - count))
        values[flat] = _curvature_over_one_sd(density, direction, values[flat])
    most = len(values) if len(values) <= _ALL_DIRECTIONS_UP_TO else _MOST_DIRECTIONS + len(layout.missing)
    worst = np.argsort(-np.abs(np.log(values)))[:most]
    worst = worst[: max(1, (np.abs(np.log(values[worst])) > 0.1).sum())]
    scale = density.preconditioner.scale.copy()
    scale[: len(matrix)] *= axis_scale
    directions = np.ascontiguousarray(vectors[:, worst].T)
    return density.preconditioner._replace(
        scale=scale, directions=directions, stretch=values[worst] ** -0.5 - 1, **_widths(density)
    )


def _curvature_over_one_sd(density: Density, direction: np.ndarray, curvature: float) -> float:
    """Where two modes merge the top is flat, and its curvature says nothing of the width."""
    top = density(0 * direction).logp
    while curvature < 1:
        sides = [density(sign * direction / np.sqrt(curvature)).logp for sign in (-1, 1)]
        if top - np.mean(sides) < _MOST_DROP:
            break
        curvature *= 1.5
    return curvature


def _widths(density: Density) -> dict[str, Any]:
    """The posterior sd of Lee-Carter's values by age grows with the discrepancy, which makes a funnel.

    Gives the departure's hyperparameters, and how fast the log width of each of those values grows with them.
    """
    layout = density.layout
    problem = density.problem
    preconditioner = density.preconditioner
    if not (problem.departure and problem.law and problem.law.curve.by_age):
        return {}
    pivots = np.array([layout.index_of(name) for name in problem.departure.groups])
    powers = np.zeros((layout.hyper.size, len(pivots)))
    for column, shift in enumerate(_PIVOT_STEP * (np.arange(layout.size) == pivots[:, None])):
        moved = (
            Density(
                layout,
                density.approximation,
                preconditioner._replace(centre=preconditioner.centre + sign * shift),
            )
            for sign in (-1, 1)
        )
        low, high = (np.abs(np.diag(curvature_at(side, layout.hyper.size))) for side in moved)
        for name in problem.law.curve.by_age:
            place = layout.hyper.places[name]
            powers[place, column] = np.log(low[place] / high[place]) / (4 * _PIVOT_STEP)
    return {"pivots": pivots, "powers": powers}
