"""Resolve a specification against its data.

All that is chosen for the data is chosen here, with its reason.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.model.catalogue import AUTO
from bayes_mortality.model.data.cells import Cells, make_cells
from bayes_mortality.model.law.declarations import LEE_CARTER
from bayes_mortality.model.law.pace import GOVERNED_BY, at_level, can_catch_up, log_under_five
from bayes_mortality.model.layers import preset
from bayes_mortality.model.spec import Specification, with_choices
from bayes_mortality.tables.grid import listed

_LEAST_YEARS = 10
_LEAST_YEARLY_DEATHS = 500
_COHORT_YEARS = 15
_COHORT_AGES = 20
_COHORT_WIDTH = 5
# At a modern table's rates, this gives the fall at 95-100 that the first law has with its own share.
_OLDEST_BEND_OF_ADJUSTED = -0.45


def resolve(spec: Specification, data: xr.Dataset, cells: Cells) -> tuple[Specification, list[str]]:
    """The settings that the model is built from, and a note on each other one that a change has moved."""
    spec, of_pace = _with_pace(with_terms(spec, data), cells)
    spec, of_bends = _with_bends(spec)
    return spec, of_pace + of_bends


def with_terms(spec: Specification, data: xr.Dataset) -> Specification:
    """The specification with the terms that suit these data, if it left them open. No setting has a say."""
    if spec.terms != AUTO:
        return spec
    years = data.year.values
    cells = make_cells(data, replace(spec, observation=replace(spec.observation, likelihood=AUTO)))
    if not _is_annual(years, cells):
        return with_choices(spec, preset("classic"), "because the data are not ten or more years of counts")
    if spec.law == LEE_CARTER:
        raise InputError(
            f"these data choose the model annual, which cannot take the law {LEE_CARTER}; "
            f"start from the model {LEE_CARTER}, or from classic"
        )
    annual = preset("annual")
    if not _shows_cohorts(years, cells):
        annual["terms"] = tuple(name for name in annual["terms"] if name != "cohort")
    return with_choices(spec, annual, "for annual counts")


def _is_annual(years: np.ndarray, cells: Cells) -> bool:
    if len(years) < _LEAST_YEARS or np.median(np.diff(years)) > 1 or cells.graduated.any():
        return False
    return bool(np.median(np.nansum(cells.deaths, axis=(1, 2))) >= _LEAST_YEARLY_DEATHS)


def _shows_cohorts(years: np.ndarray, cells: Cells) -> bool:
    closed = cells.width[np.isfinite(cells.width)]
    return len(years) >= _COHORT_YEARS and closed.sum() >= _COHORT_AGES and np.median(closed) <= _COHORT_WIDTH


def _with_bends(spec: Specification) -> tuple[Specification, list[str]]:
    """The adjusted law slows its own fall at the oldest ages, which the bend there must not do again."""
    if spec.law != "adjusted" or not spec.bends or "walk.bend_shares" in spec.origins.stated:
        return spec, []
    shares = (spec.walk.bend_shares[0], _OLDEST_BEND_OF_ADJUSTED)
    notes = []
    if "law" in spec.origins.changes:
        notes.append(f"Your law levels off by itself, so walk.bend_shares is {shares}.")
    return with_choices(spec, {"walk.bend_shares": shares}, "because this law levels off by itself"), notes


def _with_pace(spec: Specification, cells: Cells) -> tuple[Specification, list[str]]:
    """The last table's level of child mortality sets the drifts' spreads, and any catching up."""
    if not spec.pace["by_level"]:
        return spec, []
    if not can_catch_up(spec, cells):
        causes = [place for place in ("law", "terms", "walk.drift") if place in spec.origins.changes]
        notes = []
        if causes and np.isfinite(log_under_five(cells)).any():
            notes.append(
                f"With your {listed(causes)}, the drift does not follow the level of child mortality."
            )
        return with_choices(
            spec, {"pace.by_level": False}, "for lack of a damped drift or of ages 0-4"
        ), notes

    levels = log_under_five(cells)
    last = levels[np.isfinite(levels)][-1]
    medians = {letter: float(f"{at_level(spec.pace, f'spread_{letter}', last):.3g}") for letter in "ADGH"}
    spreads = {f"priors.drift_spread_{letter}": {"median": median} for letter, median in medians.items()}
    spec = with_choices(spec, spreads, "for the last table's level of child mortality")

    notes = [
        f"Your pace.spread_{letter} makes the median of drift_spread_{letter} {median:g}."
        for letter, median in medians.items()
        if f"pace.spread_{letter}" in spec.origins.changes
        and f"priors.drift_spread_{letter}" in spec.origins.chosen
    ]
    for governor in dict.fromkeys(GOVERNED_BY.values()):
        place = f"priors.mean_drift_{governor}"
        if not {"mu", "family"} & set(spec.origins.stated.get(place, ())):
            continue
        letters = [letter for letter, own in GOVERNED_BY.items() if own == governor]
        none = {f"pace.{letter}": (0.0,) * len(spec.pace[letter]) for letter in letters}
        spec = with_choices(spec, none, f"because mean_drift_{governor} has a stated mean")
        switched = [letter for letter in letters if f"pace.{letter}" in spec.origins.chosen]
        if switched and place in spec.origins.changes:
            notes.append(
                f"You set the mean of mean_drift_{governor}, so the drift of {listed(switched)} does not "
                "also follow the level of child mortality, as it does by default."
            )
    return spec, notes
