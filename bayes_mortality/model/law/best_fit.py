"""The law that best fits a curve. It gives A to H where the model's own do not describe a year.

It has the least squares in the logit, and keeps the curve's life expectancies. No rate depends on it, and the
priors act on it only through the rates.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit

from bayes_mortality.model.law.curves import LawCurve
from bayes_mortality.model.law.least_squares import LawFit
from bayes_mortality.model.law.orthogonal import age_weight

_USUAL_MISFIT = 0.04  # in the logit at one age
_WIDEST_GROUP = 10
_EXPECTANCY_AGES = 0, 65
_EXPECTANCY_SD = 0.05  # in years
# Of each coordinate about its anchor. They are wide, so they settle only what a curve leaves open.
_ANCHOR_SDS = {"A": 2.0, "B": 0.8, "C": 0.8, "D": 1.3, "E": 0.8, "F": 1.1, "G": 2.0, "H": 0.3, "K": 0.5}
# Where the searches begin: coordinate D less G, and coordinates E and F. The last is a hump in middle age.
_HUMPS = (-4.5, 2.5, -2.0), (-4.0, 1.0, -0.5), (-2.5, 2.5, 4.0)
_TOLERANCE = 1e-3  # of the search, in log density


class _WithExpectancies:
    """The law's logits, followed by the years of life that they give from each of a few ages."""

    def __init__(self, law: LawCurve) -> None:
        self._law = law
        cells = law.cells
        narrowest = cells.membership / np.minimum(cells.width, _WIDEST_GROUP) ** 2
        self._to_ages = (narrowest / np.maximum(narrowest.sum(axis=1, keepdims=True), 1e-12)).T
        firsts = np.unique(np.searchsorted(cells.single_ages, _EXPECTANCY_AGES))
        self._firsts = firsts[firsts < len(cells.single_ages)]
        self.count = len(self._firsts)

    def cell_logit(self, u: np.ndarray, hyper: Mapping[str, np.ndarray]) -> np.ndarray:
        return self.extended(self._law.cell_logit(u, hyper))

    def extended(self, logit: np.ndarray) -> np.ndarray:
        return np.concatenate([logit, self._survivors(logit).sum(axis=-1)], axis=-1)

    def slopes(self, logit: np.ndarray) -> np.ndarray:
        """Of the expectancies by the logits, on (..., cell, expectancy)."""
        still_to_live = self._survivors(logit)[..., ::-1].cumsum(axis=-1)[..., ::-1]
        still_to_live *= np.arange(still_to_live.shape[-1]) >= self._firsts[:, None]
        return -expit(logit)[..., None] * (self._to_ages @ still_to_live.mT)

    def _survivors(self, logit: np.ndarray) -> np.ndarray:
        """On (..., expectancy, age), and 0 before the age that each starts from."""
        hazard = np.minimum(np.log1p(np.exp(logit)), 5) @ self._to_ages
        alive = np.exp(-hazard.cumsum(axis=-1))
        at_start = alive[..., self._firsts] * np.exp(hazard[..., self._firsts])
        is_reached = np.arange(alive.shape[-1]) >= self._firsts[:, None]
        return alive[..., None, :] / at_start[..., None] * is_reached


def best_fit(curve: LawCurve, logits: np.ndarray, anchors: np.ndarray) -> dict[str, np.ndarray]:
    """A to H on (draw, table, sex), from the draws' logits on (draw, table, sex, cell).

    What a curve leaves open stays at its draw's `anchors`, which are coordinates. The search is for the modes
    of the mean curve alone. Each draw takes one step of Gauss-Newton from each, and keeps the best.
    """
    law = curve.of_any_table().unbent()
    target = _WithExpectancies(law)
    weight = _weight(law, target.count)
    anchors = anchors[..., : len(law.letters)]
    anchor_precision = np.diag([_ANCHOR_SDS[letter] ** -2 for letter in law.letters])
    mean_logits = logits.mean(axis=0, dtype=float)
    wanted = target.extended(mean_logits)
    fit = LawFit(target, anchors.mean(axis=0), anchor_precision)
    changes = (logits - mean_logits).astype(np.float32)
    changes = np.concatenate([changes, np.vecmat(changes, target.slopes(mean_logits).astype(np.float32))], -1)
    anchor_pull = (anchors - fit.prior_mean) @ anchor_precision

    def near(mode: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each draw's coordinates, and its squares less a part that all modes share."""
        slopes = fit.slopes(mode)
        residual = fit.residual(mode, wanted)
        score = np.vecmat(changes, (weight[:, None] * slopes).astype(np.float32)) + anchor_pull
        step = np.vecmat(score, np.linalg.inv(fit.curvature(slopes, weight)))
        slope = np.vecdot(changes, (weight * residual).astype(np.float32)) - np.vecdot(anchor_pull, mode)
        return mode + step, fit.squares(mode, residual, weight) + 2 * slope - np.vecdot(score, step)

    modes = fit.mode(_starts(law.letters, fit.prior_mean), wanted, weight, _TOLERANCE)
    coordinates, squares = zip(*map(near, modes), strict=True)
    return law.parameters(np.choose(np.argmin(squares, axis=0)[..., None], coordinates))


def _weight(law: LawCurve, expectancies: int) -> np.ndarray:
    cells = law.cells
    of_cells = np.minimum(cells.width, _WIDEST_GROUP) * age_weight(cells.middle_age)
    return np.r_[of_cells / _USUAL_MISFIT**2, np.full(expectancies, _EXPECTANCY_SD**-2)]


def _starts(letters: str, anchors: np.ndarray) -> np.ndarray:
    """On (start, ..., letter). A young hump and one in middle age may each be a mode."""
    if "F" not in letters:
        return anchors[None]
    starts = np.stack([anchors] * len(_HUMPS))
    for start, (height, sharpness, place) in zip(starts, _HUMPS, strict=True):
        start[..., letters.index("D")] = start[..., letters.index("G")] + height
        start[..., letters.index("E")] = sharpness
        start[..., letters.index("F")] = place
    return starts
