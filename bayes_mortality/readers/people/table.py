"""One sheet of people, read column by column. It keeps account of the columns that were used."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from bayes_mortality.errors import InputError, Limit
from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.files.sheet import Sheet, source_names
from bayes_mortality.readers.files.sources import Source, open_sheets, refuse_idle_sheets, sheet_names
from bayes_mortality.readers.numbers import is_number, parse_columns
from bayes_mortality.readers.people.dates import DATE_ORDERS, parse_dates
from bayes_mortality.readers.people.headings import (
    STATUSES,
    Heading,
    check_single,
    find_heading,
    payments_named,
    speaks_of_death,
    status_named,
)
from bayes_mortality.readers.stated import BLANK, DROPPED, Blank, Meanings, Stated, letter, pasteable
from bayes_mortality.support import limits
from bayes_mortality.support.checks import whole
from bayes_mortality.tables.grid import listed

_CURRENCY = re.compile(r"^[£$€] ?| ?[£$€]$")
_MOST_LABELS = 12
_FREQUENCY_CODES = {"w": 52, "f": 26, "m": 12, "q": 4, "h": 2, "a": 1, "y": 1}
PENSIONS = ("total_pension", "pension", "pension_tranche")
DEATHS = ("date_of_death", "age_at_death", "died")
BIRTHS = ("date_of_birth", "year_of_birth", "entry_age")
_DATES = (
    "date_of_birth",
    "date_of_entry",
    "date_of_exit",
    "date_of_death",
    "retirement_date",
    "spouse_date_of_birth",
)
_DEAD = {"1": True, "y": True, "yes": True, "true": True, "0": False, "n": False, "no": False, "false": False}


@dataclass(frozen=True)
class Hints:
    """What the user says of a file of people."""

    date_order: str | None = None
    decimal: str | None = None
    columns: Meanings = None
    labels: Meanings = None
    sheet: str | int | Sequence[str] | None = None
    born_by: int | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.born_by is not None:
            whole("born_by", self.born_by, limits.FIRST_YEAR)
        if self.date_order not in (None, *DATE_ORDERS) or self.decimal not in (None, ".", ","):
            raise InputError(
                f"date_order must be dmy or mdy, and decimal '.' or ','; got {self.date_order!r} and "
                f"{self.decimal!r}"
            )


@dataclass
class People:
    sheet: Sheet
    heading: Heading
    hints: Hints
    rows: np.ndarray
    holds_events: bool = False  # it gives only deaths or exits, by identifier
    used: dict[int, str] = field(default_factory=dict)

    @property
    def pension_role(self) -> str:
        return next(filter(self.has, PENSIONS), "pension")

    @property
    def amount_columns(self) -> list[int]:
        return [index for role in PENSIONS for index in self.heading.columns.get(role, [])]

    def words(self, role: str) -> str:
        """A column's heading, with what the user said of it."""
        return v.words(self.heading.words_for(self.column(role)))

    def has(self, role: str) -> bool:
        return role in self.heading.columns

    def column(self, role: str) -> int:
        """The one column with a role, which then counts as used."""
        check_single(self.sheet, self.heading, {role})
        index = self.heading.columns[role][0]
        self.used[index] = role
        return index

    def refuse(self, wrong: np.ndarray, role: str, cause: str) -> None:
        if wrong.any():
            others = f" (and {wrong.sum() - 1} more rows)" if wrong.sum() > 1 else ""
            index = self.heading.columns[role][0] if self.has(role) else None
            raise InputError(f"{self.sheet.place(int(self.rows[wrong][0]), index)}{others}: {cause}")

    def refuse_rows(self, wrong: np.ndarray, cause: str) -> None:
        if wrong.any():
            raise InputError(f"{self.sheet.places_of(self.rows[wrong])}: {cause}")

    def note(self, words: str, where: np.ndarray | None = None) -> None:
        self.sheet.note(words, None if where is None else self.rows[where])

    def _values(self, index: int) -> np.ndarray:
        return parse_columns(self.sheet, self.rows, [index], self.hints.decimal, ignored=_CURRENCY)[:, 0]

    def numbers(self, role: str) -> np.ndarray:
        return self._values(self.column(role)) if self.has(role) else np.full(len(self.rows), np.nan)

    def texts(self, index: int) -> np.ndarray:
        return self.sheet.mapped(self.rows, index, _text, object)

    def labelled(self, role: str, read: Callable[[object], object], choices: Sequence[str]) -> np.ndarray:
        """None where a cell is blank. A label that is not understood is refused."""
        if not self.has(role):
            return np.full(len(self.rows), None)
        index = self.column(role)
        codes, cells = self.sheet.column(self.rows, index)
        meanings = [read(cell) for cell in cells]
        unknown = [code for code, cell in enumerate(cells) if meanings[code] is None and v.text(cell)]
        if unknown:
            blanks = {v.text(cells[code]): BLANK for code in unknown[:_MOST_LABELS]}
            option = pasteable(labels={self.heading.key(index): blanks})
            cause = f"the {role.replace('_', ' ')} {next(iter(blanks))!r} is not one of {', '.join(choices)}"
            self.refuse(codes == unknown[0], role, f"{cause}. Fill in what each label means: {option}")
        return np.array(meanings, dtype=object)[codes]

    def sexes(self, role: str) -> np.ndarray:
        cells: Iterable[object] = self.sheet.column(self.rows, self.column(role))[1] if self.has(role) else []
        read, assumed = v.sex_codes(cells, self.words(role) if self.has(role) else "")
        if assumed:
            self.note(assumed)
        return self.labelled(role, read, ("female", "male"))

    def statuses(self) -> pd.Categorical:
        """From a column of them, or a flag for death."""
        found = self.labelled("status", status_named, STATUSES)
        is_dead = self.labelled("died", lambda cell: _DEAD.get(v.words(cell)), ("yes", "no"))
        return pd.Categorical(np.where(is_dead.astype(bool), "dead", found), STATUSES)

    def dates(self, *roles: str) -> dict[str, np.ndarray]:
        """By default all of them. NaT for a blank, and all through a column that is absent."""
        roles = roles or _DATES
        present = {role: self.column(role) for role in roles if self.has(role)}
        found = parse_dates(self.sheet, self.rows, present, self.hints.date_order, self.hints.born_by)
        absent = np.full(len(self.rows), "NaT", dtype="datetime64[D]")
        return {role: found.get(role, absent) for role in roles}

    def yearly_pensions(self) -> np.ndarray:
        """A total if there is one, and otherwise the sum of the tranches."""
        of_all = next((role for role in PENSIONS[:2] if self.has(role)), None)
        tranches = self.heading.columns.get("pension_tranche", [])
        if not tranches:
            return self.yearly(self.column(of_all)) if of_all else np.full(len(self.rows), np.nan)
        parts = np.array([self.yearly(index) for index in tranches])
        added = np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
        self.used |= dict.fromkeys(tranches, "pension_tranche")
        if of_all is None:
            self.note(
                f"the pension is the sum of {', '.join(self.heading.texts[index] for index in tranches)}"
            )
            return added
        total = self.yearly(self.column(of_all))
        self.note(
            Limit("the tranches do not add up to the pension, which is used"),
            np.abs(total - added) > 1 + total / 1000,
        )
        return np.where(np.isnan(total), added, total)

    def yearly(self, index: int) -> np.ndarray:
        """A column of amounts, which its heading or else a column may say are for a shorter period."""
        words = self.heading.words_for(index)
        values = self._values(index)
        if re.search(r"\b(000|k|thousands)\b", v.words(words)):
            self.note(f"{self.heading.texts[index]!r} is read as thousands")
            values = 1000 * values
        if payments := payments_named(words):
            return payments * values
        if (payments := self._payments_of_the_pension(index)) or not self.has("frequency"):
            return values * (payments or 1)
        each = self.labelled("frequency", _payments, ("monthly", "weekly", "quarterly", "yearly"))
        self.refuse(~each.astype(bool) & (values > 0), "frequency", "the frequency of payment is missing")
        self.note(f"{self.heading.texts[index]!r} is taken as the amount of each payment, at its frequency")
        return values * np.where(each.astype(bool), each, 1).astype(float)

    def _payments_of_the_pension(self, index: int) -> int | None:
        """A spouse's amount, or a tranche, is for the same period as the pension beside it."""
        others = (column for role in PENSIONS[:2] for column in self.heading.columns.get(role, []))
        payments = next(
            filter(None, (payments_named(self.heading.words_for(column)) for column in others)), None
        )
        if payments and payments > 1:
            self.note(
                f"{self.heading.texts[index]!r} is taken as paid {payments} times a year, as the pension is"
            )
        return payments

    def find_column(self, name: str) -> int | None:
        """By its heading, its letter, or its role."""
        plain = [v.words(text) for text in self.heading.texts]
        letters = [letter(index) for index in range(len(plain))]
        if v.words(name) in plain:
            return plain.index(v.words(name))
        if name in letters:
            return letters.index(name)
        return next(iter(self.heading.columns.get(v.words(name).replace(" ", "_"), [])), None)


