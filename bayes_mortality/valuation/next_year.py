"""How far a best estimate moves once one more year's deaths are known.

Each path gives a value, and a year of deaths by bands of age. Given the size of that year's shock, the two
are close to jointly normal, so the update is linear. The size has heavy tails, and is integrated out: a large
move is then put down to a shock that fades, and a small one partly to the trend.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.special import softmax

from bayes_mortality.model.data.cells import Cells, interval_logit
from bayes_mortality.model.dynamics.paths import Outlook
from bayes_mortality.model.problem import Problem
from bayes_mortality.tables.grid import POPULATION, each_population, spans
from bayes_mortality.valuation.members_deaths import MembersDeaths

_BAND_STARTS = (1, 20, 35, *range(50, 100, 5))
_MOST_SIGNALS = 40
# Added to a band's deaths, so that the log of a few stays close to linear in them.
_STEADYING_DEATHS = 10.0
# A graduated table is taken as known to within a few tenths of a per cent in each band.
_DEATHS_IN_A_GRADUATED_CELL = 1e4
_NO_SHOCK = 1e-4
_SHOCK_LEVELS = np.r_[np.linspace(0, 0.9, 10), 0.94, 0.97, 0.985, 0.995, 1]

type Problems = dict[str | None, Problem]


@dataclass(frozen=True)
class NextYear:
    """Some populations' deaths on each path, on (path, band)."""

    problems: Problems
    rates: Callable[[Outlook], xr.Dataset]  # for that year, with the same random numbers at each call
    expected: np.ndarray  # with no noise of counting
    calm: np.ndarray  # nor any new shock
    ordinary: np.ndarray  # with a shock of ordinary size

    @classmethod
    def of(cls, problems: Problems, rates: Callable[[Outlook], xr.Dataset], outlook: Outlook) -> "NextYear":
        outlooks = (replace(outlook, shock_factor=factor) for factor in (None, _NO_SHOCK, 1.0))
        return cls(problems, rates, *(_deaths(problems, rates(each)) for each in outlooks))

    def deaths_under(self, outlook: Outlook) -> np.ndarray:
        return _deaths(self.problems, self.rates(outlook))

    def with_members(
        self, deaths: MembersDeaths, population: str | None, rng: np.random.Generator
    ) -> np.ndarray:
        """Deaths as they are seen. The members are among these people, so their deaths are a part."""
        members = deaths.members
        names = members[POPULATION].to_numpy() if POPULATION in members else np.array(population)
        band = np.searchsorted(_BAND_STARTS, members.age + 0.5, side="right")
        group = np.full(len(members), -1)
        columns = [
            (name, sex, each)
            for name, problem in self.problems.items()
            for sex in problem.data.sex.values
            for each in np.unique(_bands(problem.cells))
        ]
        of_sex = {sex: (members.sex == sex).to_numpy() | (sex == "total") for _, sex, _ in columns}
        of_name = {name: (names == name) | (name is None) for name in self.problems}
        for column, (name, sex, each) in enumerate(columns):
            group[of_name[name] & of_sex[sex] & (band == each)] = column
        data = next(iter(self.problems.values())).data
        by_amounts = "exposure" in data and data.exposure.attrs.get("weighted_by") == "amounts"
        surprise, worth = deaths.surprise(group, len(columns), by_amounts)
        share = np.minimum(worth / np.maximum(self.expected.mean(axis=0), 1e-300), 1)
        of_members = share * self.expected + np.sqrt(share * self.expected) * surprise
        return np.maximum(of_members, 0) + rng.poisson((1 - share) * self.expected)

    def moves(self, seen: np.ndarray, liability: np.ndarray) -> np.ndarray:
        """On each path, the change in the best estimate once the deaths `seen` are known."""
        usual = self.calm.mean(axis=0)

        def logs(counts: np.ndarray) -> np.ndarray:
            return np.log(counts[:, usual > 0] + _STEADYING_DEATHS)

        calm = logs(self.calm)
        centre = calm.mean(axis=0)
        unit = logs(self.ordinary) - calm
        basis = _strongest(calm - centre, unit, (usual / (usual + _STEADYING_DEATHS) ** 2)[usual > 0])
        signals = (logs(seen) - centre, calm - centre, logs(self.expected) - calm, unit)
        return _update(liability - liability.mean(), *(signal @ basis for signal in signals))


