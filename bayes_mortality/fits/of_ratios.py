"""The fit of several populations, or of one beside a reference."""

import json
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.fits import storage
from bayes_mortality.fits.groups import thinned_tree
from bayes_mortality.fits.result import Fit, draw_shape, stored_tree, with_draws
from bayes_mortality.model.dynamics.paths import Outlook
from bayes_mortality.model.posterior import SAMPLE, evenly
from bayes_mortality.model.spec import Specification
from bayes_mortality.populations import paths
from bayes_mortality.populations.base import Base, at_cells, base_rates, lacks_sexes, period_years
from bayes_mortality.populations.experience import experience_table
from bayes_mortality.populations.groups import of_member
from bayes_mortality.populations.members import Members, ratio_spec
from bayes_mortality.projection.rates import attributes, check_size
from bayes_mortality.projection.summaries import interval
from bayes_mortality.support.checks import whole
from bayes_mortality.tables.grid import LAST_AGE, POPULATION, each_population, join_populations, listed

_MET_AT_MIDPOINTS = (
    "This fit was stored by an earlier release, which met the reference at each period's midpoint, and "
    "gave both sexes a total's rates. Its projection corrects for that, but its stored ratios do not. Fit "
    "again."
)


class RatioFit(Fit):
    """Its `idata` holds each population's ratio. `reference` is what they are ratios to."""

    reference: Base

    def __init__(self, idata: xr.DataTree, members: Members, data: xr.Dataset, base: Base) -> None:
        self.idata = idata
        self.data = data
        self.reference = base
        self.members = members
        self._problem = next(iter(members.values()))

    @property
    def spec(self) -> Specification:
        return storage.spec_from_json(self.idata.attrs["specification"])

    @property
    def notes(self) -> tuple[str, ...]:
        of_base = self.reference.notes if isinstance(self.reference, Fit) else ()
        stored = [note for note in of_base if note == storage.CREDITED_PARAMETERS]
        is_pooled = (self._problem.data.year_end > self._problem.data.year_start).any()
        is_corrected = is_pooled or lacks_sexes(self.reference, self._problem)
        if "parameters" not in self.idata.attrs and self.idata.attrs["base"] == "reference" and is_corrected:
            stored.append(_MET_AT_MIDPOINTS)
        return (*json.loads(self.idata.attrs["notes"]), *stored)

    def _only_of_the_base(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            "populations are fitted in two stages, with no one PyMC model; use fit.reference for this"
        )

    model = property(_only_of_the_base)
    with_posterior = _only_of_the_base
    posterior_predictive = _only_of_the_base

    def _paths(
        self,
        years: np.ndarray,
        rng: np.random.Generator,
        draws: int | None,
        closure: str,
        outlook: Outlook,
        rates_only: bool,
    ) -> xr.Dataset:
        """The base is also drawn at the fitted years, so that each ratio answers to its own path."""
        problem = self._problem
        chains, each = draw_shape(self)
        chosen = evenly(chains, each, draws)
        every_year = np.unique(np.concatenate([years, *period_years(self.reference, problem)]))
        check_size((len(chosen), problem.shape[1], len(every_year), LAST_AGE + 1))
        seed = int(rng.integers(2**63))

        def base_logits(own: Outlook) -> np.ndarray:
            own = replace(own, scatter=False)
            return base_rates(
                self.reference, problem, every_year, chosen, np.random.default_rng(seed), closure, own
            )

        logits = base_logits(outlook)
        as_fitted = logits if outlook.shocks else base_logits(replace(outlook, shocks=True))
        surprise = (
            at_cells(as_fitted, every_year, self.reference, problem) - self.idata["gain"]["offset"].values
        )
        base = paths.BasePaths(years, logits[:, :, np.searchsorted(every_year, years)], surprise)

        def of(name: str | None, own_seed: np.random.SeedSequence) -> np.ndarray:
            own, gain = of_member(self.idata, replace(self.members[name]), name)
            return paths.member_rates(base, own.take(chosen), gain, own_seed, outlook.shocks)

        seeds = np.random.SeedSequence(seed).spawn(len(self.members))
        rates = paths.stacked(base, [partial(of, *pair) for pair in zip(self.members, seeds, strict=True)])
        rates = rates.reshape(2, chains, -1, *rates.shape[2:])
        dims = (*SAMPLE, POPULATION, "sex", "year", "age")
        coords = {
            "chain": np.arange(chains),
            "draw": np.arange(len(chosen) // chains),
            POPULATION: np.array(list(self.members), dtype=object),
            "sex": problem.data.sex.values,
            "year": years,
            "age": np.arange(problem.cells.age.min(), LAST_AGE + 1),
        }
        future = xr.Dataset(
            {"qx": (dims, rates[0]), "ex": (dims, rates[1])}, coords, attributes(problem, closure, outlook)
        )
        return future.isel(population=0, drop=True) if None in self.members else future

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """The common or reference fit's parameters, or beside a standard table the last year's ratios."""
        if isinstance(self.reference, Fit):
            return self.reference.summary(prob)
        return (
            interval(self.idata["posterior"].dataset["ratio"], prob)
            .to_dataframe()
            .assign(sampling=self.diagnostics.verdict)
        )

    def experience(self, prob: float = 0.9, band: int = 10) -> pd.DataFrame:
        return experience_table(self.idata, self.members, prob, whole("band", band))

    def _with_draws(self, chosen: np.ndarray, chains: int) -> "RatioFit":
        base = (
            with_draws(self.reference, chosen, chains) if isinstance(self.reference, Fit) else self.reference
        )
        return RatioFit(thinned_tree(self.idata, chosen, chains), self.members, self.data, base)

    def _stored(self) -> xr.DataTree:
        tree = self.idata.copy()
        cells = {name: storage.cells_dataset(own) for name, own in self.members.items()}
        tree["data"] = xr.DataTree(self.data.drop_encoding())
        tree["cells"] = xr.DataTree(join_populations(cells))
        base = self.reference
        tree["reference"] = stored_tree(base) if isinstance(base, Fit) else xr.DataTree(base)
        return tree

    def _description(self) -> list[str]:
        names = f"{len(self.members)} populations: {listed(self.members)}."
        is_common = self.idata.attrs["base"] == "common"
        base = self.reference
        source = (base.data if isinstance(base, Fit) else base).attrs.get("source", "the reference")
        ratio = f"a common model with the terms {', '.join(self.spec.active_terms)}" if is_common else source
        return (
            [f"It is a ratio to {ratio}."]
            if None in self.members
            else [names, f"Each is a ratio to {ratio}."]
        )


def from_stored(tree: xr.DataTree) -> RatioFit:
    data = tree["data"].to_dataset()
    spec = ratio_spec(storage.spec_from_json(tree.attrs["specification"]))
    parts = each_population(data)
    stored = tree.children["reference"].copy()
    members = {
        name: storage.problem_from(own, parts[name], spec)
        for name, own in each_population(tree["cells"].to_dataset()).items()
    }
    for name, problem in members.items():
        of_member(tree, replace(problem), name)
    base = Fit(*storage.unpacked(stored)) if stored.children else stored.to_dataset()
    if lacking := {"posterior", "experience", "log_likelihood", "observed_data"} - set(tree.children):
        raise KeyError(f"group {lacking.pop()}")
    return RatioFit(tree.drop_nodes(["data", "cells", "reference"]), members, data, base)
