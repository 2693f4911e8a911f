"""A departure from the law that fades: Gaussian, and correlated over age and time."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import ClassVar

import numpy as np

from bayes_mortality.lifetable.conversions import male_share
from bayes_mortality.lifetable.open_group import rate_sensitivity
from bayes_mortality.model import rules
from bayes_mortality.model.declared import Setting, log_normal
from bayes_mortality.model.dynamics.paths import Outlook, legs
from bayes_mortality.model.law.forms import LAWS, TYPICAL
from bayes_mortality.model.law.orthogonal import orthogonal
from bayes_mortality.model.spec import ObservationOptions
from bayes_mortality.model.term import Term
from bayes_mortality.model.terms.adult_wave import adult_wave_sizes, adult_waves
from bayes_mortality.model.values import Values
from bayes_mortality.support.arrays import Array, Namespace
from bayes_mortality.tables.grid import LAST_AGE

# An open group's rate has errors of its own: from the ages of its people, and from those that no cell shows.
_OPEN_GROUP = 0.3
_UNSEEN_AGES = 1.0
_WAVES = "a departure in waves"
_ORTHOGONAL = "a departure orthogonal to a law"
_OLDEST_WAVE_AGES = 85, 100


def age_covariance(ages: np.ndarray, options: ObservationOptions) -> np.ndarray:
    """The age pattern's, at single ages and for a unit scale."""
    size = np.interp(ages, options.profile_ages, options.profile)
    return np.outer(size, size) * options.age_correlation ** np.abs(np.subtract.outer(ages, ages))


