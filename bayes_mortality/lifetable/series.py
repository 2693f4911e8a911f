"""The one check of a series of tables: for an incomplete year, a lasting break, or a crisis.

Each must stand clear of chance, which is judged by the deaths or, with rates alone, by their own scatter.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import xarray as xr
from scipy import stats

from bayes_mortality.errors import InputError, Limit, held_back, warn
from bayes_mortality.lifetable.crises import CRISIS, counted_or_implied_deaths, in_runs, raised_tables
from bayes_mortality.tables.grid import DIMS, each_population, join_populations, on_grid
from bayes_mortality.tables.intervals import widths

_NEIGHBOURS = 3
_FEWEST_STEPS = 5
_FARTHER_NEIGHBOURS = 10
# No deaths where this many are expected has a chance of one in 500 million.
SURELY_SOME = 20
# In peacetime no year of ten countries since 1950 had under 91% of the deaths that each of the three years
# before implied, with their trend.
_LEAST_SHARE = 0.91
_SURELY_INCOMPLETE = 0.88
_SURELY_AMONG_FEW = 0.8
_USUAL_FALL = 0.02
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

    def _by_cell(self, table: int, other: int, ages: np.ndarray | bool = True) -> np.ndarray:
        """The table's deaths, and those at the other's rates."""
        own, others = self._hazard[:, table], self._hazard[:, other]
        both = np.isfinite(own + others) & (self._width[:, table] == self._width[:, other]) & ages
        return self._at_risk[:, table][both] * np.array([own[both], others[both]])

    def seen_and_expected(self, table: int, other: int, ages: np.ndarray | bool = True) -> np.ndarray:
        return self._by_cell(table, other, ages).sum(axis=1)

    def ratio(self, table: int, other: int, ages: np.ndarray | bool = True) -> float:
        seen, expected = self.seen_and_expected(table, other, ages)
        return seen / expected if expected > 0 else np.nan

    def chance(self, table: int, other: int) -> float:
        """The sd of their ratio, if the two had the same rates."""
        of_other = self.deaths[:, other].sum()
        expected = self.seen_and_expected(table, other)[1] if self.has_counts else of_other
        of_lives = np.sqrt(1 / max(expected, 1) + 1 / max(of_other, 1)) if of_other else 0.0
        # Amounts vary more than their size implies, as the scatter over ages shows.
        seen, implied = self._by_cell(table, other)
        scatter = np.linalg.norm(seen - self.ratio(table, other) * implied) / max(seen.sum(), 1e-300)
        return float(np.fmax(of_lives, scatter))


def falls_short(share: float, chance: float, least: float = _LEAST_SHARE) -> bool:
    """Whether so low a `share` of the deaths that were expected is more than chance and a good year."""
    return bool(share < min(least, 1 - _STANDARD_ERRORS * chance))


def of_incomplete(epoch: object, share: float) -> str:
    return f"A year looks incomplete: {epoch} has {share:.0%} of the deaths that the years beside it imply."


def examined(data: xr.Dataset) -> Findings:
    """Incomplete years are set aside first, and crises are sought between the breaks."""
    levels = _Levels(data)
    years = data.year.values
    tables = np.flatnonzero(data.qx.notnull().any(["sex", "age"]).values).tolist()
    incomplete, surely = _incomplete(levels, years, tables)
    whole = [table for table in tables if table not in incomplete]
    breaks = _breaks(levels, data, whole)
    crises = np.zeros(len(years), dtype=bool)
    for spell in np.split(whole, np.searchsorted(whole, list(breaks))):
        if len(spell):
            crises[spell] = raised_tables(data.isel(epoch=spell), CRISIS)
    return Findings(incomplete, surely, breaks, crises)


def _incomplete(levels: _Levels, years: np.ndarray, tables: list[int]) -> tuple[dict[int, float], list[int]]:
    """A table must fall short of the nearest on both sides. Farther ones tell that from a crisis's end."""
    steps = np.log([max(levels.ratio(later, earlier), 1e-3) for earlier, later in pairwise(tables)])
    gaps = np.maximum(np.diff(years[tables]), 1)[np.isfinite(steps)]
    steps = steps[np.isfinite(steps)]
    scatter = stats.median_abs_deviation(steps, scale="normal") if len(steps) >= _FEWEST_STEPS else 0.0
    fall = -np.median(steps / gaps) if len(steps) >= _FEWEST_STEPS else _USUAL_FALL

    shares = {}
    surely = []
    for place, table in enumerate(tables):
        near = [*tables[:place][::-1][:_NEIGHBOURS], *tables[place + 1 :][:_NEIGHBOURS]]
        is_yearly = bool(near) and abs(years[near[0]] - years[table]) <= _CLOSE_YEARS
        if not near or not (levels.has_counts or is_yearly) or (place == 0 and len(near) < _NEIGHBOURS):
            continue
        pace = np.clip(fall, 0, _FASTEST_FALL) if is_yearly else _FASTEST_FALL
        improved = np.exp(-pace * np.maximum(years[table] - years[near], 0))
        share = np.max([levels.ratio(table, other) for other in near] / improved)
        if not falls_short(share, max(scatter, *(levels.chance(table, other) for other in near))):
            continue
        shares[table] = levels.ratio(table, near[0])
        farther = tables[max(place - _FARTHER_NEIGHBOURS, 0) : place]
        share = max([share, *(levels.ratio(table, other) for other in farther)])
        if is_yearly and share < (_SURELY_INCOMPLETE if len(near) >= _NEIGHBOURS else _SURELY_AMONG_FEW):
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


