"""Posterior draws: by NUTS on the whitened density, by its Gaussian approximation, or by `pymc.sample`."""

import ctypes
import inspect
import os
import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np
import xarray as xr
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from bayes_mortality.errors import InputError
from bayes_mortality.model.problem import Problem
from bayes_mortality.sampling.density import Density
from bayes_mortality.sampling.diagnostics import Diagnostics
from bayes_mortality.sampling.posterior import Posterior
from bayes_mortality.sampling.table_density import TableDensity

DEFAULTS = {"draws": 1000, "tune": 200, "chains": 4}
_TUNING = ("target_accept", "max_treedepth")
# The keywords of pymc.sample that mean the same to nutpie, or that nothing here needs.
_DIRECT = {*DEFAULTS, *_TUNING, "cores", "nuts", "compute_convergence_checks", "quiet", "blas_cores"}
# Below this size a gradient is so quick that threads only queue for the interpreter.
_THREADED_CELLS = 450
# Above this size a second run takes so long that it is the user's to choose.
_REPEATED_CELLS = 4000
_STATS = {
    "depth": "tree_depth",
    "logp": "lp",
    "mean_tree_accept": "acceptance_rate",
    "maxdepth_reached": "reached_max_treedepth",
}


type Sampled = tuple[Posterior, xr.Dataset]


def settings(options: dict[str, Any]) -> dict[str, Any]:
    for name, least in (("draws", 1), ("tune", 0), ("chains", 1), ("cores", 1)):
        value = options.get(name)
        if value is not None and (not isinstance(value, int | np.integer) or value < least):
            raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if needs_pymc(options):
        from pymc.sampling.mcmc import sample

        if unknown := set(options) - _DIRECT - set(inspect.signature(sample).parameters):
            raise InputError(
                f"other keywords of fit must be keywords of pymc.sample, and {unknown.pop()} is not"
            )
    chosen = DEFAULTS | {name: value for name, value in options.items() if value is not None}
    if "target_accept" in chosen and not 0 < chosen["target_accept"] < 1:
        raise InputError(f"target_accept must lie between 0 and 1, not {chosen['target_accept']}")
    return chosen


def worth_repeating(problem: Problem, options: dict[str, Any], diagnostics: Diagnostics) -> bool:
    """Shorter steps cure divergences, and the skewed humps of small data. The user's own choices stand."""
    if {"target_accept", "nuts"} & set(options) or problem.cells.logit.size > _REPEATED_CELLS:
        return False
    is_cheap = problem.cells.logit.size < _THREADED_CELLS and not {"draws", "chains"} & set(options)
    return bool(diagnostics.divergences) or (is_cheap and not diagnostics.ok)


def needs_pymc(options: dict[str, Any]) -> bool:
    return any(
        name not in _DIRECT and (name, value) != ("nuts_sampler", "nutpie") for name, value in options.items()
    )


def nuts(
    density: Density | TableDensity, options: dict[str, Any], rng: np.random.Generator, progressbar: bool
) -> Sampled:
    import nutpie

    progressbar = progressbar and not options.get("quiet")
    size, chains = density.size, options["chains"]

    def for_a_chain() -> Callable[[np.ndarray], tuple]:
        # Python would build and destroy its state for the sampler's thread at every gradient, which costs
        # as much as a small model does. This count keeps the state, a few kilobytes, for good.
        ctypes.pythonapi.PyGILState_Ensure()
        return lambda framed: density(framed)[:2]

    model = nutpie.compiled_pyfunc.from_pyfunc(
        size,
        for_a_chain,
        lambda *_: lambda framed: {"record": density.record(framed).astype(np.float32)},
        [np.dtype(np.float32)],
        [(size,)],
        ["record"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-1.5, 1.5, size),
    )
    # This integrator is exact for a standard normal, so it can take long steps here.
    tuning: dict[str, Any] = {"exact_normal_trajectory": True, **density.tuning}
    tuning |= {name: options[name] for name in _TUNING if name in options}
    tuning |= options.get("nuts", {})
    tuning["maxdepth"] = tuning.pop("max_treedepth", 10)
    threaded = density.problem.cells.logit.size >= _THREADED_CELLS
    bars = Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True))
    tasks = [
        bars.add_task(f"Chain {chain + 1}", total=options["draws"] + options["tune"])
        for chain in range(chains)
    ]

    def show(progress: list[Any]) -> None:
        for task, chain in zip(tasks, progress, strict=True):
            bars.update(task, completed=chain.finished_draws)

    started = time.perf_counter()
    with bars if progressbar else nullcontext():
        running = nutpie.sample(
            model,
            draws=options["draws"],
            tune=max(options["tune"], 10),
            chains=chains,
            cores=options.get("cores", min(chains, os.cpu_count() or 1) if threaded else 1),
            seed=int(rng.integers(2**31)),
            save_warmup=False,
            progress_bar=False,
            progress_callback=show if progressbar else None,
            blocking=False,  # a blocking call would hand back a part of the draws when interrupted
            **tuning,
        )
        try:
            trace = running.wait()
        except BaseException:
            running.cancel()
            raise
    stats = (
        trace["sample_stats"]
        .to_dataset()[["diverging", "energy", "n_steps", "step_size", *_STATS]]
        .rename(_STATS)
    )
    stats.attrs = {"sampling_time": time.perf_counter() - started, "tuning_steps": options["tune"]}
    return density.posterior(trace["posterior"]["record"].values, rng), stats


def laplace(density: Density, options: dict[str, Any], rng: np.random.Generator) -> Sampled:
    """In the whitened frame, the Gaussian at the posterior's peak is the standard normal."""
    shape = options["chains"], options["draws"], density.layout.size
    return density.posterior(rng.standard_normal(shape, dtype=np.float32), rng), xr.Dataset()


def through_pymc(
    density: Density, options: dict[str, Any], rng: np.random.Generator, progressbar: bool
) -> Sampled:
    import pymc as pm

    from bayes_mortality.model.build import build_model

    layout = density.layout
    problem, peak = layout.problem, layout.point(density(np.zeros(layout.size)))
    model = build_model(problem)
    start = {**peak.hyper, "state": peak.state, "departure": peak.departure}
    initvals = {rv.name: start[rv.name] for rv in model.free_RVs if rv.name in start}
    options = {"initvals": initvals, "target_accept": density.tuning["target_accept"], **options}
    if "var_names" in options:
        options["var_names"] = sorted({*options["var_names"], *start} & set(model.named_vars))
    trace = pm.sample(model=model, random_seed=rng, progressbar=progressbar, **options)
    chains, count = trace.posterior["state"].shape[:2]
    flat = {
        name: values.values.reshape(chains * count, *values.shape[2:])
        for name, values in trace.posterior.items()
    }
    hyper = {name: flat[name] for name in problem.groups}
    stats = trace["sample_stats"].to_dataset().drop_vars("warning", errors="ignore")
    departure = flat.get("departure", np.zeros((chains * count, 0)))
    return Posterior.completed(problem, chains, hyper, flat["state"], departure, rng), stats
