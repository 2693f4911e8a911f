"""A paragraph of methods, such as could go into a paper."""

import json

import xarray as xr

from bayes_mortality.fits.result import Fit, draw_shape, priors_in_use, problem_of
from bayes_mortality.model.layers import PRIORS
from bayes_mortality.model.spec import LEE_CARTER, values_of
from bayes_mortality.projection.rates import outlook_behind

_TERMS = {
    "period": "period indices that follow random walks with drift",
    "departure": "a Gaussian-process departure from the law (a model discrepancy) over age and time",
    "age_pattern": "a fixed pattern by age",
    "trend": "trends by age",
    "cohort": "cohort effects",
    "shock": "passing shocks",
    "ratio": "a smooth ratio to the base for each population",
    "ratio_walk": "slow moves in that ratio",
}


def methods(fit: Fit, projection: xr.Dataset) -> str:
    """A paragraph for a paper: the data, model, priors, sampler, checks and version."""
    problem = problem_of(fit)
    data = problem.data
    attrs = fit.idata.attrs
    chains, draws = draw_shape(fit)
    ages = problem.cells.described_ages
    is_counted = problem.cells.observed.any()
    tables = "one table" if data.sizes["epoch"] == 1 else f"{data.sizes['epoch']} tables"
    assumed = outlook_behind(projection, problem).improvement
    versions = json.loads(attrs["versions"])
    sentences = [
        f"We fitted {tables} of {'deaths and exposures' if is_counted else 'death rates'} from "
        f"{data.year_start.min().item()} to {data.year_end.max().item()}, at ages {ages[0]:g} to "
        f"{ages[-1]:g} "
        f"({' and '.join(data.sex.values)}; source: {fit.data.attrs.get('source', 'data given in Python')}).",
        f"The logit of the probability of death was modelled as the sum of {_in_a_row(_terms(fit))}.",
        _of_changes(fit),
        f"We took {chains * draws:,} draws from the posterior ({attrs['sampler']}, with seed "
        f"{attrs['random_seed']}).",
        _of_checks(fit),
        "Each projected path carries one draw forward with new random steps, and intervals are equal-tailed.",
        str(assumed or ""),
        f"The software was bayes_mortality {versions['bayes-mortality']}, with PyMC {versions['pymc']}.",
    ]
    return " ".join(filter(None, sentences))


def _terms(fit: Fit) -> list[str]:
    """A phrase for each term of the model, with those of any reference first."""
    curve = (
        "a Lee-Carter curve whose index follows"
        if fit.spec.law == LEE_CARTER
        else (f"the Heligman-Pollard law (form {fit.spec.law}), whose parameters follow")
    )
    drift = {"none": "no", "constant": "constant", "damped": "mean-reverting"}[fit.spec.walk.drift]
    words = _TERMS | {"law": f"{curve} a random walk with {drift} drift"}
    own = [words.get(term.name, f"the term {term.name}") for term in problem_of(fit).terms]
    if isinstance(fit.reference, xr.Dataset):
        return ["a standard table as the base", *own[::-1]]
    return [*_terms(fit.reference), *own[::-1]] if fit.reference else own


def _in_a_row(parts: list[str]) -> str:
    return parts[0] if len(parts) == 1 else f"{'; '.join(parts[:-1])}; and {parts[-1]}"


def _of_changes(fit: Fit) -> str:
    """A sentence on the priors and settings that the user changed."""
    spec = fit.spec
    priors = {PRIORS + name: prior for name, prior in priors_in_use(fit).items()}
    values = {
        place: value for place, value in values_of(spec).items() if not place.startswith(PRIORS)
    } | priors
    changed = [
        f"{place} = {values[place]}" for place in spec.origins.changes if place in values and place != "name"
    ]
    usual = "The priors and settings were the package's defaults for this model"
    return f"{usual}, except for {_in_a_row(changed)}." if changed else f"{usual}."


def _of_checks(fit: Fit) -> str:
    """A sentence on the sampler's checks, which says so if they fail."""
    checks = fit.diagnostics
    if checks.approximate or checks.independent:
        return "The draws are from an approximation, to which checks of convergence do not apply."
    verdict = "" if checks.ok else " These checks were not passed."
    return (
        f"There were {checks.divergences or 'no'} divergences, the largest R-hat was "
        f"{checks.rhat:.3f}, and the "
        f"smallest bulk effective sample size was {checks.ess:,.0f}.{verdict}"
    )
