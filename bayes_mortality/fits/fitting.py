"""From data and a specification to a fit."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from rich.console import Console
from rich.status import Status
from threadpoolctl import threadpool_limits

from bayes_mortality.errors import InputError, MortalityWarning
from bayes_mortality.fits.result import Fit
from bayes_mortality.fits.storage import describe
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.spec import Model, specification
from bayes_mortality.sampling.diagnostics import Diagnostics, diagnose
from bayes_mortality.sampling.posterior import Posterior
from bayes_mortality.support.seeds import resolve_seed
from bayes_mortality.tables.grid import on_grid


def fit(
    data: xr.Dataset,
    model: Model = "default",
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
    *,
    priors: Mapping[str, Mapping[str, Any]] | None = None,
    method: str = "nuts",
    **sample_options: Any,
) -> Fit:
    """Fit a mortality model to all the tables at once.

    Parameters
    ----------
    data : xarray.Dataset
        From `read` or `load_elt`.
    model : str, path or Specification
        A bundled name, a TOML file, or the result of `specification`.
    random_seed : int, optional
        The same seed gives the same draws. Without one, a seed is drawn and stored with the fit.
    progressbar : bool
        Show the chains' progress.
    priors : dict, optional
        Priors to change, by name, such as ``{"F": {"median": 21}}``.
    method : {"nuts", "laplace"}
        ``"laplace"`` is a quick, approximate look.
    **sample_options
        Keywords of `pymc.sample`. The defaults are 4 chains of 1000 draws. With ``draws``, ``tune``,
        ``chains``, ``cores``, ``target_accept``, ``max_treedepth`` and ``nuts``, nutpie samples the
        model in whitened coordinates. Any other keyword hands the model as it stands to
        `pymc.sample`, which is far slower.

    Returns
    -------
    Fit

    Warns
    -----
    MortalityWarning
        If the draws cannot be trusted, any data are left out, or the data cannot inform part of the law.
    """
    data = on_grid(data)
    problem = Problem.prepare(data, specification(model, priors=priors or {}))
    result = fit_problem(problem, data, resolve_seed(random_seed), progressbar, method, sample_options)
    for message in [
        *dict.fromkeys([*problem.curve.notes, *problem.notes]),
        *([] if result.diagnostics.ok else [str(result.diagnostics)]),
    ]:
        warnings.warn(message, MortalityWarning, stacklevel=2)
    return result


def refit(original: Fit, problem: Problem, progressbar: bool) -> Fit:
    """Fit another problem as `original` was fitted."""
    attrs = original.idata.attrs
    options = json.loads(attrs["sample_options"])
    result = fit_problem(problem, original.data, attrs["random_seed"], progressbar, attrs["method"], options)
    if result.diagnostics.verdict == "unreliable":
        warnings.warn(f"A refit of {problem.spec.name}: {result.diagnostics}", MortalityWarning, stacklevel=2)
    return result


def fit_problem(
    problem: Problem, data: xr.Dataset, seed: int, progressbar: bool, method: str, options: dict[str, Any]
) -> Fit:
    if method not in ("nuts", "laplace"):
        raise InputError(f"method must be nuts or laplace, not {method!r}")
    from bayes_mortality.sampling import draws
    from bayes_mortality.sampling.mode import whiten
    from bayes_mortality.sampling.table_density import straighten

    chosen, rng = draws.settings(options), np.random.default_rng(seed)
    notes = list(dict.fromkeys([*problem.notes, *problem.curve.notes]))

    def summarise(posterior: Posterior, stats: xr.Dataset) -> tuple[dict[str, xr.Dataset], Diagnostics]:
        groups = posterior.to_groups()
        if method == "laplace":
            return groups, Diagnostics(approximate=True)
        groups["sample_stats"] = stats
        return groups, diagnose(groups)

    def preparing() -> Status:
        return Console(stderr=True, quiet=not progressbar).status("Preparing; the first run also compiles")

    # The matrices are small, so BLAS threads would only take cores from the chains.
    with threadpool_limits(1):
        if method == "laplace":
            with preparing():
                groups, diagnostics = summarise(*draws.laplace(whiten(problem), chosen, rng))
        elif draws.needs_pymc(options):
            with preparing():
                whitened = whiten(problem)
            groups, diagnostics = summarise(*draws.through_pymc(whitened, chosen, rng, progressbar))
        else:
            with preparing():
                density = straighten(problem) if problem.shape[0] == 1 else whiten(problem)
            groups, diagnostics = summarise(*draws.nuts(density, chosen, rng, progressbar))
            if draws.worth_repeating(problem, options, diagnostics):
                notes.append(
                    f"A first run had {diagnostics.divergences} divergences and a largest R-hat of "
                    f"{diagnostics.rhat:.3f}, so it was replaced by one with shorter steps."
                )
                del groups
                groups, diagnostics = summarise(
                    *draws.nuts(density, chosen | density.cautious, rng, progressbar)
                )
    problem, tree = replace(problem, notes=tuple(notes)), xr.DataTree.from_dict(groups)
    tree.attrs = describe(problem, seed, method, options, diagnostics)
    return Fit(tree, problem, data)
