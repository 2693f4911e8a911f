"""A model's choices, in sentences."""

import xarray as xr

from bayes_mortality.result import Fit
from bayes_mortality.spec import LEE_CARTER

_LIKELIHOODS = {
    "overdispersed": "Deaths are negative binomial, so they may vary more than chance alone allows.",
    "poisson": "Deaths are Poisson.",
    "binomial": "Deaths are binomial.",
}


def assumptions(fit: Fit, projection: xr.Dataset) -> list[str]:
    problem, walk = fit._problem, fit.spec.walk
    drifts = {
        "none": "with no expected improvement",
        "constant": "at one constant pace of improvement",
        "damped": f"at a pace that itself wanders, and returns to its long-run mean over about {walk.drift_years:g} years",
    }
    curve = (
        "the Lee-Carter model"
        if fit.spec.law == LEE_CARTER
        else f"the Heligman-Pollard law (form: {fit.spec.law})"
    )
    candidates = {
        f"Mortality by age follows {curve}. Its parameters take a random walk through time, {drifts[walk.drift]}.": True,
        "The prior expects improvement to go on. It was chosen with knowledge of the twentieth century.": walk.drift
        != "none"
        and fit.spec.priors["mean_drift_G"].distribution.mean() < 0,
        f"The long-term rate of improvement is set to {projection.attrs.get('improvement', 0):.2%} a year.": "improvement"
        in projection.attrs,
        "With one table there is no history, so all future change comes from the priors.": problem.shape[0]
        == 1,
        "The sexes move together, and the gap between them stays bounded.": problem.walk.joint,
        "A single year may have a shock, such as an epidemic, that does not last.": problem.walk.is_shock.any(),
        f"Rates depart from the formula in a way that lasts over ages and years. Projections start from the last table as {projection.attrs['start']}.": problem.departure
        is not None,
        _LIKELIHOODS[problem.cells.family]: (problem.cells.counted & ~problem.cells.implied).any(),
        f"Rates are fitted up to age {problem.cells.described_ages[-1]:g}, and carried on by the closing rule '{projection.attrs['closure']}'. Nobody lives past 121.": True,
        "Expectancies are period ones: they use one year's rates for a whole life. There are no cohort effects.": True,
    }
    return [sentence for sentence, applies in candidates.items() if applies]


def priors_in_use(fit: Fit) -> dict[str, str]:
    problem = fit._problem
    names = [] if fit.spec.law == LEE_CARTER else list(problem.curve.letters)
    for name, group in problem.groups.items():
        names += group.prior_names or [name]
    return {name: str(fit.spec.priors[name]) for name in names if name in fit.spec.priors}