def _text(cell: object) -> str:
    """Identifiers are many and plain, so they are spared the full cleaning."""
    return str(cell) if type(cell) is int or (type(cell) is str and cell.isalnum()) else v.text(cell)


def _payments(cell: object) -> int | None:
    plain = v.words(cell)
    if plain in ("1", "2", "4", "12", "13", "26", "52"):
        return int(plain)
    return _FREQUENCY_CODES.get(plain) or payments_named(cell) or payments_named(f"per {plain}")


def open_people(
    source: Source, hints: Hints, needed: list[tuple[str, ...]], kind: str
) -> tuple[list[People], list[Sheet]]:
    """The sheets that hold people, and all the sheets. One role of each group in `needed` must be there."""
    sniffing = Stated.checked(hints.columns, None)
    stated = Stated.checked(hints.columns, hints.labels)
    sheets = open_sheets(
        source, sheet_names(hints.sheet), partial(find_heading, stated=sniffing), encoding=hints.encoding
    )
    refuse_idle_sheets(sheets, sheet_names(hints.sheet))
    headings = [find_heading(sheet, stated) for sheet in sheets]
    missing = [
        [group for group in needed if not heading or not set(group) & set(heading.columns)]
        for heading in headings
    ]
    has_identifiers = any(
        heading and "identifier" in heading.columns and not lacks
        for heading, lacks in zip(headings, missing, strict=True)
    )
    found = []
    lacking = []
    of_deaths = []
    for sheet, heading, lacks in zip(sheets, headings, missing, strict=True):
        if heading and (not lacks or (has_identifiers and _gives_events(sheet, heading))):
            stated.relabel(
                sheet,
                heading.row + 1,
                [[text, heading.role(index)] for index, text in enumerate(heading.texts)],
            )
            if DROPPED in sheet.set_aside:
                sheet.note("left out by their label", np.concatenate(sheet.set_aside[DROPPED]))
            found.append(People(sheet, heading, hints, _rows_of_people(sheet, heading), bool(lacks)))
        elif len(sheet.rows):
            lacking.append(_lacks(sheet, heading, lacks))
            sheet.notes.append(f"{lacking[-1]}. It is not read.")
            of_deaths += lacking[-1:] * _tells_of_deaths(sheet, heading)
    if found or hints.columns:
        (stated if found else sniffing).check_all_matched(source_names(sheets))
    found = [people for people in found if len(people.rows)]
    if not found:
        raise InputError(f"{source_names(sheets)}: no {kind} found. {next(iter(lacking), 'It has no rows')}")
    if of_deaths:
        raise InputError(
            f"{of_deaths[0]}. It tells of deaths, so link them to the members by a column of identifiers, or "
            "choose the other sheets with the option sheet (--sheet)"
        )
    return found, sheets


