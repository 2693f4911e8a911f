"""A posterior's flat arrays as labelled ones, and back."""

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.model.likelihoods import NORMAL
from bayes_mortality.model.posterior import SAMPLE, Posterior
from bayes_mortality.model.priors import prior_name
from bayes_mortality.model.problem import Problem


def labelled(posterior: Posterior, variables: dict) -> xr.Dataset:
    laid_out = {
        name: ((*SAMPLE, *dims), posterior.by_chain(values)) for name, (dims, values) in variables.items()
    }
    used = {dim for dims, _ in variables.values() for dim in dims}
    labels = {dim: np.asarray(values) for dim, values in posterior.problem.coords.items() if dim in used}
    return xr.Dataset(laid_out, coords=posterior.coords | labels)


def on_cells(posterior: Posterior, values: np.ndarray) -> xr.Dataset:
    return labelled(posterior, {"qx": (("cell",), values)}).assign_coords(cell_coords(posterior.problem))


def cell_coords(problem: Problem) -> dict:
    epoch, sex, cell = np.nonzero(problem.cells.present)
    return {
        "cell": np.arange(len(cell)),
        "sex": ("cell", problem.data.sex.values[sex]),
        "epoch": ("cell", problem.data.epoch.values[epoch]),
        "age": ("cell", problem.cells.age[cell]),
    }


def usual_groups(posterior: Posterior, log_likelihood: np.ndarray) -> dict[str, xr.Dataset]:
    """Those that a fit has whether it is of one population or of ratios."""
    problem = posterior.problem
    hyper = {name: (group.dims, posterior.hyper[name]) for name, group in problem.groups.items()}
    observed = problem.cells.observed_qx()[problem.cells.present]
    return {
        "hyperparameters": labelled(posterior, hyper),
        "log_likelihood": on_cells(posterior, log_likelihood),
        "log_prior": log_prior(posterior).to_dataset(),
        "observed_data": xr.Dataset({"qx": ("cell", observed)}, cell_coords(problem)),
    }


def from_variables(
    problem: Problem, found: Mapping[Hashable, xr.DataArray], rng: np.random.Generator | None = None
) -> Posterior:
    """With `rng`, the draws are another sampler's, and get imputed values for their missing cells."""

    def flat(name: str, *dims: str) -> np.ndarray:
        values = found[name].transpose(*SAMPLE, *dims).values
        return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])

    hyper = {name: flat(name, *group.dims) for name, group in problem.groups.items()}
    state = flat("state", "epoch", "component")
    if state.shape[1:] != (problem.shape[0], problem.process.size):
        raise InputError("the draws of state are of another model, or of other data")
    departure = imputed = coefficients = np.zeros((len(state), 0))
    if problem.static_terms:
        coefficients = flat("coefficients", "effect")
    if problem.departure:
        departure = flat("departure", "epoch", "sex", "interval").astype(np.float32, copy=False)
        missing = ~problem.cells.present
        if missing.any():
            imputed = (
                rng.normal(departure[:, missing], problem.floor(NORMAL))
                if rng
                else flat("stand_in", "missing")
            )
    return Posterior(hyper, state, coefficients, departure, imputed, problem, found["state"].sizes["chain"])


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
