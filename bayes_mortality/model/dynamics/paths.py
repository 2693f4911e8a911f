"""Carry each posterior draw through time: onward from the last table, or across a gap between two."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from bayes_mortality.model.dynamics.improvement import Improvement
from bayes_mortality.model.dynamics.sde import LinearSDE


@dataclass(frozen=True)
class Outlook:
    """What a projection assumes. Switching noise off tells the sources of a band apart."""

    improvement: Improvement | None = None
    slowing: float = 0.0  # taken off the long-run yearly fall
    from_observed: bool = True
    joined: bool = True  # leave the last table at the pace of arrival, if the model does so
    shocks: bool = True
    ordinary_years: bool = False  # keep their ups and downs, even with no shocks
    scatter: bool = True  # the part of a population's own rate that is new each year
    shock_factor: float | None = None  # in place of each future year's own heavy-tailed one
    noisy_steps: bool = True
    noisy_until: float = np.inf  # the last year whose step has noise
    noisy_residuals: bool = True
    noisy_base: bool = True  # otherwise a ratio's base follows its mean path
    base_alone: bool = False  # give the paths of a ratio's base, in place of the ratio's own
    first_age: int | None = None  # a ratio is carried down to it, as far as its base has rates


def legs(fitted: np.ndarray, years: np.ndarray) -> Iterator[tuple[int, bool, float, float]]:
    """For each year in order: the table before, whether to start afresh from it, and both distances.

    The distances are from the previous point of the path, and to the next table (infinite if none).
    """
    table = -1
    now = 0.0
    for year in years:
        before = int(np.searchsorted(fitted, year, side="right")) - 1
        fresh = before != table
        now = fitted[before] if fresh else now
        yield before, fresh, year - now, fitted[before + 1] - year if before + 1 < len(fitted) else np.inf
        table = before
        now = year


class MarkovPaths:
    """Paths of one transition model, from draws of its state at the `fitted` years; or their means."""

    def __init__(
        self,
        motion: LinearSDE,
        hyper: Mapping[str, np.ndarray],
        known: np.ndarray,
        fitted: np.ndarray,
        rng: np.random.Generator,
        outlook: Outlook,
    ) -> None:
        self.motion = motion
        self.hyper = hyper
        self.known = known
        self.fitted = fitted
        self.rng = rng
        self.noisy = outlook.noisy_steps
        self.outlook = outlook
        self.weights, self.means = motion.moments(hyper)
        self.future_means = self.means.copy()
        # At most one heavy-tailed factor scales the steps, and one the one-off noise.
        tails = {piece.one_off: piece.tail for piece in motion.pieces if piece.tail}
        self.step_tail = tails.get(False, "")
        self.one_off_tail = tails.get(True, "")

    def states(self, years: np.ndarray) -> Iterator[np.ndarray]:
        # A heavy-tailed factor lasts as long as a typical fitted step, whatever years are asked for.
        spell = max(float(np.median(np.diff(self.fitted))), 1.0) if len(self.fitted) > 1 else 1.0
        state = self.known[:, 0]
        spell_left = 0.0
        roots = dict[float, np.ndarray]()
        memory = self.motion.tail_memory
        factor = self.hyper[self.step_tail][:, -1] if memory else np.ones(1)
        for year, (table, fresh, gap, remaining) in zip(years, legs(self.fitted, years), strict=True):
            self.noisy = self.noisy and year <= self.outlook.noisy_until
            state = self.known[:, table] if fresh else state
            if gap > 0 and np.isfinite(remaining):
                state = self._bridge(state, gap, remaining, table + 1)
            while gap > 1e-9 and np.isinf(remaining):
                if spell_left <= 1e-9:
                    spell_left = spell if self.step_tail else np.inf
                    roots = {}
                    factor = factor**memory * self._factor(self.step_tail) ** np.sqrt(1 - memory**2)
                    factor = self._as_assumed(factor, self.step_tail)
                step = min(gap, spell_left)
                if step not in roots:  # only the last is kept, which serves evenly spaced years
                    roots = {step: np.linalg.cholesky(self._covariance(step, factor))}
                state = self._advance(state, step, roots[step], self.future_means)
                gap = gap - step
                spell_left = spell_left - step
            yield state

    def _factor(self, tail: str) -> np.ndarray:
        return self.rng.lognormal(0, self.motion.tails.get(tail, 0.0), len(self.known))

    def _as_assumed(self, factor: np.ndarray, tail: str) -> np.ndarray:
        is_assumed = tail == "shock_factor" and self.outlook.shock_factor is not None
        return np.full_like(factor, self.outlook.shock_factor) if is_assumed else factor

    def _covariance(self, gap: float, factor: np.ndarray) -> np.ndarray:
        scaled = [bool(piece.tail) and not piece.one_off for piece in self.motion.pieces]
        weights = self.weights * np.where(scaled, factor[:, None] ** 2, 1)
        return np.tensordot(weights, self.motion.step(gap).covariances, 1)

    def _advance(self, state: np.ndarray, gap: float, root: np.ndarray, means: np.ndarray) -> np.ndarray:
        step = self.motion.step(gap)
        noise = np.matvec(root, self.rng.standard_normal(state.shape))
        noise[:, self.motion.is_one_off] *= self._as_assumed(
            self._factor(self.one_off_tail), self.one_off_tail
        )[:, None]
        return state @ step.transition.T + means @ step.forcing.T + self.noisy * noise

    def _bridge(self, state: np.ndarray, gap: float, remaining: float, table: int) -> np.ndarray:
        """Step freely to the next table, then correct by how far that missed it (Matheron's rule)."""
        factor = self.hyper[self.step_tail][:, table] if self.step_tail else np.ones(1)
        first = self._covariance(gap, factor)
        second = self._covariance(remaining, factor)
        here = self._advance(state, gap, np.linalg.cholesky(first), self.means)
        miss = self.known[:, table] - self._advance(here, remaining, np.linalg.cholesky(second), self.means)
        onward = self.motion.step(remaining).transition
        cross = first @ onward.T
        return here + np.matvec(cross, np.linalg.solve(onward @ cross + second, miss[..., None])[..., 0])
