"""One sheet's rows in one form, whatever they will be used for. Days are counted from 1970."""

import datetime
import re

import numpy as np
import pandas as pd

from bayes_mortality.errors import Limit
from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.people.dates import birthday, day_numbers, decimal_year
from bayes_mortality.readers.people.headings import status_named
from bayes_mortality.readers.people.table import People
from bayes_mortality.readers.stated import pasteable
from bayes_mortality.support import limits
from bayes_mortality.tables.grid import LAST_AGE

_PER_CENT = re.compile(r"%|per ?cent|pct", re.IGNORECASE)
_AGE_ROLES = {"date_of_entry": "entry_age", "date_of_exit": "exit_age", "date_of_death": "age_at_death"}


def records_of(people: People) -> pd.DataFrame:
    """What is not given is missing. `pension` is yearly, and for each life of the row."""
    dates = people.dates()
    born = _births(people, dates)
    days = {role: _event_days(people, role, dates[role], born) for role in _AGE_ROLES}
    _check_order(people, day_numbers(born), days)
    table = pd.DataFrame(
        {
            "sex": pd.Categorical(people.sexes("sex"), ["female", "male", "total"]),
            "born": born,
            "age": np.nan,
            "entry": days["date_of_entry"],
            "exit": days["date_of_exit"],
            "died": days["date_of_death"],
            "status": _statuses(people),
            "retirement_date": dates["retirement_date"],
            "retirement_age": _within(people, "retirement_age", people.numbers("retirement_age")),
        }
    )
    if people.has("age") and (is_needed := np.isnat(dates["date_of_birth"])).any():
        table["age"] = np.where(is_needed, _ages(people, "age"), np.nan)
    table["has_actual_start"] = _is_actual_start(people, dates["retirement_date"], table.status)
    table["is_leaving_date"] = people.has("date_of_exit") and bool(
        re.search("leav|left", people.words("date_of_exit"))
    )
    table["count"] = people.numbers("count") if people.has("count") else 1.0
    people.refuse(~(table["count"].to_numpy() >= 0), "count", "the count of lives is missing or negative")
    pension = people.yearly_pensions()
    people.refuse(pension < 0, people.pension_role, "the pension cannot be negative")
    each = _share_of_each(people, table["count"].to_numpy())
    table["pension"] = pension * each
    table["spouse_pension"] = _spouse_pensions(people, pension) * each
    table["spouse_born"] = dates["spouse_date_of_birth"]
    table["spouse_age"] = _ages(people, "spouse_age")
    table["spouse_sex"] = pd.Categorical(people.sexes("spouse_sex"), table.sex.cat.categories)
    for role in ("identifier", "tranche"):
        table[role] = pd.Series(
            people.texts(people.column(role)) if people.has(role) else "", table.index, object
        )
    if people.has("tranche") and not people.has("identifier"):
        people.note("no identifier links the tranches, so each row is taken as a life")
    return table


def _births(people: People, dates: dict[str, np.ndarray]) -> np.ndarray:
    born = dates["date_of_birth"]
    if people.has("year_of_birth") and np.isnat(born).any():
        born = np.where(np.isnat(born), people.dates("year_of_birth")["year_of_birth"], born)
    if people.has("entry_age") and people.has("date_of_entry") and np.isnat(born).any():
        lived = np.round(limits.DAYS_IN_YEAR * _ages(people, "entry_age")).astype("timedelta64[D]")
        people.note("the date of birth is worked out from the age at entry")
        born = np.where(np.isnat(born), dates["date_of_entry"] - lived, born)
    return born


def _event_days(people: People, role: str, dates: np.ndarray, born: np.ndarray) -> np.ndarray:
    """From a date, or else from the age then."""
    if people.has(role) or not people.has(_AGE_ROLES[role]) or np.isnat(born).all():
        return day_numbers(dates)
    age = _ages(people, _AGE_ROLES[role])
    is_known = np.isfinite(age) & ~np.isnat(born)
    year = np.where(is_known, np.floor(decimal_year(born)) + np.floor(age), 1970).astype(np.int64)
    return day_numbers(birthday(born, year)) + np.round(age % 1 * limits.DAYS_IN_YEAR)


