"""An assumed long-term rate of improvement, with its taper by age and its period of convergence."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_mortality.errors import InputError, note
from bayes_mortality.model.catalogue import all_settings
from bayes_mortality.model.dynamics.improvement import Improvement, Rate
from bayes_mortality.model.spec import Specification
from bayes_mortality.projection.join import aged, by_age_and_generation
from bayes_mortality.readers.options import checked_sex
from bayes_mortality.support.checks import number

ASSUMED = ("improvement", "improvement_sd", "taper", "convergence")

_SD = "projection.improvement_sd"


def assumed_improvement(spec: Specification, sexes: Sequence[str], *assumed: Any) -> Improvement | None:
    """From a call's own arguments, in the order of `ASSUMED`. Any that is None is the specification's."""
    given = {name: value for name, value in zip(ASSUMED, assumed, strict=False) if value is not None}
    is_learnt = _is_word("improvement", given.get("improvement"))
    layered = given if is_learnt else {**spec.projection, **given}
    stated = {name: value for name, value in layered.items() if not _is_word(name, value)}
    if "improvement" in stated:
        rate = _of_sexes(stated["improvement"], sexes)
        return Improvement(rate, stated["improvement_sd"], stated.get("taper"), stated.get("convergence"))
    has_own_sd = "improvement_sd" in given or (not is_learnt and _SD in spec.origins.changes)
    if idle := sorted({"taper", "convergence"} & set(stated)) + ["improvement_sd"] * has_own_sd:
        raise InputError(f"{idle[0]} acts on a long-term rate; give that too, as improvement")
    return None


def _is_word(name: str, value: object) -> bool:
    """Whether it is the setting's word for no assumption, such as "learnt"."""
    return isinstance(value, str) and value == all_settings()[f"projection.{name}"].default


def _of_sexes(rate: Rate, sexes: Sequence[str]) -> Rate:
    if not isinstance(rate, Mapping):
        return rate
    by_sex = {checked_sex(sex): number("improvement", value) for sex, value in rate.items()}
    if lacking := [sex for sex in sexes if sex not in by_sex]:
        raise InputError(f"improvement has no rate for {lacking[0]}; the fit is of {' and '.join(sexes)}")
    if unused := [sex for sex in by_sex if sex not in sexes]:
        note(f"Not used, as the fit lacks it: the improvement for {' and '.join(unused)}.")
    own = {str(sex): by_sex[sex] for sex in sexes}
    return own if len(set(own.values())) > 1 else own[sexes[0]]


def with_basis_of(reference: Specification, spec: Specification) -> Specification:
    """A ratio to a reference has that reference's assumptions, unless it states a rate of its own."""
    own = {name: spec.projection[name] for name in ASSUMED if f"projection.{name}" in spec.origins.changes}
    return spec if "improvement" in own else replace(spec, projection={**reference.projection, **own})


def steering(
    logits: np.ndarray,
    sexes: Sequence[str],
    ages: np.ndarray,
    oldest: float,
    assumed: Improvement,
    lag: float,
) -> np.ndarray:
    """What to add to every path's logit, given the central path's on (sex, year, age).

    The years run from the last table's, one apart. Left alone, the model nears the long-term rate with a
    time constant of `lag` years. `oldest` is the last fitted age.
    """
    changes = np.diff(logits, axis=1)
    elapsed = np.arange(1, logits.shape[1])[:, None]
    long_term = assumed.drift(sexes, ages)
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
