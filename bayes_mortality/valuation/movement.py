"""Why a value has moved from one basis to another."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import expit

from bayes_mortality.errors import InputError, note
from bayes_mortality.fits.result import Fit, problem_of
from bayes_mortality.lifetable.survival import at_each_age, checked_ages, cohort_life_table
from bayes_mortality.model.dynamics.paths import Outlook
from bayes_mortality.projection.assumed import ASSUMED
from bayes_mortality.projection.rates import outlook_of, without_noise
from bayes_mortality.support.checks import whole
from bayes_mortality.tables.grid import LAST_AGE, POPULATION, listed
from bayes_mortality.tables.labels import with_labels
from bayes_mortality.tables.notes import noting
from bayes_mortality.valuation.annuities import annuity
from bayes_mortality.valuation.basis import fitted_words
from bayes_mortality.valuation.interest import Interest, discount, in_words
from bayes_mortality.valuation.scale import central_logits, check_paths, quantile_shift

STEPS = ("level", "trend", "assumptions")
_PATHS_OF_A_SHOCK = 200
_CHECKED_YEARS = 50
_KEYWORDS = (*ASSUMED, "quantile", "random_seed")
_PARTS = {"old": "old basis", "new": "new basis", "change": "change", "part": "part of the change"}


@noting
def movement(
    old: Fit,
    new: Fit,
    age: ArrayLike = 65,
    year: int = 2025,
    interest: Interest | None = None,
    old_basis: Mapping[str, Any] | None = None,
    new_basis: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Split the change in a cohort's life expectancy, or in an annuity, into level, trend and assumptions.

    Each value is that of one central path, as a scale is: the mean of the paths that the draws expect. So it
    needs no seed, and lies near the median of a projection's values.

    Parameters
    ----------
    old, new : Fit
        Two fits of the same sexes and populations, or one fit twice.
    age : int or array_like
        A list becomes the dimension ``age``.
    year : int
        The year in which the cohort has that age.
    interest : float, list, dict or pandas.Series, optional
        Value an annuity of 1 a year in advance, as `annuity` does, in place of the expectancy.
    old_basis, new_basis : dict, optional
        Keywords of `improvement_scale`, such as ``{"improvement": 0.015}``. By default each fit's own.

    Returns
    -------
    xarray.Dataset
        ``old``, ``new`` and ``change`` by sex, and ``part`` by ``step`` too. The step ``level`` moves the old
        path to the new fit's rates, as they last from its final year. ``trend`` then takes the new fit's
        improvement under the old basis, and ``assumptions`` takes the new basis. They add up to the change.

    Raises
    ------
    InputError
        If the fits have different sexes or populations, or one of them lacks the age.

    Examples
    --------
    >>> moved = bm.movement(fit, fit, old_basis={"improvement": 0.015}, new_basis={"improvement": 0.01})
    >>> np.sign(moved.part.sel(sex="male")).values.tolist()
    [0.0, 0.0, -1.0]
    """
    ages = checked_ages(age)
    _check_comparable(old, new, ages.values.ravel())
    if interest is not None:
        discount(interest, np.zeros(1))  # refuses a bad one before the slow work
    before = _Basis.of(old, old_basis, "old_basis")
    after = _Basis.of(new, new_basis, "new_basis")
    youngest = int(ages.min())
    lived = whole("year", year) + np.arange(LAST_AGE + 1 - youngest)
    # Up to the new fit's last year, each year has a level of its own.
    seen = np.minimum(lived, problem_of(new).years[-1])
    years = np.union1d(lived, seen)

    old_path = before.lasting(old, years)
    refitted = old_path if new is old else before.lasting(new, years)
    new_path = refitted if str(after) == str(before) else after.lasting(new, years)
    levelled = old_path + (refitted - old_path).sel(year=seen).assign_coords(year=lived)
    old_shock = _passing(old, years)
    new_shock = old_shock if new is old else _passing(new, years)
    stages = [old_path + old_shock, *(path + new_shock for path in (levelled, refitted, new_path))]
    values = [
        _value(logits.sel(year=lived, age=slice(youngest, None)), ages, year, interest) for logits in stages
    ]
    parts = xr.concat(values, "step").diff("step").assign_coords(step=list(STEPS))
    result = xr.Dataset(
        {"old": values[0], "new": values[-1], "change": values[-1] - values[0], "part": parts}
    )

    quantity, units = (
        ("Cohort life expectancy", "years") if interest is None else ("Annuity", "yearly payments")
    )
    at_interest = "" if interest is None else f", at interest of {in_words(interest)}"
    about = {
        "title": "movement",
        "terms": f"{quantity} in {year}{at_interest}, on the central path.",
        "basis": f"Old: {before.words(old)}\nNew: {after.words(new)}",
    }
    result = result.drop_attrs().assign_coords({"year": year} | ({} if ages.ndim else {"age": age}))
    labels = {name: (f"{quantity}: {words}", units) for name, words in _PARTS.items()}
    return with_labels(result, labels).assign_attrs(about)


