"""Bayesian Heligman-Pollard mortality projections."""

from importlib import import_module
from typing import Any

# Names are imported on first use, so that the command starts quickly and reading needs no sampler.
_HOMES = {
    "Fit": "result",
    "InputError": "errors",
    "MortalityWarning": "errors",
    "annuity": "lifetable.survival",
    "backtest": "evaluation.backtesting",
    "band_sources": "evaluation.uncertainty",
    "cohort_life_table": "lifetable.survival",
    "compare": "evaluation.comparison",
    "elt12_central_rate": "classical.mccutcheon",
    "exact_survival": "classical.mccutcheon",
    "export": "sheets",
    "fit": "fitting",
    "graduate": "classical.graduation",
    "interval": "projection.summaries",
    "law_table": "lifetable.terms",
    "least_squares": "classical.squares",
    "life_table": "lifetable.table",
    "load": "result",
    "load_elt": "bundled",
    "prior_predictive": "model.predictive",
    "prior_sensitivity": "evaluation.uncertainty",
    "published_parameters": "bundled",
    "read": "readers",
    "specification": "spec",
    "stack": "evaluation.comparison",
    "study": "studies",
    "survival": "lifetable.survival",
    "write_report": "report",
}
__all__ = [*_HOMES, "plots"]


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module(f"{__name__}.plots")
    if name == "__version__":
        return import_module("importlib.metadata").version("bayes-mortality")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
