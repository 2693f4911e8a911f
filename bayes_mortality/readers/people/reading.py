"""Read a file once into the table of lives. Every row and column is used, or is named."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from bayes_mortality.errors import InputError
from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.files.sources import Source
from bayes_mortality.readers.people.lives import Lives
from bayes_mortality.readers.people.persons import link_persons
from bayes_mortality.readers.people.records import records_of
from bayes_mortality.readers.people.table import Hints, People, open_people
from bayes_mortality.readers.people.unused import account_for_columns
from bayes_mortality.support import limits
from bayes_mortality.tables.grid import listed

UNNAMED = "(blank)"

# Finds a sheet's column of names. It gives None where the sheet needs none.
type Finder = Callable[[People], int | None]


def read_lives(
    source: Source, hints: Hints, needed: list[tuple[str, ...]], kind: str, groupings: Mapping[str, Finder]
) -> Lives:
    """Each of the `groupings` becomes a column of names."""
    sheets, opened = open_people(source, hints, needed, kind)
    tables = []
    for number, people in enumerate(sheets):
        table = records_of(people).assign(sheet=number, row=people.rows, is_event=people.holds_events)
        for name, find in groupings.items():
            if (index := find(people)) is not None:
                table[name] = _names(people, index)
        account_for_columns(people)
        tables.append(table)
    lives = Lives(pd.concat(tables, ignore_index=True), sheets, opened)
    link_persons(lives)
    return lives


def column_named(name: str, option: str) -> Finder:
    def find(people: People) -> int | None:
        index = people.find_column(name)
        if index is None and not people.holds_events:
            headings = listed(map(repr, people.heading.texts), 20)
            raise InputError(
                f"{people.sheet.label}: {option} must name a column, and {name!r} is none of {headings}"
            )
        return index

    return find


def _names(people: People, index: int) -> np.ndarray:
    people.used.setdefault(index, "group")
    heading = people.heading.key(index)
    names = people.sheet.mapped(people.rows, index, v.name, object)
    if len(set(names)) > limits.POPULATIONS:
        raise InputError(
            f"{people.sheet.label}: {heading!r} has over {limits.POPULATIONS} values; put them in bands first"
        )
    people.note(f"{heading!r} is blank, so these form the group {UNNAMED}", names == "")
    return np.where(names == "", UNNAMED, names)
