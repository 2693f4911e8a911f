"""The table of lives, from which exposure and value are both read.

A row is one tranche of one person's pension, over one spell. It is in force on the days from `begin` up to,
but not including, `stop`. A death comes in the middle of its day: the person is in force as that day begins,
and is not exposed on it.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_mortality.errors import InputError
from bayes_mortality.readers.files.sheet import Sheet, source_names
from bayes_mortality.readers.people.table import People

ENDINGS = ["dead", "transferred", "left"]
MIDDAY = 0.5


@dataclass
class Lives:
    """`rows` has the columns of `records_of`, with the `person`, and the `fate` that ends a spell.

    A spell that has a fate and no `stop` ended on a day that is not known. One that `is_censored` is still in
    force when the records end.
    """

    rows: pd.DataFrame
    sheets: list[People]
    opened: list[Sheet]

    @property
    def source(self) -> str:
        return source_names(self.opened)

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for sheet in self.opened for note in sheet.notes))

    def has(self, *roles: str) -> bool:
        return any(people.has(role) for people in self.sheets for role in roles)

    def note(self, where: pd.Series, words: str) -> None:
        """`where` is a mask over any of the rows."""
        if where.any():
            for number, rows in self.rows.loc[where.index[where], ["sheet", "row"]].groupby("sheet").row:
                self.sheets[number].sheet.note(words, np.sort(rows))

    def refuse(self, wrong: pd.Series, cause: str, role: str = "") -> None:
        if not wrong.any():
            return
        rows = self.rows.loc[wrong.index[wrong]].sort_values(["sheet", "row"])
        people = self.sheets[rows.sheet.iloc[0]]
        numbers = rows.row[rows.sheet == rows.sheet.iloc[0]].to_numpy()
        if people.has(role):
            people.refuse(np.isin(people.rows, numbers), role, cause)
        raise InputError(f"{people.sheet.places_of(numbers)}: {cause}")
