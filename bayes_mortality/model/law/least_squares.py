"""The law's coordinates for many tables at once, by penalised least squares."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_mortality.model.law.curves import CellCurve, curve_slopes

_MOST_STEPS = 40
_LONGEST_STEP = 0.7


@dataclass(frozen=True)
class LawFit:
    """The tables may share a prior mean, or each have its own along the leading axes."""

    curve: CellCurve
    prior_mean: np.ndarray
    prior_precision: np.ndarray

    def residual(self, u: np.ndarray, logit: np.ndarray) -> np.ndarray:
        return logit - self.curve.cell_logit(u, {})

    def slopes(self, u: np.ndarray) -> np.ndarray:
        return curve_slopes(self.curve, u, {}, central=False)

    def curvature(self, slopes: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return slopes.mT @ (weight[..., None] * slopes) + self.prior_precision

    def squares(self, u: np.ndarray, residual: np.ndarray, weight: np.ndarray) -> np.ndarray:
        apart = u - self.prior_mean
        return np.vecdot(residual**2, weight) + np.vecdot(np.matvec(self.prior_precision, apart), apart)

    def mode(self, start: np.ndarray, logit: np.ndarray, weight: np.ndarray, tolerance: float) -> np.ndarray:
        """Gauss-Newton, until a step promises less than `tolerance` of log density.

        SciPy's routines take one table at a time, of hundreds.
        """
        shape = (*start.shape[:-1], logit.shape[-1])
        logit = np.broadcast_to(logit, shape).reshape(-1, shape[-1])
        weight = np.broadcast_to(weight, shape).reshape(logit.shape)
        u = start.reshape(len(logit), -1).copy()
        residual = self.residual(u, logit)
        prior_mean = np.broadcast_to(self.prior_mean, start.shape).reshape(u.shape)
        length = np.ones(len(u))
        moving = np.arange(len(u))
        for _ in range(_MOST_STEPS):
            fit = replace(self, prior_mean=prior_mean[moving])
            here = u[moving]
            moving_weight = weight[moving]
            slopes = fit.slopes(here)
            score = np.vecmat(moving_weight * residual[moving], slopes)
            score -= np.matvec(fit.prior_precision, here - fit.prior_mean)
            step = np.linalg.solve(fit.curvature(slopes, moving_weight), score[..., None])[..., 0]
            shrink = length[moving] / np.maximum(1, np.abs(step).max(axis=-1) / _LONGEST_STEP)
            trial = here + shrink[:, None] * step
            trial_residual = self.residual(trial, logit[moving])
            is_better = fit.squares(trial, trial_residual, moving_weight) < fit.squares(
                here, residual[moving], moving_weight
            )
            u[moving[is_better]] = trial[is_better]
            residual[moving[is_better]] = trial_residual[is_better]
            length[moving] = np.minimum(length[moving] * np.where(is_better, 1.5, 0.4), 1)
            moving = moving[np.vecdot(step, score) / 2 > tolerance]
            if not len(moving):
                break
        return u.reshape(start.shape)
