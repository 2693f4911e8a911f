"""A scheme's members. Every row and every column is used, or is named in an error or a warning."""

import re
import warnings
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayes_mortality.errors import InputError, MortalityWarning
from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.files.sources import Source
from bayes_mortality.readers.people.dates import age_on, decimal_year
from bayes_mortality.readers.people.headings import status_named
from bayes_mortality.readers.people.table import PENSIONS, Hints, People, open_people
from bayes_mortality.readers.stated import pasteable
from bayes_mortality.tables.grid import LAST_AGE, listed

_NEEDED = [("sex",), ("pension", *PENSIONS), ("date_of_birth", "age")]
# Where the file does not say, a wife is this much younger than her husband.
_AGE_GAP = 3
_PER_CENT = re.compile(r"%|per ?cent|pct", re.IGNORECASE)
_MOST_LIVES = 5_000_000


@dataclass
class Members:
    """`lives` has a row per pension. Ages are on 1 January, amounts yearly, and `wait` in years."""

    lives: pd.DataFrame = field(default_factory=pd.DataFrame)
    sheets: list[People] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)
    assumed: dict[str, None] = field(default_factory=dict)

    def assume(self, words: str, where: np.ndarray | bool = True) -> None:
        if np.any(where):
            self.assumed[words] = None

    def error(self, index: int, cause: str) -> InputError:
        life = self.lives.iloc[index]
        return self.sheets[life.sheet].sheet.error(life.row, None, cause)


def read_members(
    source: Source, year: int, hints: Hints, populations: Collection[str] = (), by: str | None = None
) -> Members:
    """With `populations`, each member's own is read from the column `by`, or one that holds their names."""
    found, sheets = open_people(source, hints, _NEEDED, "members")
    members = Members(sheets=found)
    tables = []
    for number, people in enumerate(found):
        table = _of_sheet(people, year, members)
        if populations:
            table["population"] = _populations(people, populations, by)
        tables.append(table.assign(sheet=number, row=people.rows))
        people.account_for_columns()
    lives = pd.concat(tables, ignore_index=True)
    if lives.empty:
        raise InputError(
            f"{found[0].sheet.source}: every member is dead or has left, so there is nothing to value"
        )
    _check_sheets_differ(lives, found)
    members.lives = _one_row_each(lives.assign(life=_lives(lives, found)))
    for note in dict.fromkeys(note for sheet in sheets for note in sheet.notes):
        members.assume(note)
        warnings.warn(note, MortalityWarning, stacklevel=4)
    return members


def _of_sheet(people: People, year: int, members: Members) -> pd.DataFrame:
    status = _current(people, year, members)
    dates = people.dates("date_of_birth", "retirement_date", "spouse_date_of_birth", "date_of_death")
    sex = people.sexes("sex")
    age = _ages(people, year, dates["date_of_birth"])
    pension = people.yearly_pensions()
    column = next(role for role in PENSIONS if people.has(role))
    people.refuse(np.isnan(pension), column, "the pension is missing")
    people.refuse(pension < 0, column, "the pension cannot be negative")
    count = people.numbers("count") if people.has("count") else np.ones(len(age))
    people.refuse(~(count >= 0), "count", "the count of lives is missing or negative")
    if people.has("count"):
        is_shared = people.has("total_pension") and not people.has("pension_tranche")
        people.note(
            "a row's pension is taken as that of "
            f"{'all its lives together' if is_shared else 'each of its lives'}"
        )
        each = 1 / np.maximum(count, 1e-300) if is_shared else 1.0
    else:
        each = 1.0
    wait = _waits(people, year, status, age, dates, members)
    spouse = _spouses(people, year, sex, age, pension, dates["spouse_date_of_birth"], members)
    table = pd.DataFrame(
        {"sex": sex, "age": age, "pension": pension * each, "wait": wait, "count": count, **spouse}
    )
    table["spouse_pension"] *= each
    table["status"] = np.where(wait > 0, "deferred", "pensioner")
    table["identifier"] = people.texts(people.column("identifier")) if people.has("identifier") else ""
    table["tranche"] = people.texts(people.column("tranche")) if people.has("tranche") else ""
    return table.assign(has_birth=people.has("date_of_birth"))


