"""Which of the user's changes a model uses, once it has met its data."""

from collections.abc import Callable, Sequence

import numpy as np

from bayes_mortality.errors import InputError, Limit
from bayes_mortality.model.catalogue import AUTO, all_settings
from bayes_mortality.model.law.declarations import LEE_CARTER
from bayes_mortality.model.law.pace import can_catch_up
from bayes_mortality.model.layers import PRIORS, preset
from bayes_mortality.model.priors import prior_name
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.registry import known_terms
from bayes_mortality.model.spec import Specification, with_choices
from bayes_mortality.tables.grid import listed

_CHOSEN_BY_DATA = ("classic", "annual")


def _has(problem: Problem, letter: str) -> bool:
    return problem.law is not None and letter in problem.law.curve.letters


def _has_departure(problem: Problem) -> bool:
    return any(term.is_departure for term in problem.terms)


def _is_joint(problem: Problem) -> bool:
    return problem.law is not None and problem.law.walk.joint


# What a setting may need, in words that follow "for lack of".
CONDITIONS: dict[str, Callable[[Problem], bool]] = {
    "a hump": lambda p: _has(p, "F"),
    "a damped drift": lambda p: p.spec.walk.drift == "damped",
    "a damped drift in childhood": lambda p: p.spec.walk.drift == "damped" and _has(p, "A"),
    "a damped drift and the ages 0-4": lambda p: can_catch_up(p.spec, p.cells),
    "a damped drift and two tables": lambda p: p.can_join_the_past,
    "catching up": lambda p: p.law is not None and p.law.catching_up is not None,
    "two sexes": lambda p: p.shape[1] == 2,
    "joint sexes": _is_joint,
    "children of both sexes": lambda p: _is_joint(p) and _has(p, "A"),
    "infants of both sexes": lambda p: p.shape[1] == 2 and p.cells.age.min() == 0,
    "a departure": _has_departure,
    "a law with a departure": lambda p: _has_departure(p) and p.spec.law != LEE_CARTER,
    "a term for the departure": lambda p: any(known_terms()[name].is_departure for name in p.spec.terms),
    "the bends": lambda p: p.spec.bends,
    "closely spaced tables": lambda p: "shock" in p.spec.terms or bool(p.law and p.law.has_close_tables),
    "an open age group": lambda p: bool(np.isinf(p.cells.width).any()),
    "the term departure": lambda p: p.departure is not None,
    "a departure in waves": lambda p: p.departure is not None and p.departure.has_waves,
    "a departure orthogonal to a law": lambda p: p.departure is not None and p.departure.is_orthogonal,
    "the age pattern's covariance": lambda p: (
        "age_pattern" in p.spec.active_terms or (p.departure is not None and not p.departure.has_waves)
    ),
}


def priors_used(problem: Problem) -> list[str]:
    names = list(problem.law.curve.letters) if problem.law and problem.spec.law != LEE_CARTER else []
    for name, group in problem.groups.items():
        names += [prior_name(name, label) for label in group.labels] or [name]
    return [name for name in dict.fromkeys(names) if name in problem.spec.priors]


def of_unused(spec: Specification, problems: Sequence[Problem]) -> list[str]:
    """A note on the changes that none of the `problems` uses, for each reason."""
    by_reason: dict[str, list[str]] = {}
    for place in spec.origins.changes:
        reasons = [_why_unused(place, problem) for problem in problems]
        if all(reasons):
            by_reason.setdefault(reasons[0], []).append(place)
    return [Limit(f"Not used, {reason}: {', '.join(places)}.") for reason, places in by_reason.items()]


def refuse_other_models_settings(spec: Specification, chosen: Problem) -> None:
    """A change is refused if the model that the data have `chosen` lacks it, and the other would use it."""
    unused = [place for place in spec.origins.changes if _why_unused(place, chosen)]
    for model in _CHOSEN_BY_DATA if unused and spec.terms == AUTO else ():
        try:
            other = Problem.prepare(chosen.data, with_choices(spec, preset(model), "as the other model"))
        except InputError:  # it cannot take these data, so it is no way on
            continue
        if its_own := [place for place in unused if not _why_unused(place, other)]:
            raise InputError(
                f"{listed(its_own)} would do nothing in the model that these data choose, with the terms "
                f"{', '.join(chosen.spec.terms)}. Leave that out, or use the model {model}, which has it"
            )


def _why_unused(place: str, problem: Problem) -> str:
    if place.startswith(PRIORS):
        is_used = place.removeprefix(PRIORS) in priors_used(problem)
        return "" if is_used else "because the model has no such parameter for these data"
    if place in ("terms", "law", "closing") and "ratio" in problem.spec.terms:
        return "because a ratio to a reference has its own terms"
    owner = next((name for name, kind in known_terms().items() if place in kind.declared_settings()), None)
    acts_on_any_term = place in ("walk.shock_years", "walk.start")
    if owner and owner not in problem.spec.active_terms and not acts_on_any_term:
        return f"because the model has no term {owner}"
    needs = all_settings()[place].needs
    return f"for lack of {needs}" if needs and not CONDITIONS[needs](problem) else ""
