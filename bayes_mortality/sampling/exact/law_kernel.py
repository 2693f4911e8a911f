"""From a compiled law's output to the cells, and the gradient back to the coordinates."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from bayes_mortality.model.law.curves import LawCurve
from bayes_mortality.model.priors import prior_table
from bayes_mortality.sampling.prior_kernel import log_prior
from bayes_mortality.support.jit import kernel


class LawInputs(NamedTuple):
    ages: ndarray
    spans: ndarray  # the start and stop of each cell among the ages, or empty if every cell is one age
    central: ndarray  # on (table, cell)
    priors: ndarray
    sexes: int


def law_inputs(curve: LawCurve) -> LawInputs:
    cells = curve.cells
    ages = cells.single_ages if cells.grouped else cells.age.astype(float)
    spans = np.searchsorted(ages, np.stack([cells.age, cells.age + cells.width], axis=1))
    return LawInputs(
        ages=ages,
        spans=spans if cells.grouped else spans[:0],
        central=cells.central.reshape(-1, len(cells.age)).copy(),
        priors=prior_table([curve.priors[letter] for letter in curve.letters]),
        sexes=cells.logit.shape[1],
    )


@kernel
def at_cells(logit: ndarray, slopes: ndarray, inputs: LawInputs) -> tuple[ndarray, ndarray]:
    """`cells.interval_logit` and its slopes, from the logits and slopes at single ages."""
    shape = inputs.central.shape
    cell_logit = np.empty(shape)
    cell_slopes = np.zeros((shape[0], slopes.shape[1], shape[1]))
    qx = np.empty(logit.shape[1])
    alive = np.empty(logit.shape[1])
    for n in range(shape[0]):
        for cell, (start, stop) in enumerate(inputs.spans):
            if stop - start == 1:
                cell_logit[n, cell] = logit[n, start]
                for i in range(slopes.shape[1]):
                    cell_slopes[n, i, cell] = slopes[n, i, start]
                continue
            left = 1.0
            dying = 0.0
            surviving = 0.0
            hazard = 0.0
            for x in range(start, stop):
                odds = np.exp(logit[n, x])
                qx[x] = odds / (1 + odds)
                dying = dying + left * qx[x]
                left = left / (1 + odds)
                alive[x] = left
                surviving = surviving + left
                hazard += np.log1p(odds) / (stop - start)
            central = inputs.central[n, cell]
            odds = dying / surviving if central else np.expm1(hazard)
            later = 0.0
            cell_logit[n, cell] = np.log(odds)
            for x in range(stop - 1, start - 1, -1):
                later += alive[x]
                share = left / dying + later / surviving if central else (1 + 1 / odds) / (stop - start)
                for i in range(slopes.shape[1]):
                    cell_slopes[n, i, cell] += share * qx[x] * slopes[n, i, x]
    return cell_logit, cell_slopes


@kernel
def law_adjoint(
    slopes: ndarray, natural: ndarray, jacobian: ndarray, grad_logit: ndarray, inputs: LawInputs
) -> tuple[float, ndarray]:
    """Give the first table's log prior, and the gradient by the coordinates with that prior's added."""
    tables, size, cells = slopes.shape
    logp = 0.0
    grad_u = np.zeros((tables, size))
    for n in range(tables):
        for i in range(size + 1):
            grad_natural = 0.0
            if i < size:
                for x in range(cells):
                    grad_natural += slopes[n, i, x] * grad_logit[n, x]
            if n < inputs.sexes:
                value = natural[n, i]
                density, slope = log_prior(inputs.priors[i], value) if i < size else (value, 1.0)
                logp = logp + density
                grad_natural = grad_natural + slope
            for j in range(size):
                grad_u[n, j] += grad_natural * jacobian[n, i, j]
    return logp, grad_u
