"""Rules that carry a table from its last age to 120, starting from that age's own rate."""

import numpy as np
from scipy.special import expit, logit

from bayes_mortality.errors import InputError
from bayes_mortality.tables.grid import CONVERGENCE_AGE, LAST_AGE

RULES = ("law", "logistic", "report")
_SLOPE_AGES = 15
_FEWEST_IN_A_HALF = 3
_MOST_SCATTER = 0.2
# Slopes outside this range come from noise in the last few rates.
SLOPES = (0.03, 0.16)


def check_rule(rule: str) -> None:
    if rule not in RULES:
        raise InputError(f"closure must be one of {', '.join(RULES)}, not {rule!r}")


def close(qx: np.ndarray, last_age: int, rule: str) -> np.ndarray:
    """Extend rates on (..., age), which end at `last_age`, to a qx of 1 at 120.

    "law" is the senescent term of the original law, a straight line in logit qx. "logistic" is
    Kannisto's straight line in logit mx. "report" is ELT 16's: a parabola in log mx that reaches 2.
    """
    ahead = np.arange(1, max(LAST_AGE - last_age, 1))
    recent = np.clip(qx[..., -_SLOPE_AGES:], 1e-9, 1 - 1e-9)
    mx = recent / (1 - recent / 2)
    if rule == "law":
        tail = expit(_straight_on(logit(recent), ahead))
    else:
        if rule == "logistic":
            rates = np.maximum(expit(_straight_on(logit(np.minimum(mx, 0.999)), ahead)), mx[..., -1:])
        else:
            span = len(ahead) + 1
            rise = np.log(2 / mx[..., -1:])
            slope = np.minimum(_slope(np.log(mx)), 2 * rise / span)  # any steeper would overshoot 2
            rates = mx[..., -1:] * np.exp(slope * ahead + (rise - slope * span) * (ahead / span) ** 2)
        tail = rates / (1 + rates / 2)
    return np.concatenate([qx, tail, np.ones_like(qx[..., :1])], axis=-1)


def steadied(qx: np.ndarray, last_age: int) -> np.ndarray:
    """The rates to close a table from: its own, or a line through the last ones where they scatter widely."""
    recent = qx[..., -_SLOPE_AGES:]
    half = recent.shape[-1] // 2
    if last_age >= CONVERGENCE_AGE or half < _FEWEST_IN_A_HALF:
        return qx
    # Sums are used, and not logarithms, so that ages with no deaths count. The last rate is the one in doubt.
    earlier = recent[..., :-1]
    younger, older = (part.mean(axis=-1) + 1e-12 for part in (earlier[..., :half], earlier[..., -half:]))
    slope = np.clip(np.log(older / younger) / (earlier.shape[-1] - half), *SLOPES)
    shape = np.exp(slope[..., None] * np.arange(recent.shape[-1]))
    line = shape * (earlier.sum(axis=-1) / shape[..., :-1].sum(axis=-1))[..., None]
    is_scattered = (np.abs(recent - line) > _MOST_SCATTER * line)[..., -half:].any(axis=-1, keepdims=True)
    is_scattered &= line[..., -1:] > 0
    return np.concatenate([qx[..., : -recent.shape[-1]], np.where(is_scattered, line, recent)], axis=-1)


def _slope(values: np.ndarray) -> np.ndarray:
    centred = np.arange(values.shape[-1]) - (values.shape[-1] - 1) / 2
    return np.clip(values @ centred / max(centred @ centred, 0.5), *SLOPES)[..., None]


def _straight_on(values: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    return values[..., -1:] + _slope(values) * ahead