def _update(
    value: np.ndarray, surprise: np.ndarray, calm: np.ndarray, shock: np.ndarray, unit: np.ndarray
) -> np.ndarray:
    count = len(value)
    size = np.linalg.norm(shock, axis=1) / np.maximum(np.linalg.norm(unit, axis=1), 1e-12)
    of_calm = calm.T @ calm / count + np.eye(calm.shape[1])
    of_shock = unit.T @ unit / count
    with_calm = value @ calm / count
    with_shock = value @ shock / max(size @ size, 1e-12)

    log_weights = []
    given_size = []
    spurious = []
    sizes = np.quantile(size, (_SHOCK_LEVELS[1:] + _SHOCK_LEVELS[:-1]) / 2)
    for factor, chance in zip(sizes, np.diff(_SHOCK_LEVELS), strict=True):
        covariance = of_calm + factor**2 * of_shock
        solved = np.linalg.solve(covariance, surprise.T).T
        log_weights.append(
            np.log(chance) - (np.linalg.slogdet(covariance)[1] + np.vecdot(solved, surprise)) / 2
        )
        given_size.append(solved @ (with_calm + factor**2 * with_shock))
        spurious.append(chance * np.trace(np.linalg.solve(covariance, calm.T @ calm / count)))
    move = (softmax(log_weights, axis=0) * given_size).sum(axis=0)
    # Covariances from a sample explain a little of anything, and that much is taken off.
    by_chance = sum(spurious) / count * value.var()
    return move * np.sqrt(max(1 - by_chance / max(move.var(), 1e-300), 0))


def _strongest(calm: np.ndarray, unit: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Combinations of the bands, each with unit noise, that say most about the rates."""
    scale = noise**-0.5
    directions = np.linalg.svd(np.vstack([calm, 3 * unit]) * scale, full_matrices=False).Vh
    return scale[:, None] * directions[:_MOST_SIGNALS].T


def _deaths(problems: Problems, future: xr.Dataset) -> np.ndarray:
    paths = each_population(future.isel(year=-1).compute())
    return np.hstack([_expected_by_band(problem, paths[name].qx) for name, problem in problems.items()])


def _bands(cells: Cells) -> np.ndarray:
    return np.searchsorted(_BAND_STARTS, cells.age, side="right")


def share_of_last_year(problem: Problem) -> float:
    """The last table's exposure over what the two before it lead one to expect, and at most 1."""
    begins, ends = spans(problem.data)
    yearly = np.nansum(problem.unweighted.cells.exposure, axis=(1, 2)) / (ends - begins)
    *earlier, last = yearly[: problem.cells.last_table + 1][-3:]
    if not (last and earlier and all(earlier)):
        return 1.0
    return min(last / (earlier[-1] * min(earlier[-1] / earlier[0], 1)), 1)


def _expected_by_band(problem: Problem, qx: xr.DataArray) -> np.ndarray:
    """The year is observed as the last table was, but for a whole year."""
    cells = problem.unweighted.cells
    last = cells.last_table
    single = qx.sel(age=cells.single_ages).values.astype(float).clip(max=1 - 1e-9)
    odds = (single / (1 - single)).reshape(-1, *single.shape[2:])
    rate = 1 / (np.exp(-interval_logit(odds, cells.membership, True)) + cells.lived[last])
    begins, ends = spans(problem.data)
    exposure = np.nan_to_num(cells.exposure[last]) / (ends - begins)[last] / share_of_last_year(problem)
    exposure = np.where(cells.graduated[last], _DEATHS_IN_A_GRADUATED_CELL / rate.mean(axis=0), exposure)
    band = _bands(cells)
    return ((exposure * rate) @ (band[:, None] == np.unique(band))).reshape(len(rate), -1)
