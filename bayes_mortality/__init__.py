"""Bayesian Heligman-Pollard mortality projections."""

from importlib import import_module
from typing import Any

# Names are imported on first use, so that the command starts quickly and reading needs no sampler.
_HOMES = {
    "InputError": "errors",
    "MortalityWarning": "errors",
    "load_elt": "bundled",
    "read": "readers",
    "specification": "spec",
    "fit": "fitting",
    "Fit": "result",
    "load": "result",
    "interval": "projection.summaries",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
