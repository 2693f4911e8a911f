"""The netCDF layout of fits and of other results. docs/files.md describes it."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, fields
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.model.cells import Cells
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.spec import Specification, from_dict
from bayes_mortality.sampling.diagnostics import Diagnostics
from bayes_mortality.sampling.posterior import Posterior
from bayes_mortality.support.files import FilePath, atomic

FORMAT_VERSION = 1
_LIBRARIES = ("bayes-mortality", "pymc", "pytensor", "nutpie", "numba", "arviz", "numpy", "scipy", "xarray")
_GROUPS = {"posterior", "hyperparameters", "log_likelihood", "observed_data"}
_CELL_ARRAYS = [field.name for field in fields(Cells) if field.name != "family"]


@cache
def _versions() -> str:
    return json.dumps({name: version(name) for name in _LIBRARIES})


def stamp(kind: str) -> dict[str, Any]:
    """Attributes that every stored result carries."""
    return {"format": f"bayes_mortality {kind}", "format_version": FORMAT_VERSION, "versions": _versions()}


def spec_to_json(spec: Specification) -> str:
    settings = spec.to_dict()
    if math.isinf(spec.data.lookback):
        settings["data"]["lookback"] = None  # JSON has no infinity
    return json.dumps(settings)


def spec_from_json(text: str) -> Specification:
    settings = json.loads(text)
    if settings["data"]["lookback"] is None:
        settings["data"]["lookback"] = math.inf
    return from_dict(settings)


def describe(
    problem: Problem, seed: int, method: str, options: Mapping[str, Any], diagnostics: Diagnostics
) -> dict[str, Any]:
    plain = {
        name: value for name, value in options.items() if isinstance(value, int | float | str | np.number)
    }
    figures = {name: value for name, value in asdict(diagnostics).items() if value == value}
    return stamp("fit") | {
        "specification": spec_to_json(problem.spec),
        "random_seed": seed,
        "method": method,
        "sample_options": json.dumps(plain, default=lambda number: number.item()),
        "notes": json.dumps(problem.notes),
        "diagnostics": json.dumps(figures),
        "sampling": str(diagnostics),
    }


def write_netcdf(result: xr.Dataset | xr.DataTree, path: FilePath) -> None:
    """Write atomically, with checksums so that damage is noticed on reading."""

    def checksums(dataset: xr.Dataset) -> dict:
        checked = (name for name, v in dataset.items() if v.dtype.kind == "f" and v.ndim and v.size)
        return {name: {"fletcher32": True} for name in checked}

    tree = result if isinstance(result, xr.DataTree) else xr.DataTree(result)
    encoding = {node.path: checksums(node.to_dataset(inherit=False)) for node in tree.subtree}
    with atomic(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf", encoding=encoding)


def write_fit(tree: xr.DataTree, problem: Problem, data: xr.Dataset, path: FilePath) -> None:
    """The cells are stored as fitted, so a later release that prepares data differently reads them alike."""
    arrays = {name: getattr(problem.cells, name) for name in _CELL_ARRAYS}
    cells = xr.Dataset(
        {name: (("epoch", "sex", "interval")[-values.ndim :], values) for name, values in arrays.items()},
        coords={dim: problem.data[dim].values for dim in ("epoch", "sex")},
        attrs={"family": problem.cells.family},
    )
    stored = tree.copy()
    stored["data"], stored["cells"] = xr.DataTree(data.drop_encoding()), xr.DataTree(cells)
    write_netcdf(stored, path)


def read_fit(path: FilePath) -> tuple[xr.DataTree, Problem, xr.Dataset]:
    with reading(path, "fit") as opened:
        tree = opened.load()
        data, stored = tree["data"].to_dataset(), tree["cells"].to_dataset()
        cells = Cells(**{name: stored[name].values for name in _CELL_ARRAYS}, family=stored.attrs["family"])
        fitted = data.sel(epoch=stored.epoch.values, sex=stored.sex.values)
        spec, notes = spec_from_json(tree.attrs["specification"]), tuple(json.loads(tree.attrs["notes"]))
        problem = Problem(spec, fitted, cells, notes)
        tree["posterior"].attrs.setdefault("first_age", int(cells.age.min()))
        if lacking := (_GROUPS | ({"latent"} if problem.departure else set())) - set(tree.children):
            raise KeyError(f"group {lacking.pop()}")
        Diagnostics(**json.loads(tree.attrs["diagnostics"]))
        if not np.isfinite(Posterior.from_tree(problem, tree).state).all():
            raise ValueError("group posterior has missing draws")
    return tree.drop_nodes(["data", "cells"]), problem, data


@contextmanager
def reading(path: FilePath, kind: str) -> Iterator[xr.DataTree]:
    """Open a stored result. Whatever goes wrong while it is open is reported as damage to the file."""
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            found, stored_version = tree.attrs.get("format"), tree.attrs.get("format_version")
            if found != f"bayes_mortality {kind}":
                raise InputError(f"its format attribute is {found!r}, so it is not a saved {kind}")
            if stored_version != FORMAT_VERSION:
                raise InputError(
                    f"it has format version {stored_version}; upgrade bayes_mortality to read it"
                )
            yield tree
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except KeyError as error:
        raise InputError(
            f"{path}: the {kind} is damaged; a part is missing: {str(error).split('. ')[0]}"
        ) from None
    except (OSError, ValueError, RuntimeError, TypeError, IndexError, AttributeError) as error:
        raise InputError(f"{path}: damaged, cut short or not a netCDF {kind} ({error})") from None