def _ages(people: People, role: str) -> np.ndarray:
    """As exact ages. On average, an age last birthday is half a year short."""
    age = _within(people, role, people.numbers(role))
    if not people.has(role):
        return age
    words = people.words(role)
    shift = 0.5 * bool(re.search(r"\b(last|alb)\b", words)) - 0.5 * bool(re.search(r"\b(next|anb)\b", words))
    heading = people.heading.key(people.column(role))
    if shift:
        people.note(
            f"half a year is {'added to' if shift > 0 else 'taken from'} {heading!r}, for the exact age"
        )
    elif role in _AGE_ROLES.values():
        people.note(f"{heading!r} is taken as an exact age, which is whole on a birthday")
    return np.maximum(age + shift, 0)


def _within(people: People, role: str, values: np.ndarray, highest: float = LAST_AGE) -> np.ndarray:
    cause = f"the {role.replace('_', ' ')} must lie from 0 to {highest:g}"
    people.refuse((values < 0) | (values > highest), role, cause)
    return values


def _check_order(people: People, born: np.ndarray, days: dict[str, np.ndarray]) -> None:
    for role, day in days.items():
        if (wrong := day < born).any():
            cause = f"the dates are out of order: the {role.replace('_', ' ')} is before the birth"
            if people.has(role):
                index = people.column(role)
                written = v.text(people.sheet.cell(int(people.rows[wrong][0]), index))
                option = pasteable(labels={people.heading.key(index): {written: "NA"}})
                cause += f". Mend it; or if {written} stands for no date, give {option}"
            people.refuse_rows(wrong, cause)
    entry, left, died = days.values()
    people.refuse_rows(
        (left < entry) | (died < entry), "the dates are out of order: the exit or death is before the entry"
    )


def _statuses(people: People) -> pd.Categorical:
    status = people.statuses()
    if not people.has("status") and (named := status_named(people.sheet.name)):
        people.note(f"its name gives every row the status {named}")
        return status.fillna(named)
    return status


def _is_actual_start(people: People, date: np.ndarray, status: pd.Series) -> np.ndarray:
    """Whether the retirement date is when the pension began, and not when it was due to."""
    if not people.has("retirement_date") or re.search(
        r"\b(normal|nrd|npd)\b", people.words("retirement_date")
    ):
        return np.zeros(len(date), dtype=bool)
    has_retired_early = (status == "pensioner") & (date > np.datetime64(datetime.date.today()))
    return (~np.isnat(date) & ~has_retired_early & ~status.isin(["deferred", "active"])).to_numpy()


def _share_of_each(people: People, count: np.ndarray) -> np.ndarray | float:
    if not (people.has("count") and people.has(people.pension_role)):
        return 1.0
    is_shared = people.has("total_pension") and not people.has("pension_tranche")
    people.note(
        "a row's pension is taken as that of "
        f"{'all its lives together' if is_shared else 'each of its lives'}"
    )
    return 1 / np.where(count > 0, count, 1) if is_shared else 1.0


def _spouse_pensions(people: People, pension: np.ndarray) -> np.ndarray:
    share = people.numbers("spouse_share")
    # A spreadsheet stores 50% as 0.5, so only a column with larger numbers is in hundredths.
    if (share > 1).any() and _PER_CENT.search(people.heading.words_for(people.column("spouse_share"))):
        share = share / 100
    amount = _within(people, "spouse_share", share, 1) * pension
    if not people.has("spouse_pension"):
        return amount
    given = _within(people, "spouse_pension", people.yearly(people.column("spouse_pension")), np.inf)
    is_disputed = np.abs(given - amount) > 1 + given / 100
    people.note(Limit("the spouse's share and amount disagree, and the amount is used"), is_disputed)
    return np.where(np.isnan(given), amount, given)
