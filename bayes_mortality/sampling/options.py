"""The keywords of `fit`. Each is honoured, or refused before any work is done."""

import inspect
import json
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from bayes_mortality.errors import InputError, warn
from bayes_mortality.sampling.protocol import Settings
from bayes_mortality.support.checks import number, whole

_WHOLE = {"draws": 1, "tune": 0, "chains": 1, "cores": 1, "max_treedepth": 1}
_OF_NUTS = ("tune", "target_accept", "max_treedepth", "nuts", "nuts_sampler")
# The keywords of pymc.sample that mean the same here.
_DIRECT = {*_WHOLE, *_OF_NUTS, "compute_convergence_checks", "quiet", "blas_cores", "idata_kwargs"}
_GROUPS = ("log_likelihood", "log_prior")
_SAME_AS = {"maxdepth": "max_treedepth", "max_treedepth": "max_treedepth", "target_accept": "target_accept"}
# What could not be stored, and so cannot be done again in a refit.
UNSTORED = "unstored"


def needs_pymc(options: Mapping[str, Any]) -> bool:
    """The package's own kernels are sampled by nutpie."""
    return options.get("nuts_sampler", "nutpie") != "nutpie"


def checked(options: Mapping[str, Any], method: str) -> Settings:
    """The options that were given, each in one place."""
    if method not in ("nuts", "laplace"):
        raise InputError(f"method must be nuts or laplace, not {method!r}")
    chosen = {name: value for name, value in options.items() if value is not None}
    for name in ("nuts", "idata_kwargs"):
        if not isinstance(chosen.get(name, {}), Mapping):
            raise InputError(f"{name} must be a dictionary, not {chosen[name]!r}")
    for key, value in chosen.pop("nuts", {}).items():
        if key not in _SAME_AS:
            chosen.setdefault("nuts", {})[key] = value
        elif chosen.setdefault(_SAME_AS[key], value) != value:
            raise InputError(f"{_SAME_AS[key]} must be given once, and nuts gives another value")
    chosen |= {name: whole(name, chosen[name], least) for name, least in _WHOLE.items() if name in chosen}
    if not 0 < number("target_accept", chosen.get("target_accept", 0.5)) < 1:
        raise InputError(f"target_accept must lie between 0 and 1, not {chosen['target_accept']}")
    if chosen.get("blas_cores", "auto") != "auto":
        whole("blas_cores", chosen["blas_cores"])
    if unknown := set(chosen.get("idata_kwargs", {})) - set(_GROUPS):
        raise InputError(f"idata_kwargs must hold only {' or '.join(_GROUPS)}, not {unknown.pop()}")
    if needs_pymc(chosen) or set(chosen) - _DIRECT:
        _check_for_pymc(chosen, method)
    else:
        _check_for_nutpie(chosen.get("nuts", {}))
    if method == "laplace" and (unused := [name for name in _OF_NUTS if chosen.pop(name, None) is not None]):
        warn(f"The Laplace approximation runs no sampler, so it does not use {', '.join(unused)}.")
    return cast(Settings, chosen)


def _check_for_pymc(options: Mapping[str, Any], method: str) -> None:
    from pymc import sample

    others = sorted(set(options) - _DIRECT) or ["nuts_sampler"]
    if unknown := set(others) - set(inspect.signature(sample).parameters):
        raise InputError(f"other keywords of fit must be keywords of pymc.sample, and {unknown.pop()} is not")
    if method == "laplace":
        raise InputError(f"a Laplace fit does not call pymc.sample, so it must not be given {others[0]}")
    if not options.get("return_inferencedata", True):
        raise InputError("return_inferencedata must be true, since a fit holds its draws as a DataTree")
    if not needs_pymc(options):
        raise InputError(f"{others[0]} is for pymc.sample, so nuts_sampler='pymc' must be given with it")


def _check_for_nutpie(settings: Mapping[str, Any]) -> None:
    if not settings:
        return
    from nutpie._lib import PyNutsSettings

    for key, value in settings.items():
        try:
            if key in ("num_tune", "num_draws", "num_chains", "seed"):
                raise ValueError("fit has its own keyword for it")
            PyNutsSettings.Diag(1).update({key: value})
        except (AttributeError, TypeError, ValueError, OverflowError, RuntimeError) as error:
            raise InputError(
                f"nuts must hold settings of nutpie, and {key}={value!r} is not one: {error}"
            ) from None


def to_json(options: Mapping[str, Any]) -> str:
    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        raise TypeError

    stored = {}
    for name, value in options.items():
        try:
            stored[name] = json.loads(json.dumps(value, default=plain))
        except (TypeError, ValueError):
            stored.setdefault(UNSTORED, []).append(name)
    return json.dumps(stored)
