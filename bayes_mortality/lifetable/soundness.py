"""Whether a table's intervals can give a life table, and what must be said of them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError, Limit, warn
from bayes_mortality.lifetable.conversions import WIDEST_GROUP
from bayes_mortality.tables.grid import CONVERGENCE_AGE, LAST_AGE, listed
from bayes_mortality.tables.intervals import last_of

# In ten rich countries since 1950, a table that ends from this age on gave e0 within 0.6 years, and one
# whose counts or whose own rate end in an open group before these was out by over two.
SOUND_END = 85
_YOUNGEST_OPEN_COUNTS = 75
_YOUNGEST_OPEN_RATE = 80
# A group's rate depends on how old its people are. Each is an age, and the widest group past it that kept e0
# within a year. A fit's interval holds the error of the second, but not of the first.
_WIDEST_IN_MIDLIFE = 45, 25
_WIDEST_IN_OLD_AGE = 65, 15
_USE_A_FIT = "fit takes the ages within a group from a law, and gives the uncertainty"


class Intervals(NamedTuple):
    """All but `ages` are on (table, age). `kept` marks those that make up each table."""

    ages: np.ndarray
    qx: np.ndarray
    mx: np.ndarray
    width: np.ndarray
    kept: np.ndarray
    has_too_few: np.ndarray  # open groups whose rate is set aside
    is_counted: np.ndarray  # on (table,): whether it has deaths and exposure
    is_stationary: bool  # whether the rates of open groups are known to be 1 / ex

    @property
    def is_open(self) -> np.ndarray:
        return np.isinf(self.width)

    @property
    def next_age(self) -> np.ndarray:
        return self.ages + np.where(self.is_open, 0, self.width)

    @property
    def more_kept(self) -> np.ndarray:
        return np.logical_or.accumulate(self.kept[:, ::-1], axis=1)[:, ::-1]

    @property
    def is_last(self) -> np.ndarray:
        return last_of(self.kept)

    @property
    def skipped(self) -> np.ndarray:
        """Intervals that the next one does not follow."""
        return self.kept & ~self.is_last & (self.next_age < np.append(self.ages[1:], np.inf))

    def is_wider(self, age: int, widest: int) -> np.ndarray:
        return self.kept & ~self.is_open & (self.next_age > age) & (self.width > widest)

    @property
    def is_unsure_open(self) -> np.ndarray:
        return self.kept & self.is_open & np.isfinite(self.mx) & (not self.is_stationary)

    @property
    def is_bare_open(self) -> np.ndarray:
        return self.is_unsure_open & ~self.is_counted[:, None]


class Remark(NamedTuple):
    tables: np.ndarray
    words: str  # of the first of them


def _remarks(ages: np.ndarray, *kinds: tuple[np.ndarray, str]) -> Iterator[Remark]:
    """Each kind that is found, with the `ages` at which its first table has it."""
    for found, words in kinds:
        if len(tables := np.flatnonzero(found.any(axis=1))):
            at = np.broadcast_to(ages, found.shape)[tables[0]][found[tables[0]]]
            others = f" ({len(tables) - 1} more tables have the like)" if len(tables) > 1 else ""
            yield Remark(tables, type(words)(f"{words.format(listed(at.astype(int)))}{others}"))


def table_name(qx: xr.DataArray, index: int) -> str:
    table = qx[(*np.unravel_index(index, qx.shape[:-1]), 0)]
    labels = [str(table[name].item()) for name in ("population", "sex", "epoch") if name in table.coords]
    return f"The life table for {', '.join(labels)}" if labels else "The life table"


def without_unsound(qx: xr.DataArray, given: Intervals, faults: list[Remark], may_refuse: bool) -> Intervals:
    """The tables with these faults keep no intervals. If no other is left, they are refused."""
    kept = given.kept.copy() if faults else given.kept
    for tables, _ in faults:
        kept[tables] = False
    if faults and may_refuse and not kept.any():
        raise InputError(f"{table_name(qx, faults[0].tables[0])}: {faults[0].words}")
    for tables, words in faults:
        warn(f"{table_name(qx, tables[0])} is left blank: {words}.")
    return given._replace(kept=kept)


def too_coarse_to_fit(given: Intervals) -> Iterator[Remark]:
    """Tables that no law can make good, since nothing in them shows how old a group's people are."""
    yield from _remarks(
        given.ages,
        (
            given.is_bare_open & (given.ages < _YOUNGEST_OPEN_RATE),
            "the rate of the open group {}+ may be a life table's or a population's own, which differ by "
            "years of life. If it is a life table's, read it with open_group='stationary'. If not, give "
            "deaths and exposure, or leave the group out with ages",
        ),
        (
            given.is_wider(*_WIDEST_IN_MIDLIFE),
            "the groups that start at {} are too wide, even for fit, since their rates depend on how old "
            "their people are. Give narrower ones, or leave them out with ages",
        ),
    )


