"""Records of lives observed, as spells of days. A spell holds its first day, and not its last."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_mortality.errors import InputError
from bayes_mortality.readers.people.table import PENSIONS, People
from bayes_mortality.readers.stated import pasteable
from bayes_mortality.support import limits
from bayes_mortality.tables.grid import listed

_DATES = "date_of_birth", "date_of_entry", "date_of_exit", "date_of_death"
_UNNAMED = "(blank)"


@dataclass(frozen=True)
class Faults:
    """Names the rows of spells that cannot be right."""

    spells: pd.DataFrame
    sheets: list[People]

    def refuse(self, wrong: pd.Series, cause: str) -> None:
        if wrong.any():
            rows = self.spells[wrong.reindex(self.spells.index, fill_value=False)]
            first = rows[rows.sheet == rows.sheet.iloc[0]]
            raise InputError(
                f"{self.sheets[first.sheet.iloc[0]].sheet.places_of(first.row.to_numpy())}: {cause}"
            )


def read_spells(sheets: list[People], by: str | None) -> pd.DataFrame:
    """`died` is the day of a death that ended the spell. Other dates that are not given are NaT too."""
    tables = [
        _of_sheet(people, by).assign(sheet=number, row=people.rows) for number, people in enumerate(sheets)
    ]
    spells = pd.concat(tables, ignore_index=True)
    faults = Faults(spells, sheets)
    if "pension" in spells:
        option = pasteable(columns={"pension": None})
        faults.refuse(
            ~(spells.pension >= 0), f"the pension is missing or negative; to count lives alone, give {option}"
        )
    return _without_repeated_deaths(spells, faults) if "identifier" in spells else spells


def _of_sheet(people: People, by: str | None) -> pd.DataFrame:
    born, entry, left, died = people.dates(*_DATES).values()
    status = people.statuses()
    _refuse(people, np.isnat(born), "the date of birth is missing")
    _refuse(
        people,
        (entry < born) | (left < born) | (died < born),
        "the dates are out of order: one is before birth",
    )
    _refuse(
        people,
        (left < entry) | (died < entry),
        "the dates are out of order: the exit or death is before the entry",
    )
    is_dead = status == "dead"
    _refuse(people, is_dead & np.isnat(died) & np.isnat(left), "a death has no date")
    _refuse(people, np.isin(status, ("left", "transferred")) & np.isnat(left), "a leaver has no date of exit")
    people.note(
        "has a date of death, and is taken as dead whatever its status",
        (status == "alive") & ~np.isnat(died) & ~(died > left),
    )
    died = np.where(is_dead & np.isnat(died), left, died)
    people.note("died after leaving, so the death is not counted in this spell", died > left)
    died[died > left] = np.datetime64("NaT", "D")
    if not (people.has("status") or people.has("died") or people.has("date_of_death")):
        people.note("no column gives a status or a date of death, so nobody is counted as dying")
    table = pd.DataFrame(
        {"sex": people.sexes("sex"), "born": born, "entry": entry, "exit": np.fmin(left, died), "died": died}
    )
    if any(map(people.has, PENSIONS)):
        table["pension"] = people.yearly_pensions()
    if people.has("count"):
        table["count"] = people.numbers("count")
        _refuse(people, ~(table["count"].to_numpy() >= 0), "the count of lives is missing or negative")
    if people.has("identifier"):
        table["identifier"] = people.texts(people.column("identifier"))
    if by is not None or people.has("population"):
        table["population"] = _names(people, by or "population")
    people.account_for_columns()
    return table


def _refuse(people: People, wrong: np.ndarray, cause: str) -> None:
    if wrong.any():
        raise InputError(f"{people.sheet.places_of(people.rows[wrong])}: {cause}")


def _names(people: People, by: str) -> np.ndarray:
    index = people.find_column(by)
    if index is None:
        headings = listed(map(repr, people.heading.texts), 60)
        raise InputError(f"{people.sheet.label}: by must name a column, and {by!r} is none of {headings}")
    people.used.setdefault(index, "population")
    names = people.texts(index)
    if len(set(names)) > limits.POPULATIONS:
        raise InputError(
            f"{people.sheet.label}: {by!r} has over {limits.POPULATIONS} values; put them in bands first"
        )
    people.note(f"{by!r} is blank, so these form the population {_UNNAMED}", names == "")
    return np.where(names == "", _UNNAMED, names)


def _without_repeated_deaths(spells: pd.DataFrame, faults: Faults) -> pd.DataFrame:
    """Check each person's spells against one another. A death that several of them give counts once."""
    person = pd.Series(pd.factorize(spells.identifier)[0])
    ordered = spells.assign(person=person)[
        person.duplicated(keep=False) & spells.identifier.notna() & (spells.identifier != "")
    ]
    ordered = ordered.assign(entry=ordered.entry.fillna(ordered.born), is_last=ordered.died.notna())
    ordered = ordered.sort_values(["person", "entry", "exit", "is_last"])
    before = ordered.shift()
    follows = ordered.person == before.person
    differs = (ordered.born != before.born) | (ordered.sex != before.sex)
    faults.refuse(follows & differs, "the identifier has another sex or date of birth in another row")
    faults.refuse(follows & ~(ordered.entry >= before.exit), "the spell overlaps another of the same person")
    has_died = follows & before.died.notna()
    faults.refuse(
        has_died & (ordered.died != before.died), "the dates are out of order: the spell follows a death"
    )
    spells.loc[has_died.index[has_died], "died"] = pd.NaT
    return spells
