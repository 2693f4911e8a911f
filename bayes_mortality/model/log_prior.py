"""The density of each of a specification's priors at a posterior's draws, for power scaling."""

import numpy as np
import xarray as xr

from bayes_mortality.model.posterior import SAMPLE, Posterior
from bayes_mortality.model.priors import prior_name


def log_prior(posterior: Posterior) -> xr.DataArray:
    """The walk's own steps are left out, since power scaling is for the priors at the top of a hierarchy."""
    priors = posterior.problem.spec.priors
    values = values_by_prior(posterior)
    densities = [priors[name].distribution.logpdf(draws).sum(axis=1) for name, draws in values.items()]
    coords = posterior.coords | {"prior": np.array(list(values), dtype=object)}
    return xr.DataArray(
        posterior.by_chain(np.transpose(densities)), coords, (*SAMPLE, "prior"), "log_density"
    )


def values_by_prior(posterior: Posterior) -> dict[str, np.ndarray]:
    """The draws of all that each of the specification's priors governs, on (draw, element)."""
    problem = posterior.problem
    first = {}
    if law := problem.law:
        first = law.curve.parameters(law.coordinates(posterior.state[:, 0, law.place]))
    columns = {name: list(draws.T) for name, draws in first.items()}
    for group, values in posterior.hyper.items():
        labels = problem.groups[group].labels
        for index, column in enumerate(values.reshape(posterior.size, -1).T):
            columns.setdefault(prior_name(group, labels[index]) if labels else group, []).append(column)
    return {name: np.transpose(draws) for name, draws in columns.items() if name in problem.spec.priors}