def too_coarse(given: Intervals) -> Iterator[Remark]:
    """Tables whose expectancies could be out by years."""
    yield from too_coarse_to_fit(given)
    is_counted = given.is_unsure_open & given.is_counted[:, None]
    yield from _remarks(
        given.ages,
        (
            is_counted & (given.ages < _YOUNGEST_OPEN_COUNTS),
            "all ages from {} on are one group, whose rate depends on how old its people are; " + _USE_A_FIT,
        ),
        (
            given.is_wider(*_WIDEST_IN_OLD_AGE),
            "the groups that start at {} are too wide, since their rates depend on how old their people "
            "are; " + _USE_A_FIT,
        ),
    )


def far_apart(given: Intervals) -> Iterator[Remark]:
    skips = given.skipped & (given.width == 1)
    mostly = 2 * skips.sum(axis=1, keepdims=True) >= given.kept.sum(axis=1, keepdims=True)
    yield from _remarks(
        given.ages,
        (skips & mostly, "ages {} are single ages with none between; graduate fills in the others"),
    )


def of_gaps(given: Intervals) -> Iterator[Remark]:
    known = np.isfinite(given.qx) | np.isfinite(given.mx)
    unused = known & ~given.more_kept & (given.qx != 1) & (given.ages <= LAST_AGE)
    cut_short = given.is_last & unused.any(axis=1, keepdims=True)
    yield from _remarks(
        np.where(given.skipped, given.next_age, given.ages),
        (
            given.skipped | (given.kept & ~known & ~given.is_open),
            Limit("there is no rate at age {}, so all that depends on it is NaN"),
        ),
        (
            cut_short & (given.qx == 1),
            Limit("everybody dies at age {}, so the rates of older ages are not used"),
        ),
    )
    ran_out = "the rate at age {} is missing or zero, so the closing rule stands in from there on"
    yield from _remarks(given.next_age, (cut_short & (given.qx != 1), ran_out))
    too_few = "the open group {}+ has too few deaths for a rate, so the closing rule stands in"
    yield from _remarks(given.ages, (given.has_too_few, too_few))


def of_groups(given: Intervals) -> Iterator[Remark]:
    yield from _remarks(
        given.ages,
        (
            given.is_wider(0, WIDEST_GROUP),
            Limit("the groups that start at {} are wide, so e0 may be out by up to a year; " + _USE_A_FIT),
        ),
        (
            given.is_unsure_open & (given.ages < SOUND_END),
            Limit("all ages from {} on are one group, so e0 may be out by a year or two; " + _USE_A_FIT),
        ),
        (
            given.is_bare_open & (given.ages < CONVERGENCE_AGE),
            "the rate of the open group {}+ is taken as 1 / ex, as in a life table. If it is a growing "
            "population's own rate, e0 is too high, by up to a year from 85+",
        ),
    )


def of_early_ends(given: Intervals) -> Iterator[Remark]:
    is_by_rule = given.is_last & (given.qx != 1) & ~(given.is_open & np.isfinite(given.mx))
    yield from _remarks(
        given.next_age,
        (
            is_by_rule & (given.next_age < SOUND_END),
            Limit(
                "it has no rate from age {} on, so its expectancies rest on the closing rule; " + _USE_A_FIT
            ),
        ),
    )
