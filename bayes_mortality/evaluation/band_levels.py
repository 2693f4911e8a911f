"""Bands of age, each sex's level in them, and the forecast of that level from all the other data."""

from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from bayes_mortality.evaluation.cavities import Block, Cavities, Cavity
from bayes_mortality.model.data.cells import Cells, Part
from bayes_mortality.model.likelihoods import NORMAL, Observed
from bayes_mortality.model.pointwise import integrated_density, scales_of
from bayes_mortality.model.posterior import Posterior
from bayes_mortality.tables.grid import CONVERGENCE_AGE

_BAND_YEARS = 20
_SHORTEST_BAND = 10
_REPLICAS = 2000


class Band(NamedTuple):
    block: Block
    ages: str


def bands_of(cells: Cells) -> list[Band]:
    """Bands start at multiples of 20 years. A short band at either end joins its neighbour."""
    first = int(cells.age.min())
    is_open = np.isinf(cells.width).any()
    end = max(int(cells.described_ages[-1]) + 1, CONVERGENCE_AGE if is_open else 0)
    inner = [age for age in range(0, end - _SHORTEST_BAND + 1, _BAND_YEARS) if age >= first + _SHORTEST_BAND]
    starts = [first, *(age for age in inner if age <= cells.age.max())]
    labels = [f"{start}-{stop - 1}" for start, stop in zip(starts, [*starts[1:], end], strict=True)]
    if is_open:
        labels[-1] = f"{starts[-1]}+"
    band_of_cell = np.searchsorted(starts, cells.age, side="right") - 1
    return [
        Band(Block(table, present & (band_of_cell == band)), label)
        for table, present in enumerate(cells.present)
        for band, label in enumerate(labels)
        if present[:, band_of_cell == band].any()
    ]


class _Level:
    """One sex's cells of a block, pooled into one observation. If some have counts, those alone are used."""

    def __init__(self, cells: Cells, block: Block, sex: int) -> None:
        of_sex = block.cells & (np.arange(len(block.cells)) == sex)[:, None]
        likelihood, mask, seen = next(
            part for part in cells.parts[::-1] if part.mask[block.table][of_sex].any()
        )
        pooled = np.zeros(mask.shape, dtype=bool)
        pooled[block.table] = of_sex & mask[block.table]
        self._within = pooled[block.table][block.cells]
        self._seen = Observed(*(values[pooled[mask]] for values in seen))
        value, size, lived = (values[:, None] for values in self._seen)
        if likelihood is NORMAL:
            total = Observed(value.mean(axis=0), len(size) ** 2 / (1 / size).sum(axis=0), lived.mean(axis=0))
        else:
            total = Observed(value.sum(axis=0), size.sum(axis=0), np.average(lived, 0, value + 1e-9))
        self.part = Part(likelihood, np.ones(1, dtype=bool), total)

    def moments(self, cavity: Cavity) -> tuple[float, float, float]:
        """The pooled logit's mean and variance, and the share of a cell's overdispersion that is left."""
        mean = cavity.mean[self._within]
        covariance = cavity.covariance[self._within][:, self._within]
        if self.part.likelihood is NORMAL:
            return mean.mean(), max(covariance.mean(), 0), 1.0
        # The expected deaths add up to nearly a lognormal, whose mean and variance these match.
        by_cell = self._seen.expected(mean)
        slopes = 1 - self._seen.lived * by_cell / self._seen.size
        by_cell = by_cell * np.exp(slopes**2 * np.diag(covariance) / 2)
        shares = by_cell / by_cell.sum()
        log_variance = max((shares * slopes) @ covariance @ (shares * slopes), 0)
        median = by_cell.sum() * np.exp(-log_variance / 2)
        total = self.part.seen
        slope = 1 - total.lived * np.minimum(median / total.size, 1.5)
        return total.logit_of(median).item(), (log_variance / slope**2).item(), np.sqrt(shares @ shares)


class Forecasts:
    """Leave-band-out predictive distributions of the levels, for each draw of the hyperparameters."""

    def __init__(self, posterior: Posterior, draws: Posterior, blocks: list[Block]) -> None:
        problem = posterior.problem
        sexes = problem.shape[1]
        levels = [
            {sex: _Level(problem.cells, block, sex) for sex in range(sexes) if block.cells[sex].any()}
            for block in blocks
        ]

        def summary(band: int, cavity: Cavity) -> np.ndarray:
            found = np.full((sexes, 4), cavity.log_density)
            for sex, level in levels[band].items():
                found[sex, 1:] = level.moments(cavity)
            return found

        with threadpool_limits(1):
            found, _ = Cavities(posterior, by_age_too=True).of_blocks(draws, blocks, summary)
        self.of_whole_bands = found[:, :, 0, 0]
        self._shape = len(blocks), sexes
        self._each = {}
        scales = scales_of(problem, draws)
        for band, by_sex in enumerate(levels):
            for sex, level in by_sex.items():
                mean, variance, share = found[:, band, sex, 1:].T[..., None]
                scale = share * scales[level.part.likelihood.name]
                self._each[band, sex] = level.part, mean, variance, scale

    def log_densities(self) -> np.ndarray:
        """On (draw, band, sex), and 0 where a sex has no data."""
        result = np.zeros((len(self.of_whole_bands), *self._shape))
        for (band, sex), (part, *moments) in self._each.items():
            result[:, band, sex] = (integrated_density(part, *moments) + part.likelihood.constant(part.seen))[
                :, 0
            ]
        return result

    def loo_pit(self, weights: np.ndarray) -> np.ndarray:
        """The share of each forecast below what was seen. Ties among counts are broken at random."""
        rng = np.random.default_rng(0)
        result = np.full(self._shape, np.nan)
        for (band, sex), ((likelihood, _, seen), *moments) in self._each.items():
            chosen = rng.choice(len(weights), _REPLICAS, p=weights[:, band])
            mean, variance, scale = (values[chosen] for values in moments)
            drawn = likelihood.draw(seen, rng.normal(mean, np.sqrt(variance)), scale, rng)
            value = seen.value if likelihood is NORMAL else np.round(seen.value)
            result[band, sex] = np.mean(drawn < value) + rng.random() * np.mean(drawn == value)
        return result
