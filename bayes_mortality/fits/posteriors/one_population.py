"""The posterior of one model of one population."""

import json
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.fits.groups import as_stored, from_groups, thinned_tree, with_all_variables
from bayes_mortality.fits.parameter_table import parameter_table
from bayes_mortality.fits.predictive import replicate
from bayes_mortality.fits.storage.layout import packed
from bayes_mortality.fits.years import plain
from bayes_mortality.model.dynamics.paths import Outlook
from bayes_mortality.model.posterior import Posterior, evenly
from bayes_mortality.model.problem import Problem
from bayes_mortality.projection import rates
from bayes_mortality.sampling.diagnostics import Diagnostics


class Request(NamedTuple):
    """What a `Fit` asks to have projected."""

    years: np.ndarray
    draws: int | None
    closure: str
    outlook: Outlook
    rates_only: bool
    seed: int = 0


@dataclass(frozen=True)
class OnePopulation:
    problem: Problem
    reference: None = None

    @property
    def members(self) -> dict[str | None, Problem]:
        return {None: self.problem}

    def opened(self, tree: xr.DataTree) -> xr.DataTree:
        return with_all_variables(tree, self.problem)

    def description(self, tree: xr.DataTree) -> list[str]:
        return [f"Terms: {', '.join(self.problem.spec.active_terms)}."]

    def joint_problem(self) -> Problem:
        return self.problem

    def draws(self, tree: xr.DataTree) -> Posterior:
        return from_groups(self.problem, tree)

    def paths(self, tree: xr.DataTree, request: Request, rng: np.random.Generator) -> xr.Dataset:
        posterior = self.draws(tree).thinned(request.draws)
        stored = tree["posterior"].dataset
        kept = evenly(stored.sizes["chain"], stored.sizes["draw"], request.draws)
        fitted = {
            letter: np.concatenate(stored[letter].values)[kept].mT for letter in self.problem.names_in_model
        }
        future = rates.project(
            posterior, request.years, rng, request.closure, request.outlook, request.rates_only, fitted
        )
        return future if request.rates_only else future.assign_attrs(parameters=tree.attrs["parameters"])

    def replicas(self, tree: xr.DataTree, rng: np.random.Generator) -> xr.Dataset:
        return replicate(self.draws(tree), rng)

    def experience(self, tree: xr.DataTree, prob: float, band: int) -> pd.DataFrame:
        raise InputError("actual against expected needs a fit with a reference, or of several populations")

    def summary(self, tree: xr.DataTree, prob: float, population: str | None) -> pd.DataFrame:
        if population is not None:
            raise InputError("this fit is of one population, so its summary takes no population")
        posterior = plain(tree["posterior"].to_dataset()).drop_vars("first_age")
        names = [name for name, values in posterior.items() if values.dims[2:] == ("sex", "epoch")]
        diagnostics = Diagnostics(**json.loads(tree.attrs["diagnostics"]))
        return parameter_table(posterior[names], self.problem, prob, diagnostics)

    def thinned(
        self, tree: xr.DataTree, chosen: np.ndarray, chains: int
    ) -> tuple[xr.DataTree, "OnePopulation"]:
        return thinned_tree(as_stored(tree, self.problem), chosen, chains), self

    def stored(self, tree: xr.DataTree, data: xr.Dataset) -> xr.DataTree:
        return packed(tree, self.problem, data)
