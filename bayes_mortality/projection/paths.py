"""Carry each posterior draw through time: onward from the last table, or across a gap between two."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bayes_mortality.errors import InputError
from bayes_mortality.model.walk import LEVELS, SHOCK_TAILS
from bayes_mortality.sampling.posterior import Posterior
from bayes_mortality.support.checks import number


@dataclass(frozen=True)
class Improvement:
    """A long-term yearly fall in mortality that replaces the learnt one."""

    rate: float
    sd: float

    def __post_init__(self) -> None:
        if not (
            abs(number("improvement", self.rate)) <= 0.2 and 0 <= number("improvement_sd", self.sd) <= 0.1
        ):
            raise InputError(
                "improvement and its sd are yearly fractions, such as 0.015 for 1.5%, of at most 0.2 and "
                f"0.1; got {self.rate} and {self.sd}"
            )


def _legs(fitted: np.ndarray, years: np.ndarray) -> Iterator[tuple[int, bool, float, float]]:
    """For each year in order: the table before, whether to start afresh from it, and both distances.

    The distances are from the previous point of the path, and to the next table (infinite if none).
    """
    table, now = -1, 0.0
    for year in years:
        before = int(np.searchsorted(fitted, year, side="right")) - 1
        fresh = before != table
        now = fitted[before] if fresh else now
        yield before, fresh, year - now, fitted[before + 1] - year if before + 1 < len(fitted) else np.inf
        table, now = before, year


class WalkPaths:
    """With `noisy` false, paths follow their conditional means."""

    def __init__(
        self,
        posterior: Posterior,
        rng: np.random.Generator,
        improvement: Improvement | None = None,
        noisy: bool = True,
    ) -> None:
        self.posterior, self.walk, self.rng, self.noisy = posterior, posterior.problem.walk, rng, noisy
        self.weights, self.means = self.walk.moments(posterior.hyper)
        self.future_means = self.means.copy()
        if improvement:
            drift = np.log1p(
                -np.minimum(rng.normal(improvement.rate, improvement.sd, (posterior.size, 1)), 0.5)
            )
            is_level = [label[0] in LEVELS for label in self.walk.drift_labels]
            self.future_means[:, : len(is_level)] = drift * is_level

    def states(self, years: np.ndarray) -> Iterator[np.ndarray]:
        problem, known = self.posterior.problem, self.posterior.state
        # A heavy-tailed factor lasts as long as a typical fitted step, whatever years are asked for.
        spell = max(float(np.median(problem.gaps[1:] if len(problem.gaps) > 1 else 1)), 1.0)
        state, spell_left, factor, roots = known[:, 0], 0.0, np.ones(1), dict[float, np.ndarray]()
        for table, fresh, gap, remaining in _legs(problem.years, years):
            state = known[:, table] if fresh else state
            if gap > 0 and np.isfinite(remaining):
                state = self._bridge(state, gap, remaining, table + 1)
            while gap > 1e-9 and np.isinf(remaining):
                if spell_left <= 1e-9:
                    tails = self.walk.options.heavy_tails
                    spell_left, factor, roots = spell if tails else np.inf, self._factor(tails), {}
                step = min(gap, spell_left)
                if step not in roots:  # only the last is kept, which serves evenly spaced years
                    roots = {step: np.linalg.cholesky(self._covariance(step, factor))}
                state = self._advance(state, step, roots[step], self.future_means)
                gap, spell_left = gap - step, spell_left - step
            yield state

    def _factor(self, tails: float) -> np.ndarray:
        return self.rng.lognormal(0, tails, self.posterior.size)

    def _covariance(self, gap: float, step_factor: np.ndarray) -> np.ndarray:
        weights = self.weights * np.where(self.walk.of_level, step_factor[:, None] ** 2, 1)
        return np.tensordot(weights, self.walk.step(gap).covariances, 1)

    def _advance(self, state: np.ndarray, gap: float, root: np.ndarray, means: np.ndarray) -> np.ndarray:
        step, noise = self.walk.step(gap), np.matvec(root, self.rng.standard_normal(state.shape))
        noise[:, self.walk.is_shock] *= self._factor(SHOCK_TAILS)[:, None]
        return state @ step.transition.T + means @ step.forcing.T + self.noisy * noise

    def _bridge(self, state: np.ndarray, gap: float, remaining: float, table: int) -> np.ndarray:
        """Step freely to the next table, then correct by how far that missed it (Matheron's rule)."""
        hyper = self.posterior.hyper
        factor = hyper["step_factor"][:, table] if "step_factor" in hyper else np.ones(1)
        first, second = self._covariance(gap, factor), self._covariance(remaining, factor)
        here = self._advance(state, gap, np.linalg.cholesky(first), self.means)
        miss = self.posterior.state[:, table] - self._advance(
            here, remaining, np.linalg.cholesky(second), self.means
        )
        onward = self.walk.step(remaining).transition
        cross = first @ onward.T
        return here + np.matvec(cross, np.linalg.solve(onward @ cross + second, miss[..., None])[..., 0])


def departure_moments(posterior: Posterior, gap: float, remaining: float) -> tuple[np.ndarray, ...]:
    """Weights on the departures before and after a point in time, and the scale of what is new there."""
    lasting = posterior.hyper["departure_years"][:, None, None]
    back, ahead = np.exp(-gap / lasting), np.exp(-remaining / lasting)
    joint = 1 - (back * ahead) ** 2
    fresh = posterior.hyper["departure_scale"][:, None, None] * np.sqrt(
        (1 - back**2) * (1 - ahead**2) / joint
    )
    return back * (1 - ahead**2) / joint, ahead * (1 - back**2) / joint, fresh


def departure_paths(
    posterior: Posterior, years: np.ndarray, rng: np.random.Generator, from_observed: bool, noisy: bool = True
) -> Iterator[np.ndarray]:
    """The departure at each single age up to the last fitted, on (draw, sex, age)."""
    problem, known = posterior.problem, posterior.departure
    departure = problem.departure
    assert departure is not None
    factor = departure.factor.T.astype(np.float32)
    to_single_ages = _single_age_lift(posterior, rng, noisy)
    value, started = known[:, 0], False
    for table, fresh, gap, remaining in _legs(problem.years, years):
        value = known[:, table] if fresh else value
        if gap > 0:
            if np.isinf(remaining) and not started and not from_observed:
                value, started = np.zeros_like(value), True
            back, ahead, scale = (
                part.astype(np.float32) for part in departure_moments(posterior, gap, remaining)
            )
            value = back * value + (ahead * known[:, table + 1] if np.isfinite(remaining) else 0)
            if noisy:
                white = rng.standard_normal((value.size // len(factor), len(factor)), dtype=np.float32)
                value += scale * (white @ factor).reshape(value.shape)
        yield to_single_ages(value)


def _single_age_lift(
    posterior: Posterior, rng: np.random.Generator, noisy: bool
) -> Callable[[np.ndarray], np.ndarray]:
    """Single ages given their groups' means. What the groups leave open is drawn once for each path."""
    departure = posterior.problem.departure
    assert departure is not None
    averaging = departure.averaging
    if averaging.shape[0] == averaging.shape[1] and (averaging == np.eye(len(averaging))).all():
        return lambda value: value
    gain = np.linalg.solve(departure.covariance, averaging.T @ departure.single_covariance)
    free = rng.standard_normal((posterior.size, posterior.problem.shape[1], len(averaging)))
    free = free @ np.linalg.cholesky(departure.single_covariance).T
    within = noisy * posterior.hyper["departure_scale"][:, None, None] * (free - free @ averaging @ gain)
    return lambda value: value @ gain + within
