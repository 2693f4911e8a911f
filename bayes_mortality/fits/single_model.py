"""The posterior of one model of one population. `ratios_to_base` has the same methods."""

import json
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.fits import storage
from bayes_mortality.fits.groups import as_stored, from_groups, thinned_tree, with_all_variables
from bayes_mortality.fits.predictive import replicate
from bayes_mortality.fits.years import plain
from bayes_mortality.model.dynamics.paths import Outlook
from bayes_mortality.model.law.forms import DESCRIBED_AGES, named_law
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.spec import Specification
from bayes_mortality.projection import rates
from bayes_mortality.projection.summaries import interval
from bayes_mortality.sampling.diagnostics.convergence import Diagnostics


class Request(NamedTuple):
    """What is to be projected."""

    years: np.ndarray
    draws: int | None
    closure: str
    outlook: Outlook
    rates_only: bool


@dataclass(frozen=True)
class SingleModel:
    problem: Problem
    reference: None = None

    def opened(self, tree: xr.DataTree) -> xr.DataTree:
        return with_all_variables(tree, self.problem)

    def spec(self, tree: xr.DataTree) -> Specification:
        return self.problem.spec

    def notes(self, tree: xr.DataTree) -> tuple[str, ...]:
        return self.problem.notes

    def description(self, tree: xr.DataTree) -> list[str]:
        return [f"Terms: {', '.join(self.problem.spec.active_terms)}."]

    def joint_problem(self) -> Problem:
        return self.problem

    def paths(self, tree: xr.DataTree, request: Request, rng: np.random.Generator) -> xr.Dataset:
        posterior = from_groups(self.problem, tree).thinned(request.draws)
        return rates.project(
            posterior, request.years, rng, request.closure, request.outlook, request.rates_only
        )

    def replicas(self, tree: xr.DataTree, rng: np.random.Generator) -> xr.Dataset:
        return replicate(from_groups(self.problem, tree), rng)

    def experience(self, tree: xr.DataTree, prob: float, band: int) -> pd.DataFrame:
        raise InputError("actual against expected needs a fit with a reference, or of several populations")

    def summary(self, tree: xr.DataTree, prob: float) -> pd.DataFrame:
        import arviz_stats as azs

        posterior = plain(tree["posterior"].to_dataset()).drop_vars("first_age")
        names = [name for name, values in posterior.items() if values.dims[2:] == ("sex", "epoch")]
        draws = posterior[names].to_dataarray("parameter").drop_vars(["year_start", "year_end"])
        table = xr.Dataset({"mean": draws.mean(SAMPLE), "sd": draws.std(SAMPLE), **interval(draws, prob)})
        diagnostics = Diagnostics(**json.loads(tree.attrs["diagnostics"]))
        table["r_hat"] = np.nan if diagnostics.approximate else azs.rhat(draws)
        table["ess_bulk"] = np.nan if diagnostics.approximate else azs.ess(draws)
        rows = table.to_dataframe(["parameter", "sex", "epoch"])[["year", *table]]
        loose = _poorly_identified(draws, self.problem.spec).transpose("parameter", "sex", "epoch")
        unseen = [_is_not_observed(str(name), self.problem).T for name in names]
        return rows.assign(
            sampling=diagnostics.verdict,
            poorly_identified=loose.values.ravel(),
            not_observed=np.ravel(unseen),
        )

    def thinned(self, tree: xr.DataTree, chosen: np.ndarray, chains: int) -> tuple[xr.DataTree, None]:
        return thinned_tree(as_stored(tree, self.problem), chosen, chains), None

    def stored(self, tree: xr.DataTree, data: xr.Dataset) -> xr.DataTree:
        return storage.packed(tree, self.problem, data)


def _poorly_identified(draws: xr.DataArray, spec: Specification) -> xr.DataArray:
    bounds = interval(draws)
    of_prior = [
        np.divide(*spec.priors[name].distribution.ppf([0.95, 0.05])) if name in spec.priors else np.nan
        for name in draws.parameter.values
    ]
    return (bounds["upper"] / bounds["lower"]) ** 2 > xr.DataArray(np.abs(of_prior), dims="parameter")


def _is_not_observed(parameter: str, problem: Problem) -> np.ndarray:
    """On (epoch, sex): whether a table has no rate at the ages that the parameter describes."""
    cells = problem.cells
    first, last = DESCRIBED_AGES.get(parameter, (0, np.inf))
    if parameter == "K":
        first, last = DESCRIBED_AGES["E" if named_law(problem.spec.law).two_sided_hump else "H"]
    return ~cells.present[..., (cells.age <= last) & (cells.age + cells.width > first)].any(axis=-1)
