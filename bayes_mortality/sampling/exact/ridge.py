"""Trace a posterior's ridge: at each value of a pivot, the mode of the other values and their spread."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtri

from bayes_mortality.sampling.exact.ridge_kernel import KNOTS, Ridge

type LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]

_NUDGE = 1e-5
_NEWTON_STEPS = 8
# Each way, the trace ends when the pivot's log density has fallen this far, or after this many nodes.
_DEPTH = 12.0
_MOST_NODES = 20
# The values are logits and logarithms. A flat direction is given a finite width, and a step a finite length.
_LEAST_CURVATURE = 0.25
_MOST_CURVATURE = 1e15
_LONGEST_STEP = 1.0
# A step that should gain less log density than this is the last.
_SETTLED = 0.02
# Past this normal score the traced quantiles are too rough, and the pivot goes on in a straight line.
_TRUSTED = 3.5


class _Node(NamedTuple):
    rows: np.ndarray  # as in Ridge
    log_mass: float  # Laplace's approximation to the pivots' marginal density

    @property
    def centre(self) -> np.ndarray:
        return self.rows[:, -1]


def maximise(density: LogDensity, start: np.ndarray) -> np.ndarray:
    """The nearest mode."""
    return _settle(density, start, np.arange(len(start))).centre


def trace_ridge(density: LogDensity, mode: np.ndarray, pivots: np.ndarray) -> Ridge:
    """A map from a standard normal to roughly this density. A poor one only slows the sampler."""
    free = np.setdiff1d(np.arange(len(mode)), pivots)
    base = _settle(density, mode, free)
    sd = np.linalg.norm(_spread(density, base.centre, np.arange(len(mode)), density(base.centre)[1]), axis=1)
    bends = np.zeros((len(pivots), len(KNOTS), *base.rows.shape))
    for bend, pivot in zip(bends, pivots, strict=True):
        step = min(sd[pivot], _LONGEST_STEP) / 2
        down, up = (_explore(density, base, free, pivot, sign * step) for sign in (-1, 1))
        bend[:] = _at_knots([*down[::-1], base, *up], pivot) - base.rows
    return Ridge(pivots, base.rows, bends)


def _spread(density: LogDensity, at: np.ndarray, free: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """A lower triangular factor of the free values' covariance, from the curvature at a point."""
    nudged = np.array([density(at + nudge)[1] for nudge in _NUDGE * np.eye(len(at))[free]])
    curvature = np.nan_to_num((gradient - nudged)[:, free] / _NUDGE).clip(-_MOST_CURVATURE, _MOST_CURVATURE)
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    factor = np.linalg.qr((vectors / np.sqrt(np.maximum(np.abs(values), _LEAST_CURVATURE))).T, mode="r").T
    return factor * np.sign(np.diag(factor))


@np.errstate(all="ignore")  # far down the ridge the density may not be finite
def _settle(density: LogDensity, start: np.ndarray, free: np.ndarray) -> _Node:
    """Newton's method on the free values, with steps halved until they climb.

    The curvature is needed anyway. SciPy's BFGS before it would add some 5% to a fit.
    """
    at = start
    logp, gradient = density(start)
    for _ in range(_NEWTON_STEPS):
        factor = _spread(density, at, free, gradient)
        step = np.zeros(len(at))
        step[free] = factor @ (factor.T @ gradient[free])
        gain = step @ gradient / 2
        for shrink in 0.5 ** np.arange(8):
            if (trial := density(at + shrink * step))[0] >= logp:
                at = at + shrink * step
                logp, gradient = trial
                break
        if not gain > _SETTLED:
            break
    rows = np.zeros((len(at), len(at) + 1))
    rows[np.ix_(free, free)] = factor / np.diag(factor)[:, None]
    rows[free, free] = np.log(np.diag(factor))
    rows[:, -1] = at
    return _Node(rows, logp + rows[free, free].sum())


def _explore(density: LogDensity, base: _Node, free: np.ndarray, pivot: int, step: float) -> list[_Node]:
    """Nodes on one side of the mode. Each search starts from a linear extrapolation of the last two."""
    nodes = [base]
    heading = np.eye(len(base.centre))[pivot]
    while len(nodes) <= _MOST_NODES and nodes[-1].log_mass > base.log_mass - _DEPTH:
        last = nodes[-1]
        node = _settle(density, last.centre + step * heading, free)
        if (
            not node.log_mass > base.log_mass - 2 * _DEPTH
        ):  # the density falls off abruptly, so its curvature is no guide
            node = _Node(np.c_[last.rows[:, :-1], node.centre], base.log_mass - 2 * _DEPTH)
        nodes.append(node)
        heading = (node.centre - last.centre) / step
        if last.log_mass - node.log_mass < 2:
            step = np.clip(1.3 * step, -_LONGEST_STEP, _LONGEST_STEP)
    return nodes[1:]


def _at_knots(nodes: list[_Node], pivot: int) -> np.ndarray:
    """The map at each knot, where the pivot has the quantile that the knot has in a standard normal."""
    places, log_mass = np.array([(node.centre[pivot], node.log_mass) for node in nodes]).T
    fine = np.linspace(places[0], places[-1], 1000)
    mass = np.exp(np.maximum(PchipInterpolator(places, log_mass - log_mass.max())(fine), -2 * _DEPTH))
    below = cumulative_trapezoid(mass, fine)
    scores = ndtri(np.minimum(below[:-1] / below[-1], 1 - 1e-15))
    trusted = np.interp(KNOTS[np.abs(KNOTS) <= _TRUSTED], scores, fine[1:-1])
    # The curve must rise everywhere, or the sampler could not reach past the traced part.
    rises = np.maximum(np.diff(trusted), np.median(np.diff(trusted)) / 10)
    beyond = (len(KNOTS) - len(trusted)) // 2
    values = np.r_[0, np.cumsum(np.pad(rises, beyond, mode="mean", stat_length=2))]
    values += np.median(trusted) - np.median(values)
    rows = PchipInterpolator(places, [node.rows for node in nodes])(np.clip(values, places[0], places[-1]))
    rows[:, pivot, -1] = values
    return rows
