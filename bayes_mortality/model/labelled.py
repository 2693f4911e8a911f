"""A posterior's flat arrays as labelled ones, and back."""

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.model.likelihoods import NORMAL
from bayes_mortality.model.posterior import SAMPLE, Posterior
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
