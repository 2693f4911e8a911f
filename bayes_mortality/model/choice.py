"""Which terms the default model turns on, given what the data can inform."""

from dataclasses import replace

import numpy as np

from bayes_mortality.model.data.cells import Cells
from bayes_mortality.model.spec import AUTO, LEE_CARTER, Specification, default_of, specification

_LEAST_YEARS = 10
_LEAST_YEARLY_DEATHS = 500
_COHORT_YEARS = 15
_COHORT_AGES = 20
_COHORT_WIDTH = 5


def choose_terms(spec: Specification, years: np.ndarray, cells: Cells) -> Specification:
    """Annual counts get the model `annual`. Priors that the user changed stay as they are."""
    if spec.terms != AUTO:
        return spec
    default = default_of(spec)
    annual = specification("annual")
    # Whoever changes the walk or the departure means the model that has them.
    is_unchanged = spec.walk == default.walk and spec.law != LEE_CARTER
    is_unchanged &= replace(spec.observation, likelihood="auto") == default.observation
    is_unchanged &= spec.settings["departure"] == default.settings["departure"] and spec.pace == default.pace
    is_unchanged &= all(
        spec.priors[name] == default.priors[name] for name in default.priors if _of_tables(name)
    )
    if not (is_unchanged and _is_annual(years, cells)):
        return replace(spec, terms=specification("classic").terms)
    closed = cells.width[np.isfinite(cells.width)]
    has_cohorts = (
        len(years) >= _COHORT_YEARS and closed.sum() >= _COHORT_AGES and np.median(closed) <= _COHORT_WIDTH
    )
    terms = tuple(name for name in annual.terms if name != "cohort" or has_cohorts)
    differing = {name for name, prior in specification().priors.items() if prior != annual.priors[name]}
    priors = {
        name: annual.priors[name] if name in differing and prior == default.priors[name] else prior
        for name, prior in spec.priors.items()
    }
    walk = replace(annual.walk, child_gap_years=default.walk.child_gap_years, bends=default.walk.bends)
    return replace(spec, terms=terms, walk=walk, pace={**spec.pace, "by_level": False}, priors=priors)


def of_choice(asked: Specification, chosen: Specification, years: np.ndarray, cells: Cells) -> list[str]:
    """A note if the user's changes kept the default from becoming `annual`."""
    if asked.terms != AUTO or "departure" not in chosen.terms or not _is_annual(years, cells):
        return []
    return [
        "These are annual counts, but the model is classic and not annual, because you changed its walk, "
        "pace, departure or shocks. To make that change to annual, start from the model annual."
    ] * (asked.law != LEE_CARTER)


def _of_tables(prior: str) -> bool:
    return prior.startswith(("departure_", "shock_size_"))


def _is_annual(years: np.ndarray, cells: Cells) -> bool:
    if len(years) < _LEAST_YEARS or np.median(np.diff(years)) > 1 or cells.graduated.any():
        return False
    return bool(np.median(np.nansum(cells.deaths, axis=(1, 2))) >= _LEAST_YEARLY_DEATHS)
