"""Columns of a file of people that were not used. One that might tell of deaths or exits stops the work."""

import re

import numpy as np

from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.people.dates import holds_dates
from bayes_mortality.readers.people.headings import speaks_of_death, status_named
from bayes_mortality.readers.people.table import DEATHS, People
from bayes_mortality.readers.stated import BLANK, pasteable

# What stands in for a date that no column gives.
_WITHOUT = {
    ("date_of_entry", "entry_age"): "everyone is in force from the start",
    ("date_of_exit", "exit_age"): "nobody leaves",
    DEATHS: "nobody dies",
    ("retirement_date", "retirement_age"): "every pension is in payment throughout",
}
_SAMPLED = 50
_MONTH_OR_DAY_NUMBER = re.compile(r"\d{4}-\d\d|(\d\d?|[A-Za-z]{3,9})[-/. ]\d{4}|[34]\d{4}")


def account_for_columns(people: People) -> None:
    unused = {people.heading.key(index): cells for index, cells in _unused(people).items()}
    assumed = [words for roles, words in _WITHOUT.items() if not any(map(people.has, roles))]
    has_deaths = any(map(people.has, (*DEATHS, "status")))

    def could_matter(heading: str, cells: np.ndarray) -> bool:
        # One date for everybody, such as that of the extract, is no person's event.
        is_dated = bool(assumed) and len(cells) >= min(len(people.rows), 2) and holds_dates(cells)
        return is_dated or (not has_deaths and (speaks_of_death(heading) or _may_hold_deaths(cells)))

    if doubtful := [heading for heading, cells in unused.items() if could_matter(heading, cells)]:
        raise people.sheet.error(
            people.heading.row,
            None,
            f"{' and '.join(map(repr, doubtful))} could change the answer, and is not understood. Without it "
            f"{', and '.join(assumed)}. Fill in what it is, such as date of death, or None to leave it out: "
            f"{pasteable(columns=dict.fromkeys(doubtful, BLANK))}",
        )
    if unused:
        people.note(f"not used: {', '.join(map(repr, unused))}. The option columns gives one a meaning")


def _may_hold_deaths(cells: np.ndarray) -> bool:
    """A word for the dead; or months or a spreadsheet's day numbers, with blanks for the living."""
    texts = [v.text(cell) for cell in cells[:_SAMPLED]]
    if len(cells) < _SAMPLED and "dead" in map(status_named, texts):
        return True
    return "" in texts and all(_MONTH_OR_DAY_NUMBER.fullmatch(text) for text in texts if text)


def _unused(people: People) -> dict[int, np.ndarray]:
    """The distinct cells of each column that holds something, unless the user left it out."""
    indices = range(min(people.sheet.width, len(people.heading.texts)))
    free = [i for i in indices if i not in people.used and people.heading.stated.get(i, "") is not None]
    cells = {index: people.sheet.column(people.rows, index)[1] for index in free}
    return {index: distinct for index, distinct in cells.items() if any(map(v.text, distinct))}
