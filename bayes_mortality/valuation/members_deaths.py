"""Who dies among the members in the first year: its effect on the liability, and on a refit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_mortality.support.threads import batches
from bayes_mortality.tables.grid import POPULATION
from bayes_mortality.valuation.interest import discount
from bayes_mortality.valuation.payments import Terms

_PENSIONS_AT_ONCE = 10_000
_DRAWS_AT_ONCE = 5_000_000


@dataclass(frozen=True)
class MembersDeaths:
    """`members` has each one's population, sex, age, pension and chance of dying, `qx`."""

    members: pd.DataFrame
    path: np.ndarray  # of each member's death that was drawn
    member: np.ndarray
    moves: np.ndarray  # of the best estimate, by path

    @classmethod
    def drawn(
        cls,
        lives: pd.DataFrame,
        cohort: np.ndarray,
        survivors: np.ndarray,
        terms: Terms,
        paths: int,
        seed: int,
    ) -> "MembersDeaths":
        """`survivors` are the best estimate's, on (cohort, year). `cohort` is on (pension, life)."""
        some = batches(len(lives), _PENSIONS_AT_ONCE)
        parts = [_at_risk(lives.iloc[rows], survivors[cohort[rows]], terms) for rows in some]
        qx, at_risk = map(np.concatenate, zip(*parts, strict=True))
        life = lives.life.to_numpy()
        qx = pd.DataFrame(qx).groupby(life).first().to_numpy()
        at_risk = pd.DataFrame(at_risk).groupby(life).sum().to_numpy()
        rng = np.random.default_rng([seed, 1])
        deaths = [_deaths(qx[:, who] * ((at_risk[:, who] != 0) | (who == 0)), paths, rng) for who in range(2)]
        released = sum(
            np.bincount(path, at_risk[dead, who], paths) for who, (path, dead) in enumerate(deaths)
        )
        members = lives.groupby("life")[
            [name for name in (POPULATION, "sex", "age") if name in lives]
        ].first()
        members = members.assign(pension=lives.groupby("life").pension.sum(), qx=qx[:, 0])
        return cls(members, *deaths[0], (qx * at_risk).sum() - released)

    def surprise(self, group: np.ndarray, groups: int, by_amounts: bool) -> tuple[np.ndarray, np.ndarray]:
        """Each group's deaths in standard units, on (path, group), and how many deaths they are worth."""
        weight = self.members.pension.to_numpy() if by_amounts else np.ones(len(group))
        qx = self.members.qx.to_numpy()
        weight = weight * (group >= 0)
        group = np.maximum(group, 0)
        mean = np.bincount(group, weight * qx, groups)
        variance = np.maximum(np.bincount(group, weight**2 * qx * (1 - qx), groups), 1e-300)
        cells = self.path * groups + group[self.member]
        drawn = np.bincount(cells, weight[self.member], len(self.moves) * groups).reshape(-1, groups)
        return (drawn - mean) / np.sqrt(variance), mean**2 / variance


def _deaths(qx: np.ndarray, paths: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The path and the life of each."""
    exposed = np.flatnonzero(qx)
    chances = qx[exposed].astype(np.float32)
    found = []
    for batch in batches(paths, _DRAWS_AT_ONCE // max(len(exposed), 1)):
        path, life = np.nonzero(rng.random((batch.stop - batch.start, len(exposed)), np.float32) < chances)
        found.append(np.array([batch.start + path, exposed[life]], dtype=np.int32))
    path, life = np.concatenate(found, axis=1)
    return path.astype(np.int64), life


def _at_risk(lives: pd.DataFrame, survivors: np.ndarray, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
    """On (pension, life): the chance of dying in the year, and the value that a death would release.

    Each year's payments are taken together, at their mean time.
    """
    count = np.arange(survivors.shape[-1])
    times = lives.wait.to_numpy()[:, None] + count + (1 - 1 / terms.frequency) / 2
    values = discount(terms.interest, times) * terms.rise**count

    def alive(who: int, age: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        part = lives[age].to_numpy()[:, None] % 1
        at = np.minimum(part + np.c_[0 * part, 1 + 0 * part, times], len(count) - 1.001)
        below, above = (np.take_along_axis(survivors[:, who], at.astype(int) + step, 1) for step in (0, 1))
        lx = below + at % 1 * (above - below)
        after_a_year = lx[:, 1:2] / lx[:, :1]
        chance = lx[:, 2:] / lx[:, :1]
        # The chance of each payment if the life sees the year out, less that if it does not.
        gap = np.where(times < 1, times, chance / np.maximum(after_a_year, 1e-12))
        return 1 - after_a_year[:, 0], chance, gap

    member_qx, member, member_gap = alive(0, "age")
    spouse_qx, spouse, spouse_gap = alive(1, "spouse_age")
    pension, spouse_pension = lives[["pension", "spouse_pension"]].to_numpy().T[..., None]
    of_member = np.vecdot(values * member_gap, pension - spouse_pension * spouse)
    of_spouse = np.vecdot(values * spouse_gap, spouse_pension * (1 - member))
    return np.c_[member_qx, spouse_qx], np.c_[of_member, of_spouse]
