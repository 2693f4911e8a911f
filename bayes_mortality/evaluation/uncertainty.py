"""Where a band's width comes from, and how far it leans on the priors."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import logit

from bayes_mortality.errors import InputError
from bayes_mortality.fits.result import Fit, posterior_of, problem_of
from bayes_mortality.model.priors import prior_name
from bayes_mortality.projection import rates
from bayes_mortality.sampling.posterior import SAMPLE
from bayes_mortality.support.checks import number
from bayes_mortality.support.seeds import Seed, resolve_seed

# The threshold of Kallioinen and others (2023), which ArviZ also uses.
_SENSITIVE = 0.05


def band_sources(fit: Fit, years: ArrayLike, random_seed: Seed = None) -> xr.Dataset:
    """Split the variance of a projection among its sources.

    The same paths are drawn with no future noise, then with the walk's steps, then with new residuals
    too. Each source's variance is that of the change that it makes.

    Parameters
    ----------
    fit : Fit
    years : array_like
    random_seed : int, optional

    Returns
    -------
    xarray.Dataset
        Shares that sum to 1 over ``source`` (``parameters``, ``walk``, ``residual``), for ``ex`` and
        for logit ``qx``, by sex, year and age. Parameters include the drift at the last table.
    """
    chosen, seed = rates.checked_years(problem_of(fit).data, years), resolve_seed(random_seed)
    variances, before = [], None
    for steps, residuals in ((False, False), (True, False), (True, True)):
        outlook = replace(rates.outlook_of(problem_of(fit)), noisy_steps=steps, noisy_residuals=residuals)
        paths = rates.project(posterior_of(fit), chosen, np.random.default_rng(seed), "law", outlook).isel(
            age=slice(-1)
        )
        paths = xr.Dataset({"ex": paths.ex, "qx": logit(paths.qx)})
        variances.append((paths if before is None else paths - before).var(SAMPLE))
        before = paths
    variance = xr.concat(variances, "source").assign_coords(source=["parameters", "walk", "residual"])
    return (variance / variance.sum("source")).assign_attrs(sampling=str(fit.diagnostics))


def prior_sensitivity(
    fit: Fit, year: float, age: int | None = None, random_seed: Seed = None
) -> pd.DataFrame:
    """Measure how a projected expectancy moves when each prior is made stronger or weaker.

    This is ArviZ's power scaling, so nothing is refitted.

    Parameters
    ----------
    fit : Fit
    year : float
    age : int, optional
        By default the first age.
    random_seed : int, optional

    Returns
    -------
    pandas.DataFrame
        A row for each prior and one for ``all`` together, the most influential first, with a column
        for each sex. ``sensitive`` marks values above 0.05.
    """
    import arviz_stats as azs

    posterior, problem = posterior_of(fit), problem_of(fit)
    expectancy = fit.project([number("year", year)], random_seed).ex.isel(year=0, drop=True)
    if age is not None and number("age", age) not in expectancy.age:
        raise InputError(f"the projection has no age {age}")
    target = expectancy.sel(age=expectancy.age[0] if age is None else age, drop=True)
    first = problem.parameters(posterior.state[:, 0])
    log_priors = {
        name: fit.spec.priors[name].distribution.logpdf(first[name]).sum(axis=1)
        for name in first
        if name in fit.spec.priors
    }
    for group, values in posterior.hyper.items():
        labels = problem.groups[group].labels
        for index, column in enumerate(values.reshape(posterior.size, -1).T):
            name = prior_name(group, labels[index]) if labels else group
            if name in fit.spec.priors:
                log_priors[name] = log_priors.get(name, 0) + fit.spec.priors[name].distribution.logpdf(column)
    log_priors["all"] = sum(log_priors.values())
    groups = {
        "posterior": target.to_dataset(),
        "log_prior": xr.Dataset({k: (SAMPLE, posterior.by_chain(v)) for k, v in log_priors.items()}),
    }
    tree = xr.DataTree.from_dict(groups)
    with warnings.catch_warnings(action="ignore"):
        rows = {name: azs.psense(tree, group_var_names=[name])["ex"].to_series() for name in log_priors}
    table = pd.DataFrame(rows).T.rename_axis(index="prior", columns=None)
    worst = table.max(axis=1)
    return table.assign(sensitive=worst > _SENSITIVE, sampling=fit.diagnostics.verdict).loc[
        worst.sort_values(ascending=False).index
    ]
