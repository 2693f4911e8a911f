from dataclasses import replace

import numpy as np
import pytest

import bayes_mortality as bm
from bayes_mortality.model.law.walk import Walk

OPTIONS = bm.specification().walk


def moments(walk, gap, **values):
    hyper = {
        name: np.full(len(labels), values.get(name, 0.5)) for name, labels in walk.hyperparameters.items()
    }
    weights, means = walk.motion.moments(hyper)
    step = walk.motion.step(gap)
    return step.transition, step.forcing @ means, np.tensordot(weights, step.covariances, 1)


def test_a_constant_drift_is_brownian_motion():
    _, offset, covariance = moments(
        Walk(replace(OPTIONS, drift="constant"), "G", ["male"], False), 7, volatility=0.1, mean_drift=-0.02
    )
    assert (offset.item(), covariance.item()) == pytest.approx((-0.14, 0.07))


def test_a_damped_drift_is_an_integrated_ornstein_uhlenbeck_process():
    tau, t, spread = OPTIONS.drift_years, 12.0, 0.01
    transition, offset, covariance = moments(
        Walk(OPTIONS, "G", ["male"], False), t, volatility=0.02, drift_spread=spread, mean_drift=-0.013
    )
    kept = np.exp(-t / tau)
    np.testing.assert_allclose(transition, [[1, tau * (1 - kept)], [0, kept]], atol=1e-12)
    np.testing.assert_allclose(offset, -0.013 * np.array([t - tau * (1 - kept), 1 - kept]))
    level = 0.02**2 * t + spread**2 * tau * (2 * t - tau * (3 - 4 * kept + kept**2))
    cross = spread**2 * tau * (1 - kept) ** 2
    np.testing.assert_allclose(covariance, [[level, cross], [cross, spread**2 * (1 - kept**2)]])


def test_two_steps_make_one():
    walk = Walk(OPTIONS, "ABCDEFGH", ["female", "male"], False)
    (a, a_offset, a_cov), (b, b_offset, b_cov), whole = (moments(walk, gap) for gap in (3, 8, 11))
    for ours, theirs in zip((b @ a, b @ a_offset + b_offset, b @ a_cov @ b.T + b_cov), whole, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)


def test_the_gap_between_joint_sexes_is_bounded():
    def gap_variance(joint, years):
        covariance = moments(
            Walk(replace(OPTIONS, joint_sexes=joint), "G", ["female", "male"], False), years
        )[2]
        return covariance[0, 0] + covariance[1, 1] - 2 * covariance[0, 1]

    assert gap_variance(True, 1000) == pytest.approx(gap_variance(True, 500), rel=1e-3)
    assert gap_variance(False, 1000) > 1.9 * gap_variance(False, 500)
