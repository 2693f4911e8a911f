"""Correct the Gaussian draws for the law's curvature, and measure the linearisation error that is left.

The data identify the rates, but only weakly how the law and the other terms share them. Far from the mode the
linearised law no longer gives a draw's rates, so Gauss-Newton passes move the draw until the exact law does.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from bayes_mortality.model.posterior import Posterior
from bayes_mortality.sampling.latent_gaussian.conditional import Conditional
from bayes_mortality.sampling.latent_gaussian.mode import moved

_CHECKED_DRAWS = 100
_MOST_PASSES = 4
_SMALL_ERROR = 0.15  # below this linearisation error, no further pass is made
_PROGRESS = 0.9  # nor if a pass would leave more than this share of the error


@dataclass(frozen=True)
class LinearisationCorrection:
    mode: Conditional
    offset: np.ndarray | float

    def finished(self, posterior: Posterior) -> Posterior:
        """The corrected draws. A trial on a few of them decides the number of Gauss-Newton passes."""
        trials = self._corrections(posterior.thinned(_CHECKED_DRAWS))
        error = self._error(*next(trials))
        passes = 0
        while posterior.problem.law and error > _SMALL_ERROR and passes < _MOST_PASSES:
            with np.errstate(all="ignore"):
                smaller = self._error(*next(trials))
            if not smaller < _PROGRESS * error:
                break
            error = smaller
            passes += 1
        if passes:
            batches = posterior.by_batch(
                lambda batch: next(islice(self._corrections(batch), passes, None))[0]
            )
            posterior = replace(
                posterior,
                state=np.concatenate([batch.state for batch in batches]),
                coefficients=np.concatenate([batch.coefficients for batch in batches]),
            )
        return replace(posterior, gaussian_error=error)

    def _corrections(self, draws: Posterior) -> Iterator[tuple[Posterior, np.ndarray]]:
        """The draws before and after each pass, with the law's excess over its tangent at each."""
        quadratic = self.mode.quadratic
        allowed = np.zeros((*quadratic.logit.shape, draws.size))
        while True:
            yield draws, allowed
            excess = self._columns(self._logit(draws)) - quadratic.logit[..., None] - self._tangent(draws)
            moves = self.mode.response(quadratic.weight[..., None] * (allowed - excess))
            draws = moved(draws, *(np.moveaxis(move, -1, 0) for move in moves))
            allowed = excess

    def _error(self, draws: Posterior, allowed: np.ndarray) -> float:
        """How far the exact law and likelihood would move the last table's logits, in posterior sd."""
        quadratic = self.mode.quadratic
        problem = draws.problem
        assumed = quadratic.score[..., None] - quadratic.weight[..., None] * (self._tangent(draws) + allowed)
        exact = self._columns(problem.score(self._logit(draws), quadratic.centre.hyper)[0])
        move = quadratic.change(*self.mode.response(exact - assumed))[-1]
        return float(np.sqrt(np.mean(move**2 / self._variance)))

    @cached_property
    def _variance(self) -> np.ndarray:
        """The posterior variance of the last table's logits."""
        scatter = self.mode.quadratic.change(*self.mode.scatter(_CHECKED_DRAWS, np.random.default_rng(0)))[-1]
        return (scatter**2).mean(axis=-1, keepdims=True)

    def _logit(self, draws: Posterior) -> np.ndarray:
        return draws.problem.logit(draws) + self.offset

    def _tangent(self, draws: Posterior) -> np.ndarray:
        """The change in the logits from the centre's, under the linearised law."""
        centre = self.mode.quadratic.centre
        return self.mode.quadratic.change(
            np.moveaxis(draws.state - centre.state, 0, -1), (draws.coefficients - centre.coefficients).T
        )

    def _columns(self, by_draw: np.ndarray) -> np.ndarray:
        return np.moveaxis(by_draw, 0, -1).reshape(*self.mode.quadratic.logit.shape, -1)
