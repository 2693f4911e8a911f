"""Choose a sampler for one problem, run it, perhaps twice, and make a fit of its draws."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes_mortality.errors import InputError, Limit
from bayes_mortality.fits.diagnosed_draws import DiagnosedDraws, diagnosed
from bayes_mortality.fits.result import Fit
from bayes_mortality.fits.storage.attributes import Provenance
from bayes_mortality.model.problem import Problem
from bayes_mortality.sampling import nuts, route
from bayes_mortality.sampling.exact.missing_cells import MOST_INTEGRATED
from bayes_mortality.sampling.options import checked
from bayes_mortality.sampling.protocol import Draws, Sampler, Settings
from bayes_mortality.support.progress import showing, step
from bayes_mortality.support.seeds import generator


def fit_problem(
    problem: Problem, data: xr.Dataset, seed: int, progressbar: bool, method: str, options: dict[str, object]
) -> Fit:
    """Sample one population's model by the route that suits it."""
    asked = checked(options, method)
    cells = problem.cells
    if cells.counted.any() and not cells.graduated.any() and not np.nansum(cells.deaths):
        raise InputError("the data have exposure but no deaths at all, so they give no rates to fit")
    progressbar = progressbar and not asked.get("quiet")
    blas = asked.get("blas_cores", "auto")
    # The matrices are small, so BLAS threads would only take cores from the chains.
    with threadpool_limits(1 if blas == "auto" else blas), showing(progressbar):
        with step("Finding the mode; the first run also compiles"):
            sampler = route.choose(problem, method, asked)
        run, used = _sampled(sampler, asked, generator(seed, problem.stream), progressbar)
    missing = (~cells.present).sum()
    if method == "laplace" and problem.departure and missing > MOST_INTEGRATED:
        run = run.noted(
            Limit(
                f"With {missing:,} cells missing, the Laplace approximation understates the departure from "
                "the law, so its intervals are too narrow. The full fit does not."
            )
        )
    result = Fit(
        run.as_tree(Provenance(seed, problem.stream, method, sampler.name, asked, used)), run.problem, data
    )
    wanted = asked.get("idata_kwargs", {})
    if wanted.get("log_prior"):
        import pymc as pm

        pm.stats.compute_log_prior(result.idata, model=result.model, progressbar=False)
    if not wanted.get("log_likelihood", True):
        result.idata = result.idata.drop_nodes("log_likelihood")
    return result


def _sampled(
    sampler: Sampler, asked: Settings, rng: np.random.Generator, progressbar: bool
) -> tuple[DiagnosedDraws, Settings]:
    """Sample, and once more with cautious settings if that may mend a failed check."""
    used = sampler.settings(asked, cautious=False)
    first = _until_mixed(sampler.sample(used, rng, progressbar))
    if not (sampler.may_repeat and nuts.worth_repeating(first.problem, asked, first.diagnostics)):
        return first, used
    note = (
        f"A first run had {first.diagnostics.divergences} divergences and a largest R-hat of "
        f"{first.diagnostics.rhat:.3f}, so it was replaced by one with shorter steps."
    )
    del first
    used = sampler.settings(asked, cautious=True)
    return _until_mixed(sampler.sample(used, rng, progressbar)).noted(note), used


def _until_mixed(longer_and_longer: Iterator[Draws]) -> DiagnosedDraws:
    for draws in longer_and_longer:
        run = diagnosed(draws)
        if not run.diagnostics.needs_longer_chains:
            break
    return run