def _tells_of_deaths(sheet: Sheet, heading: Heading | None) -> bool:
    has_deaths = heading is not None and not heading.columns.keys().isdisjoint(DEATHS)
    return len(sheet.rows) > 1 and (has_deaths or speaks_of_death(sheet.name))


def _gives_events(sheet: Sheet, heading: Heading) -> bool:
    is_named_so = status_named(sheet.name) in ("dead", "transferred", "left")
    roles = set(heading.columns)
    # An exit with no reason, or beside an entry, may only end a period of service.
    has_exits = {"date_of_exit", "status"} <= roles and "date_of_entry" not in roles
    return "identifier" in roles and ("date_of_death" in roles or has_exits or is_named_so)


def _lacks(sheet: Sheet, heading: Heading | None, missing: list[tuple[str, ...]]) -> str:
    names = [group[0].replace("_", " ") for group in missing]
    words = f"{sheet.label} has no column for the {' or the '.join(names)}"
    if heading is None:
        first = next((row for row in sheet.rows if any(map(v.text, row))), [])
        found = ", ".join(repr(v.text(cell)) for cell in first[:20])
        return f"{words}; say what the headings {found} mean, with the option columns (--column)"
    known = {index for indices in heading.columns.values() for index in indices}
    others = [heading.key(index) for index, text in enumerate(heading.texts) if text and index not in known]
    if not others:
        return words
    option = pasteable(columns={Blank(f"heading {place}"): name for place, name in enumerate(names, start=1)})
    return f"{words}. Not understood: {listed(map(repr, others), 12)}. Fill in which it is: {option}"


def _rows_of_people(sheet: Sheet, heading: Heading) -> np.ndarray:
    rows = np.arange(heading.row + 1, len(sheet.rows))
    width = len(heading.texts)
    if sheet.separator and isinstance(sheet.rows, list):
        for row in rows.tolist():
            if any(map(v.text, sheet.rows[row][width:])):
                cause = f"has more cells than the heading's {width}; a comma inside a number needs quotes"
                raise sheet.error(row, None, cause)
    if "sex" in heading.columns:
        is_person = sheet.mapped(
            rows, heading.columns["sex"][0], lambda cell: v.parse_sex(cell) in ("female", "male")
        )
    else:
        is_person = np.zeros(len(rows), dtype=bool)
    facts = [index for role in (*BIRTHS, "age", "identifier") for index in heading.columns.get(role, [])]
    for index in np.flatnonzero(~is_person).tolist():
        row = int(rows[index])
        texts = list(map(v.text, sheet.rows[row]))
        cells = [text for text in texts if text]
        if not cells or texts[:width] == heading.texts:  # pages of a report repeat the heading
            continue
        is_sum = v.is_summary(cells[0]) and not v.text(sheet.cell(row, facts[0])).isdigit()
        is_note = len(cells) == 1 and not is_number(cells[0]) and len(cells[0].split()) > 1
        is_units = index == 0 and "sex" in heading.columns and not re.search(r"[1-9]", "".join(cells))
        is_person[index] = not (is_sum or is_note or is_units)
        if not is_person[index]:
            sheet.notes.append(
                f"{sheet.place(row)}: is taken as a total, units or a note, and not as a person."
            )
    return rows[is_person]
