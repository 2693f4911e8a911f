"""Those in force on a valuation date, with their ages, pensions and spouses then."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayes_mortality.errors import InputError, Limit
from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.files.sources import Source
from bayes_mortality.readers.people.dates import age_on, day_numbers, decimal_year, written
from bayes_mortality.readers.people.lives import MIDDAY, Lives
from bayes_mortality.readers.people.reading import Finder, column_named, read_lives
from bayes_mortality.readers.people.spells import roll_forward
from bayes_mortality.readers.people.table import BIRTHS, PENSIONS, Hints, People
from bayes_mortality.readers.stated import BLANK, pasteable
from bayes_mortality.tables.grid import LAST_AGE, POPULATION, listed

_NEEDED = [("sex",), ("pension", *PENSIONS), (*BIRTHS, "age")]
# Where the file does not say, a wife is this much younger than her husband.
_AGE_GAP = 3
_MOST_LIVES = 5_000_000


@dataclass
class Members:
    """`lives` has a row per pension. Ages are on 1 January, amounts yearly, and `wait` in years."""

    table: Lives
    lives: pd.DataFrame = field(default_factory=pd.DataFrame)
    roll_forward: pd.DataFrame = field(default_factory=pd.DataFrame)
    left_out: Counter[str] = field(default_factory=Counter)
    assumed: dict[str, None] = field(default_factory=dict)

    def assume(self, words: str, where: np.ndarray | pd.Series | bool = True) -> None:
        if np.any(where):
            self.assumed[words] = None

    def error(self, index: int, cause: str) -> InputError:
        life = self.lives.iloc[index]
        return self.table.sheets[life.sheet].sheet.error(life.row, None, cause)


@dataclass(frozen=True)
class Grouping:
    """A fit's populations, and the columns that name each member's population and group."""

    populations: Collection[str] = ()
    column: str | None = None
    by: str | None = None


def read_members(source: Source, year: int, hints: Hints, grouping: Grouping) -> Members:
    finders = {POPULATION: _population_column(grouping)} if grouping.populations else {}
    if grouping.by is not None:
        finders["group"] = _group_column(grouping.by)
    table = read_lives(source, hints, _NEEDED, "members", finders)
    members = Members(table)
    rows = _in_force(members, year)
    table.refuse(rows.sex.isna(), "the sex is missing", "sex")
    table.refuse(rows.pension.isna(), "the pension is missing", table.sheets[0].pension_role)
    if grouping.populations and (wrong := ~rows.population.isin(grouping.populations)).any():
        name = rows.population[wrong].iloc[0]
        table.refuse(wrong, f"the fit has no population {name!r}; it has {listed(grouping.populations)}")
    age = _ages(table, rows, year)
    wait = _waits(members, rows, age, year)
    lives = rows[["sheet", "row", "person", "count", "pension", *(name for name in finders if name in rows)]]
    lives = lives.assign(
        sex=rows.sex.astype(object), age=age, wait=wait, **_spouses(members, rows, age, year)
    )
    lives["status"] = np.where(wait > 0, "deferred", "pensioner")
    if grouping.by is not None:
        lives["group"] = lives.group.fillna(lives.status) if "group" in lives else lives.status
    members.lives = _one_row_each(lives.reset_index(drop=True))
    return members


def _in_force(members: Members, year: int) -> pd.DataFrame:
    table = members.table
    day = day_numbers(np.array(f"{year:04}-01-01", "datetime64[D]")).item()
    rows = table.rows
    is_undated = rows.stop.isna()
    if (is_unclear := is_undated & (rows.status == "left")).any():
        people = table.sheets[rows.sheet[is_unclear].iloc[0]]
        cause = "a leaver with no date of exit may be deferred or transferred"
        if people.has("status"):
            index = people.column("status")
            label = v.text(people.sheet.cell(rows.row[is_unclear].iloc[0], index))
            cause += f"; say which with {pasteable(labels={people.heading.key(index): {label: BLANK}})}"
        table.refuse(is_unclear, cause, "status")
    members.assume(f"A death or transfer with no date came before {written(day)}.", is_undated)
    rows = rows.assign(stop=rows.stop.fillna(day - MIDDAY * (rows.fate == "dead")))
    is_still = rows.is_censored & (rows.stop <= day)
    members.assume("Those whose exit is the last day of the records are still in force.", is_still)
    is_in_force = (rows.begin <= day) & ((day < rows.stop) | rows.is_censored)
    table.note(
        is_in_force & (rows.fate == "dead"), f"died on or after 1 January {year}, so is valued as alive then"
    )
    # With no date of entry, nothing says that a member joined at birth.
    members.roll_forward = roll_forward(rows.assign(begin=rows.entry.fillna(-np.inf)), -np.inf, day)
    table.refuse(rows.entry.isna() & (rows.begin > day), f"is born after 1 January {year}", "date_of_birth")

    out = rows[~rows.person.isin(rows.person[is_in_force])]
    # A person is left out for the way in which their latest spell so far ended.
    out = out.iloc[np.argsort(out.stop.where(out.begin <= day, -np.inf).to_numpy(), kind="stable")]
    out = out.drop_duplicates("person", keep="last")
    reasons = (
        out.fate.cat.rename_categories({"left": "gone"})
        .astype(object)
        .mask(out.begin > day, "not yet entered")
    )
    for reason in ("dead", "transferred", "gone", "not yet entered"):
        table.note(reasons == reason, f"left out, being {reason}")
        members.left_out[reason] = round(out["count"][reasons == reason].sum())
    members.assume(
        "A dead member's spouse is valued only if they have a row of their own.", reasons == "dead"
    )
    members.assume("Someone whose last spell has ended is owed nothing.", reasons == "gone")
    if not is_in_force.any():
        raise InputError(
            f"{table.source}: nobody is in force on 1 January {year}, so there is nothing to value"
        )
    return rows[is_in_force]


def _ages(table: Lives, rows: pd.DataFrame, year: int) -> np.ndarray:
    for number in rows.sheet[rows.age.notna()].unique():
        _check_date_of_ages(table.sheets[number], year)
    age = rows.age.fillna(pd.Series(year - decimal_year(rows.born.to_numpy()), rows.index))
    role = "date_of_birth" if table.has(*BIRTHS) else "age"
    table.refuse(age.isna(), f"the {role.replace('_', ' ')} is missing", role)
    table.refuse(age > LAST_AGE, f"the age must lie from 0 to {LAST_AGE}", role)
    return age.to_numpy()


def _check_date_of_ages(people: People, year: int) -> None:
    index = people.column("age")
    text = people.heading.texts[index]
    dated = re.search(r"(?<!\d)(19|20)\d\d(?!\d)", text)
    is_year_end = bool(re.search(r"31 12|12 31|dec", v.words(text)))
    if dated and index not in people.heading.stated and int(dated[0]) + is_year_end != year:
        cause = (
            f"{text!r} is not the age on 1 January {year}. Value on its own date, or bring the ages up to "
            "date and head the column age"
        )
        raise people.sheet.error(people.heading.row, index, cause)


def _waits(members: Members, rows: pd.DataFrame, age: np.ndarray, year: int) -> np.ndarray:
    """Years until each pension starts. A status outranks a date that is only due, and a date an age."""
    date = rows.retirement_date.to_numpy().astype("datetime64[D]")
    by_date = age_on(rows.born.to_numpy().astype("datetime64[D]"), date) - age
    by_date = np.where(np.isnan(by_date) | rows.age.notna(), decimal_year(date) - year, by_date)
    wait = np.where(np.isnan(by_date), rows.retirement_age - age, by_date)
    is_paid = ((rows.status == "pensioner") & ~rows.has_actual_start).to_numpy()
    wait = np.where(decimal_year(date) <= year, np.minimum(wait, 0), wait)
    is_waiting = rows.status.isin(["deferred", "active"])
    members.table.refuse(
        is_waiting & np.isnan(wait), "a pension that has not started needs a retirement age or date", "status"
    )
    members.assume("Ages are taken as exact on 1 January.", rows.age.notna())
    members.assume(
        "An active member is valued as deferred, with no further accrual.", rows.status == "active"
    )
    members.assume(
        "A deferred pension whose date has passed starts at once, with no arrears.", is_waiting & (wait < 0)
    )
    members.assume("A pension with no retirement age or date is in payment.", np.isnan(wait) & ~is_paid)
    wait = np.where(is_paid | ~(wait > 1e-9), 0, wait)
    members.assume("A deferred pension does not rise before it starts.", wait > 0)
    return wait


def _spouses(members: Members, rows: pd.DataFrame, age: np.ndarray, year: int) -> dict[str, np.ndarray]:
    """A member with no spouse stands in for one, with a pension of 0."""
    has_spouse = (rows.spouse_pension > 0).to_numpy()
    by_birth = pd.Series(year - decimal_year(rows.spouse_born.to_numpy()), rows.index)
    given_age = by_birth.fillna(rows.spouse_age)
    is_impossible = has_spouse & ((given_age < 0) | (given_age > LAST_AGE))
    members.table.refuse(
        is_impossible, f"the spouse age must lie from 0 to {LAST_AGE}", "spouse_date_of_birth"
    )
    members.table.note(
        rows.spouse_pension.isna() & given_age.notna(),
        Limit("a spouse has no pension or share, and is not valued"),
    )
    members.assume(
        f"Where no age is given, a wife is {_AGE_GAP} years younger than her husband.",
        has_spouse & given_age.isna(),
    )
    members.assume(
        "Where no sex is given, a spouse is of the other sex.", has_spouse & rows.spouse_sex.isna()
    )
    members.assume(
        "A spouse has the members' rates for their own sex and age, and dies independently. They are paid "
        "only from when the member would have retired.",
        has_spouse,
    )
    members.assume("No spouse's pension is valued.", not has_spouse.any())
    sexes = [rows.sex == "male", rows.sex == "female"]
    usual_age = (age + _AGE_GAP * np.select(sexes, [-1, 1])).clip(0, LAST_AGE)
    sex = np.where(rows.spouse_sex.isna(), np.select(sexes, ["female", "male"], "total"), rows.spouse_sex)
    return {
        "spouse_pension": np.where(has_spouse, rows.spouse_pension, 0),
        "spouse_age": np.where(has_spouse, np.where(given_age.isna(), usual_age, given_age), age),
        "spouse_sex": np.where(has_spouse, sex, rows.sex),
    }


def _population_column(grouping: Grouping) -> Finder:
    """A fit that does not know its column takes one that holds only its names, if just one does."""

    def find(people: People) -> int | None:
        index = people.find_column(grouping.column or POPULATION)
        if index is not None or people.holds_events:
            return index
        free = set(range(len(people.heading.texts))) - {*people.used, *people.heading.stated}
        fitting = [
            index
            for index in sorted(free)
            if set(map(v.name, people.sheet.column(people.rows, index)[1])) <= set(grouping.populations)
        ]
        headings = [people.heading.key(index) for index in fitting]
        if len(fitting) == 1 and grouping.column is None:
            people.note(f"{headings[0]!r} alone holds the fit's populations, and is taken to name them")
            return fitting[0]
        lacking = f"there is no column {grouping.column!r}" if grouping.column else "no one column names them"
        raise InputError(
            f"{people.sheet.label}: population must be one of the fit's ({listed(grouping.populations)}), "
            f"or a column of the members, and {lacking}"
            + f". Their names are in {listed(map(repr, headings))}"
            * bool(headings)
        )

    return find


def _group_column(by: str) -> Finder:
    """With no column of statuses, each member has the one that they are valued with."""
    named = column_named(by, "by")
    return lambda people: people.find_column(by) if by == "status" else named(people)


def _one_row_each(lives: pd.DataFrame) -> pd.DataFrame:
    """A row that counts several lives becomes several rows, so that they die apart."""
    copies = np.ceil(lives["count"].to_numpy()).astype(np.int64)
    if not 0 < copies.sum() <= _MOST_LIVES:
        raise InputError(
            f"the members count {copies.sum():,} lives, and a valuation takes from 1 to {_MOST_LIVES:,}"
        )
    each = lives.loc[lives.index.repeat(copies)]
    copy = each.groupby(level=0).cumcount().to_numpy()
    part = (each["count"] / np.ceil(each["count"])).to_numpy()
    life = pd.factorize(each.person.to_numpy() * (copies.max() + 1) + copy)[0]
    each = each.assign(life=life, pension=each.pension * part, spouse_pension=each.spouse_pension * part)
    return each.drop(columns=["person", "count"]).reset_index(drop=True)
