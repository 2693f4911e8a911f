"""The one check of a series of tables: for an incomplete year, a lasting break, or a crisis.

Each must stand clear of chance, which is judged by the deaths or, with rates alone, by their own scatter.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import xarray as xr
from scipy import stats

from bayes_mortality.errors import InputError
from bayes_mortality.lifetable.crises import CRISIS, counted_or_implied_deaths, in_runs, raised_tables
from bayes_mortality.tables.grid import DIMS, each_population, join_populations, on_grid, widths

_NEIGHBOURS = 3
_FARTHER_NEIGHBOURS = 10
# No deaths where this many are expected has a chance of one in 500 million.
SURELY_SOME = 20
_LEAST_SHARE = 0.85
_SURELY_INCOMPLETE = 0.65
_FASTEST_FALL = 0.04
_STANDARD_ERRORS = 4
_CLOSE_YEARS = 2
_LEAST_STEP = 0.2  # in the log of mortality at all ages
_LASTING_TABLES = 3
_LONGEST_CRISIS = 16
_OLD_AGE = 55


@dataclass(frozen=True)
class Findings:
    """Of one population's tables, by their places."""

    incomplete: dict[int, float]  # each one's share of the deaths that its neighbours imply
    surely_incomplete: list[int]  # no real fall in mortality could explain these
    breaks: dict[int, float]  # the first table after each, with the ratio of the rates
    crises: np.ndarray


class _Levels:
    """Compares tables in the cells that both have, weighted by their deaths."""

    def __init__(self, data: xr.Dataset) -> None:
        qx = data.qx.values
        self._width = widths(data).broadcast_like(data.qx).transpose(*DIMS).values
        self._hazard = -np.log1p(-np.where(qx < 1, qx, np.nan))
        self.deaths = np.where(np.isfinite(self._hazard), counted_or_implied_deaths(data), 0)
        self.has_counts = "deaths" in data
        hazard = np.nan_to_num(self._hazard)
        self._at_risk = np.exp(hazard / 2 - hazard.cumsum(axis=-1))
        if "deaths" in data and "exposure" in data:
            counted = data.exposure.values / np.where(np.isfinite(self._width), self._width, 1)
            self._at_risk = np.where(np.isfinite(counted), counted, self._at_risk)

    def seen_and_expected(
        self, table: int, other: int, ages: np.ndarray | bool = True
    ) -> tuple[float, float]:
        own, others = self._hazard[:, table], self._hazard[:, other]
        both = np.isfinite(own + others) & (self._width[:, table] == self._width[:, other]) & ages
        at_risk = self._at_risk[:, table][both]
        return at_risk @ own[both], at_risk @ others[both]

    def ratio(self, table: int, other: int, ages: np.ndarray | bool = True) -> float:
        seen, expected = self.seen_and_expected(table, other, ages)
        return seen / expected if expected > 0 else np.nan

    def chance(self, table: int, other: int) -> float:
        """The sd of their ratio, if the two had the same rates."""
        of_other = self.deaths[:, other].sum()
        expected = self.seen_and_expected(table, other)[1] if self.has_counts else of_other
        return np.sqrt(1 / max(expected, 1) + 1 / max(of_other, 1)) if of_other else 0.0


def falls_short(share: float, years_later: float, chance: float) -> bool:
    """Whether so low a `share` of another table's mortality is more than improvement and chance."""
    least = _LEAST_SHARE * np.exp(-_FASTEST_FALL * max(years_later, 0))
    return bool(share < min(least, 1 - _STANDARD_ERRORS * chance))


def of_incomplete(epoch: object, share: float) -> str:
    return f"A year looks incomplete: {epoch} has {share:.0%} of the deaths that the years beside it imply."


