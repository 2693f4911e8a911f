"""The netCDF layout of fits and of other results. docs/files.md describes it."""

import io
import json
import math
from collections.abc import Hashable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import asdict, fields, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.fits.groups import as_stored, from_groups
from bayes_mortality.model import layers
from bayes_mortality.model.data.cells import Cells
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.spec import LEE_CARTER, Origins, Specification, from_dict, values_of
from bayes_mortality.sampling.diagnostics.convergence import Diagnostics
from bayes_mortality.sampling.options import to_json
from bayes_mortality.support.files import FORMAT_VERSION, FilePath, atomic
from bayes_mortality.support.heaps import check_heaps
from bayes_mortality.support.seeds import STREAM

_LIBRARIES = ("bayes-mortality", "pymc", "pytensor", "nutpie", "numba", "arviz", "numpy", "scipy", "xarray")
_WRITING = Lock()  # Dask's settings are shared by all threads
_PACKED = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
# Binary digits kept in a stored projection: qx to 0.05% of itself, and ex to 0.008 of a year or better.
PROJECTION_BITS = {"qx": 10, "ex": 12}
_OF_PARAMETERS = dict.fromkeys("ABCDEFGK", 12) | {"H": 16}
# In one with many rates: qx to 0.4% of itself, and ex to 0.03 of a year at birth and 0.008 at 65.
LARGE_PROJECTION_BITS = {"qx": 7, "ex": 10} | _OF_PARAMETERS
_FIT_BITS = {"posterior": _OF_PARAMETERS | {"state": 23}, "log_likelihood": {"qx": 7}}
_DEPARTURE_STEP = 2**-8  # in the logit; a graduated table's own noise is 0.01
_RATIO_BITS = {
    "posterior": {"ratio": 12},
    "latent": {"state": 5, "coefficients": 10},
    "gain": {"gain": 4},
    "log_likelihood": {"qx": 7},
    "experience": {"expected": 12, "fitted": 12},
}
ATTRIBUTED_PARAMETERS = (
    "This fit was stored by an earlier release, and keeps its A to H: the law term's own, with what the "
    "other terms do to A, D, G and H. They may describe a year's curve poorly, and their intervals are too "
    "narrow. Its rates are unaffected. Fit again for A to H that describe each year."
)
WITHOUT_BENDS = (
    "This fit is of a model in format 3 or earlier, whose projected rates fall too fast past age 85. A refit "
    "with today's model gives better rates there. If the model is a TOML file, set format_version = 4 in it."
)
_PATHS_IN_A_CHUNK = 20
_GROUPS = {"posterior", "hyperparameters", "observed_data"}
_CELL_ARRAYS = [field.name for field in fields(Cells) if field.name != "family"]


@cache
def _versions() -> str:
    return json.dumps({name: version(name) for name in _LIBRARIES})


def lacks_bends(problem: Problem) -> bool:
    """Whether it is an older format's model of tables, with the fault that the bends mend."""
    spec = problem.spec
    has_the_fault = problem.departure is not None and spec.law != LEE_CARTER and spec.walk.drift != "none"
    return has_the_fault and spec.format_version < 4 and not spec.bends


def stamp(kind: str) -> dict[str, Any]:
    """Attributes that every stored result carries."""
    return {"format": f"bayes_mortality {kind}", "format_version": FORMAT_VERSION, "versions": _versions()}


def spec_to_json(spec: Specification) -> str:
    settings = layers.nested(layers.as_written_by(spec.format_version, values_of(spec)))
    if math.isinf(spec.data.lookback):
        settings["data"]["lookback"] = None  # JSON has no infinity
    return json.dumps({"format_version": spec.format_version, **settings})


def spec_attributes(spec: Specification, name: str = "specification") -> dict[str, str]:
    """Its values, and where they came from."""
    origins = spec.origins
    stored = {"preset": layers.nested(origins.preset), "changes": layers.nested(origins.changes)}
    text = json.dumps(stored | {"chosen": origins.chosen}).replace("Infinity", "1e999")
    return {name: spec_to_json(spec), f"{name}_origins": text}


