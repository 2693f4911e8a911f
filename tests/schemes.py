"""Simulated schemes that know their own truth, and the many ways in which a file can tell one."""

from collections import Counter
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

FIRST = date(2017, 1, 1)
LAST = date(2019, 12, 31)
DAYS = [FIRST + timedelta(day) for day in range((LAST - FIRST).days + 1)]


@dataclass(frozen=True)
class Person:
    sex: str
    born: date
    entry: date
    end: date | None
    dies: bool
    pension: float

    def is_exposed(self, day):
        return self.entry <= day and (self.end is None or day < self.end)

    def is_in_force(self, day):
        """As the day begins."""
        return self.is_exposed(day) or (self.dies and day == self.end)


def simulated(seed, kinds=12):
    """Some people are alike, so that they can be grouped. Events often fall on the days that matter."""
    rng = np.random.default_rng(seed)
    edges = [FIRST, LAST, date(2018, 1, 1), date(2019, 1, 1), date(2020, 1, 1)]

    def some_day():
        return rng.choice(edges) if rng.random() < 0.4 else FIRST + timedelta(int(rng.integers(-400, 1300)))

    people = [Person("F", date(1950, 3, 3), date(2010, 1, 1), None, False, 1200.0)] * 3
    for _ in range(kinds):
        entry, end = sorted([some_day(), some_day()])
        fate = rng.choice(["open", "dies", "leaves"])
        born = date(1935, 1, 1) + timedelta(int(rng.integers(7000)))
        pension = 120.0 * rng.integers(10, 200)
        person = Person(
            rng.choice(["F", "M"]), born, entry, None if fate == "open" else end, fate == "dies", pension
        )
        people += [person] * rng.choice([1, 1, 2])
    return people


def counted(people):
    """Day by day: the days, deaths and their amounts, by sex, year and age."""
    found = Counter()
    for person in people:
        born = person.born
        for day in DAYS:
            age = day.year - born.year - ((day.month, day.day) < (born.month, born.day))
            cell = {"F": "female", "M": "male"}[person.sex], day.year, age
            if person.is_exposed(day):
                found["exposure_by_lives", *cell] += 1 / 365.25
                found["exposure", *cell] += person.pension / 365.25
                found["exposure_by_squares", *cell] += person.pension**2 / 365.25
            elif person.dies and day == person.end:
                found["deaths_by_lives", *cell] += 1
                found["deaths", *cell] += person.pension
    return dict(found)


def by_dates(people):
    return pd.DataFrame(
        {
            "id": f"P{number}",
            "sex": person.sex,
            "date of birth": person.born,
            "date of entry": person.entry,
            "date of exit": None if person.dies else person.end,
            "date of death": person.end if person.dies else None,
            "pension": person.pension,
        }
        for number, person in enumerate(people)
    )


def by_statuses(people):
    table = by_dates(people).drop(columns="date of death").assign(**{"date of exit": [p.end for p in people]})
    return table.assign(
        status=["dead" if p.dies else "transferred" if p.end else "pensioner" for p in people]
    )


def _in_two_spells(table, people):
    cuts = [p.entry + ((p.end or LAST + timedelta(900)) - p.entry) // 3 for p in people]
    cuts = [
        min(cut, date(2018, 1, 1)) if p.entry < date(2018, 1, 1) else cut
        for cut, p in zip(cuts, people, strict=True)
    ]
    return table.assign(**{"date of exit": cuts}), table.assign(**{"date of entry": cuts})


def by_spells(people):
    """Every spell repeats the date of death."""
    return pd.concat(_in_two_spells(by_dates(people), people)[::-1])


def by_spells_with_statuses(people):
    first, second = _in_two_spells(by_statuses(people), people)
    return pd.concat([first.assign(status="pensioner"), second])


def by_tranche_rows(people, tell=by_dates):
    table = tell(people)
    return pd.concat([table.assign(tranche=name, pension=table.pension / 2) for name in ("pre97", "post97")])


def by_tranches_with_one_death(people):
    table = by_dates(people)
    larger, smaller = (table.assign(pension=table.pension * share) for share in (0.75, 0.25))
    return pd.concat([larger.assign(**{"date of death": None}), smaller])


def by_monthly_tranche_columns(people):
    table = by_dates(people)
    pension = table.pop("pension") / 12
    return table.assign(**{"pre 97 pension": pension / 4, "post 97 pension": 3 * pension / 4}, frequency="M")


def by_grouped_rows(people):
    table = by_dates(people).drop(columns="id")
    groups = table.groupby(list(table.columns[:-1]), dropna=False).pension
    return groups.agg(**{"count": "size", "total pension": "sum"}).reset_index()


def by_pension_start(people):
    return by_dates(people).assign(**{"pension start date": [person.entry for person in people]})


def by_sheets_of_status(people):
    table = by_statuses(people)
    return {name.title(): rows.drop(columns="status") for name, rows in table.groupby("status")}


def by_a_sheet_of_deaths(people, columns=slice(None)):
    table = by_dates(people)
    deaths = table[table["date of death"].notna()].loc[:, columns]
    return {"Members": table.drop(columns="date of death"), "Deaths": deaths}


def by_a_sheet_of_movements(people):
    table = by_statuses(people)
    movements = table.loc[table["date of exit"].notna(), ["id", "date of exit", "status"]]
    return {"Members": table.drop(columns=["date of exit", "status"]), "Movements": movements}


TELLINGS = {
    "spanish codes": lambda people: by_dates(people).replace({"M": "H", "F": "M"}),
    "a sheet of movements": by_a_sheet_of_movements,
    "dates": by_dates,
    "statuses": by_statuses,
    "spells": by_spells,
    "spells with statuses": by_spells_with_statuses,
    "tranche rows": by_tranche_rows,
    "tranches in spells": lambda people: by_tranche_rows(people, by_spells),
    "tranches with one death": by_tranches_with_one_death,
    "monthly tranche columns": by_monthly_tranche_columns,
    "grouped rows": by_grouped_rows,
    "pension start": by_pension_start,
    "sheets of status": by_sheets_of_status,
    "a sheet of deaths": by_a_sheet_of_deaths,
    "a bare sheet of deaths": lambda people: by_a_sheet_of_deaths(people, ["id", "date of death"]),
}