def examined(data: xr.Dataset) -> Findings:
    """Incomplete years are set aside first, and crises are sought between the breaks."""
    levels = _Levels(data)
    years = data.year.values
    tables = np.flatnonzero(data.qx.notnull().any(["sex", "age"]).values).tolist()
    steps = np.log([max(levels.ratio(later, earlier), 1e-3) for earlier, later in pairwise(tables)])
    scatter = stats.median_abs_deviation(steps, scale="normal", nan_policy="omit") if len(steps) > 4 else 0.0
    incomplete, surely = _incomplete(levels, years, tables, np.nan_to_num(scatter))
    whole = [table for table in tables if table not in incomplete]
    breaks = _breaks(levels, data, whole)
    crises = np.zeros(len(years), dtype=bool)
    for spell in np.split(whole, np.searchsorted(whole, list(breaks))):
        if len(spell):
            crises[spell] = raised_tables(data.isel(epoch=spell), CRISIS)
    return Findings(incomplete, surely, breaks, crises)


def _incomplete(
    levels: _Levels, years: np.ndarray, tables: list[int], scatter: float
) -> tuple[dict[int, float], list[int]]:
    """A table must fall short of the nearest on both sides.

    Farther ones tell that from the end of a crisis.
    """
    shares = {}
    surely = []
    for place, table in enumerate(tables):
        near = [*tables[:place][::-1][:_NEIGHBOURS], *tables[place + 1 :][:_NEIGHBOURS]]
        if not near or not (levels.has_counts or np.abs(years[near] - years[table]).min() <= _CLOSE_YEARS):
            continue
        if place == 0 and len(near) < _NEIGHBOURS:
            continue
        if not all(
            falls_short(
                levels.ratio(table, other),
                years[table] - years[other],
                max(levels.chance(table, other), scatter),
            )
            for other in near
        ):
            continue
        shares[table] = levels.ratio(table, near[0])
        farther = tables[max(place - _FARTHER_NEIGHBOURS, 0) : place] + near
        is_yearly = abs(years[near[0]] - years[table]) <= _CLOSE_YEARS and len(near) >= _NEIGHBOURS
        if is_yearly and all(levels.ratio(table, other) < _SURELY_INCOMPLETE for other in farther):
            surely.append(table)
    return shares, surely


def _breaks(levels: _Levels, data: xr.Dataset, tables: list[int]) -> dict[int, float]:
    """A break moves young and old alike, at once, and outlasts any crisis or the series."""
    years = data.year.values[tables]
    if len(tables) < 2 * _LASTING_TABLES or np.median(np.diff(years)) > _CLOSE_YEARS:
        return {}
    with np.errstate(divide="ignore"):
        steps = np.log([levels.ratio(later, earlier) for earlier, later in pairwise(tables)])
    if not np.isfinite(steps).all():
        return {}
    steps -= np.median(steps / np.maximum(np.diff(years), 1)) * np.diff(years)
    scatter = stats.median_abs_deviation(steps, scale="normal")
    level = np.r_[0, steps.cumsum()]
    is_old = data.age.values >= _OLD_AGE
    found = {}
    for after in range(_LASTING_TABLES, len(tables) - _LASTING_TABLES + 1):
        pair = tables[after], tables[after - 1]
        step = steps[after - 1]
        least = max(_LEAST_STEP, _STANDARD_ERRORS * max(scatter, levels.chance(*pair)))
        if abs(step) < least or years[after] - years[after - 1] > _CLOSE_YEARS:
            continue
        share = (level - level[after - 1]) / step
        lasts = (share[after:][:_LONGEST_CRISIS] > 0.5).all() and (
            share[:after][-_LONGEST_CRISIS:] < 0.5
        ).all()
        if lasts and not np.log(levels.ratio(*pair, is_old)) / step < 0.7:
            found[pair[0]] = float(np.exp(step))
    return found