def stored_spec(attrs: Mapping[Any, Any], name: str = "specification") -> Specification:
    """Invert `spec_attributes`."""
    settings = json.loads(attrs[name])
    if settings["data"]["lookback"] is None:
        settings["data"]["lookback"] = math.inf
    if f"{name}_origins" not in attrs:
        return from_dict(settings, None)
    stored = json.loads(attrs[f"{name}_origins"])
    preset, changes = (layers.flattened(stored[layer]) for layer in ("preset", "changes"))
    return from_dict(settings, Origins(preset, changes, stored["chosen"]))


def asked_spec(attrs: Mapping[Any, Any]) -> Specification:
    """As it was before it met its data, where that was stored."""
    return stored_spec(attrs, "asked_specification" if "asked_specification" in attrs else "specification")


class Provenance(NamedTuple):
    """How a fit's draws were made."""

    seed: int
    stream: int
    method: str
    sampler: str
    asked: Mapping[str, object]
    used: Mapping[str, object]


def describe(problem: Problem, provenance: Provenance, diagnostics: Diagnostics) -> dict[str, Any]:
    figures = {name: value for name, value in asdict(diagnostics).items() if value == value}
    return stamp("fit") | {
        **spec_attributes(problem.spec),
        "random_seed": provenance.seed,
        STREAM: provenance.stream,
        "method": provenance.method,
        "sampler": provenance.sampler,
        "sample_options": to_json(provenance.used),
        "asked_options": to_json(provenance.asked),
        "notes": json.dumps(problem.notes),
        "diagnostics": json.dumps(figures),
        "sampling": str(diagnostics),
        "parameters": "of the curve",
    }


def write_netcdf(result: xr.Dataset | xr.DataTree, path: FilePath, packed: bool = False) -> None:
    content = netcdf_bytes(result, packed)
    with atomic(path) as scratch:
        scratch.write_bytes(content)


def netcdf_bytes(result: xr.Dataset | xr.DataTree, packed: bool = False) -> bytes:
    """With checksums, so that damage is noticed on reading. HDF5 would crash if it met a full disk itself."""
    tree = result if isinstance(result, xr.DataTree) else xr.DataTree(result)
    encoding = {node.path: _encoding(node.to_dataset(inherit=False), packed) for node in tree.subtree}
    content = io.BytesIO()
    with _WRITING, _in_this_process():
        tree.to_netcdf(content, engine="h5netcdf", encoding=encoding)
    return content.getvalue()


def _in_this_process() -> AbstractContextManager:
    """A cluster can neither lock nor write to our memory, so any that is in use is set aside."""
    import dask.base

    return nullcontext() if dask.base.get_scheduler() is None else dask.config.set(scheduler="threads")


def _encoding(dataset: xr.Dataset, packed: bool) -> dict[Hashable, dict[str, object]]:
    """How netCDF is to store each variable: with a checksum, and compressed if `packed`."""
    numbers = {
        name: values
        for name, values in dataset.items()
        if values.dtype.kind == "f" and values.ndim and values.size
    }
    encoding: dict[Hashable, dict[str, object]] = {name: {"fletcher32": True} for name in numbers}
    if not packed:
        return encoding
    for name, values in numbers.items():
        encoding[name] |= _PACKED
        # One unknown's draws are alike, so they pack best together. A projection is smooth along its paths.
        if values.dims[:2] == SAMPLE and values.ndim > 2 and "year" not in values.dims:
            encoding[name]["chunksizes"] = (
                *values.shape[:2],
                *[1] * (values.ndim - 3),
                min(values.shape[-1], 4),
            )
        elif values.dims[:2] == SAMPLE and values.ndim == 5:
            encoding[name]["chunksizes"] = (1, min(values.shape[1], _PATHS_IN_A_CHUNK), *values.shape[2:])
    for name, labels in dataset.coords.items():
        if labels.dims == ("cell",) and labels.dtype == object:  # as characters, since strings do not pack
            encoding[name] = {"dtype": "S1", **_PACKED}
    return encoding


