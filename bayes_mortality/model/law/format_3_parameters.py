"""A to H as format 3 gave them for annual counts, so that its fits project as they did.

Each curve is taken as a graduated table, with the departure as its error.
"""

from functools import partial

import numpy as np
from scipy.special import expit, softmax

from bayes_mortality.model.law.hump_grid import HumpGrid, own_generators, starts
from bayes_mortality.model.law.least_squares import LawFit
from bayes_mortality.model.terms.departure import Departure
from bayes_mortality.model.terms.law import LawTerm
from bayes_mortality.support.threads import two_threads

_SCALES = np.geomspace(0.005, 2, 120)
_DRAWS_FOR_SCALE = 60
# Of each search for the modes, in log density. The size of the misfit is estimated between them.
_TOLERANCES = 1.0, 0.1, 0.01
# The sd, in years, of the kernels that steady a draw's rank in F, and F at each rank.
_RANK_YEARS = 5.0
_VALUE_YEARS = 1.2


class Format3Parameters:
    def __init__(self, law: LawTerm) -> None:
        spec = law.spec
        self.curve = law.curve.of_any_table()  # type: ignore[union-attr]
        self._age_values, self._age_modes = Departure(spec, law.grid).age_modes
        self._floor = spec.observation.noise_floor
        self._scale_prior = spec.priors[Departure.scale].distribution.logpdf(_SCALES) + np.log(_SCALES)
        is_free = np.array([letter != "F" for letter in self.curve.letters])
        mean, covariance = law.reference
        precision = np.linalg.inv(covariance) * np.outer(is_free, is_free)
        self._fit = LawFit(self.curve, mean, precision, is_free, self._age_modes)
        self._start = starts(self.curve.letters, mean, covariance, (-3.3, 3.3))
        self._node_prior = np.zeros(1) if is_free.all() else self._prior_of_f(self._start[:, ~is_free][:, 0])

    def _prior_of_f(self, nodes: np.ndarray) -> np.ndarray:
        low, high = self.curve.coordinates.hump_ages
        share = expit(nodes)
        density = self.curve.priors["F"].distribution.logpdf(low + (high - low) * share)
        return np.maximum(density, density.max() - 200) + np.log(share * (1 - share))

    def parameters(
        self, curves: np.ndarray, years: np.ndarray, state: np.ndarray, walked: np.ndarray | None
    ) -> dict[str, np.ndarray]:
        """As `BestFit.parameters`, but with no use for the walk."""
        shape = curves.shape[2], len(self.curve.letters)
        white = np.stack([rng.standard_normal(shape) for rng in own_generators(state)], axis=1)
        with two_threads() as pool:
            by_sex = list(pool.map(partial(self._of_one_sex, years), curves.transpose(2, 1, 0, 3), white))
        return self.curve.parameters(np.transpose(by_sex, (2, 1, 0, 3)))

    def _of_one_sex(self, years: np.ndarray, curves: np.ndarray, white: np.ndarray) -> np.ndarray:
        """The coordinates of the law that best fits each draw of one sex's curves."""
        mean = curves.mean(axis=1, dtype=float)
        changes = (curves - mean[:, None].astype(np.float32)) @ self._age_modes.astype(np.float32)
        start = np.tile(self._start, (len(mean), 1, 1))
        scale = np.full(len(mean), _SCALES[self._scale_prior.argmax()])
        for tolerance in _TOLERANCES:
            weight = 1 / self._variance(scale)[:, None]
            grid = HumpGrid.about_modes(self._fit, start, mean, weight, self._node_prior, tolerance)
            start = grid.mode
            scale = self._likeliest_scale(grid, changes[:, :: max(1, len(white) // _DRAWS_FOR_SCALE)])
        return grid.coordinates(changes, white, steadied=partial(_steadied, years=years))

    def _variance(self, scale: np.ndarray) -> np.ndarray:
        return scale[:, None] ** 2 * self._age_values + self._floor**2

    def _likeliest_scale(self, grid: HumpGrid, changes: np.ndarray) -> np.ndarray:
        """A step of expectation-maximisation at the best node. What each draw adds to the misfit counts."""
        squares = grid.residual[grid.best] ** 2 + (grid.left_over(changes) ** 2).mean(axis=1)
        squares += (grid.explained[grid.best] ** 2).sum(axis=-1)
        variance = self._variance(_SCALES)
        log_density = -(squares @ (1 / variance).T + np.log(variance).sum(axis=1)) / 2 + self._scale_prior
        return _SCALES[log_density.argmax(axis=1)]


def _steadied(place: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Between two modes a small change in the curve would throw F to and fro.

    So each year's values, on (year, draw), are dealt to the draws by their ranks over nearby years.
    """

    def kernel(sd: float) -> np.ndarray:
        """It narrows towards either end, so that a projection joins the fitted years."""
        to_end = np.minimum(years - years.min(), years.max() - years)
        width = np.clip(to_end / 2, 1e-3, sd)[:, None]
        return softmax(-((np.subtract.outer(years, years) / width) ** 2) / 2, axis=1)

    ranks = place.argsort(axis=1).argsort(axis=1)
    steady_ranks = (kernel(_RANK_YEARS) @ ranks).argsort(axis=1).argsort(axis=1)
    return np.take_along_axis(kernel(_VALUE_YEARS) @ np.sort(place, axis=1), steady_ranks, axis=1)
