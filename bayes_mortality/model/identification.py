"""A to H as they are reported: with whatever the other terms do in the law's own directions.

The data cannot tell a fall in G from the same fall in a trend by age. So that A to H keep their meaning,
that part of every other term is credited to them, as the constraints of an age-period-cohort model do.
No rate changes.
"""

from typing import Any

import numpy as np

from bayes_mortality.model.curves import LawCurve
from bayes_mortality.model.laws import TYPICAL

_TAKERS = "ADGH"
_NUDGE, _RIDGE = 1e-6, 2e-3


class Identification:
    """Least squares, with each age weighted by its sway on life expectancy."""

    def __init__(self, curve: LawCurve) -> None:
        ages, self._averaging = curve.cells.described_ages, curve.cells.averaging
        typical = np.nan_to_num(curve.coordinates.unbounded(TYPICAL))
        nudges = _NUDGE * np.diag([letter in _TAKERS for letter in curve.letters])
        odds = curve.odds(typical, ages, {})
        self._directions = np.log(curve.odds(typical + nudges, ages, {}) / odds) / _NUDGE
        hazard = np.log1p(odds)
        sway = hazard * np.exp(-hazard.cumsum())[::-1].cumsum()[::-1]
        by_cell = self._directions @ self._averaging
        weighted = by_cell * (sway / sway.sum() @ (self._averaging > 0))
        self._gain = np.linalg.solve(weighted @ by_cell.T + _RIDGE * np.eye(len(typical)), weighted).T

    def of_cells(self, logit: Any) -> Any:
        """The change in the law's coordinates, on (..., letter), that takes up a logit on (..., cell)."""
        return logit @ self._gain

    def of_ages(self, logit: np.ndarray) -> np.ndarray:
        return logit @ (self._averaging @ self._gain)

    def left_over(self, logit: np.ndarray) -> np.ndarray:
        """What the law cannot take up, on (..., age)."""
        return logit - self.of_ages(logit) @ self._directions