def shortened(draws: xr.Dataset, kept_bits: Mapping[str, int]) -> xr.Dataset:
    """Some variables with fewer digits, far below their sampling error, which then pack well."""

    def rounded(values: np.ndarray, kept: int) -> np.ndarray:
        """The values in single precision, with `kept` bits of the mantissa, so that they compress."""
        dropped = 23 - kept
        if not dropped:
            return values.astype(np.float32)
        bits = values.astype(np.float32).view(np.uint32)
        bits += 1 << (dropped - 1)
        bits >>= dropped
        bits <<= dropped
        return bits.view(np.float32)

    short = {
        name: draws[name].copy(data=rounded(draws[name].values, kept))
        for name, kept in kept_bits.items()
        if name in draws
    }
    return draws.assign(short)


def shortened_fit(tree: xr.DataTree) -> xr.DataTree:
    """A fit of one population for `run` to store, with fewer digits wherever it has many values."""
    tree = tree.copy()
    if "latent" in tree and "departure" in tree["latent"]:
        latent = tree["latent"].to_dataset()
        rounded = np.round(latent.departure.values / _DEPARTURE_STEP) * _DEPARTURE_STEP + 0
        tree["latent"] = xr.DataTree(latent.assign(departure=latent.departure.copy(data=rounded)))
    for group, kept_bits in _FIT_BITS.items():
        if group in tree:
            tree[group] = xr.DataTree(shortened(tree[group].to_dataset(), kept_bits))
    return tree


def shortened_ratios(tree: xr.DataTree) -> xr.DataTree:
    """A fit of many populations, for `run` to store."""
    tree = tree.copy()
    for group, kept_bits in _RATIO_BITS.items():
        tree[group] = xr.DataTree(shortened(tree[group].to_dataset(), kept_bits))
    return tree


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
    return Problem(
        spec, fitted, cells, notes, least_noise=stored.attrs.get("least_noise", Problem.least_noise)
    )


def packed(tree: xr.DataTree, problem: Problem, data: xr.Dataset) -> xr.DataTree:
    stored = as_stored(tree, problem)
    stored["data"] = xr.DataTree(data.drop_encoding())
    stored["cells"] = xr.DataTree(cells_dataset(problem))
    return stored


def unpacked(tree: xr.DataTree) -> tuple[xr.DataTree, Problem, xr.Dataset]:
    """A stored tree of any format, split into its draws, its problem and its data."""
    data = tree["data"].to_dataset()
    spec = stored_spec(tree.attrs)
    problem = problem_from(tree["cells"].to_dataset(), data, spec, tuple(json.loads(tree.attrs["notes"])))
    if "parameters" not in tree.attrs and problem.identification:
        problem = replace(
            problem, notes=(*problem.notes, ATTRIBUTED_PARAMETERS), has_attributed_parameters=True
        )
    needed = _GROUPS | ({"latent"} if problem.departure or problem.static_terms else set())
    if json.loads(tree.attrs["sample_options"]).get("idata_kwargs", {}).get("log_likelihood", True):
        needed |= {"log_likelihood"}
    if lacking := needed - set(tree.children):
        raise KeyError(f"group {lacking.pop()}")
    Diagnostics(**json.loads(tree.attrs["diagnostics"]))
    if not np.isfinite(from_groups(problem, tree).state).all():
        raise ValueError("group posterior has missing draws")
    # Earlier formats differ only in their specification, which names the defaults that it keeps.
    tree.attrs |= {"format_version": FORMAT_VERSION, **spec_attributes(spec)}
    return tree.drop_nodes(["data", "cells"]), problem, data


@contextmanager
def reading(path: FilePath, kind: str) -> Iterator[xr.DataTree]:
    """Open a stored result. Whatever goes wrong while it is open is reported as damage to the file."""
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file")
    try:
        check_heaps(Path(path))
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            found = tree.attrs.get("format")
            stored_version = tree.attrs.get("format_version")
            if found != f"bayes_mortality {kind}":
                raise InputError(f"its format attribute is {found!r}, so it is not a saved {kind}")
            if stored_version not in range(1, FORMAT_VERSION + 1):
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
