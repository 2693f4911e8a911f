"""A model's choices, in sentences."""

from collections.abc import Iterator

import xarray as xr

from bayes_mortality.evaluation.long_run import long_run
from bayes_mortality.fits.result import Fit, description, posterior_of, problem_of
from bayes_mortality.model.data.weights import of_weights
from bayes_mortality.projection.rates import outlook_behind


def assumptions(fit: Fit, projection: xr.Dataset) -> Iterator[str]:
    """The sentences that say what the projection assumes."""
    if "scenario" in projection.attrs:
        yield projection.attrs["scenario"]
    yield from of_weights(problem_of(fit).spec.data)
    if fit.reference is None:
        yield from _of_one_population(fit, projection)
    else:
        yield from description(fit)
        yield from (line for term in problem_of(fit).terms[::-1] for line in term.describe(None))  # type: ignore[arg-type]
        if isinstance(fit.reference, Fit):
            yield (
                "The projection carries the uncertainty of both the ratio and what it is a ratio to, of "
                "which:"
            )
            yield from _of_one_population(fit.reference, projection)
        elif assumed := outlook_behind(projection, problem_of(fit)).improvement:
            yield str(assumed)
    yield (
        "A period expectancy uses one year's rates for life. A cohort one follows its people through later "
        "years."
    )


def _of_one_population(fit: Fit, projection: xr.Dataset) -> Iterator[str]:
    """What each term assumes, and how the oldest ages are closed."""
    problem = problem_of(fit)
    draws = posterior_of(fit)
    yield f"The model is the sum of the terms {', '.join(term.name for term in problem.terms)}."
    for term in problem.terms:
        yield from term.describe(draws)
    if "improvement" in projection.attrs:
        yield str(outlook_behind(projection, problem).improvement)
    elif "mean_drift" in problem.groups and fit.spec.priors["mean_drift_G"].distribution.mean() < 0:
        origins = fit.spec.origins
        source = "learnt from the world's tables before 1995"
        if "priors.mean_drift_G" in origins.changes:
            source = "set by you"
        elif "priors.mean_drift_G" in {*origins.preset, *origins.chosen}:
            source = "chosen with hindsight"
        yield f"The prior expects improvement to go on. It was {source}."
    if any(term.is_departure for term in problem.terms):
        yield f"Projections start from the last table as {projection.attrs.get('start', 'each model says')}."
    if problem.cells.observed.any():
        yield problem.cells.parts[-1].likelihood.words
    carries = "with" if fit.spec.closing == "uncertain" else "without"
    yield (
        f"Rates are fitted up to age {problem.cells.described_ages[-1]:g}, and carried on by the closing "
        f"rule '{projection.attrs['closure']}', {carries} its own uncertainty. Nobody lives past 121."
    )


def long_run_words(fit: Fit, projection: xr.Dataset, age: int) -> str:
    """The rate of improvement behind the headline, and what the headline owes to it."""
    base = fit if fit.reference is None else fit.reference
    if not isinstance(base, Fit) or "scenario" in projection.attrs:
        return ""
    assumed = outlook_behind(projection, problem_of(base)).improvement
    year = projection.year.item(-1)
    found = long_run(posterior_of(base), year, age, assumed)
    if found is None:
        return "The model expects no improvement in the long run."
    low, middle, high = found.posterior
    prior_low, prior, prior_high = found.prior
    rate = (
        f"In the long run, mortality in old age falls by {middle:.2%} a year (90% interval {low:.2%} to "
        f"{high:.2%}). The prior assumed {prior:.2%} ({prior_low:.2%} to {prior_high:.2%}), so the data "
        f"moved it by {100 * (middle - prior):+.2f} of a point."
    )
    if assumed:
        rate = f"In the long run, the odds of death fall by {assumed.rate_in_words}, as you set it."
    costs = " and ".join(f"{cost.item():.1f} years ({cost.sex.item()})" for cost in found.cost)
    return f"{rate} Half a point a year less would take {costs} off life expectancy at {age} in {year:g}."