class Departure(Term):
    """The model discrepancy R, with cov R = scale² k(x, x') exp(-|t - t'| / years) for each sex.

    k is a smooth wave (Matérn 3/2), plus a rough part (exponential) that is small at adult ages.
    It has a value at every cell, so the sampler treats it apart, as a separable field.
    """

    name = "departure"
    equation = "model discrepancy: Gaussian, cov = scale² k(x, x') exp(-|t - t'| / years)"
    is_departure = True
    scale = "departure_scale"
    years = "departure_years"
    settings: ClassVar = {
        "covariance": Setting(
            "orthogonal",
            rules.choice("orthogonal", "waves", "pattern"),
            "",
            "Over age: waves that leave the law its own work, plain waves, or the age pattern's covariance.",
        ),
        "law_size": Setting(
            2.0,
            rules.number(0.1, 10),
            "",
            "Its relative size along each of the law's own directions, which gives A to H their width.",
            _ORTHOGONAL,
        ),
        "oldest_size": Setting(
            1.5,
            rules.number(0, 10),
            "",
            "The relative size at age 100 of a further wave, which starts at 85.",
            _ORTHOGONAL,
        ),
        "adult_wave": Setting(
            0.05,
            rules.number(0, 1),
            "logit",
            "Where adult mortality is high, the sd of a year's step in a future wave at working ages.",
            _ORTHOGONAL,
        ),
        "wave_length": Setting(
            13, rules.number(1, 100), "years of age", "The smooth wave's length scale.", _WAVES
        ),
        "wave_ages": Setting(
            (0, 25, 75, 85, 100),
            rules.numbers(0, 120),
            "years of age",
            "Where the wave's sizes hold.",
            _WAVES,
        ),
        "wave_sizes": Setting(
            (1.2, 1.8, 1.3, 1.2, 2.3),
            rules.numbers(0, 100),
            "",
            "The wave's relative size at those ages.",
            _WAVES,
        ),
        "rough_correlation": Setting(
            0.8,
            rules.number(0, 0.99),
            "",
            "The rough part's correlation between ages one year apart.",
            _WAVES,
        ),
        "rough_ages": Setting(
            (0, 18, 35, 85, 100), rules.numbers(0, 120), "years of age", "Where the rough sizes hold.", _WAVES
        ),
        "rough_sizes": Setting(
            (1.0, 0.8, 0.1, 0.1, 1.0),
            rules.numbers(0.01, 100),
            "",
            "The rough part's relative size at those ages.",
            _WAVES,
        ),
        "at_birth": Setting(
            0.2, rules.number(0.01, 1), "", "The relative size at age 0, which B serves alone.", _WAVES
        ),
    }
    priors: ClassVar = {
        scale: log_normal(0.1, 0.5, "logit", "The size of the departure."),
        years: {
            "family": "Gamma",
            "alpha": 4,
            "beta": 0.125,
            "unit": "years",
            "about": "The time in which the departure fades by 63%.",
        },
    }

    @cached_property
    def has_waves(self) -> bool:
        return bool(self.options["covariance"] != "pattern")

    @cached_property
    def is_orthogonal(self) -> bool:
        has_a_law = "law" in self.spec.terms and self.spec.law in LAWS
        return has_a_law and self.options["covariance"] == "orthogonal"

    @cached_property
    def single_covariance(self) -> np.ndarray:
        """k, at single ages."""
        if not self.has_waves:
            return age_covariance(self.ages, self.spec.observation)
        options = self.options
        apart = np.abs(np.subtract.outer(self.ages, self.ages))
        distance = np.sqrt(3) * apart / options["wave_length"]
        smooth = (1 + distance) * np.exp(-distance)
        wave_size = np.interp(self.ages, options["wave_ages"], options["wave_sizes"])
        wave = np.outer(wave_size, wave_size) * smooth
        rough_size = np.exp(np.interp(self.ages, options["rough_ages"], np.log(options["rough_sizes"])))
        rough = np.outer(rough_size, rough_size) * options["rough_correlation"] ** apart
        size = np.where(self.ages == 0, options["at_birth"], 1)
        waves = np.outer(size, size) * (wave + rough)
        if not self.is_orthogonal:
            return waves
        oldest_size = np.interp(self.ages, _OLDEST_WAVE_AGES, (0, options["oldest_size"]))
        apart_from_law = orthogonal(waves, LAWS[self.spec.law], self.ages, options["law_size"] * size)
        return apart_from_law + np.outer(oldest_size, oldest_size) * smooth

    @cached_property
    def _cell_weights(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's weights on the described ages, on (age, cell), and the sd of its own further part."""
        cells = self.grid.cells
        averaging = cells.averaging.copy()
        own_sd = np.zeros(len(cells.age))
        for cell in np.flatnonzero(np.isinf(cells.width) & self.has_waves):
            ages = np.arange(cells.age[cell], LAST_AGE + 1.0)
            odds = LAWS["hp"].odds(TYPICAL, ages)
            weights = rate_sensitivity(odds / (1 + odds))
            place = np.minimum(ages, self.ages[-1]) - self.ages[0]
            averaging[:, cell] = np.bincount(place.astype(int), weights)
            own_sd[cell] = _OPEN_GROUP + _UNSEEN_AGES * weights[ages > self.ages[-1]].sum() / weights.sum()
        return averaging, own_sd

    @cached_property
    def covariance(self) -> np.ndarray:
        averaging, own_sd = self._cell_weights
        # Tables that group ages differently make some cells exact means of others.
        is_singular = np.linalg.matrix_rank(averaging) < averaging.shape[1]
        white_variance = 0.01 * is_singular + own_sd**2
        return averaging.T @ self.single_covariance @ averaging + np.diag(white_variance)

    @cached_property
    def factor(self) -> np.ndarray:
        return np.linalg.cholesky(self.covariance)

    @cached_property
    def age_modes(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues and eigenvectors of `covariance`."""
        return np.linalg.eigh(self.covariance)

    def time_modes(self, years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of the correlation over time, for one value of `years` or for many."""
        times = np.cumsum(self.grid.gaps)
        return np.linalg.eigh(np.exp(-np.abs(times[:, None] - times) / np.asarray(years)[..., None, None]))

    def logit(self, values: Values, xp: Namespace = np) -> Array:
        return values.departure

    def log_density(self, value: Array, scale: Array, years: Array, xp: Namespace) -> Array:
        epochs, sexes, _ = self.grid.shape
        white = (value.reshape((epochs * sexes, -1)) @ np.linalg.inv(self.factor).T).reshape((epochs, -1))
        carried = persistence(self.grid.gaps[:, None], years, xp)
        sd = scale * xp.sqrt(1 - carried**2)
        fresh = (white - carried * xp.concatenate([white[:1], white[:-1]])) / sd
        log_sizes = len(self.factor) * xp.log(sd * np.sqrt(2 * np.pi)) + np.log(np.diag(self.factor)).sum()
        return -(fresh**2).sum() / 2 - sexes * log_sizes.sum()

    def draw(self, scale: float, years: float, rng: np.random.Generator) -> np.ndarray:
        """One draw from the prior, on (epoch, sex, cell)."""
        value = scale * rng.normal(size=self.grid.shape) @ self.factor.T
        for t, carried in enumerate(persistence(self.grid.gaps, years)[1:], start=1):
            value[t] = carried * value[t - 1] + np.sqrt(1 - carried**2) * value[t]
        return value

    def paths(
        self, draws: Values, years: np.ndarray, rng: np.random.Generator, outlook: Outlook
    ) -> Iterator[np.ndarray]:
        own = self._own_paths(draws, years, rng, outlook)
        sizes = self.options["adult_wave"] * adult_wave_sizes(self.grid.cells, male_share(self.sexes))
        if not (self.is_orthogonal and outlook.noisy_residuals and sizes.any()):
            return own
        ahead = np.maximum(years - self.grid.years[-1], 0)
        of_adults = adult_waves(ahead, (len(draws.departure), len(self.sexes)), rng)
        return (value + sizes * wave for value, wave in zip(own, of_adults, strict=True))

    def _own_paths(
        self, draws: Values, years: np.ndarray, rng: np.random.Generator, outlook: Outlook
    ) -> Iterator[np.ndarray]:
        known = draws.departure
        factor = self.factor.T.astype(np.float32)
        noisy = outlook.noisy_residuals
        to_single_ages = self._single_age_lift(draws, rng, noisy)
        value = known[:, 0]
        started = False
        for table, fresh, gap, remaining in legs(self.grid.years, years):
            value = known[:, table] if fresh else value
            if gap > 0:
                if np.isinf(remaining) and not started and not outlook.from_observed:
                    value = np.zeros_like(value)
                    started = True
                back, ahead, scale = (
                    part.astype(np.float32) for part in self._between(draws, gap, remaining)
                )
                value = back * value + (ahead * known[:, table + 1] if np.isfinite(remaining) else 0)
                if noisy:
                    white = rng.standard_normal((value.size // len(factor), len(factor)), dtype=np.float32)
                    value += scale * (white @ factor).reshape(value.shape)
            yield to_single_ages(value)

    def _between(self, draws: Values, gap: float, remaining: float) -> tuple[np.ndarray, ...]:
        """Weights on the departures before and after a point in time, and the scale of what is new there."""
        lasting = draws.hyper[self.years][:, None, None]
        back = np.exp(-gap / lasting)
        ahead = np.exp(-remaining / lasting)
        joint = 1 - (back * ahead) ** 2
        fresh = draws.hyper[self.scale][:, None, None] * np.sqrt((1 - back**2) * (1 - ahead**2) / joint)
        return back * (1 - ahead**2) / joint, ahead * (1 - back**2) / joint, fresh

    def _single_age_lift(
        self, draws: Values, rng: np.random.Generator, noisy: bool
    ) -> Callable[[np.ndarray], np.ndarray]:
        """Single ages given their groups' means. What the groups leave open is drawn once for each path."""
        averaging, own_sd = self._cell_weights
        if np.array_equal(averaging, np.eye(len(averaging))) and not own_sd.any():
            return lambda value: value
        gain = np.linalg.solve(self.covariance, averaging.T @ self.single_covariance)
        free = rng.standard_normal((len(draws.departure), len(self.sexes), len(averaging)))
        free = free @ np.linalg.cholesky(self.single_covariance).T
        at_cells = free @ averaging
        if own_sd.any():
            at_cells += own_sd * rng.standard_normal(at_cells.shape)
        within = noisy * draws.hyper[self.scale][:, None, None] * (free - at_cells @ gain)
        return lambda value: value @ gain + within

    def describe(self, draws: Values) -> Iterator[str]:
        years = np.median(draws.hyper[self.years])
        yield (
            f"Rates depart from the formula in a way that lasts over ages, and fades in some {years:.0f} "
            "years."
        )


def persistence(gaps: Array, years: Array, xp: Namespace = np) -> Array:
    """Correlation of each table's departure with the one before. The first table's gap is given as 0."""
    return xp.where(gaps > 0, 1.0, 0.0) * xp.exp(-gaps / years)


def time_precision(carried: Array, xp: Namespace = np) -> tuple[Array, Array]:
    """Diagonal and sub-diagonal of the inverse correlation over time, along the first axis."""
    inverse = 1 / (1 - carried**2)
    onward = xp.concatenate([inverse[1:] - 1, xp.zeros_like(inverse[:1])], axis=0)
    return inverse + onward, -carried * inverse
