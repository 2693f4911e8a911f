"""The residuals imputed at missing cells, which are Gaussian given all else.

Neighbouring residuals are correlated, so they need a whitening of their own. At the joint mode they fit
perfectly, which biases the discrepancy's scale downwards; integrating them out removes that bias.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from bayes_mortality.model.values import Values
from bayes_mortality.sampling.exact.approximation import GaussianApproximation
from bayes_mortality.sampling.exact.density import Layout

# Past this many, their dense precision would cost more than the rest of the fit.
MOST_INTEGRATED = 2000
_ROUGH_SD = 0.04
_NUDGE = 1e-3


class Imputed(NamedTuple):
    sd: float  # a rough sd for each residual, or 1 if `root` gives their covariance
    root: np.ndarray  # a Cholesky root of their covariance, or empty if they are too many
    tilt: np.ndarray  # what integrating them out adds to the gradient by the hyperparameters


def imputed_cells(layout: Layout, approximation: GaussianApproximation, point: Values) -> Imputed:
    term = layout.problem.departure
    tilt = np.zeros(layout.hyper.size)
    if term is None or not 0 < len(layout.missing) <= MOST_INTEGRATED:
        return Imputed(_ROUGH_SD, np.zeros((0, 0)), tilt)
    free = layout.hyper.free(point.hyper)

    def factor(at: np.ndarray) -> np.ndarray:
        hyper = layout.hyper.named(layout.hyper.constrained(at))
        return np.linalg.cholesky(_precision(layout, approximation, hyper[term.scale], hyper[term.years]))

    lower = factor(free)
    for index in map(layout.index_of, term.groups):
        nudged = factor(free + _NUDGE * (np.arange(len(free)) == index))
        tilt[index] = np.log(np.diag(lower) / np.diag(nudged)).sum() / _NUDGE
    return Imputed(1.0, solve_triangular(lower, np.eye(len(lower)), lower=True).T.copy(), tilt)


def _precision(
    layout: Layout, approximation: GaussianApproximation, scale: np.ndarray, years: np.ndarray
) -> np.ndarray:
    """The missing cells' joint precision. Each sex's eigenvectors of age are independent time series."""
    field = approximation.field
    tables, sexes, cells = layout.problem.shape
    times = np.cumsum(layout.problem.gaps)
    over_time = scale**2 * np.exp(-np.abs(times[:, None] - times) / years)
    noise = np.eye(tables) / field["mode_evidence"].T[:, None]
    by_mode = np.linalg.inv(over_time / field["mode_strength"][:, None, None] + noise)
    by_mode = by_mode.reshape(sexes, cells, tables, tables)
    table, sex, cell = np.unravel_index(layout.missing, layout.problem.shape)
    loading = field["to_modes"][cell]
    precision = np.empty((len(cell),) * 2)
    for one_table, one_sex in set(zip(table, sex, strict=True)):
        rows = (table == one_table) & (sex == one_sex)
        weighted = loading.T * by_mode[one_sex, :, one_table][:, table] * (sex == one_sex)
        precision[rows] = loading[rows] @ weighted
    return precision
