"""Tables as the likelihood sees them: arrays on (epoch, sex, cell), a cell being one age interval."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from bayes_mortality.errors import InputError, Limit
from bayes_mortality.lifetable.conversions import interval_mx, lived_fraction, male_share
from bayes_mortality.lifetable.counts import table_exposure
from bayes_mortality.lifetable.open_group import error_of_rate, has_stationary_open_groups
from bayes_mortality.lifetable.soundness import SOUND_END
from bayes_mortality.model.data.roughness import implied_exposure
from bayes_mortality.model.likelihoods import COUNT_LIKELIHOODS, NORMAL, Likelihood, Observed
from bayes_mortality.model.spec import Specification
from bayes_mortality.support.arrays import Array, Namespace
from bayes_mortality.support.limits import DAYS_IN_YEAR
from bayes_mortality.tables.grid import CLOSING_MX, CONVERGENCE_AGE, LAST_AGE, listed
from bayes_mortality.tables.intervals import widths

# Graduated tables are smoother than this at working ages, and the largest nations' crude rates rougher.
_CRUDE_NOISE = 0.008
_FEW_DEATHS = 5
# By starting age: an open group's death rate is 1 / ex, which under Gompertz mortality moves by only
# this fraction of a change in all its rates.
_OPEN_RESPONSE = (50, 65, 85, 100), (0.33, 0.44, 0.67, 0.87)


class Part(NamedTuple):
    """The cells that share a likelihood."""

    likelihood: Likelihood
    mask: np.ndarray
    seen: Observed


@dataclass(frozen=True)
class Cells:
    """Each cell has a graduated `logit`, or `deaths` with `exposure`, or is missing.

    The logit of a wider interval is that of the one-year probability which, held constant, gives the
    same survival. For a `central` cell it is that of the one-year probability with the same central rate.
    """

    age: np.ndarray
    width: np.ndarray
    logit: np.ndarray
    deaths: np.ndarray
    exposure: np.ndarray
    lived: np.ndarray
    central: np.ndarray
    implied: np.ndarray
    noise_ratio: np.ndarray  # by interval: a graduated cell's noise, as a multiple of the model's
    family: str

    @property
    def graduated(self) -> np.ndarray:
        return np.isfinite(self.logit)

    @property
    def counted(self) -> np.ndarray:
        return np.isfinite(self.deaths)

    @property
    def observed(self) -> np.ndarray:
        """Counts that were given, and not implied by the roughness of rates."""
        return self.counted & ~self.implied

    @property
    def last_table(self) -> int:
        """The latest that has any data."""
        return np.flatnonzero(self.present.any(axis=(1, 2)))[-1]

    @property
    def present(self) -> np.ndarray:
        return self.graduated | self.counted

    @property
    def grouped(self) -> bool:
        return bool((self.width > 1).any())

    @property
    def middle_age(self) -> np.ndarray:
        """Of each interval. An open group has its first."""
        return self.age + np.where(np.isinf(self.width), 0, (self.width - 1) / 2)

    @cached_property
    def single_ages(self) -> np.ndarray:
        return np.arange(self.age.min(), min((self.age + self.width).max(), LAST_AGE + 1), dtype=float)

    @cached_property
    def described_ages(self) -> np.ndarray:
        """Single ages up to the last closed interval's end, or an open group's first age."""
        return self.single_ages[
            self.single_ages < (self.age + np.where(np.isinf(self.width), 1, self.width)).max()
        ]

    @cached_property
    def counts(self) -> Observed:
        counted = self.counted
        return Observed(self.deaths[counted], self.exposure[counted], self.lived[counted])

    @cached_property
    def parts(self) -> list[Part]:
        """The graduated cells and the counted ones, each with its likelihood."""
        graduated = self.graduated
        logits = Observed(
            self.logit[graduated], self.noise_ratio[np.nonzero(graduated)[-1]] ** -2.0, self.lived[graduated]
        )
        both = (
            Part(NORMAL, graduated, logits),
            Part(COUNT_LIKELIHOODS[self.family], self.counted, self.counts),
        )
        return [part for part in both if part.mask.any()]

    @cached_property
    def averaging(self) -> np.ndarray:
        """How a small change in the logits of the described ages (rows) moves each cell (column).

        A group moves by the mean over its ages, and all of an open group's ages move with its first.
        """
        ages = self.described_ages
        closed_width = np.where(np.isinf(self.width), 1, self.width)
        within = self.membership[: len(ages)] * (ages[:, None] < self.age + closed_width)
        return (
            within
            / within.sum(axis=0)
            * np.where(np.isinf(self.width), np.interp(self.age, *_OPEN_RESPONSE), 1)
        )

    @cached_property
    def membership(self) -> np.ndarray:
        """1 where a single age (row) lies in a cell (column)."""
        ages = self.single_ages[:, None]
        return ((self.age <= ages) & (ages < self.age + self.width)).astype(float)

    def observed_qx(self) -> np.ndarray:
        """Each cell as a one-year probability."""
        return self.as_qx(np.where(self.graduated, self.logit, self.deaths))

    def as_qx(self, values: np.ndarray) -> np.ndarray:
        """From logits at graduated cells and deaths at the others."""
        rate = np.where(self.graduated, 0, values / self.exposure)
        return np.where(self.graduated, expit(values), np.minimum(rate / (1 + (1 - self.lived) * rate), 1))

    def empirical_logit(self) -> np.ndarray:
        """Rough logits for starting values, with half a death added so that zeros count."""
        logits = self.logit.copy()
        logits[self.counted] = self.counts.logit_of(self.counts.value + 0.5)
        return logits

    def without(self, hidden: np.ndarray) -> "Cells":
        return replace(
            self, logit=np.where(hidden, np.nan, self.logit), deaths=np.where(hidden, np.nan, self.deaths)
        )


def interval_logit(odds: Array, membership: Array, central: Array, xp: Namespace = np) -> Array:
    """The logit of each cell, from the odds of death at single ages."""
    hazard = xp.log1p(odds)
    # Survival is floored so that a group beyond all survivors still has a rate.
    alive = xp.exp(-xp.minimum(xp.cumsum(hazard, axis=-1) - hazard, 200.0))
    dying = alive * odds / (1 + odds)
    of_central = (dying @ membership) / ((alive - dying) @ membership)
    of_survival = xp.expm1((hazard @ membership) / membership.sum(axis=0))
    return xp.log(xp.where(central > 0, of_central, of_survival))


def make_cells(data: xr.Dataset, spec: Specification) -> Cells:
    """The tables as the likelihood sees them: a cell for each table, sex and age interval."""
    age, width, values = _by_interval(data, spec.data.max_age)
    is_open = np.isinf(width)
    likelihood = spec.observation.likelihood
    male = male_share(data.sex)[:, None]
    deaths = values["deaths"]
    exposure = values["exposure"]
    has_counts = np.isfinite(deaths) & (exposure > 0)
    if likelihood in COUNT_LIKELIHOODS and not has_counts.any():
        raise InputError(f"the {likelihood} likelihood needs deaths and exposures, and the data have none")

    with np.errstate(divide="ignore", invalid="ignore"):
        if has_counts.any():
            may_grow = spec.data.open_group == "growing"
            exposure = table_exposure(deaths, exposure, age, width, male, data.exposure.attrs, may_grow)
        yearly_qx = -np.expm1(np.log1p(-np.where(values["qx"] < 1, values["qx"], np.nan)) / width)
        mx = np.where(is_open, values["mx"], interval_mx(yearly_qx, np.where(width == 1, age, 1), 1.0, male))
        mx = np.where(has_counts, deaths / exposure, mx)
        lived = np.where(width == 1, lived_fraction(np.nan_to_num(mx), age, male), 0.5)
        logits = logit(mx / (1 + (1 - lived) * mx))

    if likelihood in COUNT_LIKELIHOODS and COUNT_LIKELIHOODS[likelihood].holds_fixed == "lives":
        mx = np.where(lived * mx <= 1 + 1e-9, mx, np.nan)  # more deaths than lives at risk
        has_counts &= np.isfinite(mx)
    guessed, noise = implied_exposure(mx, age, width)
    crude = (noise > _CRUDE_NOISE) | (mx[..., age <= 85] == 0).any(axis=-1) | (likelihood == "crude")
    implied = crude[..., None] & ~has_counts & np.isfinite(mx) & (likelihood != "normal")
    counted = implied | (has_counts & (likelihood != "normal"))
    exposure = np.where(implied, guessed, exposure)
    # An exposure implied by roughness already allows for overdispersion; misfit is the departure's job.
    usual_family = "poisson" if implied.any() and not has_counts.any() and spec.departs else "overdispersed"
    cells = Cells(
        age=age,
        width=width,
        logit=np.where(~counted & np.isfinite(logits), logits, np.nan),
        deaths=np.where(counted, np.where(implied, guessed * mx, deaths), np.nan),
        exposure=np.where(counted, exposure, np.nan),
        lived=lived,
        central=has_counts | is_open,
        implied=implied,
        noise_ratio=np.ones(len(age)),
        family=likelihood if likelihood in COUNT_LIKELIHOODS else usual_family,
    )
    if cells.present.any(axis=(0, 1)).sum() < 4:
        raise InputError(f"a fit needs rates at four or more ages up to {spec.data.max_age}")
    return replace(cells, noise_ratio=_noise_ratio(cells, spec)) if spec.departs else cells


def with_unsure_open_groups(cells: Cells) -> Cells:
    """An open group counts for no more deaths than its rate is sure, or its errors would steer the trend."""
    variance = np.where(np.isinf(cells.width) & ~cells.implied, error_of_rate(cells.age) ** 2, 0)
    weight = 1 / (1 + variance * cells.deaths)
    return replace(cells, deaths=weight * cells.deaths, exposure=weight * cells.exposure)


def open_group_weights(cells: Cells) -> np.ndarray:
    """Those that `with_unsure_open_groups` gave to make these cells."""
    return 1 - np.where(np.isinf(cells.width), error_of_rate(cells.age) ** 2 * cells.deaths, 0)


def left_out(data: xr.Dataset, cells: Cells, max_age: int) -> list[str]:
    """Notes on cells that hold data and are not fitted."""
    fitted = np.zeros(data.qx.shape, dtype=bool)
    epoch, sex, cell = np.nonzero(cells.present)
    fitted[sex, epoch, np.searchsorted(data.age.values, cells.age[cell])] = True
    holds_data = data.qx.notnull() | (data.get("mx", data.qx) < CLOSING_MX)
    for name in {"deaths", "exposure"} & set(data):
        holds_data = holds_data | (data[name] > 0)
    unused = holds_data.values & ~fitted
    too_old = data.age.values > max_age
    reasons = {
        f"being past the model's max_age of {max_age}": unused & too_old,
        "lacking deaths or exposure, or having a rate that the likelihood cannot take": unused & ~too_old,
    }
    return [
        f"Not fitted, {reason}: {found.sum()} cells at ages "
        f"{listed(data.age.values[found.any(axis=(0, 1))])}."
        for reason, found in reasons.items()
        if found.any()
    ]


def assumed_of_old_ages(data: xr.Dataset, cells: Cells, spec: Specification) -> list[str]:
    """Notes on open groups, and on ages that the data do not reach."""
    notes = []
    is_open = np.isinf(cells.width)
    has_counts = cells.observed[..., is_open].any()
    is_stationary = has_stationary_open_groups(data) or spec.data.open_group == "stationary"
    if is_open.any():
        groups = listed([f"{age}+" for age in cells.age[is_open]])
        rate = (
            "Its people are taken as a stable population that grows as its size and the ages below imply, "
            "so its exposure is changed to that of a stationary one, whose death rate is 1 / ex."
            if has_counts and not is_stationary
            else "Its death rate is taken as 1 / ex, as in a life table. If it is a growing population's "
            "own rate, life expectancy will be too high."
        )
        words = f"The data end in an open group ({groups}). {rate}"
        is_unsure = not has_counts and cells.age[is_open].min() < SOUND_END and not is_stationary
        notes.append(Limit(words) if is_unsure else words)
    last = cells.described_ages[-1] - is_open[-1]
    if spec.closing == "uncertain" and last < CONVERGENCE_AGE - 1:
        notes.append(
            f"No rate past age {last:g} is seen on its own. Older ages follow the closing rule, with its "
            f"uncertainty; the default rule leads towards the rates that are usual at {CONVERGENCE_AGE}."
        )
    return notes


def _noise_ratio(cells: Cells, spec: Specification) -> np.ndarray:
    """In a series that ends with crude tables, the graduated ones get the same noise by age.

    They were made from counts of a like size, and one pattern of noise lets the sampler move freely.
    """
    crude = cells.counted.any(axis=(1, 2))
    if not (cells.graduated.any() and len(crude) > 3 and crude[-3:].all()):
        return cells.noise_ratio
    typical = np.ma.median(np.ma.masked_invalid(cells.deaths[crude]), axis=(0, 1)).filled(np.inf)
    return np.clip((typical + 1) ** -0.5 / spec.observation.noise_floor, 1, 20)


def _by_interval(data: xr.Dataset, max_age: int) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """Lay out values by distinct (age, width), since tables may group ages differently."""
    order = ("epoch", "sex", "age")
    width = widths(data).broadcast_like(data.qx).transpose(*order).values
    grids = {
        name: data[name].transpose(*order).values if name in data else np.full(width.shape, np.nan)
        for name in ("qx", "mx", "deaths", "exposure")
    }
    # A death on a birthday or a new year's day may be in a cell with no whole day of exposure.
    is_on_entry = (grids["exposure"] == 0) & (grids["deaths"] > 0) & (grids["deaths"] <= _FEW_DEATHS)
    grids["exposure"] = np.where(is_on_entry, grids["deaths"] / (2 * DAYS_IN_YEAR), grids["exposure"])
    has_counts = (grids["deaths"] >= 0) & (grids["exposure"] > 0)
    has_rate = np.where(np.isinf(width), grids["mx"] < CLOSING_MX, grids["qx"] < 1)
    usable = (has_rate | has_counts) & (data.age.values <= max_age)
    epoch, sex, column = np.nonzero(usable)
    intervals, cell = np.unique(
        np.stack([data.age.values[column], width[usable]], axis=1), axis=0, return_inverse=True
    )
    values = {}
    for name, grid in grids.items():
        values[name] = np.full((*width.shape[:2], len(intervals)), np.nan)
        values[name][epoch, sex, cell] = grid[usable]
    return intervals[:, 0].astype(int), intervals[:, 1], values
