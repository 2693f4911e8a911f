"""The long-run rate of improvement: what the prior assumed, what the data did to it, and what it is worth."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bayes_mortality.lifetable.conversions import male_share_like
from bayes_mortality.lifetable.expectancy import complete_expectancy
from bayes_mortality.model.dynamics.improvement import Improvement
from bayes_mortality.model.posterior import SAMPLE, Posterior
from bayes_mortality.model.priors import prior_name
from bayes_mortality.projection import rates

SLOWING = 0.005
_PATHS = 400
# The group and label of the drift that governs old age, for a law and for period indices.
_DRIFTS = {"mean_drift": "G", "mean_period": "level"}


@dataclass(frozen=True)
class LongRun:
    """Yearly falls are given as a median between 90% bounds."""

    prior: np.ndarray
    posterior: np.ndarray
    cost: xr.DataArray  # the years of expectancy, by sex, that a slower fall would take


def long_run(posterior: Posterior, year: float, age: int, assumed: Improvement | None) -> LongRun | None:
    """The long-run rate of improvement, or None for a model with no drift."""
    problem = posterior.problem
    group = next((name for name in _DRIFTS if name in problem.groups), None)
    if group is None:
        return None
    is_own = [label.split()[0] == _DRIFTS[group] for label in problem.groups[group].labels]
    if not any(is_own):
        return None
    levels = [0.95, 0.5, 0.05]
    prior = problem.spec.priors[prior_name(group, _DRIFTS[group])].distribution.ppf(levels)
    learnt = np.quantile(posterior.hyper[group][:, is_own].mean(axis=1), levels)

    def expectancy(slowing: float) -> xr.DataArray:
        outlook = replace(rates.outlook_of(problem), improvement=assumed, slowing=slowing)
        rng = np.random.default_rng(0)
        future = rates.project(
            posterior.thinned(_PATHS), np.array([year]), rng, "law", outlook, rates_only=True
        )
        qx = future.qx.isel(year=0).sel(age=slice(age, None))
        first = qx.isel(age=0)
        return first.copy(data=complete_expectancy(qx.values, age, male_share_like(first))[..., 0]).mean(
            SAMPLE
        )

    return LongRun(-np.expm1(prior), -np.expm1(learnt), expectancy(0) - expectancy(SLOWING))
