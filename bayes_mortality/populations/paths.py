"""Project populations: each path of the base, times each population's own path of its ratio."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import xarray as xr

from bayes_mortality.lifetable.conversions import male_share
from bayes_mortality.lifetable.expectancy import complete_expectancy
from bayes_mortality.model.dynamics.paths import Outlook
from bayes_mortality.model.posterior import SAMPLE, Posterior
from bayes_mortality.populations.base import Base, at_cells, base_rates, first_age, period_years
from bayes_mortality.populations.groups import given_the_base, of_member
from bayes_mortality.populations.members import Members, years_from_data
from bayes_mortality.projection import rates
from bayes_mortality.projection.rates import attributes, check_size, scatter_of
from bayes_mortality.projection.young_ages import ratio_carried_down
from bayes_mortality.support.arrays import Array
from bayes_mortality.support.progress import tracked
from bayes_mortality.support.threads import two_threads
from bayes_mortality.tables.grid import LAST_AGE, POPULATION

# Larger projections are worked out when they are used, a population at a time.
_MOST_IN_MEMORY = 150_000_000
# A population that lacks a sex or some ages may be unlike the others there, in ways that its ratio cannot
# learn. This sd of its log ratio is reached so many years of age from its data.
_UNSEEN_SD = 0.1
_UNSEEN_YEARS = 15


@dataclass(frozen=True)
class _BasePaths:
    years: np.ndarray
    chosen: np.ndarray
    odds: np.ndarray  # on (draw, sex, year, age)
    surprise: np.ndarray  # at the fitted cells, each path's logit less the mean


@dataclass(frozen=True)
class Projector:
    tree: xr.DataTree
    members: Members
    base: Base
    closure: str
    outlook: Outlook

    def project(
        self,
        years: np.ndarray,
        chosen: np.ndarray,
        seed: int,
        seeds: Sequence[np.random.SeedSequence],
        rates_only: bool,
    ) -> xr.Dataset:
        """`chosen` holds the draws, on (chain, draw). The base has `seed`, and the ratios `seeds`."""
        problem = next(iter(self.members.values()))
        if self.outlook.base_alone:
            assert isinstance(self.base, Posterior)
            draws = self.base.take(chosen.ravel())
            rng = np.random.default_rng(seed)
            return rates.project(draws, self._every_year(years), rng, self.closure, self.outlook, True).sel(
                year=years
            )
        base = self._base_paths(years, chosen.ravel(), seed)
        names = ["qx"] if rates_only else ["qx", "ex"]
        members = [
            partial(self._rates, base, len(names), *pair) for pair in zip(self.members, seeds, strict=True)
        ]
        stacked = _stacked(members, (len(names), *base.odds.shape))
        stacked = stacked.reshape(len(names), *chosen.shape, *stacked.shape[2:])
        coords = {
            "chain": np.arange(chosen.shape[0]),
            "draw": np.arange(chosen.shape[1]),
            POPULATION: np.array(list(self.members), dtype=object),
            "sex": problem.data.sex.values,
            "year": years,
            "age": np.arange(first_age(self.base, problem, self.outlook), LAST_AGE + 1),
        }
        dims = (*SAMPLE, POPULATION, "sex", "year", "age")
        variables = {name: (dims, stacked[index]) for index, name in enumerate(names)}
        future = xr.Dataset(variables, coords, attributes(problem, self.closure, self.outlook))
        if None in self.members:
            return future.isel(population=0, drop=True)
        unseen = np.array([self._years_from_data[name] > 0 for name in self.members])
        if not unseen.any():
            return future
        described = problem.cells.described_ages
        places = np.searchsorted(described, future.age).clip(max=len(described) - 1)
        return future.assign_coords(not_observed=((POPULATION, "sex", "age"), unseen[..., places]))

    @cached_property
    def _years_from_data(self) -> dict[str | None, np.ndarray]:
        return years_from_data(self.members)

    def _every_year(self, years: np.ndarray) -> np.ndarray:
        """The base is also drawn at the fitted years, so that each ratio answers to its own path."""
        problem = next(iter(self.members.values()))
        return np.unique(np.concatenate([years, *period_years(self.base, problem)]))

    def _base_paths(self, years: np.ndarray, chosen: np.ndarray, seed: int) -> _BasePaths:
        """The base's projected odds, which all the populations share."""
        problem = next(iter(self.members.values()))
        every_year = self._every_year(years)
        check_size((len(chosen), problem.shape[1], len(every_year), LAST_AGE + 1))

        def logits_with(shocks: bool) -> np.ndarray:
            outlook = replace(self.outlook, scatter=False, shocks=shocks)
            rng = np.random.default_rng(seed)
            drawn = base_rates(self.base, problem, every_year, chosen, rng, self.closure, outlook)
            return drawn if outlook.noisy_base else np.broadcast_to(drawn.mean(axis=0), drawn.shape)

        logits = logits_with(True)
        surprise = (
            at_cells(logits, every_year, self.base, problem) - self.tree["gain"].dataset["offset"].values
        )
        if not self.outlook.shocks:
            logits = logits_with(False)
        odds = np.exp(logits[:, :, np.searchsorted(every_year, years)], dtype=np.float32)
        return _BasePaths(years, chosen, odds, surprise)

    def _rates(
        self, base: _BasePaths, count: int, name: str | None, seed: np.random.SeedSequence
    ) -> np.ndarray:
        """qx, and with a `count` of 2 also ex, on (count, draw, sex, year, age)."""
        member, gain = of_member(self.tree, self.members[name], name)
        member = member.take(base.chosen)
        problem = member.problem
        draws = given_the_base(member, gain, base.surprise)
        *rngs, scatter_rng = (np.random.default_rng([*seed.generate_state(2), k]) for k in (0, 1, 5, 2))
        outlook = Outlook(
            shocks=self.outlook.shocks,
            ordinary_years=self.outlook.ordinary_years,
            shock_factor=self.outlook.shock_factor,
            noisy_steps=self.outlook.noisy_steps,
            noisy_until=self.outlook.noisy_until,
        )
        terms = (
            term.paths(draws, base.years, rng, outlook)
            for term, rng in zip(problem.terms, rngs, strict=False)
            if outlook.shocks or outlook.ordinary_years or not term.is_shock
        )
        result = np.empty((count, *base.odds.shape), dtype=np.float32)
        first = first_age(self.base, problem, self.outlook)
        below = problem.cells.age.min() - first
        fitted = below + len(problem.cells.described_ages)
        younger = ratio_carried_down(
            base.odds.shape[:2], below, np.random.default_rng([*seed.generate_state(2), 3])
        )
        unseen = _UNSEEN_SD * np.minimum(self._years_from_data[name] / _UNSEEN_YEARS, 1)
        white = np.random.default_rng([*seed.generate_state(2), 4]).standard_normal((*base.odds.shape[:2], 1))
        for index, parts in enumerate(
            zip(
                *terms,
                scatter_of(member, scatter_rng, self.outlook.noisy_residuals and self.outlook.scatter),
                strict=False,
            )
        ):
            ratio = np.exp(sum(parts, unseen * white), dtype=np.float32)
            odds = base.odds[:, :, index].copy()
            odds[..., :below] *= ratio[..., :1] * younger
            odds[..., below:fitted] *= ratio
            odds[..., fitted:] *= ratio[..., -1:]
            qx = odds / (1 + odds)
            qx[..., -1] = 1
            result[0, :, :, index] = qx
            if count > 1:
                result[1, :, :, index] = complete_expectancy(qx, first, male_share(problem.data.sex))
        return result


def _stacked(members: Sequence[Callable[[], np.ndarray]], shape: tuple[int, ...]) -> Array:
    """Their results, with the population after the draw."""
    if len(members) == 1 or len(members) * np.prod(shape[1:]) <= _MOST_IN_MEMORY:
        result = np.empty((*shape[:2], len(members), *shape[2:]), dtype=np.float32)
        with two_threads() as pool:
            each = tracked(pool.map(lambda member: member(), members), "Projecting", len(members))
            for index, part in enumerate(each):
                result[:, :, index] = part
        return result
    import dask
    import dask.array as da

    return da.stack(
        [da.from_delayed(dask.delayed(member, traverse=False)(), shape, np.float32) for member in members],
        axis=2,
    )
