"""The join with the past: a projection leaves the last table at the pace with which it arrived."""

import numpy as np
from scipy.signal import lfilter

from bayes_mortality.projection.smoothing import smoothed_over_age, smoother

RECENT_YEARS = 10
# What the join has added is a departure from the law, and fades as one does.
_FADING_YEARS = 20
_GENERATION_AGES = 20, 35  # a pace belongs to its age before the first, and may follow its generation after
_AGE_PROFILE_SMOOTHING = 8000.0  # Whittaker's penalty, which halves a wave that is 60 years long


def by_age_and_generation(pace: np.ndarray, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split a pace, along its last axis, into a broad profile by age and the waves about that."""
    is_adult = ages >= _GENERATION_AGES[0]
    adult = pace[..., is_adult]
    waves = np.zeros_like(pace)
    waves[..., is_adult] = adult - adult @ smoother(adult.shape[-1], penalty=_AGE_PROFILE_SMOOTHING)
    waves *= np.interp(ages, _GENERATION_AGES, (0, 1))
    return pace - waves, waves


def aged(waves: np.ndarray, ages: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
    """From (sex, age) to (sex, year, age), as each generation grows older by the `elapsed` years."""
    return np.array([np.interp(ages - elapsed[:, None], ages, of_sex, left=0) for of_sex in waves])


def joining(logits: np.ndarray, ages: np.ndarray, past: int, join_years: float) -> np.ndarray:
    """What to add to every path's logit, from the last table's year on.

    `logits` is the model's central path on (sex, year, age). It starts `past` years before the last table.
    """
    changes = smoothed_over_age(np.diff(logits, axis=1), ages)
    own = changes[:, past:]
    # Years that the data lack count at the model's own pace, so one short step is not taken for a trend.
    recent = np.concatenate([own[:, :1].repeat(RECENT_YEARS - past, axis=1), changes[:, :past]], axis=1)
    arrival = np.average(recent, axis=1, weights=np.arange(1, RECENT_YEARS + 1))
    profile, waves = by_age_and_generation(arrival, ages)
    own_profile, own_waves = by_age_and_generation(own, ages)
    elapsed = np.arange(own.shape[1]) + 0.5

    def kept(years: float) -> np.ndarray:
        return np.exp(-((elapsed[:, None] / years) ** 2))

    steps = kept(join_years) * (profile[:, None] - own_profile)
    steps += kept(2 * join_years) * (aged(waves, ages, elapsed) - own_waves)
    added = lfilter([1], [1, -np.exp(-1 / _FADING_YEARS)], steps, axis=1)
    return np.pad(added, ((0, 0), (1, 0), (0, 0)))
