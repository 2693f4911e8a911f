"""What A to H mean: the law that best describes a table's curve, with the spread that its misfit gives it.

The best law has the least squares in the logit, and keeps the curve's life expectancies. It misses the curve
by a departure that might as well have been another. So each draw's curve is given a new departure of the
same size, which leaves its expectancies alone, and the law is fitted to that. No rate changes.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit

from bayes_mortality.model.law.curves import LawCurve
from bayes_mortality.model.law.hump_grid import HumpGrid, own_generators, starts
from bayes_mortality.model.law.least_squares import LawFit
from bayes_mortality.model.terms.departure import Departure
from bayes_mortality.model.terms.law import LawTerm
from bayes_mortality.support.batches import batches
from bayes_mortality.support.threads import in_threads

_USUAL_MISFIT = 0.04  # in the logit at one age; it weighs the curve against the priors
# Forfar and Smith fitted the law up to age 85, past which it is known to fail, so older ages count for
# little.
_WEIGHT_BY_AGE = (85, 95), (1.0, 0.1)
_WIDEST_GROUP = 10
_EXPECTANCY_AGES = 0, 65
_EXPECTANCY_SD = 0.1  # in years
_MISFIT_YEARS = 12.5  # between independent parts of the new departure
_LOGITS = -25.0, 10.0  # far ahead, a rare path's rates underflow
_DRAWS_FOR_SCALE = 100
_BATCH_YEARS = 10  # all the years of a projection at once would double its memory
# A young hump and one in middle age are two laws, and a mixture is neither. So the second must fit about as
# well.
_RIVAL_HUMP = 2.0
_HUMP_SDS = -2.7, 4.5  # the range of F that is searched, which reaches a hump in middle age
_TOLERANCE = 0.05  # of the search for each mode, in log density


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


class BestFit:
    def __init__(self, law: LawTerm) -> None:
        self.curve = law.curve.of_any_table()  # type: ignore[union-attr]
        self._law = self.curve.unbent()
        self._target = _WithExpectancies(self._law)
        self._first_year = law.grid.years[0]
        self._misfit_root = Departure(law.spec, law.grid).factor.T.astype(np.float32)

        letters = len(self._law.letters)
        self._prior_mean = law.reference[0][:letters]
        self._prior_covariance = law.reference[1][:letters, :letters]
        self._is_free = np.array([letter != "F" for letter in self._law.letters])

        cells = law.grid.cells
        of_cells = np.minimum(cells.width, _WIDEST_GROUP) * np.interp(cells.middle_age, *_WEIGHT_BY_AGE)
        self._cell_weight = of_cells / _USUAL_MISFIT**2
        self._weight = np.r_[self._cell_weight, np.full(self._target.count, _EXPECTANCY_SD**-2)]

    def parameters(
        self, curves: np.ndarray, years: np.ndarray, state: np.ndarray, walked: np.ndarray | None
    ) -> dict[str, np.ndarray]:
        """A to H on (draw, year, sex), from logits on (draw, year, sex, cell).

        The draws' fitted `state` seeds their noise. `walked` has the walk's coordinates in those years, if
        the curves have a walk of their own.
        """
        _, _, sexes, cells = curves.shape
        kernel = self._kernel(years)
        generators = own_generators(state)
        white = np.stack([rng.standard_normal((sexes, len(self._is_free))) for rng in generators], axis=1)
        shape = kernel.shape[1], sexes, cells
        knots = np.stack([rng.standard_normal(shape, dtype=np.float32) for rng in generators], axis=2)
        misfits = knots.swapaxes(0, 1) @ self._misfit_root
        priors = [self._prior(len(years), walked, sex) for sex in range(sexes)]
        coordinates = np.empty((*curves.shape[:-1], len(self._is_free)))

        def fill(job: tuple[int, slice]) -> None:
            sex, some = job
            own = np.nan_to_num(curves[:, some, sex].swapaxes(0, 1), nan=_LOGITS[0]).clip(*_LOGITS)
            prior = priors[sex][0][some], priors[sex][1][some]
            found = self._of_one_sex(kernel[some], own, prior, white[sex], misfits[sex])
            coordinates[:, some, sex] = found.swapaxes(0, 1)

        in_threads(fill, [(sex, some) for sex in range(sexes) for some in batches(len(years), _BATCH_YEARS)])
        return self._law.parameters(coordinates)

    def _kernel(self, years: np.ndarray) -> np.ndarray:
        """Each year's weights on the knots of the new departure, whichever other years are asked for."""
        place = 2 + (years - self._first_year) / _MISFIT_YEARS
        apart = place[:, None] - np.arange(int(place.max()) + 4)
        kernel = np.exp(-((apart / 0.85) ** 2) / 2) * (np.abs(apart) < 3)
        return (kernel / np.linalg.norm(kernel, axis=1, keepdims=True)).astype(np.float32)

    def _prior(self, years: int, walked: np.ndarray | None, sex: int) -> tuple[np.ndarray, np.ndarray]:
        """The priors are for the first table, so the walk carries them to the others."""
        if walked is None:
            return np.tile(self._prior_mean, (years, 1)), np.tile(self._prior_covariance, (years, 1, 1))
        own = walked[:, :, sex, : len(self._is_free)].swapaxes(0, 1)
        mean = own.mean(axis=1)
        apart = own - mean[:, None]
        return mean, self._prior_covariance + apart.mT @ apart / own.shape[1]

    def _of_one_sex(
        self,
        kernel: np.ndarray,
        curves: np.ndarray,
        prior: tuple[np.ndarray, np.ndarray],
        white: np.ndarray,
        misfit_at_knots: np.ndarray,
    ) -> np.ndarray:
        """Coordinates on (year, draw, letter)."""
        mean = curves.mean(axis=1, dtype=float)
        precision = np.linalg.inv(prior[1]) * np.outer(self._is_free, self._is_free)
        grid = self._grid(mean, *prior, precision)
        # The misfit gives the curve's share of the spread, so the white noise gives only the prior's.
        of_prior = grid.root.mT @ np.linalg.cholesky(precision + np.diag(~self._is_free))[:, None]
        misfits = np.tensordot(kernel, misfit_at_knots, 1)
        misfits *= self._misfit_scale(grid, misfits[:, :_DRAWS_FOR_SCALE])[:, None, None]
        changes = curves - mean[:, None].astype(np.float32)
        of_expectancies = changes @ self._target.slopes(mean).astype(np.float32)
        changes += misfits
        changes = np.concatenate([changes, of_expectancies], axis=-1)
        return grid.coordinates(changes, white, _RIVAL_HUMP, of_prior)

    def _grid(
        self, curve: np.ndarray, mean: np.ndarray, covariance: np.ndarray, precision: np.ndarray
    ) -> HumpGrid:
        """The best law for each curve at each of a grid of ages for the hump."""
        start = starts(self._law.letters, mean, covariance, _HUMP_SDS)
        fit = LawFit(self._target, mean[:, None], precision[:, None], self._is_free)
        in_sds = (start - mean[:, None]) / np.sqrt(np.linalg.diagonal(covariance))[:, None]
        node_prior = -(in_sds[..., ~self._is_free] ** 2).sum(axis=-1) / 2
        target = self._target.extended(curve)
        return HumpGrid.about_modes(fit, start, target, self._weight, node_prior, _TOLERANCE)

    def _misfit_scale(self, grid: HumpGrid, unit_misfits: np.ndarray) -> np.ndarray:
        """For each year, the scale at which a departure leaves the law the squares that it really has."""
        cells = len(self._cell_weight)
        padded = np.pad(unit_misfits, ((0, 0), (0, 0), (0, self._target.count)))
        of_unit = (grid.left_over(padded)[..., :cells] ** 2).mean(axis=1) @ self._cell_weight
        seen = grid.best_residual()[:, :cells] ** 2 @ self._cell_weight
        return np.sqrt(seen / of_unit).astype(np.float32)