def _current(people: People, year: int, members: Members) -> np.ndarray:
    """Keeps the rows of those who are owed a pension on 1 January, and gives their statuses."""
    status = people.statuses()
    if not people.has("status") and (named := status_named(people.sheet.name)):
        status = np.where(status.astype(bool), status, named)
        people.note(f"its name gives every row the status {named}")
    roles = ("date_of_death", "date_of_birth", "retirement_date", "spouse_date_of_birth")
    died = decimal_year(people.dates(*roles)["date_of_death"])
    people.note(f"died on or after 1 January {year}, so is valued as alive then", died >= year)
    status[(died >= year) & (status == "dead")] = None
    status[died < year] = "dead"
    if (has_left := status == "left").any():
        label = (
            people.texts(people.column("status"))[has_left][0] if people.has("status") else people.sheet.name
        )
        option = pasteable(labels={label: "deferred"})
        people.refuse(
            has_left, "status", f"a leaver may be deferred or transferred; say which, as with {option}"
        )
    for reason in ("dead", "transferred"):
        people.note(f"left out, being {reason}", status == reason)
        members.left_out[reason] += int((status == reason).sum())
    members.assume("A dead member's spouse is valued only if they have a row of their own.", status == "dead")
    kept = ~np.isin(status, ("dead", "transferred"))
    people.rows = people.rows[kept]
    return status[kept]


def _ages(people: People, year: int, born: np.ndarray) -> np.ndarray:
    if people.has("date_of_birth"):
        age = year - decimal_year(born)
        if np.isnan(age).any():
            age = np.where(np.isnan(age), people.numbers("age"), age)
        people.refuse(np.isnan(age), "date_of_birth", "the date of birth is missing")
        people.refuse((age < 0) | (age > LAST_AGE), "date_of_birth", f"the age must lie from 0 to {LAST_AGE}")
        return age
    index = people.column("age")
    text = people.heading.texts[index]
    dated = re.search(r"(?<!\d)(19|20)\d\d(?!\d)", text)
    if dated and index not in people.heading.stated:
        is_year_end = bool(re.search(r"31 12|12 31|dec", v.words(text)))
        if int(dated[0]) + is_year_end != year:
            option = pasteable(columns={people.heading.key(index): "age"})
            cause = f"{text!r} is not the age on 1 January {year}; to use it all the same, give {option}"
            raise people.sheet.error(people.heading.row, index, cause)
    return _within(people, "age", people.numbers("age"), LAST_AGE, is_needed=True)


def _within(
    people: People, role: str, values: np.ndarray, highest: float, is_needed: bool = False
) -> np.ndarray:
    name = role.replace("_", " ")
    people.refuse(np.isnan(values) & is_needed, role, f"the {name} is missing")
    people.refuse((values < 0) | (values > highest), role, f"the {name} must lie from 0 to {highest:g}")
    return values


def _waits(
    people: People,
    year: int,
    status: np.ndarray,
    age: np.ndarray,
    dates: dict[str, np.ndarray],
    members: Members,
) -> np.ndarray:
    """Years until each pension starts. A status outranks a date, and a date an age."""
    by_date = age_on(dates["date_of_birth"], dates["retirement_date"]) - age
    by_date = np.where(np.isnan(by_date), decimal_year(dates["retirement_date"]) - year, by_date)
    by_age = _within(people, "retirement_age", people.numbers("retirement_age"), LAST_AGE) - age
    wait = np.where(np.isnan(by_date), by_age, by_date)
    is_waiting = np.isin(status, ("deferred", "active"))
    people.refuse(
        is_waiting & np.isnan(wait), "status", "a pension that has not started needs a retirement age or date"
    )
    members.assume("Ages are taken as exact on 1 January.", np.isnat(dates["date_of_birth"]))
    members.assume("An active member is valued as deferred, with no further accrual.", status == "active")
    members.assume(
        "A deferred pension whose date has passed starts at once, with no arrears.", is_waiting & (wait < 0)
    )
    members.assume(
        "A pension with no retirement age or date is in payment.", np.isnan(wait) & (status != "pensioner")
    )
    members.assume("A deferred pension does not rise before it starts.", (wait > 0) & (status != "pensioner"))
    return np.where((status == "pensioner") | ~(wait > 1e-9), 0, wait)


def _spouses(
    people: People,
    year: int,
    sex: np.ndarray,
    age: np.ndarray,
    pension: np.ndarray,
    born: np.ndarray,
    members: Members,
) -> dict[str, np.ndarray]:
    """A member with no spouse stands in for one, with a pension of 0."""
    share = people.numbers("spouse_share")
    if people.has("spouse_share") and _PER_CENT.search(
        people.heading.words_for(people.column("spouse_share"))
    ):
        # A spreadsheet stores 50% as 0.5, so only a column with larger numbers is in hundredths.
        share = share / 100 if (share > 1).any() else share
    amount = _within(people, "spouse_share", share, 1) * pension
    if people.has("spouse_pension"):
        given = _within(people, "spouse_pension", people.yearly(people.column("spouse_pension")), np.inf)
        people.note(
            "the spouse's share and amount disagree, and the amount is used",
            np.abs(given - amount) > 1 + given / 100,
        )
        amount = np.where(np.isnan(given), amount, given)
    has_spouse = amount > 0
    own_age = np.where(np.isnat(born), people.numbers("spouse_age"), year - decimal_year(born))
    own_age = _within(people, "spouse_age", own_age, LAST_AGE)
    own_sex = people.sexes("spouse_sex")
    people.note("a spouse has no pension or share, and is not valued", np.isnan(amount) & ~np.isnan(own_age))
    members.assume(
        f"Where no age is given, a wife is {_AGE_GAP} years younger than her husband.",
        has_spouse & np.isnan(own_age),
    )
    members.assume("Where no sex is given, a spouse is of the other sex.", has_spouse & ~own_sex.astype(bool))
    members.assume("A spouse is paid only from when the member would have retired.", has_spouse)
    members.assume("No spouse's pension is valued.", not has_spouse.any())
    usual_age = (age + _AGE_GAP * np.select([sex == "male", sex == "female"], [-1, 1])).clip(0, LAST_AGE)
    usual_sex = np.select([sex == "male", sex == "female"], ["female", "male"], "total")
    return {
        "spouse_pension": np.where(has_spouse, amount, 0),
        "spouse_age": np.where(has_spouse, np.where(np.isnan(own_age), usual_age, own_age), age),
        "spouse_sex": np.where(has_spouse, np.where(own_sex.astype(bool), own_sex, usual_sex), sex),
    }