def without_incomplete(table: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """The life tables of `data`, blank in years that are surely incomplete. A crisis is real, and stays."""
    try:
        with held_back():
            parts = each_population(on_grid(data))
    except InputError:  # a life table may be of rates that are no series
        return table
    for name, tables in parts.items():
        if tables.qx.dims != DIMS or tables.sizes["epoch"] < 2:
            continue
        found = examined(tables)
        for place, share in found.incomplete.items():
            epoch = tables.epoch.item(place)
            words = of_incomplete(f"{_whose(name)}{epoch}", share)
            if place in found.surely_incomplete and "deaths" in tables:
                is_other = (table.epoch != epoch) | (table.population != name if name else False)
                table = table.where(is_other.reset_coords(drop=True))
                words += " Its life table is left blank. If its deaths are all in, select that year alone."
            warn(words)
        for words in _of_breaks(tables, found, name):
            warn(words)
    return table


def screened(
    data: xr.Dataset, may_leave_out: bool, keep_crises: bool = False, use: str = "fitted"
) -> tuple[xr.Dataset, list[str]]:
    """The data less each population's crises and surely incomplete years, with notes on what was found."""
    notes: list[str] = []
    crises = []
    unwanted = {}
    for name, tables in each_population(data).items():
        _refuse_no_deaths(tables, name)
        found = examined(tables)
        left_out = np.zeros(data.sizes["epoch"], dtype=bool)
        left_out[found.surely_incomplete] = may_leave_out
        for table, share in found.incomplete.items():
            words = of_incomplete(f"{_whose(name)}{data.epoch.item(table)}", share)
            if left_out[table]:
                notes.append(Limit(f"{words} It is not {use}. To keep it, set data.crises to 'fit'."))
            else:
                notes.append(
                    Limit(f"{words} It is {use} as it stands. If deaths are missing, use leave_out.")
                )
        notes += [
            Limit(f"{words} Both sides are {use} as one series; to keep one side alone, select its years.")
            for words in _of_breaks(tables, found, name)
        ]
        if may_leave_out and not keep_crises and found.crises.any():
            years = _whose(name) + in_runs(data, found.crises)
            if (left_out | found.crises).sum() < tables.qx.notnull().any(["sex", "age"]).sum() / 2:
                left_out |= found.crises
                crises.append(years)
            else:
                words = f"Mortality stands out in {years}, as in a crisis. That is most of the series"
                notes.append(Limit(f"{words}, so it is {use} all the same; leave_out would omit any of it."))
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
