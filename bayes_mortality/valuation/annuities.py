"""Annuities and assurances, on one life or two."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_mortality.errors import InputError, note
from bayes_mortality.lifetable.survival import (
    Rates,
    alive,
    at_each_age,
    checked_ages,
    closing_words,
    rates_of,
)
from bayes_mortality.support.checks import number, whole
from bayes_mortality.tables.grid import LAST_AGE
from bayes_mortality.tables.labels import labelling
from bayes_mortality.tables.notes import basis_of
from bayes_mortality.valuation.interest import Interest, discount, growth, in_words

_STATUSES = ("joint", "last_survivor")


@dataclass(frozen=True)
class _Lives:
    age: ArrayLike
    second_age: ArrayLike | None
    second_sex: str | None
    status: str | None
    spouse_share: float | None = None

    def __post_init__(self) -> None:
        given = [self.status is not None, self.spouse_share is not None]
        if sum(given) != (self.second_age is not None) or self.status not in (None, *_STATUSES):
            raise InputError(
                f"second_age goes with one of status ({' or '.join(_STATUSES)}) and spouse_share"
            )
        if self.second_sex is not None and self.second_age is None:
            raise InputError("second_sex goes with second_age")
        if self.spouse_share is not None and not 0 <= number("spouse_share", self.spouse_share) <= 1:
            raise InputError(f"spouse_share must lie from 0 to 1, not {self.spouse_share}")

    def valued(
        self,
        table: Rates,
        year: int | None,
        cohort: bool,
        end: float,
        value: Callable[[Callable, float], xr.DataArray],
    ) -> xr.DataArray:
        """`value` takes the share in force as a function of time, and the time by which all has ended."""
        ages = [checked_ages(age) for age in (self.age, self.second_age) if age is not None]
        youngest = np.floor(min(age.values.min() for age in ages))
        qx = rates_of(table, year, min(LAST_AGE - youngest, end + 1) if cohort else 1, youngest)
        first_ages = ages[0].values.ravel()
        if words := closing_words(qx, first_ages.max(keepdims=True), np.ones(1), end):
            note(words)
        tables = [qx, self._of_second(qx)] if len(ages) > 1 else [qx]

        def at(*starts: float) -> xr.DataArray:
            def in_force(times: np.ndarray) -> xr.DataArray:
                return self._combined(
                    *(
                        alive(rates, age, year, times, cohort)
                        for rates, age in zip(tables, starts, strict=True)
                    )
                )

            return value(in_force, min(end, np.ceil(LAST_AGE + 1 - min(starts))))

        return at_each_age(at, *ages).assign_attrs(basis_of(qx.attrs))

    def words(self, timing: str, year: int | None, interest: Interest, cohort: bool, **given: object) -> str:
        """What was valued, in a sentence."""
        stated = vars(self) | {"year": year} | given
        each = [f"{name} {np.asarray(value).tolist()}" for name, value in stated.items() if value is not None]
        rates = "the cohort's rates" if cohort else "one year's rates"
        return f"{timing}, on {rates}, at interest of {in_words(interest)}; {', '.join(each)}."

    def _of_second(self, qx: xr.DataArray) -> xr.DataArray:
        """The rates of the second life, if its sex is stated or can only be one."""
        sexes = list(np.atleast_1d(qx.sex.values)) if "sex" in qx.coords else []
        if (self.second_sex is None and len(sexes) < 2) or [self.second_sex] == sexes:
            return qx
        if self.second_sex not in sexes:
            raise InputError(
                f"second_sex must be one of the table's sexes ({', '.join(sexes)}), not {self.second_sex!r}"
            )
        return qx.sel(sex=self.second_sex, drop=True)

    def _combined(self, first: xr.DataArray, second: xr.DataArray | None = None) -> xr.DataArray:
        """The lives are independent, given the rates."""
        if second is None:
            return first
        if self.status == "joint":
            return first * second
        return first + (1 - first) * second * (1 if self.spouse_share is None else self.spouse_share)


def _end(term: float | None, deferred: float) -> float:
    length = np.inf if term is None else number("term", term)
    if length < 0 or not 0 <= number("deferred", deferred) < np.inf:
        raise InputError(f"term and deferred cannot be negative; got {term} and {deferred}")
    return deferred + length


@labelling()
def annuity(
    projection: Rates,
    age: ArrayLike,
    year: int | None,
    interest: Interest,
    *,
    cohort: bool = True,
    due: bool = True,
    term: float | None = None,
    deferred: float = 0,
    frequency: int = 1,
    escalation: float = 0,
    second_age: ArrayLike | None = None,
    second_sex: str | None = None,
    status: str | None = None,
    spouse_share: float | None = None,
) -> xr.DataArray:
    """Value a life annuity of 1 a year. Deaths are spread evenly over each year of age.

    Parameters
    ----------
    projection : Fit or xarray.Dataset
        A fit, which is projected as far as it needs to be; a projection; or a plain life table, whose
        rates hold for life.
    age : float or array_like
        The annuitant's age, which may have a fraction. A list becomes the dimension ``age``.
    year : int or None
        The year of valuation. A plain table ignores it.
    interest : float, list, dict or pandas.Series
        The effective yearly rate, such as 0.03; or a yield curve: spot rates for 1, 2, ... years, or by term.
    cohort : bool
        As for `survival`.
    due : bool
        Pay at the start of each period. If false, at the end.
    term, deferred : float, optional
        The most years of payment, and the years before they start.
    frequency : int
        Equal payments a year.
    escalation : float
        The rise after each year of payment, such as 0.02.
    second_age, second_sex : optional
        A second life, independent of the first. Its sex is needed if the rates have several.
    status : {"joint", "last_survivor"}, optional
        Pay while both live, or while either does.
    spouse_share : float, optional
        In place of a status: pay in full while the first lives, and then this share to the second.

    Returns
    -------
    xarray.DataArray
        The value on each path.

    References
    ----------
    Dickson, Hardy and Waters (2009), Actuarial Mathematics for Life Contingent Risks.

    Examples
    --------
    >>> from bayes_mortality import load_elt
    >>> round(annuity(load_elt().sel(sex="male", epoch="2000-2002"), 65, None, 0.03).item(), 1)
    12.7
    """
    each = whole("frequency", frequency)
    rise = growth(escalation)

    def value(in_force: Callable, end: float) -> xr.DataArray:
        periods = (end - deferred) * each
        count = np.arange(np.ceil(periods - 1e-9) if due else np.floor(periods + 1e-9))
        times = deferred + (count + (not due)) / each
        return (in_force(times) * (discount(interest, times) * rise ** (count // each) / each)).sum(
            "term", skipna=False
        )

    lives = _Lives(age, second_age, second_sex, status, spouse_share)
    values = lives.valued(projection, year, cohort, _end(term, deferred), value)
    timing = f"Paid in {'advance' if due else 'arrears'}"
    given = {"term": term, "deferred": deferred, "frequency": frequency, "escalation": escalation}
    return values.rename("annuity").assign_attrs(terms=lives.words(timing, year, interest, cohort, **given))


@labelling()
def assurance(
    projection: Rates,
    age: ArrayLike,
    year: int | None,
    interest: Interest,
    *,
    cohort: bool = True,
    term: float | None = None,
    deferred: float = 0,
    frequency: int = 1,
    escalation: float = 0,
    second_age: ArrayLike | None = None,
    second_sex: str | None = None,
    status: str | None = None,
) -> xr.DataArray:
    """Value a payment of 1 at the end of the year of death.

    Parameters
    ----------
    projection, age, year, interest, cohort, second_age, second_sex
        As for `annuity`.
    term, deferred : float, optional
        The most years of cover, and the years before it starts.
    frequency : int
        Pay at the end of the month of death, say, with 12.
    escalation : float
        The rise after each year of cover.
    status : {"joint", "last_survivor"}, optional
        With a second life, pay on the first death or on the second.

    Returns
    -------
    xarray.DataArray
        The value on each path.

    References
    ----------
    Dickson, Hardy and Waters (2009), Actuarial Mathematics for Life Contingent Risks.

    Examples
    --------
    >>> table = data.sel(sex="male", epoch="2000-2002")
    >>> round(bm.assurance(table, 65, None, 0.03).item(), 2)
    0.63
    """
    each = whole("frequency", frequency)
    rise = growth(escalation)

    def value(in_force: Callable, end: float) -> xr.DataArray:
        count = np.arange(max(np.ceil((end - deferred) * each - 1e-9), 0) + 1)
        times = deferred + count / each
        dying = -in_force(np.minimum(times, max(end, deferred))).diff("term")
        return (dying * (discount(interest, times[1:]) * rise ** (count[:-1] // each))).sum(
            "term", skipna=False
        )

    lives = _Lives(age, second_age, second_sex, status)
    values = lives.valued(projection, year, cohort, _end(term, deferred), value)
    given = {"term": term, "deferred": deferred, "frequency": frequency, "escalation": escalation}
    terms = lives.words("Paid after death", year, interest, cohort, **given)
    return values.rename("assurance").assign_attrs(terms=terms)
