"""The total of several populations, with no step where one of them starts, ends or has a gap.

They are chain-linked. Where one is absent, the others stand for the total in the ratio that they bore to it
in the nearest years and ages. Arrays are on (epoch, sex, cell), with NaN where a population has no data.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

# Weights fall by a factor of e over these distances, and by much more across the sexes.
_NEAR_YEARS = 1.5
_NEAR_AGES = 4.0
_SAME_AGE = 0.3
_OTHER_SEX = 1e-6
_PRIOR_DEATHS = 0.5
_PRIOR_DEATHS_AT_AN_AGE = 3
_PRIOR_DEATHS_IN_ALL_YEARS = 30
# The sd of one population's log rates about what the others imply, and how many ages err together.
_PARTING = 0.06
_AGES_TOGETHER = 100


class Neighbours:
    def __init__(self, years: np.ndarray, ages: np.ndarray) -> None:
        self._by_year = np.exp(-np.abs(np.subtract.outer(years, years)) / _NEAR_YEARS)
        self._ages_apart = np.abs(np.subtract.outer(ages, ages))
        self.by_age = np.exp(-self._ages_apart / _NEAR_AGES)

    def mean(self, values: np.ndarray, known: np.ndarray, ages: float = _SAME_AGE) -> np.ndarray:
        """At every cell, a weighted mean of the known values, in which the nearest count most."""
        by_age = np.exp(-self._ages_apart / ages)

        def summed(field: np.ndarray) -> np.ndarray:
            field = np.tensordot(self._by_year, field, 1) @ by_age
            return field + _OTHER_SEX * field.sum(axis=1, keepdims=True)

        return summed(np.where(known, values, 0)) / summed(known * 1.0)


@dataclass(frozen=True)
class _Counts:
    """With estimates for those who are absent."""

    deaths: np.ndarray
    exposure: np.ndarray
    seen: np.ndarray  # the share of the deaths that is no estimate
    parting: np.ndarray  # the sd that estimates across years add to the log of the rate

    @property
    def known(self) -> np.ndarray:
        return np.isfinite(self.deaths + self.exposure)

    def standing_for(self, total: "_Counts", other: "_Counts", near: Neighbours) -> "_Counts":
        """The total of these and the other, estimated from these alone."""
        both = total.known
        if not both.any():  # nothing links the two
            return self
        expected = self.exposure * total.deaths / total.exposure
        # As far as deaths are few, each age leans on its neighbours, and those on all the data.
        level = (self.deaths[both].sum() + _PRIOR_DEATHS) / (expected[both].sum() + _PRIOR_DEATHS)
        for ages, prior in ((_NEAR_AGES, _PRIOR_DEATHS), (_SAME_AGE, _PRIOR_DEATHS_AT_AN_AGE)):
            seen, usual = (near.mean(deaths, both, ages) for deaths in (self.deaths, expected))
            level = (seen + prior * level) / (usual + prior)
        size = near.mean(self.exposure, both) / near.mean(total.exposure, both)
        share = np.minimum(level * size, 1)
        # Ages or a sex that the other never has leave nothing to be wrong about.
        # Over a long absence the total must follow those who are left, or their own bands would widen.
        years_absent = np.maximum((~other.known & self.known).sum(axis=0), 1)
        unsure = _PARTING * (1 - share) ** 2 / np.sqrt(years_absent)
        parting = share * self.parting + unsure * other.known.any(axis=0)
        return _Counts(self.deaths / (level * size), self.exposure / size, self.seen * share, parting)

    def _at_own_level(self, crude: np.ndarray, near: Neighbours) -> np.ndarray:
        """Exposure times its usual ratio to the crude rate, so that a changing mix moves no total."""
        seen, expected = (
            np.nansum(np.where(np.isfinite(crude), deaths, 0), axis=0) @ near.by_age
            + _PRIOR_DEATHS_IN_ALL_YEARS
            for deaths in (self.deaths, crude * self.exposure)
        )
        return self.exposure * seen / expected

    def joined(self, other: "_Counts", near: Neighbours) -> "_Counts":
        deaths = self.deaths + other.deaths
        ours = (self.deaths + _PRIOR_DEATHS) / (deaths + 2 * _PRIOR_DEATHS)
        crude = deaths / (self.exposure + other.exposure)
        total = _Counts(
            deaths,
            self._at_own_level(crude, near) + other._at_own_level(crude, near),
            ours * self.seen + (1 - ours) * other.seen,
            ours * self.parting + (1 - ours) * other.parting,
        )
        if (self.known == other.known).all():
            return total
        choices = total, self.standing_for(total, other, near), other.standing_for(total, self, near)
        known = [choice.known for choice in choices]
        return _Counts(
            *(np.select(known, [vars(choice)[name] for choice in choices], np.nan) for name in vars(self))
        )


def added(deaths: np.ndarray, exposure: np.ndarray, near: Neighbours) -> tuple[np.ndarray, ...]:
    """Deaths and exposure summed over the first axis, and the share of them that the evidence is worth."""
    parts = [
        _Counts(*pair, np.ones(pair[0].shape), np.zeros(pair[0].shape))
        for pair in zip(deaths, exposure, strict=True)
    ]
    parts.sort(key=lambda part: -part.known.sum())
    total = reduce(lambda so_far, part: so_far.joined(part, near), parts)
    usual_deaths = near.mean(total.deaths, total.known, _NEAR_AGES)
    worth = 1 / (1 / total.seen + usual_deaths * _AGES_TOGETHER * total.parting**2)
    return total.deaths, total.exposure, worth


def averaged(hazards: np.ndarray, near: Neighbours) -> np.ndarray:
    """The geometric mean over the first axis, for tables with no counts to weigh them by."""
    logs = np.log(np.where(hazards > 0, hazards, np.nan))
    mean, *others = sorted(logs, key=lambda of_one: np.isnan(of_one).sum())
    for count, other in enumerate(others, start=2):
        both = np.isfinite(other - mean)
        gap = np.where(both, other - mean, near.mean(other - mean, both)) if both.any() else 0
        mean = np.where(np.isnan(mean), other - gap, mean) + gap / count
    return np.exp(mean)
