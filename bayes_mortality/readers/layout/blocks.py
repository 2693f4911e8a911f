"""Cut a sheet into tables: a heading, the rows under it, and the titles that describe them."""

import re
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from bayes_mortality.errors import InputError
from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.files.sheet import OMITTED, Columns, Sheet
from bayes_mortality.readers.layout.headers import Column, Header, find_header, header_at
from bayes_mortality.readers.layout.profile import is_lone_year
from bayes_mortality.readers.numbers import is_number
from bayes_mortality.readers.stated import BLANK, Refusal, letter
from bayes_mortality.support import limits

_ROW_READERS: dict[str, Callable[[object], object]] = {
    "age": v.parse_any_age,
    "sex": v.parse_sex,
    "quantity": v.quantity_named,
}
_SEARCHED_ROWS = 5000
_MOST_LABELS = 4
UNDER_THE_TABLE = "other numbers under a table"
_OLDEST_OF_A_WHOLE_TABLE = 95


@dataclass(frozen=True)
class Block:
    sheet: Sheet
    header: Header
    rows: np.ndarray
    titles: list[str]  # the nearest first
    stacked: pd.Categorical | None = None  # each row's label, where quantities are stacked down the rows

    def account_for(self, used: list[Column]) -> None:
        """Note the columns that are neither these nor labels, and that the user did not leave out."""
        header = self.header
        known = {column.index for part in (header, *header.beside) for column in part.columns}
        indices = {column.index for column in used}
        unused = [column.heading for column in header.columns if column.index not in indices]
        if header.columns[0].age:
            known |= {
                *header.keys.values(),
                *(index for indices in header.labels.values() for index in indices),
            }
            unused += [
                v.text(cell) for index, cell in enumerate(self.sheet.rows[header.row]) if index not in known
            ]
        self.sheet.unused_columns |= dict.fromkeys(name for name in unused if name and OMITTED not in name)


def blocks(sheet: Sheet) -> Iterator[Block]:
    if header := find_header(sheet):
        yield from _from(sheet, header, _titles(sheet, 0, header.titles_end))


def _from(sheet: Sheet, header: Header | None, titles: list[str]) -> Iterator[Block]:
    """The blocks of a sheet, from this header down."""
    while header:
        sheet.used.append(np.arange(header.titles_end, header.body))
        if header.doubt:
            sheet.notes.append(f"{sheet.place(header.row)}: {header.doubt}.")
        for beside in header.beside:
            yield from _under(sheet, beside, titles)
        header, titles = yield from _under(sheet, header, titles)


def _under(
    sheet: Sheet, header: Header, titles: list[str]
) -> Generator[Block, None, tuple[Header | None, list[str]]]:
    """The sections under one heading. Gives the next heading, and its titles."""
    is_key = _ROW_READERS.get(header.row_key, v.parse_period)
    key_column = header.keys[header.row_key]
    rows = list[np.ndarray]()
    prose_from = header.body
    foreign = False
    for run in _runs(sheet, header, is_key):
        row = run[0]
        key = sheet.cell(run[0], key_column)
        if len(run) > 1 or _is_data(sheet, header, row, bool(is_key(key))):
            between = _titles(sheet, prose_from, row)
            if any(v.sex_named(title) or v.period_named(title) for title in between):  # a new section
                if rows:
                    yield Block(sheet, header, np.concatenate(rows), titles)
                titles = between + titles
                rows = []
            _check_length(sheet, header, row)
            rows.append(np.asarray(run))
            prose_from = run[-1] + 1
            foreign = False
        elif _is_sum(sheet, header, row, bool(is_key(key))):
            sheet.leave(np.asarray(run), "sums")
            prose_from = row + 1
        elif following := header_at(sheet, row, prose_from):
            if rows:
                yield Block(sheet, header, np.concatenate(rows), titles)
            return following, _titles(sheet, prose_from, following.titles_end) + titles
        elif v.key_named(key):  # the heading of something else, such as sums by sex
            prose_from = row + 1
            foreign = True
        elif not foreign and _holds_values(sheet, header, row):
            if not (rows and _is_past_the_end(sheet, header, row, int(rows[-1][-1]))):
                raise unknown_label(sheet, row, key_column, header.row_key)
            sheet.leave(np.asarray(run), UNDER_THE_TABLE)
        elif row == len(sheet.rows) - 1 and not sheet.ends_cleanly and is_number(sheet.cell(row, 0)):
            raise sheet.error(row, None, "the last row is incomplete, so the file is cut short")
    if rows:
        yield Block(sheet, header, np.concatenate(rows), titles)
    return None, titles