def _populations(people: People, names: Collection[str], by: str | None) -> np.ndarray:
    index = people.find_column(by or "population")
    if index is None and by is None:
        others = (
            column
            for column in range(len(people.heading.texts))
            if column not in people.used and column not in people.heading.stated
        )
        index = next((column for column in others if set(people.texts(column)) <= set(names)), None)
    if index is None:
        given = f"not {by!r}" if by else "and no column names them"
        raise InputError(
            f"population must be one of the fit's ({listed(names)}), or a column of the members, {given}"
        )
    people.used[index] = "population"
    cells = people.texts(index)
    if (wrong := ~np.isin(cells, list(names))).any():
        cause = f"the fit has no population {cells[wrong][0]!r}; it has {listed(names)}"
        raise people.sheet.error(int(people.rows[wrong][0]), index, cause)
    return cells


def _check_sheets_differ(lives: pd.DataFrame, sheets: list[People]) -> None:
    """Two years' extracts of one scheme would double it. Ages and pensions may have risen between them."""
    for first in range(len(sheets)):
        for second in range(first):
            one, other = (lives[lives.sheet == number] for number in (first, second))
            if (one.identifier != "").all() and (other.identifier != "").all():
                keys = ["identifier", "sex"]
                shared = one[[*keys, "age"]].merge(other[[*keys, "age"]], on=keys)
                count = ((shared.age_x - shared.age_y).abs() <= 2).sum()
            else:
                keys = ["sex", "age"] if one.has_birth.all() else ["sex", "pension"]
                count = len(one[keys].merge(other[keys].drop_duplicates()))
            if count > min(len(one), len(other)) / 2:
                names = [
                    sheets[number].sheet.name or sheets[number].sheet.source for number in (second, first)
                ]
                raise InputError(
                    f"{sheets[first].sheet.source}: the sheets {names[0]!r} and {names[1]!r} hold the same "
                    f"people; choose one, as with {pasteable(sheet=names[0])}"
                )


def _lives(lives: pd.DataFrame, sheets: list[People]) -> np.ndarray:
    """A number for each life. Rows with one identifier are its tranches, unless they are copies."""
    is_named = lives.identifier != ""
    is_copy = lives.duplicated(["identifier", "sex", "age", "pension", "wait", "tranche"])
    person = ["identifier", "sex", "age"]
    is_tranche = is_named & lives.duplicated(person, keep=False)
    is_clash = is_named & lives.duplicated("identifier", keep=False) & ~is_tranche
    for number, people in enumerate(sheets):
        in_sheet = (lives.sheet == number).to_numpy()
        if (repeats := (is_copy & is_named).to_numpy()[in_sheet]).any():
            option = pasteable(columns={people.heading.key(people.column("identifier")): None})
            raise InputError(
                f"{people.sheet.places_of(people.rows[repeats])}: repeats an earlier member, with the same "
                f"identifier and pension. Remove the repeats; or if they are owed too, give {option}"
            )
        people.note(
            "repeats an earlier row's sex, birth and pension, and is valued again",
            (is_copy & lives.has_birth).to_numpy()[in_sheet],
        )
        people.note(
            "rows with one identifier are added up, as tranches of one life's pension",
            is_tranche.to_numpy()[in_sheet],
        )
        people.note("different people share an identifier, and each is valued", is_clash.to_numpy()[in_sheet])
    each = pd.Series(np.arange(len(lives)))
    return each.where(~is_tranche, each.groupby([lives[key] for key in person]).transform("first")).to_numpy()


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
    life = pd.factorize(each.life.to_numpy() * (copies.max() + 1) + copy)[0]
    each = each.assign(life=life, pension=each.pension * part, spouse_pension=each.spouse_pension * part)
    return each.drop(columns=["identifier", "tranche", "count", "has_birth"]).reset_index(drop=True)
