"""NUTS on any of the densities, by nutpie."""

import ctypes
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np
import xarray as xr
from loky import cpu_count
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from bayes_mortality.model.posterior import Posterior
from bayes_mortality.model.problem import Problem
from bayes_mortality.sampling.diagnostics import Diagnostics
from bayes_mortality.sampling.protocol import Draws, Settings

DEFAULTS = Settings(draws=1000, tune=200, chains=4)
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


class Target(Protocol):
    """A log density over a vector that is roughly standard normal."""

    problem: Problem
    size: int
    tuning: ClassVar[Settings]
    cautious: ClassVar[Settings]  # for a second run

    def __call__(self, standard: np.ndarray) -> tuple: ...

    def posterior(self, standard: np.ndarray, rng: np.random.Generator) -> Posterior: ...


@dataclass
class Nuts:
    target: Target
    name: str
    may_repeat: bool = True

    def settings(self, asked: Settings, cautious: bool) -> Settings:
        return settings(self.target, asked, cautious)

    def sample(self, settings: Settings, rng: np.random.Generator, progressbar: bool) -> Iterator[Draws]:
        yield Draws(*nuts(self.target, settings, rng, progressbar))


def settings(target: Target, options: Settings, cautious: bool = False) -> Settings:
    """The sampler's settings: the defaults, under the model's own, under the user's."""
    tuning = target.tuning
    extra = target.cautious if cautious else Settings()
    chosen = DEFAULTS | Settings(max_treedepth=10) | tuning | extra | options
    # This integrator is exact for a standard normal, so it can take long steps here.
    of_nutpie: dict[str, object] = {"exact_normal_trajectory": True}
    for layer in (tuning, extra, options):
        of_nutpie |= layer.get("nuts", {})
    return chosen | Settings(nuts=of_nutpie, tune=max(chosen["tune"], 1))  # nutpie cannot do without tuning


def usable_cores(problem: Problem, options: Settings) -> int:
    return options.get("cores", min(4, cpu_count()) if problem.cells.logit.size >= _THREADED_CELLS else 1)


def worth_repeating(problem: Problem, options: Settings, diagnostics: Diagnostics) -> bool:
    """Shorter steps cure divergences, and the skewed humps of small data. The user's own choices stand."""
    is_set_by_user = {"target_accept", "max_treedepth", "nuts"} & set(options)
    if is_set_by_user or problem.cells.logit.size > _REPEATED_CELLS:
        return False
    is_cheap = problem.cells.logit.size < _THREADED_CELLS and not {"draws", "chains"} & set(options)
    return bool(diagnostics.divergences) or (is_cheap and not diagnostics.ok)


@contextmanager
def chain_bars(chains: int, total: int, progressbar: bool) -> Iterator[Callable[[int, int], None]]:
    """Give a function that shows how many draws a chain has made."""
    if progressbar and not sys.stderr.isatty():
        finished = set[int]()

        def say_when_done(chain: int, done: int) -> None:
            if done >= total and chain not in finished:
                finished.add(chain)
                print(f"Chain {chain + 1} of {chains} is sampled", file=sys.stderr, flush=True)

        yield say_when_done
        return
    bars = Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True))
    tasks = [bars.add_task(f"Chain {chain + 1}", total=total) for chain in range(chains)]
    with bars if progressbar else nullcontext():
        yield lambda chain, done: bars.update(tasks[chain], completed=done)


def nuts(
    density: Target, options: Settings, rng: np.random.Generator, progressbar: bool
) -> tuple[Posterior, xr.Dataset]:
    """Sample a density by nutpie, and give the draws and the sampler's statistics."""
    import nutpie

    size = density.size
    chains = options["chains"]

    def for_a_chain() -> Callable[[np.ndarray], tuple]:
        # Python would build and destroy its state for the sampler's thread at every gradient, which costs
        # as much as a small model does. This count keeps the state, a few kilobytes, for good.
        ctypes.pythonapi.PyGILState_Ensure()
        return lambda standard: density(standard)[:2]

    model = nutpie.compiled_pyfunc.from_pyfunc(
        size,
        for_a_chain,
        lambda *_: lambda standard: {"record": standard.astype(np.float32)},
        [np.dtype(np.float32)],
        [(size,)],
        ["record"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-1.5, 1.5, size),
    )
    started = time.perf_counter()
    with chain_bars(chains, options["tune"] + options["draws"], progressbar) as show:

        def show_all(progress: list["nutpie.ChainProgress"]) -> None:
            for index, chain in enumerate(progress):
                show(index, chain.finished_draws)

        running = nutpie.sample(
            model,
            draws=options["draws"],
            tune=options["tune"],
            chains=chains,
            cores=usable_cores(density.problem, options),
            seed=int(rng.integers(2**31)),
            save_warmup=False,
            progress_bar=False,
            progress_callback=show_all if progressbar else None,
            blocking=False,  # a blocking call would hand back a part of the draws when interrupted
            target_accept=options["target_accept"],
            maxdepth=options["max_treedepth"],
            **options["nuts"],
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