def _runs(sheet: Sheet, header: Header, is_key: Callable[[object], object]) -> Iterator[range]:
    """Single rows; but in a large file, each run of rows that are plainly data."""
    body = np.arange(header.body, len(sheet.rows))
    is_plain = np.zeros(len(body), dtype=bool)
    if isinstance(sheet.rows, Columns):
        is_plain = sheet.mapped(
            body,
            header.keys[header.row_key],
            lambda cell: bool(is_key(cell)) and not (header.row_key == "age" and v.parse_period(cell)),
        )
        is_plain &= ~sheet.mapped(body, 0, lambda cell: isinstance(cell, str) and cell.startswith("#"))
        is_plain &= ~sheet.mapped(body, header.columns[0].index, _is_prose)
        if "year" in header.keys:
            is_plain &= ~sheet.mapped(body, header.keys["year"], v.is_summary)
    starts = np.flatnonzero(~(is_plain & np.r_[False, is_plain[:-1]])) + header.body
    return (range(start, stop) for start, stop in pairwise([*starts.tolist(), len(sheet.rows)]))


def _is_data(sheet: Sheet, header: Header, row: int, has_key: bool) -> bool:
    """Whether a row belongs to the table, and is not a total or a note."""
    is_whole = len(sheet.rows[row]) > 1 or row == len(sheet.rows) - 1
    has_key = has_key and not (
        header.row_key == "age"
        and is_lone_year(sheet, row)
        and v.parse_period(sheet.cell(row, header.keys["age"]))
    )
    return has_key and is_whole and not _is_sum(sheet, header, row, True) and not _is_note(sheet, header, row)


def _is_past_the_end(sheet: Sheet, header: Header, row: int, last: int) -> bool:
    """Whether a row of numbers lies under a whole table, with a label that cannot be its next age."""
    column = header.keys[header.row_key]
    last -= v.is_unknown(sheet.cell(last, column))
    age = v.parse_age(sheet.cell(last, column)) if header.row_key == "age" else None
    label = v.text(sheet.cell(row, column))
    if not age or not (age[1] == np.inf or age[0] >= _OLDEST_OF_A_WHOLE_TABLE):
        return False
    if not label or label[0].isdigit() or any(int(number) >= age[0] for number in re.findall(r"\d+", label)):
        return False
    return not any(v.parse_age(sheet.cell(later, column)) for later in range(row + 1, len(sheet.rows)))


def unknown_label(sheet: Sheet, row: int, column: int, role: str) -> InputError:
    """With a blank for the meaning of each such label in its column."""
    cell = sheet.cell(row, column)
    error = sheet.error(row, column, unreadable(cell, role))
    if not v.text(cell) or hasattr(cell, "month"):
        return error
    read = _ROW_READERS.get(role, v.parse_period)

    def is_unknown(other: object) -> bool:
        """M and V mean what the file's language makes them."""
        is_paired = {v.words(cell), v.words(other)} == {"m", "v"}
        return is_paired or (0 < len(v.text(other)) < 30 and not read(other))

    rows = np.arange(row, len(sheet.rows))
    cells = sheet.column(rows[:_SEARCHED_ROWS], column)[1] if role == "sex" else [cell]
    labels = [v.text(other) for other in cells if other is cell or is_unknown(other)]
    return Refusal(
        error, labels={_column_name(sheet, row, column): dict.fromkeys(labels[:_MOST_LABELS], BLANK)}
    )


def _column_name(sheet: Sheet, row: int, column: int) -> str:
    """Its heading as the file has it, or else its letter."""
    header = find_header(sheet)
    headings = sheet.given_headings or [v.text(cell) for cell in sheet.rows[header.row if header else row]]
    heading = headings[column] if column < len(headings) else ""
    is_usable = (
        heading and headings.count(heading) == 1 and OMITTED not in heading and not sheet.has_added_headings
    )
    return heading if is_usable else letter(column)


