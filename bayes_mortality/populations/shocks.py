"""Passing shocks that a population had and its base did not, such as a worse or a milder pandemic."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError, Limit
from bayes_mortality.model.data.selection import holds_any
from bayes_mortality.model.posterior import Posterior
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.spec import with_choices
from bayes_mortality.model.terms.shock import Shock
from bayes_mortality.populations.base import Base
from bayes_mortality.populations.expected import expected_deaths
from bayes_mortality.populations.groups import of_member
from bayes_mortality.populations.members import Members, ratio_spec
from bayes_mortality.sampling.latent_gaussian.conditional import Conditional
from bayes_mortality.sampling.latent_gaussian.mode import conditional_mode, moved
from bayes_mortality.sampling.latent_gaussian.tails import Tail
from bayes_mortality.sampling.start import first_point
from bayes_mortality.tables.grid import calendar_years, listed

_PANDEMIC = 2020, 2021, 2022
# Only a large population can show a shock of its own.
_MOST_EXAMINED = 24
_PANDEMIC_EXCESS = 0.08
_STANDARD_ERRORS = 1.5
_LARGE_EXCESS = 0.035
_LAST_YEARS_EXCESS = 0.025
_RECENT_YEARS = 12
_WIDEST_GAP = 0.09  # in the log of two populations' shocks


def with_unforeseen_years(members: Members, base: Base, offset: np.ndarray) -> tuple[Members, list[str]]:
    """A scheme has too few deaths to show that a year was a pandemic's, but the calendar does."""
    first = next(iter(members.values()))
    held = [year for year in _PANDEMIC if holds_any(first.data, [year]).any() and not _has_seen(base, year)]
    if held and not _may_have_struck(members, offset, holds_any(first.data, held)):
        held = []
    spec = with_choices(first.spec, {"ratio_walk.unforeseen": tuple(held)}, "as the pandemic's years")
    if not (years := spec.settings["ratio_walk"]["unforeseen"]):
        return members, []

    words = f"The reference has not seen the shock of {listed(years)}"
    remedy = "give a reference that has, or if these lives had no such shock, set ratio_walk.unforeseen to []"
    if np.isin(np.concatenate(calendar_years(first.data)), years).all():
        raise InputError(
            f"{words}, and the data have no other year, so it would pass for a lasting ratio; {remedy}"
        )
    if holds_any(first.data, years).all():
        return members, [
            Limit(f"{words}, which no table is free of. So the ratio may be too high; {remedy}.")
        ]
    members = {name: replace(member, spec=spec) for name, member in members.items()}
    return members, [f"{words}, so what those years add to the ratio is taken to pass."]


def _may_have_struck(members: Members, offset: np.ndarray, tables: np.ndarray) -> bool:
    """False if the deaths show that none of these tables stood far from the others."""
    actual = np.nansum([member.cells.deaths for member in members.values()], axis=(0, 2, 3))
    expected = np.sum([expected_deaths(member, offset) for member in members.values()], axis=(0, 2, 3))
    own, others = actual[tables], actual[~tables].sum()
    if not (others and own.all() and expected.all()):
        return True
    excess = np.log(own / expected[tables] * expected[~tables].sum() / others)
    return bool((np.abs(excess) + _STANDARD_ERRORS * np.sqrt(1 / own + 1 / others) > _PANDEMIC_EXCESS).any())


def _has_seen(base: Base, year: int) -> bool:
    if isinstance(base, Posterior):
        return bool(holds_any(base.problem.data, [year]).any())
    return "not observed" not in base.attrs["source"] and bool((np.abs(base.year - year) < 1).any())


def with_own_shocks(members: Members, offset: np.ndarray) -> Members:
    """The ratios get the term shock if one of them needs it. Otherwise it would only cost time."""
    shocked = {name: replace(own, spec=ratio_spec(own.spec, shocks=True)) for name, own in members.items()}
    by_size = sorted(shocked, key=lambda name: -np.nansum(shocked[name].cells.deaths))
    first = shocked[by_size[0]]
    if first.tails and first.spec.settings["ratio_walk"]["unforeseen"]:
        return shocked
    if not first.tails or len(first.years) < 2 or np.median(np.diff(first.years)) > 1:
        return members
    return (
        shocked
        if any(_shows_a_shock(shocked[name], offset) for name in by_size[:_MOST_EXAMINED])
        else members
    )


def _shows_a_shock(problem: Problem, offset: np.ndarray) -> bool:
    """Lately, since an old one does not move a projection. The first year's may be an unusual ratio's."""
    mode = starting_mode(problem, offset)
    (shock,) = problem.terms_of(Shock)
    excess = shock.excess(moved(mode.quadratic.centre, *mode.mean()))
    recent = np.abs(excess[1:][-_RECENT_YEARS:])
    return bool(recent.max() > _LARGE_EXCESS or recent[-1] > _LAST_YEARS_EXCESS)


def refuse_unlike_ends(tree: xr.DataTree, members: Members) -> None:
    """A large shock in the last year widens the next years' bands, and all the populations share those."""
    excess = {}
    for name, member in members.items():
        if Shock.name in member.spec.active_terms:
            draws, _ = of_member(tree, member, name)
            excess[name] = draws.problem.terms_of(Shock)[0].excess(draws).mean(axis=0)
    if not excess:
        return
    worst, mildest = (pick(excess, key=lambda name: excess[name][-1]) for pick in (max, min))
    gap = excess[worst] - excess[mildest]
    if gap[-1] > _WIDEST_GAP:
        data = members[worst].data
        first = np.flatnonzero(np.r_[True, gap[1:] < _WIDEST_GAP / 2])[-1] + 1
        years = list(range(data.year_start.item(first), data.year_end.item(-1) + 1))
        raise InputError(
            f"the data end in a shock that raised the deaths of {worst} {np.expm1(gap[-1]):.0%} more than "
            f"those of {mildest}, so one common model cannot project both. Fit each alone, or set "
            f"data.leave_out to {years}"
        )


def starting_mode(problem: Problem, offset: np.ndarray) -> Conditional:
    """The ratio's mode at the priors' medians, with any large shocks in place."""
    mode = conditional_mode(problem, first_point(problem), offset)
    if not problem.tails:
        return mode
    return Conditional(problem, mode.quadratic, Tail(problem).with_large_shocks(mode))
