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
from bayes_mortality.model.dynamics.paths import Outlook
from bayes_mortality.model.labelled import log_prior, values_by_prior
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.model.priors import Prior
from bayes_mortality.projection import rates
from bayes_mortality.support.checks import number
from bayes_mortality.support.seeds import Seed, resolve_seed
from bayes_mortality.tables.labels import labelling

# The threshold of Kallioinen and others (2023), which ArviZ also uses.
_SENSITIVE = 0.05
_SENSITIVE_SHIFT = 0.1
_NUDGE = 1e-3


@labelling(
    ex=("Share of the variance of life expectancy", "1"), qx=("Share of the variance of logit qx", "1")
)
def band_sources(fit: Fit, years: ArrayLike, random_seed: Seed = None) -> xr.Dataset:
    """Split the variance of a projection among its sources.

    The same paths are drawn with no future noise, then with the walk's steps, then with new residuals
    too. Each source's variance is that of the change that it makes.

    Parameters
    ----------
    fit : Fit
        From `fit` or `load`.
    years : array_like
        The years to project.
    random_seed : int, optional
        The same seed gives the same draws. By default they differ from call to call.

    Returns
    -------
    xarray.Dataset
        Shares that sum to 1 over ``source`` (``parameters``, ``walk``, ``residual``), for ``ex`` and
        for logit ``qx``, by sex, year and age. Parameters include the drift at the last table.

    Examples
    --------
    >>> sources = bm.band_sources(fit, [2031], random_seed=1)
    >>> sources.source.values.tolist()
    ['parameters', 'walk', 'residual']
    """
    chosen = rates.checked_years(problem_of(fit).data, years)
    seed = resolve_seed(random_seed)
    variances = []
    before = None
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
    """Measure how a projected expectancy moves with each prior's width and with its centre.

    Nothing is refitted. Widths are judged by ArviZ's power scaling. A centre is judged by the slope of the
    posterior mean, which is the covariance of the expectancy with the prior's score.

    Parameters
    ----------
    fit : Fit
        From `fit` or `load`.
    year : float
        The year whose period expectancy is judged.
    age : int, optional
        By default the first age.
    random_seed : int, optional
        The same seed gives the same draws. By default they differ from call to call.

    Returns
    -------
    pandas.DataFrame
        A row for each prior and one for ``all`` together, the most influential first, with a column
        of power scaling for each sex. ``shift_female`` and the like give the years by which the mean
        expectancy would rise if the prior's centre rose by one of its own standard deviations (of the log,
        for a positive quantity). ``sensitive`` marks power scaling above 0.05, or a shift of over a tenth of
        the expectancy's standard deviation.

    References
    ----------
    Kallioinen, Paananen, Bürkner and Vehtari (2024), Detecting and diagnosing prior and likelihood
    sensitivity with power-scaling. Statistics and Computing 34.

    Examples
    --------
    >>> moves = bm.prior_sensitivity(fit, 2031, age=65, random_seed=1)
    >>> moves.columns.tolist()
    ['female', 'male', 'sensitive', 'sampling', 'shift_female', 'shift_male']
    """
    import arviz_stats as azs

    posterior = posterior_of(fit)
    years = rates.checked_years(posterior.problem.data, [number("year", year)])
    seed = resolve_seed(random_seed)
    outlook = rates.outlook_of(posterior.problem)

    def expectancy(assumed: Outlook) -> xr.DataArray:
        ex = rates.project(posterior, years, np.random.default_rng(seed), "law", assumed).ex.isel(
            year=0, drop=True
        )
        if age is not None and number("age", age) not in ex.age:
            raise InputError(f"the projection has no age {age}")
        return ex.sel(age=ex.age[0] if age is None else age, drop=True)

    target = expectancy(outlook)
    # Future noise is independent of the priors' centres, and would only blur the covariance.
    expected = expectancy(replace(outlook, noisy_steps=False, noisy_residuals=False))
    values = values_by_prior(posterior)
    priors = fit.spec.priors
    log_priors = log_prior(posterior).to_dataset("prior")
    log_priors["all"] = log_priors.to_dataarray().sum("variable")
    tree = xr.DataTree.from_dict({"posterior": target.to_dataset(), "log_prior": log_priors})
    with warnings.catch_warnings(action="ignore"):
        rows = {name: azs.psense(tree, group_var_names=[name])["ex"].to_series() for name in log_priors}
    widths = pd.DataFrame(rows).T.rename_axis(index="prior", columns=None)
    centred = (expected - expected.mean(SAMPLE)).values.reshape(posterior.size, -1)
    slopes = {
        name: _score_of_shift(priors[name], draws) @ centred / posterior.size
        for name, draws in values.items()
    }
    shifts = pd.DataFrame(slopes, widths.columns).T
    of_shifts = (shifts.abs() / target.std(SAMPLE).values).max(axis=1).reindex(widths.index, fill_value=0)
    worst = np.maximum(widths.max(axis=1) / _SENSITIVE, of_shifts / _SENSITIVE_SHIFT)
    table = widths.assign(sensitive=worst > 1, sampling=fit.diagnostics.verdict).join(
        shifts.add_prefix("shift_")
    )
    return table.loc[worst.sort_values(ascending=False).index]


def _score_of_shift(prior: Prior, values: np.ndarray) -> np.ndarray:
    """The slope of each draw's log prior, per standard deviation that it moves up its unbounded scale."""
    free = np.vectorize(prior.unconstrained)(values)
    nudge = _NUDGE * prior.free_sd()

    def log_density(at: np.ndarray) -> np.ndarray:
        stretch = prior.constrained(at + nudge) - prior.constrained(at - nudge)
        return prior.distribution.logpdf(prior.constrained(at)) + np.log(stretch)

    return (log_density(free - nudge) - log_density(free + nudge)).sum(axis=1) / (2 * _NUDGE)