def unreadable(cell: object, role: str) -> str:
    """Why a cell cannot be read as the age, year or sex that its column holds."""
    if hasattr(cell, "month"):
        return f"the {role} is the date {cell}; a spreadsheet may have converted it, so store it as text"
    if role.startswith("year") and v.text(cell).isdigit() and len(v.text(cell)) == 4:
        return f"the year {v.text(cell)} is outside the limits, {limits.FIRST_YEAR} to {limits.LAST_YEAR}"
    expected = {
        "age": "a whole age, or a group such as 5-9 or 85+",
        "sex": "female, male or total",
        "quantity": "the name of a quantity",
    }.get(role, "a year, or a period such as 2000-02")
    return f"{v.text(cell)!r} is not {expected}"


def _titles(sheet: Sheet, start: int, end: int) -> list[str]:
    lines = (" ".join(filter(None, map(v.text, sheet.rows[row]))) for row in range(end - 1, start - 1, -1))
    return [line for line in lines if line]


def _is_sum(sheet: Sheet, header: Header, row: int, has_key: bool) -> bool:
    """In the column of sexes, "total" is a sex, unless the row has no age."""
    key = sheet.cell(row, header.keys[header.row_key])
    if has_key:
        return "year" in header.keys and v.is_summary(sheet.cell(row, header.keys["year"]))
    labels = [key] if v.text(key) else sheet.rows[row][: header.columns[0].index]
    return any(map(v.is_summary, labels)) and sum(map(bool, map(v.text, sheet.rows[row]))) > 1


def _is_note(sheet: Sheet, header: Header, row: int) -> bool:
    """A numbered footnote, or a commented-out row, can look like a row of data."""
    first = sheet.cell(row, 0)
    if isinstance(first, str) and first.startswith("#"):
        return True
    return _is_prose(sheet.cell(row, header.columns[0].index))


def _is_prose(value: object) -> bool:
    return isinstance(value, str) and len(value) > 20 and len(value.split()) > 3


def _holds_values(sheet: Sheet, header: Header, row: int) -> bool:
    """Whether a row without a readable key is data, and not a title, a footnote or a sum."""
    numbers = [is_number(sheet.cell(row, column.index)) for column in header.columns]
    first = next(filter(None, map(v.text, sheet.rows[row])), "")
    is_prose = (":" in first and not first[0].isdigit()) or len(first.split()) > 4
    if first.startswith("#") or (
        is_prose and not (len(numbers) > 1 and sum(numbers) > max(1, len(numbers) / 2))
    ):
        return False
    if sheet.separator == " " and len(sheet.rows[row]) != len(sheet.rows[header.row]):
        return False
    if not v.text(sheet.cell(row, header.keys[header.row_key])):  # unlabelled: a gap, unless past the end
        after = (sheet.cell(r, header.keys[header.row_key]) for r in range(row + 1, len(sheet.rows)))
        others = (sheet.cell(row, column) for column in header.keys.values())
        return any(numbers) and (any(map(v.text, others)) or any(map(v.parse_age, after)))
    return any(numbers)


def _check_length(sheet: Sheet, header: Header, row: int) -> None:
    """Refuse a row of text with more cells than its heading, or one that is cut short."""
    if not sheet.separator:
        return
    cells = sheet.rows[row]
    expected = max(len(sheet.rows[r]) for r in range(header.row, header.body))
    if len(cells) > expected and any(map(v.text, cells[expected:])):
        hint = "; a comma inside a number needs quotes" if sheet.separator == "," else ""
        raise sheet.error(row, None, f"has {len(cells)} cells under a heading of {expected}{hint}")
    # Some programs drop empty cells from the end of a row, so only the last row is sure to be cut.
    is_last = row == len(sheet.rows) - 1 and not sheet.ends_cleanly
    if len(cells) <= header.columns[-1].index and (sheet.separator == " " or is_last):
        raise sheet.error(
            row, None, f"has {len(cells)} cells under a heading of {expected}, so it is cut short"
        )
