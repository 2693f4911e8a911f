"""Compare a fit with its rivals. Those of `run` are fitted in a second process, beside the main fit."""

import gc
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd
import xarray as xr
from loky import BrokenProcessPool, cpu_count

import bayes_mortality as bm
from bayes_mortality.cli import steps
from bayes_mortality.errors import Limit, held_back, warn
from bayes_mortality.evaluation.comparison import by_bands_with_scores, by_loo_with_scores
from bayes_mortality.evaluation.loo import psis_loo
from bayes_mortality.evaluation.loo_bands import BandScores, band_scores
from bayes_mortality.evaluation.psis import Scores
from bayes_mortality.fits.result import Fit
from bayes_mortality.model.spec import Specification, rival
from bayes_mortality.support.progress import step
from bayes_mortality.support.runners import in_background


@dataclass
class Scored:
    """A fit with its scores, and what was warned of on the way. A model that was refused has no fit."""

    fit: Fit | None
    by_cells: Scores | None = None
    by_bands: BandScores | None = None
    warned: list[str] = field(default_factory=list)


def scored(fit: Fit) -> Scored:
    """A score that cannot be had is left for the comparison to explain."""
    found = Scored(fit)
    with suppress(bm.InputError):
        found.by_cells = psis_loo(fit)
        if fit.reference is None:
            found.by_bands = band_scores(fit)
    return found


class Comparisons(NamedTuple):
    by_bands: pd.DataFrame | None = None
    by_cells: pd.DataFrame | None = None
    bands_of_first: BandScores | None = None


def comparisons(found: Mapping[str, Scored]) -> Comparisons:
    """A comparison that cannot be made does not cost the user the rest of the results."""
    fits = {name: each.fit for name, each in found.items() if each.fit}
    by_cells = {name: each.by_cells for name, each in found.items() if each.by_cells}
    by_bands = {name: each.by_bands for name, each in found.items() if each.by_bands}
    with step("Comparing the models"), warnings.catch_warnings():
        # The report names them, and `printing.of_pareto_k` says that it does.
        warnings.filterwarnings("ignore", "Some .* have a high Pareto k", bm.MortalityWarning)
        try:
            table = by_loo_with_scores(fits, by_cells)
        except bm.InputError as error:
            warn(f"no comparison: {error}")
            return Comparisons()
        if any(fit.reference is not None for fit in fits.values()):
            return Comparisons(by_cells=table)
        return Comparisons(by_bands_with_scores(fits, by_bands), table, by_bands.get(next(iter(fits))))


@dataclass
class Rival:
    args: Namespace
    data: xr.Dataset
    spec: Specification

    def run(self) -> Scored:
        name = self.spec.name
        with held_back() as said:
            try:
                fit = steps.fitted(self.args, self.data, self.spec, f"{name}: ", not self.args.full_rivals)
            except bm.InputError as error:
                return Scored(None, warned=[f"{name} is not compared: {error}"])
            found = scored(fit)
        if fit.reference is not None and found.by_cells:  # its draws are large, and only LOO needs them
            fit.idata = fit.idata.drop_nodes(["latent", "gain", "experience", "log_likelihood"])
            gc.collect()
        found.warned = [words for words in said if isinstance(words, Limit)]
        return found


def rivals_of(args: Namespace, data: xr.Dataset, spec: Specification) -> list[Rival]:
    others = [rival(name, spec) for name in args.rivals]
    if args.reference:  # beside a reference, the model has no say
        return []
    return [Rival(args, data, other) for other in others if other.name != spec.name]


def _all_scored(rivals: list[Rival]) -> list[Scored]:
    """As one job, since loky restarts a worker whose memory has grown between two."""
    return [other.run() for other in rivals]


@contextmanager
def comparing(args: Namespace, rivals: list[Rival]) -> Iterator[Callable[[Fit], Comparisons]]:
    """Set the rivals going, and give a function that compares the main fit with them."""
    # A quick fit ends before a second process has started, and populations leave no memory for one.
    has_room = rivals and "population" not in rivals[0].data.dims and (args.cores or cpu_count()) > 1
    how = " by the Laplace approximation" if args.quick or not args.full_rivals else ""

    with in_background(_all_scored, rivals) if has_room and not args.quick else nullcontext() as started:

        def compared_with(main: Fit) -> Comparisons:
            with step("Scoring the model"):
                found = {main.spec.name: scored(main)}
            for place, other in enumerate(rivals):
                with step(f"Fitting {other.spec.name}{how}, and scoring it"):
                    has_died = started and isinstance(started.exception(), BrokenProcessPool)
                    result = started.result()[place] if started and not has_died else other.run()
                found[other.spec.name] = result
                for words in result.warned:
                    warn(words)
            return comparisons(found)

        yield compared_with