@dataclass(frozen=True)
class _Basis:
    outlook: Outlook
    quantile: float
    seed: int

    @classmethod
    def of(cls, fit: Fit, given: Mapping[str, Any] | None, name: str) -> "_Basis":
        given = {} if given is None else given
        if not isinstance(given, Mapping) or set(given) - set(_KEYWORDS):
            raise InputError(f"{name} must be a dictionary with any of {', '.join(_KEYWORDS)}, not {given!r}")
        outlook = outlook_of(problem_of(fit), *map(given.get, ASSUMED))
        return cls(outlook, given.get("quantile", 0.5), whole("random_seed", given.get("random_seed", 1), 0))

    def lasting(self, fit: Fit, years: np.ndarray) -> xr.DataArray:
        """The central logits on (sex, year, age), with no shock."""
        check_paths(fit, min(years[-1], years[0] + _CHECKED_YEARS), self.outlook)
        central = central_logits(fit, years, self.seed, without_noise(self.outlook))
        last = problem_of(fit).years[-1]
        return central + quantile_shift(fit, last, years, self.quantile, self.seed, self.outlook, "law")

    def words(self, fit: Fit) -> str:
        stress = f" It is at the quantile {self.quantile:g} of longevity." * (self.quantile != 0.5)
        return f"{fitted_words(fit)}. {self.outlook.improvement or 'Its improvement is learnt.'}{stress}"


def _passing(fit: Fit, years: np.ndarray) -> xr.DataArray:
    """What is left of any shock in the logits, which no basis changes."""
    calm = without_noise(Outlook(joined=False))
    with_shocks, without = (
        central_logits(fit, years, 1, outlook, paths=_PATHS_OF_A_SHOCK)
        for outlook in (replace(calm, shocks=True), calm)
    )
    return with_shocks - without


def _value(logits: xr.DataArray, ages: xr.DataArray, year: int, interest: Interest | None) -> xr.DataArray:
    qx = expit(logits.astype(float)).reindex(age=np.r_[logits.age, LAST_AGE], fill_value=1.0)
    qx = qx.reset_coords(drop=True).drop_attrs()
    if interest is not None:
        return annuity(qx, ages, year, interest)
    return at_each_age(
        lambda age: cohort_life_table(qx, age, year).ex.isel(age=0).reset_coords(drop=True), ages
    )


def _check_comparable(old: Fit, new: Fit, ages: np.ndarray) -> None:
    if not isinstance(old, Fit) or not isinstance(new, Fit):
        raise InputError("movement needs two fits, from fit or load, or one fit twice")
    for dim, kind in (("sex", "sexes"), (POPULATION, "populations")):
        of_old, of_new = (sorted(fit.data[dim].values) if dim in fit.data.dims else [] for fit in (old, new))
        if of_old != of_new:
            raise InputError(
                f"the fits must have the same {kind}; the old has {listed(of_old) or 'one'}, and the new "
                f"{listed(of_new) or 'one'}"
            )
    firsts, lasts = np.transpose([problem_of(fit).cells.described_ages[[0, -1]] for fit in (old, new)])
    spans = (
        f"the old fit has the ages {firsts[0]:g} to {lasts[0]:g}, and the new {firsts[1]:g} to {lasts[1]:g}"
    )
    is_lacking = (ages < firsts.max()) | ((ages > lasts.min()) & (lasts[0] != lasts[1]))
    if is_lacking.any():
        raise InputError(f"{spans}, so they cannot be compared at age {ages[is_lacking][0]:g}")
    if lasts[0] != lasts[1]:
        note(f"Part of the movement comes of the closing rule, since {spans}.")
