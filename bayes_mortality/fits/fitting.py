"""From data and a specification to a fit."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from rich.console import Console
from threadpoolctl import threadpool_limits

from bayes_mortality.errors import InputError, MortalityWarning
from bayes_mortality.fits.groups import from_variables, to_groups
from bayes_mortality.fits.result import Fit
from bayes_mortality.fits.storage import describe, spec_from_json, spec_to_json
from bayes_mortality.model.posterior import Posterior
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.spec import Model, Specification, specification
from bayes_mortality.sampling import nuts
from bayes_mortality.sampling.diagnostics.convergence import Diagnostics, diagnose
from bayes_mortality.sampling.options import DEFAULTS, UNSTORED, checked, needs_pymc
from bayes_mortality.support.seeds import resolve_seed
from bayes_mortality.tables.grid import POPULATION, on_grid


def fit(
    data: xr.Dataset,
    model: Model = "default",
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
    *,
    priors: Mapping[str, Mapping[str, Any]] | None = None,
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
        The same seed gives the same draws. Without one, a seed is drawn and stored with the fit.
    progressbar : bool
        Show the chains' progress.
    priors : dict, optional
        Priors to change, by name, such as ``{"F": {"median": 21}}``.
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
        rates are integrated out. With ``draws``, ``tune``, ``chains``, ``cores``, ``target_accept``,
        ``max_treedepth``, ``nuts``, ``quiet``, ``blas_cores`` and ``idata_kwargs``, the package's own
        kernels are sampled. Any other keyword hands `Fit.model` to `pymc.sample`, which is slower
        and never approximates.

    Returns
    -------
    Fit

    Warns
    -----
    MortalityWarning
        If the draws cannot be trusted, any data are left out, or the data cannot inform part of the law.
    """
    given = {"reference": reference, "workers": workers, "client": client}
    options = sample_options | {name: value for name, value in given.items() if value is not None}
    spec = specification(model, priors=priors or {})
    result = fit_data(on_grid(data), spec, resolve_seed(random_seed), progressbar, method, options)
    for message in [*result.notes, *([] if result.diagnostics.ok else [str(result.diagnostics)])]:
        warnings.warn(message, MortalityWarning, stacklevel=2)
    return result


def fit_data(
    data: xr.Dataset, spec: Specification, seed: int, progressbar: bool, method: str, options: dict[str, Any]
) -> Fit:
    if POPULATION in data.dims or options.get("reference") is not None:
        from bayes_mortality.fits.fitting_ratios import fit_ratios

        result: Fit = fit_ratios(data, spec, seed, progressbar, method, options)
    elif unused := {"workers", "client"} & set(options):
        raise InputError(
            f"{unused.pop()} must be given only with several populations; use cores for the chains"
        )
    else:
        result = fit_problem(Problem.prepare(data, spec), data, seed, progressbar, method, options)
    result.idata.attrs["asked_specification"] = spec_to_json(spec)
    return result


def refit(
    original: Fit, other: Problem | xr.Dataset, progressbar: bool, reference: Fit | xr.Dataset | None = None
) -> Fit:
    """Fit other data, or another problem, as `original` was fitted."""
    attrs = original.idata.attrs
    options = json.loads(attrs.get("asked_options", attrs["sample_options"]))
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
        spec = spec_from_json(attrs.get("asked_specification", attrs["specification"]))
        result = fit_data(other, spec, *how, options | given)
    if result.diagnostics.verdict == "unreliable":
        warnings.warn(
            f"A refit of {original.spec.name}: {result.diagnostics}", MortalityWarning, stacklevel=2
        )
    return result


def fit_problem(
    problem: Problem, data: xr.Dataset, seed: int, progressbar: bool, method: str, options: dict[str, Any]
) -> Fit:
    asked = checked(options, method)
    rng = np.random.default_rng(seed)
    progressbar = progressbar and not asked.get("quiet")
    blas = asked.get("blas_cores", "auto")
    # The matrices are small, so BLAS threads would only take cores from the chains.
    with threadpool_limits(1 if blas == "auto" else blas):
        if needs_pymc(asked):
            run = _through_pymc(problem, asked, rng, progressbar)
        else:
            with Console(stderr=True, quiet=not progressbar).status("Preparing; the first run also compiles"):
                target = _target(problem, method, asked)
            run = (
                _quick_look(target, asked, rng)
                if method == "laplace"
                else _nuts(target, asked, rng, progressbar)
            )
    result = finished(run, data, seed, method, asked)
    wanted = asked.get("idata_kwargs", {})
    if wanted.get("log_prior"):
        import pymc as pm

        pm.stats.compute_log_prior(result.idata, model=result.model, progressbar=False)
    if not wanted.get("log_likelihood", True):
        result.idata = result.idata.drop_nodes("log_likelihood")
    return result


@dataclass(frozen=True)
class Run:
    problem: Problem
    groups: dict[str, xr.Dataset]
    diagnostics: Diagnostics
    used: dict[str, Any]


