"""The groups that a stored fit has beside its draws: its data, and its cells as they were fitted."""

import json
from dataclasses import fields

import xarray as xr

from bayes_mortality.fits.groups import as_stored, from_groups
from bayes_mortality.fits.storage.attributes import stored_spec
from bayes_mortality.model.data.cells import Cells
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.spec import Specification

_CELL_ARRAYS = [field.name for field in fields(Cells) if field.name != "family"]


def cells_dataset(problem: Problem) -> xr.Dataset:
    """The cells are stored as fitted, so a later release that prepares data differently reads them alike."""
    arrays = {name: getattr(problem.cells, name) for name in _CELL_ARRAYS}
    return xr.Dataset(
        {name: (("epoch", "sex", "interval")[-values.ndim :], values) for name, values in arrays.items()},
        coords={dim: problem.data[dim].values for dim in ("epoch", "sex")},
        attrs={"family": problem.cells.family, "least_noise": problem.least_noise},
    )


def problem_from(
    stored: xr.Dataset, data: xr.Dataset, spec: Specification, notes: tuple[str, ...] = ()
) -> Problem:
    """The problem that a stored fit was drawn from, with its cells as they were then."""
    cells = Cells(**{name: stored[name].values for name in _CELL_ARRAYS}, family=stored.attrs["family"])
    fitted = data.sel(epoch=stored.epoch.values, sex=stored.sex.values)
    return Problem(fitted, cells, spec, notes, stored.attrs["least_noise"])


def packed(tree: xr.DataTree, problem: Problem, data: xr.Dataset) -> xr.DataTree:
    stored = as_stored(tree, problem)
    stored["data"] = xr.DataTree(data.drop_encoding())
    stored["cells"] = xr.DataTree(cells_dataset(problem))
    return stored


def unpacked(tree: xr.DataTree) -> tuple[xr.DataTree, Problem, xr.Dataset]:
    """A stored tree, split into its draws, its problem and its data."""
    data = tree["data"].to_dataset()
    spec = stored_spec(tree.attrs)
    problem = problem_from(tree["cells"].to_dataset(), data, spec, tuple(json.loads(tree.attrs["notes"])))
    from_groups(problem, tree)  # so that a part which is missing is named now
    return tree.drop_nodes(["data", "cells"]), problem, data