def _refuse_no_deaths(data: xr.Dataset, name: str | None) -> None:
    if "deaths" not in data or "exposure" not in data:
        return
    levels = _Levels(data)
    totals = data.deaths.sum(["sex", "age"], min_count=1).values
    for table in np.flatnonzero(totals == 0).tolist():
        others = sorted(np.flatnonzero(totals > 0).tolist(), key=lambda other: abs(other - table))
        implied = min(
            (levels.seen_and_expected(table, other)[1] for other in others[:_NEIGHBOURS]), default=0
        )
        if implied >= SURELY_SOME:
            raise InputError(
                f"{_whose(name)}{data.epoch.item(table)} has exposure but no deaths, where the "
                "years around it "
                f"imply about {implied:,.0f}; add its deaths, or leave it out with leave_out"
            )


def _whose(name: str | None) -> str:
    return f"{name}, " if name else ""


def _of_breaks(data: xr.Dataset, findings: Findings, name: str | None) -> list[str]:
    return [
        f"The series has a break: in {_whose(name)}{data.epoch.item(table)} the rates at all ages step by "
        f"{ratio - 1:+.0%} and stay there, as they do after a change of coverage."
        for table, ratio in findings.breaks.items()
    ]


def doubts_of_a_series(data: xr.Dataset) -> list[str]:
    """For a result that takes each table as it stands. A crisis is real, and so is no doubt."""
    try:
        parts = each_population(on_grid(data))
    except InputError:  # a life table may be of rates that are no series
        return []
    doubts = []
    for name, tables in parts.items():
        if tables.qx.dims == DIMS and tables.sizes["epoch"] > 1:
            found = examined(tables)
            for table, share in found.incomplete.items():
                doubts.append(of_incomplete(f"{_whose(name)}{tables.epoch.item(table)}", share))
            doubts += _of_breaks(tables, found, name)
    return doubts


def screened(
    data: xr.Dataset, may_leave_out: bool, keep_crises: bool = False, use: str = "fitted"
) -> tuple[xr.Dataset, list[str]]:
    """The data less each population's crises and surely incomplete years, with notes on all that was
    found.
    """
    notes = []
    crises = []
    unwanted = {}
    for name, tables in each_population(data).items():
        _refuse_no_deaths(tables, name)
        found = examined(tables)
        left_out = np.zeros(data.sizes["epoch"], dtype=bool)
        left_out[found.surely_incomplete] = may_leave_out
        for table, share in found.incomplete.items():
            outcome = (
                f"It is not {use}. To keep it, set data.crises to 'fit'."
                if left_out[table]
                else f"It is {use} as it stands, which makes life expectancy too high if deaths "
                "are still to be "
                "reported. In that case leave it out with leave_out."
            )
            notes.append(f"{of_incomplete(f'{_whose(name)}{data.epoch.item(table)}', share)} {outcome}")
        notes += [
            f"{words} Both sides are {use} as one series; to keep one side alone, select its years."
            for words in _of_breaks(tables, found, name)
        ]
        if may_leave_out and not keep_crises and found.crises.any():
            years = _whose(name) + in_runs(data, found.crises)
            if (left_out | found.crises).sum() < tables.qx.notnull().any(["sex", "age"]).sum() / 2:
                left_out |= found.crises
                crises.append(years)
            else:
                notes.append(
                    f"Mortality stands out in {years}, as in a crisis. That is most of the series, so it is "
                    f"{use} all the same; leave_out would omit any of it."
                )
        unwanted[name] = xr.DataArray(left_out, dims="epoch")
    if crises:
        notes.append(
            f"Not fitted, as a crisis such as a war or famine: {'; '.join(crises)}. The bands are those of "
            "ordinary times. To fit these years too, set data.crises to 'fit'."
        )
    if not any(tables.any() for tables in unwanted.values()):
        return data, notes
    kept = data.where(~join_populations(unwanted))
    has_data = kept.qx.notnull().any([dim for dim in kept.qx.dims if dim != "epoch"])
    return kept.isel(epoch=has_data.values), notes
