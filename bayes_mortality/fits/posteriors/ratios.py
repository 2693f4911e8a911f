"""The posterior of several populations, or of one beside a reference: each one's ratio to a base."""

from dataclasses import dataclass, replace
from typing import NoReturn, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.fits.groups import thinned_tree
from bayes_mortality.fits.parameter_table import parameter_table
from bayes_mortality.fits.posteriors.one_population import Request
from bayes_mortality.fits.predictive import replicate
from bayes_mortality.fits.storage.attributes import stored_spec
from bayes_mortality.fits.storage.layout import cells_dataset, problem_from
from bayes_mortality.model.dynamics.paths import Outlook
from bayes_mortality.model.posterior import Posterior, evenly
from bayes_mortality.model.problem import Problem
from bayes_mortality.populations import paths
from bayes_mortality.populations.base import Base
from bayes_mortality.populations.experience import experience_table, in_full
from bayes_mortality.populations.groups import of_member
from bayes_mortality.populations.members import Members, ratio_spec, streams
from bayes_mortality.populations.own_law import own_parameters, with_a_law
from bayes_mortality.projection.summaries import interval
from bayes_mortality.sampling.diagnostics import Diagnostics
from bayes_mortality.support.seeds import STREAM, generator
from bayes_mortality.tables.grid import each_population, join_populations, listed

_DRAWS_OF_OWN_LAW = 600


class BaseFit(Protocol):
    """What ratios need of the fit that is their base."""

    data: xr.Dataset
    idata: xr.DataTree

    def summary(self, prob: float) -> pd.DataFrame: ...
    def _draws(self) -> Posterior: ...
    def _stored(self) -> xr.DataTree: ...
    def _with_draws(self, chosen: np.ndarray, chains: int) -> "BaseFit": ...


def base_of(reference: BaseFit | xr.Dataset) -> Base:
    return reference if isinstance(reference, xr.Dataset) else reference._draws()


@dataclass(frozen=True)
class RatiosToBase:
    members: Members
    reference: BaseFit | xr.Dataset

    @classmethod
    def from_stored(cls, tree: xr.DataTree, reference: BaseFit | xr.Dataset) -> "RatiosToBase":
        spec = ratio_spec(stored_spec(tree.attrs), shocks="shock_factor" in tree["hyperparameters"])
        parts = each_population(tree["data"].to_dataset())
        cells = each_population(tree["cells"].to_dataset())
        members = {name: problem_from(stored, parts[name], spec) for name, stored in cells.items()}
        for name, problem in members.items():
            of_member(tree, problem, name)
        return cls(members, reference)

    @property
    def problem(self) -> Problem:
        """The first population's. All have the same years, ages and terms."""
        return next(iter(self.members.values()))

    def opened(self, tree: xr.DataTree) -> xr.DataTree:
        if self.problem.spec.data.weights:
            tree["experience"] = xr.DataTree(in_full(tree, self.members))
        return tree

    def description(self, tree: xr.DataTree) -> list[str]:
        if tree.attrs["base"] == "common":
            base = f"a common model with the terms {', '.join(stored_spec(tree.attrs).active_terms)}"
        else:
            data = self.reference if isinstance(self.reference, xr.Dataset) else self.reference.data
            base = data.attrs.get("source", "the reference")
        if None in self.members:
            return [f"It is a ratio to {base}."]
        return [f"{len(self.members)} populations: {listed(self.members)}.", f"Each is a ratio to {base}."]

    def joint_problem(self) -> NoReturn:
        raise InputError(
            "populations are fitted in two stages, with no one PyMC model; use fit.reference for this"
        )

    def draws(self, tree: xr.DataTree) -> NoReturn:
        raise InputError(
            "this needs the fit of one population on its own; use fit.reference for the common part"
        )

    def paths(self, tree: xr.DataTree, request: Request, rng: np.random.Generator) -> xr.Dataset:
        sizes = tree["posterior"].sizes
        chosen = evenly(sizes["chain"], sizes["draw"], request.draws).reshape(sizes["chain"], -1)
        projector = paths.Projector(
            tree, self.members, base_of(self.reference), request.closure, request.outlook
        )
        base_seed = own_seed = int(rng.integers(2**63))
        if not isinstance(self.reference, xr.Dataset):  # so that fits to one reference share its paths
            base_seed = int(generator(request.seed, self.reference.idata.attrs[STREAM]).integers(2**63))
        seeds = [np.random.SeedSequence([own_seed, stream]) for stream in streams(self.members)]
        return projector.project(request.years, chosen, base_seed, seeds, request.rates_only)

    def replicas(self, tree: xr.DataTree, rng: np.random.Generator) -> xr.Dataset:
        offset = tree["gain"].dataset["offset"].values
        return join_populations(
            {
                name: replicate(of_member(tree, member, name)[0], rng, offset)
                for name, member in self.members.items()
            }
        )

    def experience(self, tree: xr.DataTree, prob: float, band: int) -> pd.DataFrame:
        return experience_table(tree, self.members, prob, band)

    def summary(self, tree: xr.DataTree, prob: float, population: str | None) -> pd.DataFrame:
        """With no population: the base's parameters, or beside a standard table the last year's ratios."""
        if population is not None:
            return self._own_summary(tree, prob, population)
        if isinstance(self.reference, xr.Dataset):
            return interval(tree["posterior"].dataset["ratio"], prob).to_dataframe()
        return self.reference.summary(prob)

    def _own_summary(self, tree: xr.DataTree, prob: float, population: str) -> pd.DataFrame:
        """A to H of one population, from the law that best fits its rates."""
        if population not in self.members:
            has = "has only one" if None in self.members else f"has {listed(self.members, 12)}"
            raise InputError(f"there is no population {population!r}; the fit {has}")
        member = self.members[population]
        request = Request(np.unique(member.years), _DRAWS_OF_OWN_LAW, "law", Outlook(), rates_only=True)
        alone = replace(self, members={population: member})
        qx = alone.paths(tree, request, np.random.default_rng(0)).qx.isel(population=0, drop=True)
        problem = with_a_law(member)
        return parameter_table(own_parameters(problem, qx), problem, prob, Diagnostics(approximate=True))

    def thinned(
        self, tree: xr.DataTree, chosen: np.ndarray, chains: int
    ) -> tuple[xr.DataTree, "RatiosToBase"]:
        reference = self.reference
        if not isinstance(reference, xr.Dataset):
            reference = reference._with_draws(chosen, chains)
        return thinned_tree(tree, chosen, chains), replace(self, reference=reference)

    def stored(self, tree: xr.DataTree, data: xr.Dataset) -> xr.DataTree:
        tree = tree.copy()
        cells = {name: cells_dataset(member) for name, member in self.members.items()}
        tree["data"] = xr.DataTree(data.drop_encoding())
        tree["cells"] = xr.DataTree(join_populations(cells))
        reference = self.reference
        tree["reference"] = (
            xr.DataTree(reference) if isinstance(reference, xr.Dataset) else reference._stored()
        )
        return tree
