"""An assumed long-term rate of improvement, with its taper by age and its period of convergence."""

from collections.abc import Sequence

import numpy as np

from bayes_mortality.errors import InputError
from bayes_mortality.model.dynamics.paths import Improvement
from bayes_mortality.model.spec import Specification
from bayes_mortality.projection.join import aged, by_age_and_generation


def assumed_improvement(
    spec: Specification,
    improvement: float | None = None,
    improvement_sd: float | None = None,
    taper: Sequence[float] | None = None,
    convergence: float | None = None,
) -> Improvement | None:
    """From a call's own arguments, and where it gives none, from the specification."""
    given = {
        "improvement": improvement,
        "improvement_sd": improvement_sd,
        "taper": taper,
        "convergence": convergence,
    }
    stated = {name: value for name, value in spec.projection.items() if not isinstance(value, str)}
    stated |= {name: value for name, value in given.items() if value is not None}
    if "improvement" in stated:
        return Improvement(
            stated["improvement"], stated["improvement_sd"], stated.get("taper"), stated.get("convergence")
        )
    has_own_sd = improvement_sd is not None or "projection.improvement_sd" in spec.origins.changes
    if idle := sorted({"taper", "convergence"} & set(stated)) + ["improvement_sd"] * has_own_sd:
        raise InputError(f"{idle[0]} acts on a long-term rate; give that too, as improvement")
    return None


def steering(
    logits: np.ndarray, ages: np.ndarray, oldest: float, assumed: Improvement, lag: float
) -> np.ndarray:
    """What to add to every path's logit, given the central path's on (sex, year, age).

    The years run from the last table's, one apart. Left alone, the model nears the long-term rate with a
    time constant of `lag` years. `oldest` is the last fitted age.
    """
    changes = np.diff(logits, axis=1)
    elapsed = np.arange(1, logits.shape[1])[:, None]
    long_term = assumed.drift(ages)
    if assumed.convergence is None:
        reached = -np.expm1(-(elapsed - 0.5) / lag) if lag else 1.0
        added = reached * (long_term - np.log1p(-assumed.rate)) + 0 * changes
    else:
        # A cubic that is level at both ends, as in the CMI's model.
        share = np.minimum(elapsed / assumed.convergence, 1)
        left = 1 - 3 * share**2 + 2 * share**3
        first = _along_generations(changes[:, 0], ages, oldest, elapsed[:, 0] - 1)
        added = long_term + left * (first - long_term) - changes
    return np.pad(added.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))


def _along_generations(pace: np.ndarray, ages: np.ndarray, oldest: float, elapsed: np.ndarray) -> np.ndarray:
    """From (sex, age) to (sex, year, age). The profile stays, and each generation keeps its own wave."""
    is_fitted = ages <= oldest
    _, waves = by_age_and_generation(pace[:, is_fitted], ages[is_fitted])
    older = (0, 0), (0, int(np.sum(~is_fitted)))
    # Older ages only repeat the last fitted generation's wave, which is not theirs to keep.
    profile = pace - np.pad(waves, older, "edge")
    return profile[:, None] + aged(np.pad(waves, older), ages, elapsed)
