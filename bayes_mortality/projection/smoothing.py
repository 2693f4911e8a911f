"""Whittaker's smoothing of yearly falls, over age or over time."""

import numpy as np

_PENALTY = 60.0  # it halves a wave that is 17 years long


def smoother(count: int, apart: int = 0, penalty: float = _PENALTY) -> np.ndarray:
    """Whittaker's matrix for so many values in a row, of which the first `apart` are left alone."""
    second = np.diff(np.eye(count), 2, axis=0)[apart:]
    return np.linalg.inv(np.eye(count) + penalty * second.T @ second)


def smoothed_over_age(falls: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Along the last axis, so that no one cohort stands out. Infants are unlike their neighbours."""
    return falls @ smoother(len(ages), apart=int(ages[0] == 0))
