"""A model's choices, in sentences."""

from collections.abc import Iterator

import xarray as xr

from bayes_mortality.fits.result import Fit, problem_of
from bayes_mortality.model.spec import LEE_CARTER

_LIKELIHOODS = {
    "overdispersed": "Deaths are negative binomial, so they may vary more than chance alone allows.",
    "poisson": "Deaths are Poisson.",
    "binomial": "Deaths are binomial.",
}


def assumptions(fit: Fit, projection: xr.Dataset) -> list[str]:
    return [*_of_the_walk(fit, projection), *_of_the_rates(fit, projection)]


def _of_the_walk(fit: Fit, projection: xr.Dataset) -> Iterator[str]:
    problem, walk, law = problem_of(fit), fit.spec.walk, fit.spec.law
    curve = "the Lee-Carter model" if law == LEE_CARTER else f"the Heligman-Pollard law (form: {law})"
    yield f"Mortality by age follows {curve}, whose parameters take a random walk through time."
    yield {
        "none": "The walk expects no improvement.",
        "constant": "Improvement has one constant pace.",
        "damped": (
            f"The pace of improvement wanders, and returns to its mean in some {walk.drift_years:g} years."
        ),
    }[walk.drift]
    if "improvement" in projection.attrs:
        yield f"The long-term rate of improvement is set to {projection.attrs['improvement']:.2%} a year."
    elif walk.drift != "none" and fit.spec.priors["mean_drift_G"].distribution.mean() < 0:
        yield "The prior expects improvement to go on. It was chosen with the last century in view."
    if problem.shape[0] == 1:
        yield "With one table there is no history, so all future change comes from the priors."
    if problem.walk.joint:
        yield "The sexes move together, and the gap between them stays bounded."
    if problem.walk.is_shock.any():
        yield "A single year may have a shock, such as an epidemic, that does not last."


def _of_the_rates(fit: Fit, projection: xr.Dataset) -> Iterator[str]:
    cells = problem_of(fit).cells
    if problem_of(fit).departure:
        yield "Rates depart from the formula in a way that lasts over ages and years."
        yield f"Projections start from the last table as {projection.attrs.get('start', 'each model says')}."
    if (cells.counted & ~cells.implied).any():
        yield _LIKELIHOODS[cells.family]
    yield (
        f"Rates are fitted up to age {cells.described_ages[-1]:g}, and carried on by the closing rule "
        f"'{projection.attrs['closure']}'. Nobody lives past 121."
    )
    yield "Expectancies are period ones: they use one year's rates for life. There are no cohort effects."


def priors_in_use(fit: Fit) -> dict[str, str]:
    problem = problem_of(fit)
    names = [] if fit.spec.law == LEE_CARTER else list(problem.curve.letters)
    for name, group in problem.groups.items():
        names += group.prior_names or [name]
    return {name: str(fit.spec.priors[name]) for name in names if name in fit.spec.priors}
