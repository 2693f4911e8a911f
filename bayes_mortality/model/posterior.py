"""A posterior's draws, as flat arrays."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bayes_mortality.model.data.cells import Cells
from bayes_mortality.model.pointwise import given_the_rest, log_density, scales_of
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.values import Values
from bayes_mortality.support.checks import whole
from bayes_mortality.support.threads import batches, in_threads

SAMPLE = ("chain", "draw")
_BATCH_VALUES = 60_000


def evenly(chains: int, each: int, count: int | None) -> np.ndarray:
    """About `count` draws, as many from each chain, counted chain after chain."""
    kept = each if count is None else min(max(whole("draws", count) // chains, 1), each)
    return (each * np.arange(chains)[:, None] + np.linspace(0, each - 1, kept).astype(int)).ravel()


@dataclass(frozen=True)
class Posterior(Values):
    """Draws along the first axis, chain after chain."""

    problem: Problem
    chains: int
    gaussian_error: float = np.nan  # where unknowns were integrated out, in posterior standard deviations

    @property
    def size(self) -> int:
        return len(self.state)

    @property
    def coords(self) -> dict[str, np.ndarray]:
        return {"chain": np.arange(self.chains), "draw": np.arange(self.size // self.chains)}

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self.chains, self.size // self.chains, *values.shape[1:])

    def take(self, draws: slice | np.ndarray, chains: int = 1) -> "Posterior":
        return self._mapped(lambda values: values[draws], chains)

    def each_hyper(self) -> list[dict[str, np.ndarray]]:
        return [{name: values[draw] for name, values in self.hyper.items()} for draw in range(self.size)]

    def mean(self) -> "Posterior":
        """As one draw."""
        # The order of a sum follows the layout in memory, which differs once a fit has been stored.
        return self._mapped(lambda values: np.ascontiguousarray(values).mean(axis=0, keepdims=True), 1)

    def _mapped(self, change: Callable[[np.ndarray], np.ndarray], chains: int) -> "Posterior":
        hyper = {name: change(values) for name, values in self.hyper.items()}
        parts = self.state, self.coefficients, self.departure, self.imputed
        state, coefficients, departure, imputed = map(change, parts)
        return Posterior(hyper, state, coefficients, departure, imputed, self.problem, chains)

    def thinned(self, count: int | None) -> "Posterior":
        kept = evenly(self.chains, self.size // self.chains, count)
        return self if len(kept) == self.size else self.take(kept, self.chains)

    def batches(self, values: int = _BATCH_VALUES) -> Iterator["Posterior"]:
        """Few draws at a time, but enough that reading the static terms' design once for each is cheap."""
        step = max(values // self.problem.cells.logit.size, self.coefficients.shape[1] // 8)
        return map(self.take, batches(self.size, step))

    def by_batch[Result](self, function: Callable[["Posterior"], Result]) -> list[Result]:
        return in_threads(function, list(self.batches()))

    def log_likelihood(self, cells: Cells) -> np.ndarray:
        """On (draw, present cell). `cells` may hold observations that the fit did not see."""

        def of(batch: Posterior) -> np.ndarray:
            moments = given_the_rest(self.problem, batch)
            return log_density(cells, *moments, scales_of(self.problem, batch)).astype(np.float32)

        return np.concatenate(self.by_batch(of))
