"""One sheet of people, read column by column. It keeps account of the columns that were used."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from bayes_mortality.errors import InputError
from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.files.sheet import Sheet, source_names
from bayes_mortality.readers.files.sources import Source, open_sheets, sheet_names
from bayes_mortality.readers.numbers import is_number, parse_columns
from bayes_mortality.readers.people.dates import DATE_ORDERS, parse_dates
from bayes_mortality.readers.people.headings import (
    STATUSES,
    Heading,
    check_single,
    find_heading,
    payments_named,
    status_named,
)
from bayes_mortality.readers.stated import DROPPED, Meanings, Stated, letter, pasteable

_CURRENCY = re.compile(r"^[£$€] ?| ?[£$€]$")
_FREQUENCY_CODES = {"w": 52, "f": 26, "m": 12, "q": 4, "h": 2, "a": 1, "y": 1}
PENSIONS = ("total_pension", "pension", "pension_tranche")
_DEAD = {"1": True, "y": True, "yes": True, "true": True, "0": False, "n": False, "no": False, "false": False}


@dataclass(frozen=True)
class Hints:
    """What the user says of a file of people."""

    date_order: str | None = None
    decimal: str | None = None
    columns: Meanings = None
    labels: Meanings = None
    sheet: str | int | Sequence[str] | None = None

    def __post_init__(self) -> None:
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
    used: dict[int, str] = field(default_factory=dict)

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

    def note(self, words: str, where: np.ndarray | None = None) -> None:
        if where is None:
            self.sheet.notes.append(f"{self.sheet.label}: {words}.")
        elif where.any():
            self.sheet.notes.append(f"{self.sheet.places_of(self.rows[where])}: {words}.")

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
        for code, (cell, meaning) in enumerate(zip(cells, meanings, strict=True)):
            if meaning is None and v.text(cell):
                option = pasteable(labels={v.text(cell): choices[0]})
                cause = f"the {role.replace('_', ' ')} {v.text(cell)!r} is not one of {', '.join(choices)}"
                self.refuse(codes == code, role, f"{cause}; say what it means, as with {option}")
        return np.array(meanings, dtype=object)[codes]

    def sexes(self, role: str) -> np.ndarray:
        if self.has(role) and {"1", "2"} & set(
            map(v.text, self.sheet.column(self.rows, self.column(role))[1])
        ):
            self.note("sex 1 is read as male and 2 as female")
        found = self.labelled(role, v.parse_sex, ("female", "male"))
        self.refuse(~found.astype(bool) & (role == "sex"), role, "the sex is missing")
        return found

    def statuses(self) -> np.ndarray:
        """From a column of them, or a flag for death."""
        found = self.labelled("status", status_named, STATUSES)
        is_dead = self.labelled("died", lambda cell: _DEAD.get(v.words(cell)), ("yes", "no"))
        return np.where(is_dead.astype(bool), "dead", found)

    def dates(self, *roles: str) -> dict[str, np.ndarray]:
        """NaT for a blank, and all through a column that is absent."""
        present = {role.replace("_", " "): self.column(role) for role in roles if self.has(role)}
        found = parse_dates(self.sheet, self.rows, present, self.hints.date_order)
        absent = np.full(len(self.rows), "NaT", dtype="datetime64[D]")
        return {role: found.get(role.replace("_", " "), absent) for role in roles}

    def yearly_pensions(self) -> np.ndarray:
        """A total if there is one, and otherwise the sum of the tranches."""
        whole = next((role for role in PENSIONS[:2] if self.has(role)), None)
        tranches = self.heading.columns.get("pension_tranche", [])
        if not tranches:
            return self.yearly(self.column(whole)) if whole else np.full(len(self.rows), np.nan)
        parts = np.array([self.yearly(index) for index in tranches])
        added = np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
        self.used |= dict.fromkeys(tranches, "pension_tranche")
        if whole is None:
            self.note(
                f"the pension is the sum of {', '.join(self.heading.texts[index] for index in tranches)}"
            )
            return added
        total = self.yearly(self.column(whole))
        self.note(
            "the tranches do not add up to the pension, which is used",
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
        if not self.has("frequency"):
            return values * self._payments_of_the_pension(index)
        each = self.labelled("frequency", _payments, ("monthly", "weekly", "quarterly", "yearly"))
        self.refuse(~each.astype(bool) & (values > 0), "frequency", "the frequency of payment is missing")
        self.note(f"{self.heading.texts[index]!r} is taken as the amount of each payment, at its frequency")
        return values * np.where(each.astype(bool), each, 1).astype(float)

    def _payments_of_the_pension(self, index: int) -> int:
        """A spouse's amount, or a tranche, is for the same period as the pension beside it."""
        others = (column for role in PENSIONS[:2] for column in self.heading.columns.get(role, []))
        payments = next(
            filter(None, (payments_named(self.heading.words_for(column)) for column in others)), 1
        )
        if payments > 1:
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

    def unused(self) -> list[str]:
        """Columns that hold something, other than those that the user left out."""
        return [
            self.heading.key(index)
            for index in range(self.sheet.width)
            if index < len(self.heading.texts)
            and index not in self.used
            and self.heading.stated.get(index, "") is not None
            and any(map(v.text, self.sheet.column(self.rows, index)[1]))
        ]

    def account_for_columns(self) -> None:
        if unused := self.unused():
            option = pasteable(columns=dict.fromkeys(unused))
            self.note(
                f"not used: {', '.join(map(repr, unused))}. Give a column its meaning, or leave it out with "
                f"{option}"
            )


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
    sheets = open_sheets(source, sheet_names(hints.sheet), partial(find_heading, stated=sniffing))
    found = []
    lacking = []
    for sheet in sheets:
        heading = find_heading(sheet, stated)
        missing = [group for group in needed if not heading or not set(group) & set(heading.columns)]
        if heading and not missing:
            stated.relabel(sheet, heading.row + 1)
            if DROPPED in sheet.set_aside:
                sheet.notes.append(
                    f"{sheet.places_of(np.concatenate(sheet.set_aside[DROPPED]))}: left out by their label."
                )
            found.append(People(sheet, heading, hints, _rows_of_people(sheet, heading)))
        elif len(sheet.rows):
            lacking.append(_lacks(sheet, heading, missing))
            sheet.notes.append(f"{lacking[-1]}. It is not read.")
    if found or hints.columns:
        (stated if found else sniffing).check_all_matched(source_names(sheets))
    found = [people for people in found if len(people.rows)]
    if not found:
        raise InputError(f"{source_names(sheets)}: no {kind} found. {next(iter(lacking), 'It has no rows')}")
    return found, sheets


