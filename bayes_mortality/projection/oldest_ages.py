"""How the rates past the oldest fitted age may differ from the closing rule's.

The difference in the logit is a Gaussian process that starts at 0, with a slope that wanders. Two things
are known of it: mortality at 100 is much alike everywhere, and an open group gives a mean over these ages.
"""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from scipy.special import expit, logit

from bayes_mortality.lifetable.conversions import male_share
from bayes_mortality.lifetable.open_group import error_of_rate, rate_sensitivity
from bayes_mortality.model.data.cells import interval_logit
from bayes_mortality.model.posterior import Posterior
from bayes_mortality.tables.grid import CONVERGENCE_AGE, LAST_AGE

_SLOPE_SD = 0.025  # of the rule's error at the last fitted age, per year of age
_SLOPE_STEP = 0.008  # sd of that slope's change in one year of age
# From this age to 100, real rates rise more slowly than the law's, by this much in the logit a year.
_SLOWING_AGE = 90
_SLOWING = 0.02
_SEX_CORRELATION = 0.5
# The logit of qx at 100 in ten rich countries since 1950, for women and for men, and its sd.
_USUAL_LOGIT = -0.62, -0.44
_USUAL_SD = 0.18


def _covariance(years_past: np.ndarray) -> np.ndarray:
    """Of a line with a random slope, plus an integrated Brownian motion."""
    near = np.minimum.outer(years_past, years_past)
    far = np.maximum.outer(years_past, years_past)
    return _SLOPE_SD**2 * near * far + _SLOPE_STEP**2 * near**2 * (3 * far - near) / 6


class OldestAges:
    """Each path keeps its own difference. `rates_of_table` gives the rule's qx on (draw, sex, age)."""

    def __init__(
        self,
        posterior: Posterior,
        closure: str,
        rates_of_table: Callable[[int], np.ndarray],
        rng: np.random.Generator,
        noisy: bool,
    ) -> None:
        problem = posterior.problem
        self._posterior = posterior
        self._follows_law = closure == "law"
        self._rates_of_table = rates_of_table
        self._last = int(problem.cells.described_ages[-1])
        self._ages = np.arange(self._last + 1, LAST_AGE)
        self._is_open = np.isinf(problem.cells.width) & (problem.cells.age == self._last)
        # The slope starts afresh at 100, so that a steep way there does not go on.
        turn = max(self._last, CONVERGENCE_AGE)
        before = np.minimum(self._ages, turn) - self._last
        self._covariance = _covariance(before) + _covariance(np.maximum(self._ages - turn, 0))
        white = rng.standard_normal((posterior.size, 1 + problem.shape[1], len(self._ages) + 2))
        white = np.sqrt(_SEX_CORRELATION) * white[:, :1] + np.sqrt(1 - _SEX_CORRELATION) * white[:, 1:]
        white *= noisy
        self._free = white[..., 2:] @ np.linalg.cholesky(self._covariance).T
        self._convergence_noise = white[..., 0]
        self._open_noise = white[..., 1]
        self._of_table = cache(self._given_table)

    def in_year(self, year: float) -> np.ndarray:
        """On (draw, sex, age). It is straight between the tables, and held after the last."""
        if self._last >= CONVERGENCE_AGE and not self._is_open.any():
            return self._free
        fitted = self._posterior.problem.years
        table = int(np.searchsorted(fitted, year, side="right")) - 1
        if table + 1 == len(fitted) or year == fitted[table]:
            return self._of_table(table)
        share = (year - fitted[table]) / (fitted[table + 1] - fitted[table])
        return (1 - share) * self._of_table(table) + share * self._of_table(table + 1)

    def _given_table(self, table: int) -> np.ndarray:
        """The expected difference from the closing rule past the oldest fitted age, given one table."""
        by_rule = logit(self._rates_of_table(table)[..., self._last - LAST_AGE - 1 :].clip(1e-12, 1 - 1e-9))
        difference, covariance = self._converged(by_rule[..., 1:-1])
        has_open_group = self._posterior.problem.cells.present[table][:, self._is_open].any(axis=1)
        if has_open_group.any():
            by_rule[..., 1:-1] += difference
            difference = difference + has_open_group[:, None] * self._to_open_group(
                by_rule, covariance, table
            )
        return difference.astype(np.float32)

    def _converged(self, by_rule: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Draws of the difference given the usual rate at 100, and their covariance."""
        if self._last >= CONVERGENCE_AGE:
            return self._free, self._covariance
        at = CONVERGENCE_AGE - self._ages[0]
        gain = self._covariance[at] / (self._covariance[at, at] + _USUAL_SD**2)
        usual = np.interp(male_share(self._posterior.problem.data.sex), (0, 1), _USUAL_LOGIT)
        gap = usual - by_rule[..., at]
        if not self._follows_law:  # a rule that was asked for by name stays the centre, and the gap widens it
            return self._free + (self._convergence_noise * gap)[..., None] * gain, self._covariance
        start = max(self._last, _SLOWING_AGE)
        free = self._free - _SLOWING * (self._ages.clip(start, CONVERGENCE_AGE) - start)
        miss = gap + _USUAL_SD * self._convergence_noise - free[..., at]
        return free + miss[..., None] * gain, self._covariance - np.outer(gain, self._covariance[at])

    def _to_open_group(self, logits: np.ndarray, covariance: np.ndarray, table: int) -> np.ndarray:
        """The change that the open group's fitted rate asks of `logits`, which start at its first age."""
        fitted = self._open_logits[:, table]
        error = error_of_rate(self._last)
        whole_group = np.ones((logits.shape[-1], 1))
        miss = fitted + error * self._open_noise - interval_logit(np.exp(logits), whole_group, True)[..., 0]
        slopes = rate_sensitivity(expit(logits.mean(axis=0)))[:, 1:-1]
        shared = slopes @ covariance
        gain = shared / (np.vecdot(shared, slopes) + error**2)[:, None]
        return miss[..., None] * gain

    @cached_property
    def _open_logits(self) -> np.ndarray:
        """On (draw, epoch, sex)."""
        problem = self._posterior.problem
        cell = self._is_open.argmax()
        return np.concatenate([problem.logit(batch)[..., cell] for batch in self._posterior.batches()])
