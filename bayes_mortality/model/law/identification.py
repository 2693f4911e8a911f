"""What the other terms do in the law's own directions.

The data cannot tell a fall in G from the same fall in a trend by age. A projection that starts from the law
alone keeps that part of every other term, and projected A to H follow it.
"""

import numpy as np

from bayes_mortality.model.law.bends import BENDS
from bayes_mortality.model.law.curves import LawCurve
from bayes_mortality.model.law.forms import TYPICAL
from bayes_mortality.support.arrays import Array

_TAKERS = "ADGH"
_NUDGE = 1e-6
_RIDGE = 2e-3
_STEPS = 5


class Identification:
    """Least squares, with each age weighted by its influence on the data's life expectancy."""

    def __init__(self, curve: LawCurve) -> None:
        """The directions are those of a law that is moved, step by step, to each sex's mean table."""
        cells = curve.cells
        ages = cells.described_ages
        self._averaging = cells.averaging
        observed = np.ma.array(cells.empirical_logit(), mask=~cells.present)
        typical = {**TYPICAL, **dict.fromkeys(BENDS, 0.0)}
        u = np.tile(np.nan_to_num(curve.coordinates.unbounded(typical)), (observed.shape[1], 1))
        nudges = _NUDGE * np.diag([letter in _TAKERS for letter in curve.letters])
        for _ in range(_STEPS):
            odds = curve.odds(u, ages, {})
            excess = (observed - curve.cell_logit(u, {})).mean(axis=0).filled(0)
            self._directions = np.log(curve.odds(u[:, None] + nudges, ages, {}) / odds[:, None]) / _NUDGE
            hazard = np.log1p(odds * np.exp(excess @ (self._averaging > 0).T))
            influence = hazard * np.exp(-hazard.cumsum(axis=1))[:, ::-1].cumsum(axis=1)[:, ::-1]
            by_cell = self._directions @ self._averaging
            weighted = (
                by_cell * (influence / influence.sum(axis=1, keepdims=True) @ (self._averaging > 0))[:, None]
            )
            self._gain = np.linalg.solve(weighted @ by_cell.mT + _RIDGE * np.eye(len(nudges)), weighted).mT
            u += self.of_cells(excess).clip(-0.5, 0.5)

    def of_cells(self, logit: Array) -> Array:
        """The change in the coordinates, on (..., sex, letter), that takes up a logit by sex and cell."""
        return (logit[..., None, :] @ self._gain)[..., 0, :]

    def of_ages(self, logit: np.ndarray) -> np.ndarray:
        return self.of_cells(logit @ self._averaging)

    def left_over(self, logit: np.ndarray) -> np.ndarray:
        """What the law cannot take up, on (..., sex, age)."""
        return logit - np.vecmat(self.of_ages(logit), self._directions)