def finished(run: Run, data: xr.Dataset, seed: int, method: str, asked: dict[str, Any]) -> Fit:
    tree = xr.DataTree.from_dict(run.groups)
    tree.attrs = describe(run.problem, seed, method, asked, run.used, run.diagnostics)
    return Fit(tree, run.problem, data)


def _target(problem: Problem, method: str, asked: dict[str, Any]) -> Any:
    """The samplers are imported late, since each takes a while to load."""
    if problem.is_integrated:
        from bayes_mortality.sampling.latent_gaussian.gibbs import GibbsHamiltonian
        from bayes_mortality.sampling.latent_gaussian.marginal import MarginalDensity

        density = MarginalDensity(problem, threads=nuts.usable_cores(problem, asked))
        # Whoever gives NUTS its own settings gets NUTS.
        takes_turns = method == "nuts" and problem.tails and not {"nuts", "max_treedepth"} & set(asked)
        return GibbsHamiltonian(density) if takes_turns else density
    from bayes_mortality.sampling.exact.mode import whiten
    from bayes_mortality.sampling.exact.one_table import OneTable

    is_one_table = problem.shape[0] == 1 and len(problem.markov_terms) == 1
    return OneTable(problem) if is_one_table and method == "nuts" else whiten(problem)


def _summarised(posterior: Posterior, stats: xr.Dataset | None, used: dict[str, Any]) -> Run:
    groups = to_groups(posterior)
    diagnostics = Diagnostics(approximate=True)
    if stats is not None:
        groups["sample_stats"] = stats
        diagnostics = diagnose(groups)
    return Run(posterior.problem, groups, replace(diagnostics, gaussian_error=posterior.gaussian_error), used)


def _quick_look(target: Any, asked: dict[str, Any], rng: np.random.Generator) -> Run:
    """In the target's own coordinates, the Gaussian at the posterior's mode is the standard normal."""
    used = {name: nuts.settings(target, asked)[name] for name in ("chains", "draws")} | asked
    standard = rng.standard_normal((used["chains"], used["draws"], target.size), dtype=np.float32)
    return _summarised(getattr(target, "quick_posterior", target.posterior)(standard, rng), None, used)


def _nuts(target: nuts.Target, asked: dict[str, Any], rng: np.random.Generator, progressbar: bool) -> Run:
    def run(cautious: bool) -> Run:
        used = nuts.settings(target, asked, cautious)
        sample = getattr(target, "sample", partial(nuts.nuts, target))
        posterior, stats = sample(used, rng, progressbar)
        return _summarised(posterior, stats, used)

    first = run(cautious=False)
    if not nuts.worth_repeating(target.problem, asked, first.diagnostics):
        return first
    note = (
        f"A first run had {first.diagnostics.divergences} divergences and a largest R-hat of "
        f"{first.diagnostics.rhat:.3f}, so it was replaced by one with shorter steps."
    )
    del first
    return noted(run(cautious=True), note)


def noted(run: Run, note: str) -> Run:
    return replace(run, problem=replace(run.problem, notes=(*run.problem.notes, note)))


def _through_pymc(
    problem: Problem, asked: dict[str, Any], rng: np.random.Generator, progressbar: bool
) -> Run:
    import pymc as pm

    from bayes_mortality.sampling.exact.transforms import samplable_model

    model = samplable_model(problem)
    used: dict[str, Any] = DEFAULTS | {"target_accept": 0.9} | asked
    if "var_names" in used:
        used["var_names"] = sorted({*used["var_names"], *problem.groups, *(rv.name for rv in model.free_RVs)})
    passed = {name: value for name, value in used.items() if name != "idata_kwargs"}
    if "max_treedepth" in passed:
        passed["nuts"] = {**passed.get("nuts", {}), "max_treedepth": passed.pop("max_treedepth")}
    return from_trace(
        problem, pm.sample(model=model, random_seed=rng, progressbar=progressbar, **passed), used, rng
    )


def from_trace(problem: Problem, trace: xr.DataTree, used: dict[str, Any], rng: np.random.Generator) -> Run:
    """PyMC's draws. Variables that a user added, and any warm-up, are kept."""
    try:
        found = trace["posterior"].to_dataset()
        posterior = from_variables(problem, found, rng)
    except (KeyError, TypeError) as error:
        raise InputError(
            f"expected the result of pymc.sample on the fit's model, and it lacks {error}"
        ) from None
    stats = trace["sample_stats"].to_dataset() if "sample_stats" in trace else xr.Dataset()
    run = _summarised(posterior, stats.drop_vars("warning", errors="ignore"), used)
    known = {name for group in run.groups.values() for name in group}
    added = {name: values.variable for name, values in found.items() if name not in known}
    groups = run.groups | {"posterior": run.groups["posterior"].assign(added)}
    warm_up = {name: node.to_dataset() for name, node in trace.children.items() if name.startswith("warmup")}
    return replace(run, groups=groups | warm_up, diagnostics=diagnose(groups) if added else run.diagnostics)
