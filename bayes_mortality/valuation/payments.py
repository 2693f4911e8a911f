"""A scheme's payments along paths of mortality: their expectation, and one draw of who dies when."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy.interpolate import BarycentricInterpolator

from bayes_mortality.lifetable.survival import turning_share
from bayes_mortality.support.threads import batches, in_threads
from bayes_mortality.valuation import scheme_kernel
from bayes_mortality.valuation.interest import Interest, discount
from bayes_mortality.valuation.scheme_kernel import AGES_MET, TERMS, Lives

_PATHS_AT_ONCE = 250
# Along a yield curve, the discount within a year is a polynomial through these points.
_POINTS_IN_YEAR = (1 - np.cos(np.linspace(0, np.pi, 5))) / 2
_STARTS_IN_YEAR = 12


@dataclass(frozen=True)
class Terms:
    """Pensions are paid in advance, and rise after each year of payment."""

    interest: Interest
    rise: float
    frequency: int


class Payments:
    """`cohort` gives each member and spouse a row of the survivors, which are on (cohort, year, path)."""

    def __init__(self, lives: pd.DataFrame, cohort: np.ndarray, years: int, terms: Terms) -> None:
        self._terms = terms
        self._years = years
        wait = np.minimum(lives.wait.to_numpy(), years)
        turning = turning_share(lives[["age", "spouse_age"]].to_numpy())
        self._lives = Lives(
            cohort=np.ascontiguousarray(np.where(turning > 0.5, cohort[1], cohort[0])),
            part=np.ascontiguousarray(lives[["age", "spouse_age"]].to_numpy() % 1),
            amount=np.array(lives[["pension", "spouse_pension"]], dtype=float, order="C"),
            wait=wait,
            life=lives.life.to_numpy(dtype=np.int64).copy(),
            start_place=wait * _STARTS_IN_YEAR,
        )
        whole = np.arange(years)
        self._points = np.zeros(1) if np.isscalar(terms.interest) else _POINTS_IN_YEAR
        # The first kind of total is the cash flow, and the others add up to the present value.
        factors = [np.ones(years), *(discount(terms.interest, whole + point) for point in self._points)]
        self._scales = np.array(factors) * terms.rise**whole
        self._cohort = cohort
        self._turning = turning

    @cached_property
    def _groups(self) -> list[tuple[np.ndarray, ...]]:
        return self._grouped(_with_both_cohorts(self._lives, self._cohort, self._turning))

    def _grouped(self, lives: Lives) -> list[tuple[np.ndarray, ...]]:
        """Like lives whose payments start in one year: that key, their fractional ages, and their weights."""
        first_year, phase = np.divmod(lives.wait, 1)
        times = phase[:, None] + np.arange(self._terms.frequency) / self._terms.frequency
        keys = []
        parts = []
        weights = []
        # A year of payment runs into the next calendar year, and that part is a stream of its own.
        for delay in (0, 1):
            is_paid = np.floor(times) == delay
            some = is_paid.any(axis=1)
            keys.append(np.c_[lives.cohort[some], first_year[some].astype(int) + delay])
            parts.append(lives.part[some])
            share = is_paid[some] / (self._terms.frequency * self._terms.rise ** keys[-1][:, 2:])
            weights.append(self._weights(lives.part[some], lives.amount[some], times[some] % 1, share))
        key = np.concatenate(keys)
        part = np.concatenate(parts)
        weight = np.concatenate(weights)
        groups = pd.DataFrame(key).groupby([0, 1, 2]).indices.values()
        return [(key[rows[0]], part[rows], np.ascontiguousarray(weight[rows].T)) for rows in groups]

    def _weights(
        self, part: np.ndarray, amount: np.ndarray, within: np.ndarray, share: np.ndarray
    ) -> np.ndarray:
        """On (pension, term, kind), summed over a calendar year's payments."""
        if len(self._points) == 1:
            discounts = discount(self._terms.interest, within)[..., None]
        else:
            discounts = BarycentricInterpolator(self._points, np.eye(len(self._points)))(within)
        kinds = share[..., None] * np.concatenate([np.ones((*within.shape, 1)), discounts], axis=-1)
        member, spouse = (
            np.maximum(1 - np.abs((column[:, None] + within)[..., None] - np.arange(AGES_MET)), 0)
            for column in part.T
        )
        pension, spouse_pension = amount.T[..., None, None]
        both = (member[..., None] * spouse[..., None, :]).reshape(*within.shape, AGES_MET**2)
        by_term = np.concatenate([pension * member, spouse_pension * spouse, -spouse_pension * both], axis=-1)
        return by_term.mT @ kinds

    def expected(self, survivors: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each path's present value; and on (path, year), its payments and their present value."""
        parts = [survivors[..., paths] for paths in batches(survivors.shape[-1], _PATHS_AT_ONCE)]
        totals = np.concatenate(in_threads(partial(self._totals, self._groups), parts, "Valuing"), axis=-1)
        return totals[1:].sum(axis=(0, 1)), totals[0].T, totals[1:].sum(axis=0).T

    def _totals(self, groups: list[tuple[np.ndarray, ...]], survivors: np.ndarray) -> np.ndarray:
        survivors = np.ascontiguousarray(survivors)
        totals = np.zeros((*self._scales.shape, survivors.shape[-1]))
        sums = np.empty((len(totals), TERMS, survivors.shape[-1]))
        for (first_life, other, start), part, weight in groups:
            lx = survivors[first_life]
            ly = survivors[other]
            # Each life is known to be alive at its fractional age.
            member = 1 / (1 + part[:, :1] * (lx[1] - 1))
            spouse = 1 / (1 + part[:, 1:] * (ly[1] - 1))
            sums[:, :AGES_MET] = weight[:, :AGES_MET] @ member
            sums[:, AGES_MET : 2 * AGES_MET] = weight[:, AGES_MET : 2 * AGES_MET] @ spouse
            sums[:, 2 * AGES_MET :] = weight[:, 2 * AGES_MET :] @ (member * spouse)
            scheme_kernel.add_payments(sums, lx, ly, start, self._scales, totals)
        return totals

    def outcomes(self, survivors: np.ndarray, seed: int) -> np.ndarray:
        """On each path, the present value of the payments that one draw of the deaths brings about."""
        lives = self._lives
        terms = self._terms
        count = np.arange(self._years * terms.frequency)
        starts = np.arange(int(lives.start_place.max()) + 2) / _STARTS_IN_YEAR
        values = discount(terms.interest, starts[:, None] + count / terms.frequency) * terms.rise ** (
            count // terms.frequency
        )
        worth = np.pad(values.cumsum(axis=1) / terms.frequency, ((0, 0), (1, 0)))
        shape = lives.life.max() + 1, 2 if lives.amount[:, 1].any() else 1

        def along(path: int) -> float:
            chances = np.random.default_rng([seed, path]).random(shape)
            return scheme_kernel.outcome(
                np.ascontiguousarray(survivors[..., path]), lives, worth, terms.frequency, chances
            )

        return np.array(in_threads(along, range(survivors.shape[-1]), "Drawing deaths"))


def pooled(lives: pd.DataFrame, cohort: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
    """Like pensions as one, at their mean ages, which is enough to say how a value moves."""
    weight = lives.pension + lives.spouse_pension + 1e-12
    means = ["age", "spouse_age", "wait"]
    weighted = lives[means].mul(weight, axis=0).assign(weight=weight, **lives[["pension", "spouse_pension"]])
    sums = weighted.groupby([*cohort.transpose(0, 2, 1).reshape(4, -1), np.ceil(lives.wait.to_numpy())]).sum()
    sums[means] = sums[means].div(sums.weight, axis=0)
    keys = sums.index.to_frame().to_numpy(dtype=np.int64)[:, :4]
    # Rounding must not carry a mean below its whole age.
    sums[means[:2]] += 1e-9
    return sums.reset_index(drop=True).assign(life=0), keys.reshape(-1, 2, 2).transpose(1, 0, 2)


def _with_both_cohorts(lives: Lives, cohort: np.ndarray, turning: np.ndarray) -> Lives:
    """Someone who is passing between two cohorts has a share of their pension in each."""
    parts = []
    for is_later in ([False, False], [False, True], [True, False], [True, True]):
        share = np.where(is_later, turning, 1 - turning).prod(axis=1)
        in_group = lives._replace(
            cohort=np.where(is_later, cohort[1], cohort[0]), amount=lives.amount * share[:, None]
        )
        parts.append([values[share > 0] for values in in_group])
    return Lives(*map(np.concatenate, zip(*parts, strict=True)))
