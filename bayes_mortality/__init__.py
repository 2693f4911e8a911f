"""Bayesian Heligman-Pollard mortality projections."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayes_mortality import plots as plots
    from bayes_mortality.classical.graduation import graduate as graduate
    from bayes_mortality.classical.mccutcheon import elt12_central_rate as elt12_central_rate
    from bayes_mortality.classical.mccutcheon import exact_survival as exact_survival
    from bayes_mortality.classical.squares import least_squares as least_squares
    from bayes_mortality.demography.decomposition import decompose as decompose
    from bayes_mortality.demography.excess import excess as excess
    from bayes_mortality.demography.lifespan import lifespan as lifespan
    from bayes_mortality.demography.sexes import both_sexes as both_sexes
    from bayes_mortality.errors import InputError as InputError
    from bayes_mortality.errors import MortalityWarning as MortalityWarning
    from bayes_mortality.evaluation.backtesting import backtest as backtest
    from bayes_mortality.evaluation.comparison import compare as compare
    from bayes_mortality.evaluation.comparison import stack as stack
    from bayes_mortality.evaluation.recent_years import recent_years as recent_years
    from bayes_mortality.evaluation.recent_years import weight_sensitivity as weight_sensitivity
    from bayes_mortality.evaluation.sensitivity import band_sources as band_sources
    from bayes_mortality.evaluation.sensitivity import prior_sensitivity as prior_sensitivity
    from bayes_mortality.fits.fitting import fit as fit
    from bayes_mortality.fits.predictive import prior_predictive as prior_predictive
    from bayes_mortality.fits.result import Fit as Fit
    from bayes_mortality.fits.result import load as load
    from bayes_mortality.lifetable.survival import cohort_life_table as cohort_life_table
    from bayes_mortality.lifetable.survival import survival as survival
    from bayes_mortality.lifetable.table import life_table as life_table
    from bayes_mortality.model.dynamics.sde import LinearSDE as LinearSDE
    from bayes_mortality.model.dynamics.sde import Piece as Piece
    from bayes_mortality.model.law.table import law_table as law_table
    from bayes_mortality.model.spec import specification as specification
    from bayes_mortality.model.term import Effect as Effect
    from bayes_mortality.model.term import MarkovTerm as MarkovTerm
    from bayes_mortality.model.term import StaticTerm as StaticTerm
    from bayes_mortality.model.term import Term as Term
    from bayes_mortality.output.report import write_report as write_report
    from bayes_mortality.output.sheets import export as export
    from bayes_mortality.output.sheets import export_scale as export_scale
    from bayes_mortality.projection.scenarios import condition as condition
    from bayes_mortality.projection.summaries import interval as interval
    from bayes_mortality.readers import read as read
    from bayes_mortality.readers.people.exposures import exposures as exposures
    from bayes_mortality.studies import study as study
    from bayes_mortality.tables.bundled import load_elt as load_elt
    from bayes_mortality.tables.bundled import published_parameters as published_parameters
    from bayes_mortality.valuation.annuities import annuity as annuity
    from bayes_mortality.valuation.annuities import assurance as assurance
    from bayes_mortality.valuation.improving import improve as improve
    from bayes_mortality.valuation.one_year import capital as capital
    from bayes_mortality.valuation.scale import improvement_scale as improvement_scale
    from bayes_mortality.valuation.scheme import value as value

# Names are imported on first use, so that the command starts quickly and reading needs no sampler.
# Type checkers read the imports above.
_HOMES = {
    "Fit": "fits.result",
    "InputError": "errors",
    "MortalityWarning": "errors",
    "Effect": "model.term",
    "LinearSDE": "model.dynamics.sde",
    "MarkovTerm": "model.term",
    "Piece": "model.dynamics.sde",
    "StaticTerm": "model.term",
    "Term": "model.term",
    "annuity": "valuation.annuities",
    "assurance": "valuation.annuities",
    "backtest": "evaluation.backtesting",
    "band_sources": "evaluation.sensitivity",
    "both_sexes": "demography.sexes",
    "capital": "valuation.one_year",
    "exposures": "readers.people.exposures",
    "cohort_life_table": "lifetable.survival",
    "compare": "evaluation.comparison",
    "decompose": "demography.decomposition",
    "elt12_central_rate": "classical.mccutcheon",
    "exact_survival": "classical.mccutcheon",
    "excess": "demography.excess",
    "export": "output.sheets",
    "export_scale": "output.sheets",
    "fit": "fits.fitting",
    "graduate": "classical.graduation",
    "improve": "valuation.improving",
    "interval": "projection.summaries",
    "law_table": "model.law.table",
    "least_squares": "classical.squares",
    "life_table": "lifetable.table",
    "lifespan": "demography.lifespan",
    "load": "fits.result",
    "load_elt": "tables.bundled",
    "prior_predictive": "fits.predictive",
    "prior_sensitivity": "evaluation.sensitivity",
    "published_parameters": "tables.bundled",
    "read": "readers",
    "specification": "model.spec",
    "stack": "evaluation.comparison",
    "study": "studies",
    "survival": "lifetable.survival",
    "value": "valuation.scheme",
    "condition": "projection.scenarios",
    "improvement_scale": "valuation.scale",
    "recent_years": "evaluation.recent_years",
    "weight_sensitivity": "evaluation.recent_years",
    "write_report": "output.report",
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
