"""Project populations: each path of the base, times each population's own path of its ratio."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from bayes_mortality.lifetable.conversions import male_share
from bayes_mortality.lifetable.expectancy import complete_expectancy
from bayes_mortality.model.dynamics.paths import Outlook
from bayes_mortality.model.posterior import Posterior
from bayes_mortality.populations.groups import given_the_base
from bayes_mortality.projection.rates import scatter_of

# Larger projections are worked out when they are used, a population at a time.
_MOST_IN_MEMORY = 150_000_000


@dataclass(frozen=True)
class BasePaths:
    years: np.ndarray
    logits: np.ndarray  # on (draw, sex, year, age)
    surprise: np.ndarray  # at the fitted cells, each path less the mean


def member_rates(
    base: BasePaths, own: Posterior, gain: np.ndarray, seed: np.random.SeedSequence, shocks: bool
) -> np.ndarray:
    """qx and ex, on (2, draw, sex, year, age)."""
    problem = own.problem
    outlook = Outlook(shocks=shocks)
    draws = given_the_base(own, gain, base.surprise)
    rngs = [np.random.default_rng([*seed.generate_state(2), k]) for k in range(3)]
    terms = (
        term.paths(draws, base.years, rng, outlook) for term, rng in zip(problem.terms, rngs, strict=False)
    )
    result = np.empty((2, *base.logits.shape), dtype=np.float32)
    older = base.logits.shape[-1] - len(problem.cells.described_ages)
    for index, parts in enumerate(zip(*terms, scatter_of(own, rngs[-1], True), strict=False)):
        qx = expit(base.logits[:, :, index] + np.pad(sum(parts), ((0, 0), (0, 0), (0, older)), mode="edge"))
        qx[..., -1] = 1
        result[:, :, :, index] = (
            qx,
            complete_expectancy(qx, problem.cells.age.min(), male_share(problem.data.sex)),
        )
    return result


def stacked(base: BasePaths, members: list[Callable[[], np.ndarray]]) -> Any:
    """The results of `member_rates`, with the population after the draw."""
    if len(members) == 1 or len(members) * base.logits.size <= _MOST_IN_MEMORY:
        return np.stack([member() for member in members], axis=2)
    import dask
    import dask.array as da

    lazy = (
        da.from_delayed(dask.delayed(own, traverse=False)(), (2, *base.logits.shape), np.float32)
        for own in members
    )
    return da.stack(list(lazy), axis=2)