def _lacks(sheet: Sheet, heading: Heading | None, missing: list[tuple[str, ...]]) -> str:
    names = [group[0].replace("_", " ") for group in missing]
    words = f"{sheet.label} has no column for the {' or the '.join(names)}"
    if heading is None:
        first = next(
            (row for row in map(sheet.rows.__getitem__, range(len(sheet.rows))) if any(map(v.text, row))), []
        )
        found = ", ".join(repr(v.text(cell)) for cell in first[:20])
        return f"{words}; say what the headings {found} mean, with the option columns (--column)"
    known = {index for indices in heading.columns.values() for index in indices}
    others = [heading.key(index) for index, text in enumerate(heading.texts) if text and index not in known]
    if not others:
        return words
    option = pasteable(columns=dict(zip(others, names, strict=False)))
    return f"{words}. Not understood: {', '.join(map(repr, others))}. Say which it is, as with {option}"


def _rows_of_people(sheet: Sheet, heading: Heading) -> np.ndarray:
    rows = np.arange(heading.row + 1, len(sheet.rows))
    width = len(heading.texts)
    if sheet.separator and isinstance(sheet.rows, list):
        for row in rows.tolist():
            if any(map(v.text, sheet.rows[row][width:])):
                cause = f"has more cells than the heading's {width}; a comma inside a number needs quotes"
                raise sheet.error(row, None, cause)
    sex_column = heading.columns["sex"][0]
    age_column = next(
        heading.columns[role][0] for role in ("age", "date_of_birth") if role in heading.columns
    )
    is_person = sheet.mapped(rows, sex_column, lambda cell: v.parse_sex(cell) in ("female", "male"))
    for index in np.flatnonzero(~is_person).tolist():
        row = int(rows[index])
        cells = [cell for cell in sheet.rows[row] if v.text(cell)]
        if not cells:
            continue
        is_sum = v.is_summary(cells[0]) and not v.text(sheet.cell(row, age_column)).isdigit()
        is_note = len(cells) == 1 and not is_number(cells[0]) and len(v.text(cells[0]).split()) > 1
        is_person[index] = not (is_sum or is_note)
        if not is_person[index]:
            sheet.notes.append(f"{sheet.place(row)}: is taken as a total or a note, and not as a person.")
    return rows[is_person]
