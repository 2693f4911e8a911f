"""From data and a specification to a fit."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError, Limit, warn
from bayes_mortality.fits.fitting.one_population import fit_problem
from bayes_mortality.fits.fitting.ratios import fit_ratios
from bayes_mortality.fits.result import Fit, as_projected, problem_of
from bayes_mortality.fits.storage.attributes import asked_spec, spec_attributes
from bayes_mortality.lifetable.counts import checked_tables
from bayes_mortality.lifetable.given import given_intervals
from bayes_mortality.lifetable.soundness import table_name, too_coarse_to_fit
from bayes_mortality.model.catalogue import AUTO
from bayes_mortality.model.data.weights import check_years
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.spec import Model, Specification, specification
from bayes_mortality.model.usage import of_unused, refuse_other_models_settings
from bayes_mortality.populations.members import common_problem, prepare_members
from bayes_mortality.projection.assumed import assumed_improvement
from bayes_mortality.sampling.options import UNSTORED
from bayes_mortality.support.seeds import resolve_seed
from bayes_mortality.tables.grid import POPULATION

DRAWS_FOR_SCORES = 250  # in each chain of a Laplace fit, whose draws are independent


def fit(
    data: xr.Dataset,
    model: Model = "default",
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
    *,
    priors: Mapping[str, object] | None = None,
    method: str = "nuts",
    reference: Fit | xr.Dataset | None = None,
    workers: int | None = None,
    client: Any = None,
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
        The same data and seed give the same draws, and different data give independent ones.
        Without one, a seed is drawn and stored with the fit.
    progressbar : bool
        Show the chains' progress.
    priors : dict, optional
        Priors to change, by name, such as ``{"F": {"median": 21}}`` or ``{"F": pm.Normal.dist(21, 2)}``.
    method : {"nuts", "laplace"}
        The full fit, or ``"laplace"`` for a quick, approximate look.
    reference : Fit or xarray.Dataset, optional
        Fit the data as a ratio to this fit or standard table, which is not sampled again. Without one,
        several populations are ratios to a common model of them all.
    workers : int, optional
        Fit the populations' ratios in this many local processes.
    client : distributed.Client or str, optional
        Fit them on Dask instead, as `study` does.
    **sample_options
        Keywords of `pymc.sample`. The defaults are 4 chains of 1000 draws, or of 500 to 600 where the
        rates are integrated out. The package's own samplers take ``draws``, ``tune``, ``chains``,
        ``cores``, ``target_accept``, ``max_treedepth``, ``nuts``, ``quiet``, ``blas_cores`` and
        ``idata_kwargs``. Only ``nuts_sampler`` chooses another: ``"nutpie"`` runs NUTS where Gibbs moves
        would run, and ``"pymc"`` hands `Fit.model`, with any other keyword, to `pymc.sample`, which is
        slower and never approximates.

    Returns
    -------
    Fit

    Warns
    -----
    MortalityWarning
        If the fit is approximate or fails its checks, or has a limit that its intervals do not show. What
        was left out or assumed is in `Fit.notes`.

    References
    ----------
    Heligman and Pollard (1980), The age pattern of mortality. Journal of the Institute of Actuaries 107.

    Rue, Martino and Chopin (2009), Approximate Bayesian inference for latent Gaussian models by using
    integrated nested Laplace approximations. JRSS B 71.

    Examples
    --------
    >>> still = bm.fit(data, "no_drift", method="laplace", random_seed=1, progressbar=False)
    >>> still.idata.posterior["G"].dims
    ('chain', 'draw', 'sex', 'epoch')
    """
    given = {"reference": reference, "workers": workers, "client": client}
    options = sample_options | {name: value for name, value in given.items() if value is not None}
    spec = specification(model, priors=priors or {})
    data = checked_tables(data)
    check_specification(data, spec, reference)
    assumed_improvement(as_projected(spec, reference), data.sex.values.tolist())  # refused before sampling
    result = fit_data(data, spec, resolve_seed(random_seed), progressbar, method, options)
    for words in result.notes:
        if isinstance(words, Limit):
            warn(words)
    if not result.diagnostics.ok:
        warn(str(result.diagnostics))
    return result


def check_specification(data: xr.Dataset, spec: Specification, reference: object) -> None:
    """Against the data as the user gave them. A refit to a part of them may lack a year, or a term."""
    check_years(data, spec.data)
    _check_intervals(data, spec)
    if spec.terms != AUTO or not spec.origins.changes or reference is not None:
        return
    if POPULATION in data.dims:
        chosen, _ = common_problem(prepare_members(data, spec)[0], spec)
    else:
        chosen = Problem.prepare(data, spec)
    refuse_other_models_settings(spec, chosen)


def _check_intervals(data: xr.Dataset, spec: Specification) -> None:
    qx, given = given_intervals(data)
    is_stationary = given.is_stationary or spec.data.open_group == "stationary"
    for tables, words in too_coarse_to_fit(given._replace(is_stationary=is_stationary)):
        raise InputError(f"{table_name(qx, tables[0])}: {words}")


def fit_data(
    data: xr.Dataset, spec: Specification, seed: int, progressbar: bool, method: str, options: dict[str, Any]
) -> Fit:
    """Fit one model to checked data: as ratios if there are populations or a reference, else on its own."""
    if POPULATION in data.dims or options.get("reference") is not None:
        result = fit_ratios(data, spec, seed, progressbar, method, options)
    elif unused := {"workers", "client"} & set(options):
        raise InputError(
            f"{unused.pop()} must be given only with several populations; use cores for the chains"
        )
    else:
        problem = Problem.prepare(data, spec)
        problem = replace(problem, notes=(*problem.notes, *of_unused(spec, [problem])))
        result = fit_problem(problem, data, seed, progressbar, method, options)
    result.idata.attrs |= spec_attributes(spec, "asked_specification")
    return result


def refit(
    original: Fit, other: Problem | xr.Dataset, progressbar: bool, reference: Fit | xr.Dataset | None = None
) -> Fit:
    """Fit other data, or another problem, as `original` was fitted."""
    attrs = original.idata.attrs
    options = json.loads(attrs["asked_options"])
    if UNSTORED in options:
        raise InputError(
            f"the fit of {original.spec.name} cannot be repeated, because it used {options[UNSTORED][0]}, "
            "which is not stored"
        )
    how = attrs["random_seed"], progressbar, attrs["method"]
    if isinstance(other, Problem):
        result = fit_problem(other, original.data, *how, options)
    else:
        given = {} if reference is None else {"reference": reference}
        # The default chose its terms with all the data in view, so it chooses again.
        result = fit_data(other, asked_spec(attrs), *how, options | given)
    if result.diagnostics.verdict == "unreliable":
        warn(f"A refit of {original.spec.name}: {result.diagnostics}")
    return result


def can_be_approximated(full: Fit) -> bool:
    """Not if the user added to its model, or if its method is that of a reference."""
    attrs = full.idata.attrs
    return attrs.get("base") != "reference" and UNSTORED not in json.loads(attrs["asked_options"])


def approximated(full: Fit) -> Fit:
    """The Laplace fit of the same model and data, for its scores."""
    options: dict[str, Any] = {"draws": DRAWS_FOR_SCORES}
    how = full.idata.attrs["random_seed"], False, "laplace", options
    if full.reference is not None:
        return fit_data(full.data, asked_spec(full.idata.attrs), *how)
    quick = fit_problem(problem_of(full), full.data, *how)
    quick.idata.attrs |= spec_attributes(asked_spec(full.idata.attrs), "asked_specification")
    return quick
