"""Draws as the groups of an ArviZ DataTree, and back."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from bayes_mortality.fits.years import YEARS, plain, with_hidden_years
from bayes_mortality.model.catalogue import all_priors
from bayes_mortality.model.labelled import (
    from_variables,
    labelled,
    usual_groups,
)
from bayes_mortality.model.law.best_fit import best_fit
from bayes_mortality.model.law.curves import LawCurve
from bayes_mortality.model.posterior import SAMPLE, Posterior
from bayes_mortality.model.problem import Problem
from bayes_mortality.tables.labels import label

_OWN_GROUPS = ("hyperparameters", "latent")
_HYPERPARAMETERS = {
    "volatility": ("The sd of one year's step in a coordinate", "a year"),
    "mean_drift": ("The long-run change in a coordinate", "a year"),
    "drift_spread": ("The sd of a drift about its mean", "a year"),
    "sex_gap": ("Men's long-run excess over women in a coordinate", "1"),
    "step_factor": ("The factor on a step's noise", "1"),
    "shock_factor": ("The factor on a year's new shock", "1"),
}
_IN_GROUPS = {"log_likelihood": {"qx": ("Log likelihood of the cell, given the others", "1")}}


def to_groups(posterior: Posterior) -> dict[str, xr.Dataset]:
    """The draws as the labelled groups of a fit's DataTree."""
    problem = posterior.problem
    cells = posterior.problem.cells
    tables = {name: problem.data[name].variable for name in YEARS}
    variables: dict = {name: (("sex", "epoch"), draws.mT) for name, draws in _parameters(posterior).items()}
    variables["state"] = ("epoch", "component"), posterior.state
    groups = {
        "posterior": labelled(posterior, variables).assign_coords(tables).assign_attrs(law=problem.spec.law),
        **usual_groups(posterior, posterior.log_likelihood(cells)),
    }
    if problem.departure:
        latent: dict = {"departure": (("epoch", "sex", "interval"), posterior.departure)}
        if posterior.imputed.size:
            latent["stand_in"] = ("missing",), posterior.imputed
        groups["latent"] = labelled(posterior, latent).assign_coords(age=("interval", cells.age))
    elif problem.static_terms:
        groups["latent"] = labelled(posterior, {"coefficients": (("effect",), posterior.coefficients)})
    return groups


def _parameters(posterior: Posterior) -> dict[str, np.ndarray]:
    """The law's parameters as a fit reports them: those that best describe each curve, or the model's own."""
    problem = posterior.problem
    own = problem.parameters(posterior.state)
    if not problem.reports_best_fit:
        return own
    assert problem.law and isinstance(problem.law.curve, LawCurve)
    logits = np.concatenate(posterior.by_batch(lambda batch: problem.logit(batch).astype(np.float32)))
    walked = problem.law.coordinates(posterior.state[..., problem.law.place])
    return own | best_fit(problem.law.curve, logits, walked)


def from_groups(problem: Problem, tree: xr.DataTree) -> Posterior:
    """The draws that `to_groups` labelled, as plain arrays again."""
    found = {
        name: values
        for group in ("posterior", *_OWN_GROUPS)
        if group in tree
        for name, values in tree[group].data_vars.items()
    }
    return from_variables(problem, found | {"state": found["state"].astype(float, copy=False)})


def with_all_variables(tree: xr.DataTree, problem: Problem) -> xr.DataTree:
    """PyMC looks for every unknown in the group `posterior`, so it shares those of the other groups."""
    posterior = plain(tree["posterior"].to_dataset())
    for name, variable in _shared(tree, problem).items():
        posterior[name] = variable
    posterior = posterior.assign_coords(first_age=int(problem.cells.age.min()))
    posterior = posterior.assign_attrs(parameters=tree.attrs["parameters"])
    tree = tree.copy()
    tree["posterior"] = xr.DataTree(with_hidden_years(posterior))
    return tree


def as_stored(tree: xr.DataTree, problem: Problem) -> xr.DataTree:
    """Each variable once."""
    shared = list(_shared(tree, problem))
    tree = tree.copy()
    posterior = plain(tree["posterior"].to_dataset()).drop_vars(shared, errors="ignore")
    used = {dim for values in posterior.values() for dim in values.dims}
    tree["posterior"] = xr.DataTree(posterior.drop_dims(set(posterior.dims) - used))
    return tree


def thinned_tree(tree: xr.DataTree, chosen: np.ndarray, chains: int) -> xr.DataTree:
    """Some of the draws, counted chain after chain, dealt into `chains` chains."""
    places = np.divmod(chosen.reshape(chains, -1), tree["posterior"].sizes["draw"])
    chain, draw = (xr.Variable(SAMPLE, place) for place in places)
    groups = {
        name: node.to_dataset() for name, node in tree.children.items() if not name.startswith("warmup")
    }
    for name, group in groups.items():
        if "draw" in group.dims:
            taken = group.drop_vars(SAMPLE, errors="ignore").isel(chain=chain, draw=draw)
            groups[name] = taken.assign_coords(chain=np.arange(chains), draw=np.arange(chain.shape[1]))
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=tree.attrs), **groups})


def _shared(tree: xr.DataTree, problem: Problem) -> dict[Hashable, xr.DataArray]:
    """The variables of a fit that its PyMC model also has, under the model's names."""
    groups = (tree[name].to_dataset().reset_coords(drop=True) for name in _OWN_GROUPS if name in tree)
    shared = {name: values for group in groups for name, values in group.items() if name != "stand_in"}
    for name, group in problem.groups.items():
        if group.is_mixed:  # PyMC has a variable for each element
            shared |= {
                f"{name}_{label}": shared[name].sel({group.dims[0]: label}, drop=True)
                for label in group.labels
            }
    return shared


def label_tree(tree: xr.DataTree, problem: Problem) -> None:
    """In place. The hyperparameters' labels come from their priors' declarations."""
    declared = all_priors()
    of_priors = {
        name: (declared[name].about.rstrip("."), declared[name].unit or "1")
        for name in problem.groups
        if name in declared and declared[name].about
    }
    for node in tree.subtree:
        label(node.variables, {**of_priors, **_HYPERPARAMETERS, **_IN_GROUPS.get(node.name or "", {})})
